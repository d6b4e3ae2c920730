"""The float that stands for each cell: its number, its level's code, or NaN."""

import datetime
import math
from collections.abc import Hashable
from contextlib import suppress
from decimal import Decimal
from hashlib import blake2b
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .periods import OTHER_DATE, as_period
from .spellings import is_whole, number_in, texts_of
from .table import ABSENT

# A column's kind is settled by its first value. CATEGORY is declared by the column's type.
UNKNOWN, NUMBER, TEXT, CATEGORY = KINDS = "unknown", "number", "text", "category"
MAX_LEVELS = 2_000_000

_LEVELS_SAMPLED = 20
_NUMBERS = (Real, Decimal, np.bool_)
_DATES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64, pd.Period)


class BadCell(Exception):
    """Completes the sentence "column C, row R: ..."."""


class HashedLevels(dict[Hashable, int]):
    """A column's levels in a published file, which holds only their hashes."""

    def __init__(self, hashed: dict[Hashable, int], salt: int) -> None:
        super().__init__(hashed)
        self._salt = salt

    @classmethod
    def of(cls, levels: dict[Hashable, int], salt: int) -> "HashedLevels":
        hash_of = cls({}, salt)._hash_of
        return cls({hash_of(level): code for level, code in levels.items()}, salt)

    def _hash_of(self, level: Any) -> Hashable:
        """A number, a number as text, or a word, as the level is: that tells how the column is written."""
        is_text = isinstance(level, str)
        text = level if is_text else int(level) if level == level and is_whole(level) else float(level)
        digest = blake2b(f"{self._salt} {is_text} {text}".encode(errors="surrogatepass"), digest_size=8)
        number = int.from_bytes(digest.digest())
        return number if not is_text else f"#{number}" if number_in(level) is None else str(number)

    def get(self, level: Any, default: Any = None) -> Any:
        return super().get(self._hash_of(level), default)

    def __contains__(self, level: Any) -> bool:
        return super().__contains__(self._hash_of(level))


class CellCoder:
    """Codes cells. When ``learning``, it settles kinds and adds levels; otherwise what is new is missing."""

    def __init__(
        self,
        kinds: list[str],
        levels: tuple[dict[Hashable, int], ...],
        next_code: int,
        learning: bool,
        user: int | None = None,
        period: int | None = None,
    ) -> None:
        self.kinds, self.levels, self.next_code, self.learning = kinds, levels, next_code, learning
        self.first_code, self.user, self.period = next_code, user, period
        self.unseen: dict[int, tuple[int, object]] = {}  # per column, how many values, and one of them

    def code(self, column: int, cell: Any, n_rows: int = 1) -> float:
        kind = self.kinds[column]
        if kind == NUMBER and type(cell) is float:
            return cell
        if type(cell) is str and (code := self.levels[column].get(cell)) is not None and kind != UNKNOWN:
            return code
        if column == self.period and kind != TEXT:
            cell = as_period(cell)
            if isinstance(cell, str) and (OTHER_DATE.match(cell) or (kind == NUMBER and cell.strip())):
                raise BadCell(f"the period {cell!r} is no number, and no date such as 2026-03-04")
        if column in (self.user, self.period) and (
            cell is ABSENT or (isinstance(cell, str) and not cell.strip())
        ):
            return math.nan
        if cell is None or cell is pd.NA or cell is pd.NaT:
            return math.nan
        if isinstance(cell, str):
            found = TEXT
        elif isinstance(cell, _DATES):
            raise BadCell(
                f"{cell!r} is a date or time; turn it into numbers, "
                "such as the hour, the weekday or days since a start"
            )
        elif isinstance(cell, _NUMBERS):
            if cell != cell:
                return math.nan
            found = NUMBER
        elif isinstance(cell, pd.Interval):
            found, cell = TEXT, str(cell)
        elif cell is ABSENT:
            raise BadCell("the key is missing; give it the value None if that is unknown")
        else:
            raise BadCell(f"a {type(cell).__name__} is not a number, boolean, string or missing value")
        if kind == UNKNOWN:
            if not self.learning:
                return math.nan
            kind = self.kinds[column] = found
        if kind != NUMBER:
            return self._level(column, cell, n_rows)
        number = number_in(cell) if isinstance(cell, str) else cell
        if number is None:
            raise _wrong_kind(cell, "numbers")
        try:
            return float(number)  # type: ignore[arg-type]
        except OverflowError:
            return math.inf

    def _level(self, column: int, cell: Any, n_rows: int) -> float:
        levels = self.levels[column]
        code = levels.get(cell)
        if code is None:
            cell = self._as_level(column, cell.item() if isinstance(cell, np.generic) else cell)
            code = levels.get(cell)
        if code is not None:
            return code
        if cell != cell:
            return math.nan
        if not self.learning and column in (self.user, self.period):
            return math.nan if column == self.user else self.next_code  # a stranger, or a period to come
        if not self.learning:
            self.unseen[column] = self.unseen.get(column, (0,))[0] + n_rows, cell
            return math.nan
        if len(levels) >= MAX_LEVELS:
            raise BadCell(f"the column is past the limit of {MAX_LEVELS:,} categories; drop it or group them")
        levels[cell] = self.next_code
        self.next_code += 1
        return self.next_code - 1

    def _as_level(self, column: int, cell: Any) -> Any:
        """A cell that is no level, as the column writes it: 17 for "17", or "02134" for 2134."""
        levels, is_text = self.levels[column], self.kinds[column] == TEXT
        if isinstance(cell, str):
            number = number_in(cell)
            if number is None:
                return cell
            if not is_text and not isinstance(_first(levels, 1).popitem()[0], str):
                return number
            # Among strings every spelling is a name of its own, but "17" says more than a gap does.
            other = cell.removesuffix(".0") if cell.endswith(".0") else f"{cell}.0"
            return other if not self.learning and other in levels else cell
        first, code = _first(levels, 1).popitem()
        if not isinstance(first, str):
            return cell
        if is_text and code >= self.first_code:  # one batch mixes the two, so neither shows what is meant
            raise _wrong_kind(cell, "strings")
        texts = texts_of(cell)
        found = [text for text in texts if text in levels]
        if len(found) > 1:
            raise BadCell(f"{cell!r} could be any of the categories {found}; pass it as a string")
        if found:
            return found[0]
        some = _first(levels, _LEVELS_SAMPLED)
        if is_whole(cell) and any(number_in(str(level)) is not None for level in some):
            return texts[0]
        if is_text:
            raise _wrong_kind(cell, "strings")
        return cell


def _first(levels: dict[Hashable, int], count: int) -> dict[Hashable, int]:
    """The oldest levels, or one empty name if there are none."""
    while True:
        with suppress(RuntimeError):  # a thread that learns has just added one
            return dict(islice(levels.items(), count)) or {"": -1}


def _wrong_kind(cell: Any, kind: str) -> BadCell:
    return BadCell(
        f"{cell!r} is in a column of {kind}; correct it, "
        "or make the whole column strings if it holds categories"
    )
