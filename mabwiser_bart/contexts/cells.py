"""The float that stands for each cell: its number, its level's code, or NaN."""

import datetime
import math
from collections.abc import Hashable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

# A column's kind is settled by its first value. CATEGORY is declared by the column's type.
UNKNOWN, NUMBER, TEXT, CATEGORY = KINDS = "unknown", "number", "text", "category"
MAX_LEVELS = 2_000_000

_NUMBERS = (Real, Decimal, np.bool_)
_DATES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64, pd.Period)


class BadCell(Exception):
    """Completes the sentence "column C, row R: ..."."""


class CellCoder:
    """Codes cells. When ``learning``, it settles kinds and adds levels; otherwise what is new is missing."""

    def __init__(
        self, kinds: list[str], levels: tuple[dict[Hashable, int], ...], next_code: int, learning: bool
    ) -> None:
        self.kinds, self.levels, self.next_code, self.learning = kinds, levels, next_code, learning

    def code(self, column: int, cell: Any) -> float:
        kind = self.kinds[column]
        if kind == NUMBER and type(cell) is float:
            return cell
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
        else:
            raise BadCell(f"a {type(cell).__name__} is not a number, boolean, string or missing value")
        if kind == UNKNOWN:
            if not self.learning:
                return math.nan
            kind = self.kinds[column] = found
        if kind not in (found, CATEGORY):
            raise BadCell(
                f"{cell!r} is in a column of {'numbers' if kind == NUMBER else 'strings'}; correct it, "
                "or make the whole column strings if it holds categories"
            )
        if kind != NUMBER:
            return self._level(column, cell)
        try:
            return float(cell)  # type: ignore[arg-type]
        except OverflowError:
            return math.inf

    def _level(self, column: int, cell: Any) -> float:
        levels = self.levels[column]
        code = levels.get(cell)
        if code is not None or not self.learning:
            return math.nan if code is None else code
        if len(levels) >= MAX_LEVELS:
            raise BadCell(f"the column is past the limit of {MAX_LEVELS:,} categories; drop it or group them")
        levels[cell.item() if isinstance(cell, np.generic) else cell] = self.next_code
        self.next_code += 1
        return self.next_code - 1
