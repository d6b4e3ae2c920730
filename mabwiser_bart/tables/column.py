"""One column's cells, read as names or as numbers, and the record of how they were read."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from typing import Required, TypedDict

import numpy as np
import pandas as pd

from ..contexts.spellings import TRUE_FALSE
from ..display.phrases import joined
from ..errors import InputError
from . import dates, meaning
from .cells import (
    YES_NO,
    Cell,
    are_plain_fractions,
    commonest_unit,
    fraction,
    is_accounting,
    is_dash,
    is_gap,
    is_multiple,
    is_padded,
    is_plain,
    is_same_unit,
    is_sign,
    label,
    loose_name,
    number,
    spelling,
    split_unit,
    tidy,
    tidy_text,
)

NUMBERS, CATEGORIES, LEFT_OUT = KINDS = "numbers", "categories", "left out"

_NAMES_SHOWN = 30

_STRAY_SHARE = 0.05
_FEW_LEVELS = 10
_NAMES_COMPARED = 50_000
_PROBED = 20_000

Values = list[float | None]  # one per distinct cell


class Reading(TypedDict, total=False):
    """Plain JSON. Model files hold it, so a key never changes its meaning."""

    kind: Required[str]
    is_context: bool
    reason: str  # for leaving it out
    n_missing: int
    n_categories: int
    digits: int  # of codes that are padded with zeros
    decimal: str
    unit: str
    dash_is_zero: bool


def check_readings(readings: Mapping[str, Reading]) -> None:
    for name, reading in readings.items():
        if not (
            isinstance(reading, dict)
            and reading.get("kind") in KINDS
            and reading.get("decimal", ".") in (".", ",")
            and isinstance(reading.get("unit", ""), str)
            and isinstance(reading.get("digits", 0), int)
        ):
            raise InputError(
                f"the record of how column {name!r} was read is damaged, or from a later version"
            )


def describe(readings: Mapping[str, Reading]) -> list[str]:
    """One line per kind, naming its columns."""
    lines = []
    for kind in KINDS:
        alike: dict[object, list[str]] = {}
        for name in [name for name in readings if readings[name]["kind"] == kind]:
            alike.setdefault(readings[name].get("reason", (name,)), []).append(name)
        entries = [joined(map(repr, names)) + _details(readings[names[0]]) for names in alike.values()]
        if len(entries) > _NAMES_SHOWN:
            entries[_NAMES_SHOWN:] = [f"and {len(entries) - _NAMES_SHOWN:,} more"]
        if entries:
            lines.append(f"{kind}: {', '.join(entries)}")
    return lines


def _details(reading: Reading) -> str:
    n_categories, n_missing = reading.get("n_categories"), reading.get("n_missing")
    details = [
        reading.get("reason"),
        n_categories and f"{n_categories:,} {'category' if n_categories == 1 else 'categories'}",
        "unit" in reading and f"in {reading['unit']}",
        reading.get("decimal") == "," and "decimal comma",
        n_missing and f"{n_missing:,} missing",
    ]
    said = ", ".join(detail for detail in details if isinstance(detail, str))
    return f" ({said})" if said else ""


class Column:
    """Works on the distinct cells, so that a long column of few values costs little.

    ``decimal_mark`` is asked only about a cell such as 1,234, when the column itself leaves the mark open.
    ``earlier`` is how another file's column was read, and ``reading`` how this one last was.
    """

    def __init__(
        self,
        name: str,
        values: pd.Series,
        decimal_mark: Callable[[str], str | None],
        earlier: Reading | None = None,
    ) -> None:
        distinct = values.to_numpy()
        if earlier and earlier["kind"] == NUMBERS and 2 * len(pd.unique(distinct[:_PROBED])) > _PROBED:
            codes = np.arange(len(distinct))  # finding the few repeats would cost more than reading them
        else:
            codes, distinct = pd.factorize(distinct, use_na_sentinel=False)
        self._text = tidy_text(cells := distinct.tolist())
        if not self._text:
            merged, distinct = pd.factorize(np.fromiter(map(tidy, cells), object, len(cells)))
            codes, cells = merged[codes], distinct.tolist()
        self.name = name
        self.reading: Reading = {"kind": CATEGORIES}
        self._cells: list[Cell] = cells
        self._codes = codes
        self._counts = np.bincount(codes)
        self._rows = values.index
        self._decimal_mark = decimal_mark
        self._earlier = earlier
        self._ambiguous: int | None = None  # a cell whose decimal mark is open, which categories can bear

    def labels(self) -> pd.Series:
        """Names, one for every row."""
        self._refuse([cell == "" for cell in self._cells], "is empty", "fill it in, or remove the row")
        names = self._names()
        self.reading["n_categories"] = len(set(names))
        return pd.Series(np.array(names, dtype=object)[self._codes], name=self.name, dtype=object)

    def numbers(self, may_have_gaps: bool = False) -> pd.Series:
        """Finite numbers, one for every row. A dash is no gap, since accountants write zero so."""
        values = self._with_fractions(self._truths(YES_NO) or self._amounts())
        is_missing = [
            value is None and is_gap(cell) and (is_dash(cell) or not may_have_gaps)
            for cell, value in zip(self._cells, values, strict=True)
        ]
        self._refuse(is_missing, "is missing", "fill it in, or remove the row")
        self._refuse(self._words(values), self._no_number(), self._advice())
        return self._finite(values)

    def categories(self) -> pd.Series:
        """Names, with empty cells missing."""
        codes, names = pd.factorize(np.array([name or None for name in self._names()], dtype=object))
        order = np.array(sorted(range(len(names)), key=names.tolist().__getitem__), dtype=int)
        codes = np.append(np.argsort(order), -1)[codes][self._codes]
        self.reading["n_missing"] = int((codes < 0).sum())
        return pd.Series(pd.Categorical.from_codes(codes, pd.Index(names[order], object)), name=self.name)

    def feature(self) -> pd.Series:
        """As it was read earlier; else numbers with gaps if it is one of numbers, or categories."""
        if self._earlier["kind"] == CATEGORIES if self._earlier else self._is_coded():
            return self.categories()
        if self._earlier and (plain := self._plain_numbers()) is not None:
            return self._finite(plain)
        values = self._truths(TRUE_FALSE) or self._amounts()
        is_word = self._words(values)
        if is_word.any() and (self._earlier or are_plain_fractions(self._cells_at(is_word))):
            is_word = self._words(values := self._with_fractions(values))
        if self._earlier:
            self._refuse(is_word, f"{self._no_number()}, as in the first file", self._advice())
            return self._finite(values)
        is_number = np.array([value is not None for value in values])
        if is_number.any() and not is_word.any():
            self._warn_of_merged(values)
            return self._finite(values)
        numbers, words = self._counts[is_number].sum(), self._counts[is_word].sum()
        are_rare = words <= max(1, _STRAY_SHARE * numbers) and words < numbers
        unit = self.reading.get("unit")
        if (not unit or is_sign(unit)) and (are_rare or is_number.sum() > _FEW_LEVELS * is_word.sum()):
            advice = "correct or empty it, or name the column in `categorical`"
            self._refuse(is_word, f"{self._no_number()}, as the others are", advice)
        if unit and is_number.sum() > _FEW_LEVELS:  # a few, such as 1 bed, 2 beds and studio, are categories
            self._warn(int(is_word.argmax()), f"{self._no_number()}, so the column is read as categories")
        return self.categories()

    def holds_dates(self) -> bool:
        return dates.are_dates(self.name, self._cells)

    def holds_packed_dates(self) -> bool:
        return dates.are_packed_dates(self.name, self._cells)

    def _is_coded(self) -> bool:
        if any(map(is_padded, self._cells)):
            return not any("." in (text := label(cell)) or "," in text for cell in self._cells)
        return meaning.are_versions(self.name, self._cells)

    def _names(self) -> list[str]:
        names = list(map(label, self._cells))
        if digits := self._earlier.get("digits", 0) if self._earlier else _padded_length(names):
            # A spreadsheet that saved a later file may have dropped the zeros.
            names = [name.zfill(digits) if name.isdecimal() else name for name in names]
        first: dict[str, str] = {}
        for code, name in enumerate(names[:_NAMES_COMPARED]):
            other = first.setdefault(loose_name(name), name)
            if other.lower() in TRUE_FALSE and spelling(name) == spelling(other):
                names[code] = other
            elif other != name:
                self._warn(code, f"is kept apart from {other!r}; if they are one, spell them alike")
                break
        self.reading = {"kind": CATEGORIES, "n_categories": len(set(names) - {""})}
        if digits:
            self.reading["digits"] = digits
        return names

    def _truths(self, words: Mapping[str, float]) -> Values | None:
        """Ones and zeros, if the column uses these words, and no numbers but 0 and 1."""
        self.reading = {"kind": NUMBERS}
        if len(self._cells) > 1000 or not any(label(cell).lower() in words for cell in self._cells):
            return None
        values = [words.get(label(cell).lower(), number(cell, ".")) for cell in self._cells]
        return values if set(values) <= {0, 1, None} else None

    def _amounts(self) -> Values:
        """The cells' numbers, in the column's one unit."""
        earlier: Reading = self._earlier or {"kind": NUMBERS}
        if (plain := self._plain_numbers()) is not None:
            return plain
        bodies, cell_units = zip(*map(split_unit, self._cells), strict=True)
        values = self._numbers(bodies, earlier.get("decimal"))
        if any(cell_units) or "unit" in earlier:
            cell_units = tuple(
                "" if value is None else unit for value, unit in zip(values, cell_units, strict=True)
            )
            values = self._in_one_unit(values, cell_units)
        if earlier.get("dash_is_zero") or any(
            is_accounting(body)
            for body, value in zip(bodies, values, strict=True)
            if value is not None and value <= 0
        ):
            self.reading["dash_is_zero"] = True
            return [0.0 if is_dash(cell) else value for cell, value in zip(self._cells, values, strict=True)]
        return values

    def _plain_numbers(self) -> Values | None:
        """A short cut for the common long column, of numbers as a program writes them."""
        earlier: Reading = self._earlier or {"kind": NUMBERS}
        self.reading = {"kind": NUMBERS}
        if earlier.keys() & {"unit", "dash_is_zero"} or not is_plain(self._text or self._cells):
            return None
        marked = (cell for cell in self._cells if isinstance(cell, str) and "." in cell)
        if (first := next(marked, None)) is not None:
            mark = earlier.get("decimal")
            if mark == "," or not (mark or any(number(cell, ",") is None for cell in chain([first], marked))):
                return None
            self.reading["decimal"] = "."
        try:
            return (
                list(map(float, self._cells))
                if self._text and "||" not in self._text
                else [None if cell == "" else float(cell) for cell in self._cells]
            )
        except ValueError:
            self.reading.pop("decimal", None)
            return None

    def _in_one_unit(self, values: Values, cell_units: Sequence[str]) -> Values:
        """The values, without those that are in another unit than the column's."""
        is_bare = [bool(value) and not own for value, own in zip(values, cell_units, strict=True)]
        is_common = self._counts[list(map(bool, cell_units))].sum() > self._counts[is_bare].sum()
        unit = commonest_unit(cell_units, self._counts.tolist())
        if self._earlier and "unit" in self._earlier:
            unit = self.reading["unit"] = self._earlier["unit"]
        elif is_common and (is_sign(unit) or not self._earlier):
            self.reading["unit"] = unit
        elif not is_sign(unit):
            unit = ""
        others = {own for own in set(cell_units) if own and not is_same_unit(own, unit)}
        is_scaled, is_percent = is_multiple(unit), self.reading.get("unit") == "%"

        def is_unclear(cell: Cell, value: float | None) -> bool:  # 500 beside 1.2k, or 25 beside 30%
            return is_scaled or (is_percent and isinstance(cell, str) and abs(value or 0) > 1)

        return [
            None if own in others or (bare and is_unclear(cell, value)) else value
            for cell, value, own, bare in zip(self._cells, values, cell_units, is_bare, strict=True)
        ]

    def _numbers(self, cells: Sequence[Cell], mark: str | None) -> Values:
        """The cells' numbers, under this decimal mark, or else the one that explains the most rows."""
        by_point = [number(cell, ".") for cell in cells]
        marked = [
            code for code, cell in enumerate(cells) if isinstance(cell, str) and ("." in cell or "," in cell)
        ]
        if mark is None and all(by_point[code] is not None for code in marked):
            mark = "." if any(number(cells[code], ",") is None for code in marked) else None
        by_comma = by_point.copy()
        for code in marked if mark != "." else ():
            by_comma[code] = number(cells[code], ",")
        if mark is None and by_point != by_comma:
            point_rows, comma_rows = (
                self._counts[[value is not None for value in values]].sum() for values in (by_point, by_comma)
            )
            if point_rows == comma_rows:
                code = next(code for code in marked if by_point[code] != by_comma[code])
                mark = self._decimal_mark(label(cells[code]))
                self._ambiguous = None if mark else code
            else:
                mark = "." if point_rows > comma_rows else ","
        if mark:
            self.reading["decimal"] = mark
        return by_comma if mark == "," else by_point

    def _with_fractions(self, values: Values) -> Values:
        pairs = zip(self._cells, values, strict=True)
        return [fraction(cell) if value is None else value for cell, value in pairs]

    def _words(self, values: Values) -> np.ndarray:
        if None not in values:
            return np.zeros(len(values), bool)
        pairs = zip(self._cells, values, strict=True)
        return np.array([value is None and not is_gap(cell) for cell, value in pairs])

    def _cells_at(self, is_wanted: np.ndarray) -> list[Cell]:
        return [self._cells[code] for code in np.flatnonzero(is_wanted).tolist()]

    def _finite(self, values: Values) -> pd.Series:
        if (code := self._ambiguous) is not None:
            raise InputError(
                f"{self._place(code)} is {self._cells[code]!r}, where the mark may set off thousands or "
                "decimals; pass `decimal=point` or `decimal=comma`"
            )
        numbers = np.array(values, dtype=float)
        self._refuse(np.isinf(numbers), "is not finite", "correct it")
        self.reading["n_missing"] = int(self._counts[np.isnan(numbers)].sum())
        return pd.Series(numbers[self._codes], name=self.name)

    def _no_number(self) -> str:
        return "is not a number" + (f" in {self.reading['unit']}" if "unit" in self.reading else "")

    def _advice(self) -> str:
        mark = self._earlier and self._earlier.get("decimal")
        return "correct it" + (f", or pass `decimal` if the decimal mark is not {mark!r}" if mark else "")

    def _warn_of_merged(self, values: Values) -> None:
        """Few values, of which two are one number, may be versions that `are_versions` could not tell."""
        if len(values) > 10 * _FEW_LEVELS:
            return
        for code, cell in enumerate(self._cells):
            if isinstance(cell, str) and "." in cell[:-2] and cell[-1] == "0" and cell[:-1] in self._cells:
                self._warn(code, f"is read as {cell[:-1]}; if they differ, name the column in `categorical`")
                return

    def _warn(self, code: int, problem: str) -> None:
        warnings.warn(
            f"{self._place(code)} is {label(self._cells[code])[:40]!r}, which {problem}", stacklevel=3
        )

    def _refuse(self, is_bad: list[bool] | np.ndarray, problem: str, advice: str) -> None:
        if (bad := np.asarray(is_bad, bool)).any():
            code = int(bad.argmax())
            text, others = label(self._cells[code]), self._counts[bad].sum() - 1
            raise InputError(
                f"{self._place(code)} {problem}"
                + (f": {text[:40]!r}" if text else "")
                + (f" (and {others:,} more)" if others else "")
                + f"; {advice}"
            )

    def _place(self, code: int) -> str:
        return f"row {self._rows[np.argmax(self._codes == code)]} of column {self.name!r}"


def _padded_length(names: list[str]) -> int:
    """The one length of codes such as 02134 and 90210, or 0."""
    lengths = {len(name) for name in names if name.isdecimal()}
    return lengths.pop() if len(lengths) == 1 and any(map(is_padded, names)) else 0
