"""One column's cells, read as names, as numbers, or as whichever they turn out to be."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from mabwiser_bart.cli.reading.cells import (
    Cell,
    fraction,
    is_date,
    is_gap,
    is_padded,
    label,
    number,
    spelling,
    tidy,
)

_TRUE_FALSE = {"true": 1.0, "false": 0.0}
_YES_NO = (
    _TRUE_FALSE
    | dict.fromkeys(["yes", "y", "t", "wahr", "vrai", "verdadero"], 1.0)
    | dict.fromkeys(["no", "n", "f", "falsch", "faux", "falso"], 0.0)
)
_STRAY_SHARE = 0.05


class Column:
    """Works on the distinct cells, so that a long column of few values costs little.

    ``decimal_mark`` is asked only about a cell such as 1,234, when the column itself leaves the mark open.
    """

    def __init__(self, name: str, values: pd.Series, decimal_mark: Callable[[str], str | None]) -> None:
        codes, distinct = pd.factorize(values.to_numpy(), use_na_sentinel=False)
        merged, cells = pd.factorize(np.array([tidy(value) for value in distinct], dtype=object))
        self.name = name
        self._cells: list[Cell] = list(cells)
        self._codes = merged[codes]
        self._counts = np.bincount(self._codes)
        self._rows = values.index
        self._decimal_mark = decimal_mark

    def labels(self) -> pd.Series:
        """Names, one for every row."""
        self._refuse([cell == "" for cell in self._cells], "is empty", "fill it in, or remove the row")
        return self._spread(self._names())

    def numbers(self) -> pd.Series:
        """Finite numbers, one for every row."""
        self._refuse(list(map(is_gap, self._cells)), "is missing", "fill it in, or remove the row")
        values = self._truths(_YES_NO) or self._numbers()
        values = [
            fraction(cell) if value is None else value
            for cell, value in zip(self._cells, values, strict=True)
        ]
        self._refuse([value is None for value in values], "is not a number", "correct it")
        return self._finite(values)

    def categories(self) -> pd.Series:
        """Names, with empty cells missing."""
        return self._spread(self._names()).replace("", None).astype("category")

    def feature(self) -> pd.Series:
        """Numbers with gaps if the column is one of numbers, and otherwise categories."""
        if self._is_coded():
            return self.categories()
        values = self._truths(_TRUE_FALSE) or self._numbers()
        is_number = np.array([value is not None for value in values])
        is_word = ~is_number & ~np.array(list(map(is_gap, self._cells)))
        if is_number.any() and not is_word.any():
            return self._finite(values)
        numbers, words = self._counts[is_number].sum(), self._counts[is_word].sum()
        are_rare = words <= max(1, _STRAY_SHARE * numbers) and words < numbers
        if are_rare or is_number.sum() > 10 * is_word.sum():
            self._refuse(
                list(is_word),
                "is not a number, as the others are",
                "correct or empty it, or name the column in --categorical",
            )
        return self.categories()

    def holds_dates(self) -> bool:
        filled = [cell for cell in self._cells[:1000] if not is_gap(cell)]
        return sum(map(is_date, filled)) > 0.9 * len(filled)

    def _is_coded(self) -> bool:
        return any(map(is_padded, self._cells)) and not any(
            set(label(cell)) & set(".,") for cell in self._cells
        )

    def _names(self) -> list[str]:
        names = list(map(label, self._cells))
        first: dict[str, str] = {}
        for code, name in enumerate(names):
            other = first.setdefault(spelling(name), name)
            if other.lower() in _TRUE_FALSE:
                names[code] = other
            elif other != name:
                warnings.warn(
                    f"{self._place(code)} is {name!r}, which is kept apart from {other!r}; "
                    "if they are one, spell them alike",
                    stacklevel=2,
                )
                break
        return names

    def _truths(self, words: dict[str, float]) -> list[float | None] | None:
        """Ones and zeros, if the column uses these words, and no numbers but 0 and 1."""
        if not any(isinstance(cell, str) and cell.lower() in words for cell in self._cells):
            return None
        values = [words.get(label(cell).lower(), number(cell, ".")) for cell in self._cells]
        return values if set(values) <= {0, 1, None} else None

    def _numbers(self) -> list[float | None]:
        """The cells' numbers, under the one decimal mark that explains the most rows."""
        by_point = [number(cell, ".") for cell in self._cells]
        marked = [
            code
            for code, cell in enumerate(self._cells)
            if isinstance(cell, str) and ("." in cell or "," in cell)
        ]
        if all(by_point[code] is not None for code in marked) and any(
            number(self._cells[code], ",") is None for code in marked
        ):
            return by_point
        by_comma = by_point.copy()
        for code in marked:
            by_comma[code] = number(self._cells[code], ",")
        point_rows, comma_rows = (
            self._counts[[value is not None for value in values]].sum() for values in (by_point, by_comma)
        )
        if point_rows != comma_rows or by_point == by_comma:
            return by_point if point_rows >= comma_rows else by_comma
        code = next(code for code in marked if by_point[code] != by_comma[code])
        mark = self._decimal_mark(label(self._cells[code]))
        if mark is None:
            raise ValueError(
                f"{self._place(code)} is {self._cells[code]!r}, where the mark may set off thousands or "
                "decimals; pass --decimal point or --decimal comma"
            )
        return by_point if mark == "." else by_comma

    def _finite(self, values: list[float | None]) -> pd.Series:
        numbers = np.array(values, dtype=float)
        self._refuse(list(np.isinf(numbers)), "is not finite", "correct it")
        return pd.Series(numbers[self._codes], name=self.name)

    def _spread(self, names: list[str]) -> pd.Series:
        return pd.Series(np.array(names, dtype=object)[self._codes], name=self.name, dtype=object)

    def _refuse(self, is_bad: list[bool], problem: str, advice: str) -> None:
        if any(is_bad):
            code = is_bad.index(True)
            text, others = label(self._cells[code]), self._counts[is_bad].sum() - 1
            raise ValueError(
                f"{self._place(code)} {problem}"
                + (f": {text[:40]!r}" if text else "")
                + (f" (and {others:,} more)" if others else "")
                + f"; {advice}"
            )

    def _place(self, code: int) -> str:
        return f"row {self._rows[np.argmax(self._codes == code)]} of column {self.name!r}"
