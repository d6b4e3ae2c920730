"""A table's cells, whose columns are found by name and converted on request."""

import copy
import datetime
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..bart.data.rows import MAX_FEATURES
from ..errors import InputError, unknown_column
from . import meaning
from .cells import label, loose_spelling, number, spelling, split_unit, tidy, tidy_text
from .column import (
    CATEGORIES,
    LEFT_OUT,
    NUMBERS,
    Column,
    Reading,
    describe,
)

# A table is held in memory, at up to 100 bytes per cell.
MAX_BYTES = 2**30
MAX_CELLS = 100_000_000

_DATES = "dates or times"
_LABELS_SHOWN = 5


class Sheet(NamedTuple):
    """What one file, sheet, query or frame holds, or several of them together."""

    cells: pd.DataFrame  # under the header's names, indexed by what a message calls each row
    declared: Sequence[str] = ()  # the columns that the source itself calls categorical
    codes: Mapping[str, list[Any]] = {}  # the numbers behind the columns whose cells are value labels
    separator: str | None = None  # if the cells are a delimited file's texts
    name: str = ""  # of a workbook's sheet, or of a file among several
    origin: str = ""  # for people: what was put together


class Table:
    """A file's cells. A column is converted, and so checked, only when a command asks for it."""

    def __init__(
        self,
        sheet: Sheet,
        *,
        decimal: str | None,
        categorical: Sequence[str],
        earlier: Mapping[str, Reading] | None,
        has_partner: bool,
    ) -> None:
        """With ``has_partner`` the command reads a second file, which may have the ``categorical`` ones."""
        cells = sheet.cells
        self._header = cells.columns.tolist()
        counts = Counter(self._header)
        self.names = [
            name if name and counts[name] == 1 else f"{name} (column {position})".strip()
            for position, name in enumerate(self._header, start=1)
        ]
        self.rows = cells.index.to_numpy()  # as a spreadsheet numbers them, or "7 (may.csv)"
        self._cells = cells.copy(deep=False)
        self._cells.columns = pd.Index(self.names, object)
        self._decimal = decimal
        self.separator = sheet.separator
        self._origin = sheet.origin
        self._categorical = {self.find(name) for name in categorical if not has_partner or self.has(name)}
        self._declared = set(sheet.declared)
        self._codes = sheet.codes
        self._earlier = earlier
        self._earlier_names = self._match_earlier()
        self._readings: dict[str, Reading] = {}

    @property
    def sheet(self) -> Sheet:
        """The cells, to read in another way."""
        cells = self._cells.set_axis(self._header, axis=1)
        return Sheet(cells, list(self._declared), self._codes, self.separator, origin=self._origin)

    def has(self, name: str) -> bool:
        return bool(self._matches(name))

    def find(self, name: str) -> str:
        """The name of the column that the user means, whatever its case, spacing and punctuation."""
        found = self._matches(name)
        if len(found) > 1:
            raise InputError(f"{name!r} could be any of the columns {found}; give one of these names")
        if not found:
            raise unknown_column(name, self.names)
        return found[0]

    def labels(self, name: str) -> pd.Series:
        """The column as text, with no gaps."""
        values = (column := self._column(name, CATEGORIES)).labels()
        self._readings.setdefault(column.name, column.reading)
        return values

    def texts(self, name: str, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The column's cells as they read, unchecked. It does not count as read."""
        cells = self._cells[self.find(name)].to_numpy()[rows]
        if tidy_text(listed := cells.tolist()):
            return cells
        codes, distinct = pd.factorize(np.fromiter(listed, object, len(listed)), use_na_sentinel=False)
        return np.array([label(tidy(cell)) for cell in distinct.tolist()], object)[codes]

    def take(self, rows: np.ndarray) -> "Table":
        """The rows of a mask, under their own numbers. What is read of them counts as read here too."""
        if rows.all():
            return self
        part = copy.copy(self)
        part._cells, part.rows = self._cells[rows], self.rows[rows]
        part._codes = {name: np.array(codes, object)[rows].tolist() for name, codes in self._codes.items()}
        return part

    def numbers(self, name: str, may_have_gaps: bool = False) -> pd.Series:
        """The column as finite numbers."""
        values = (column := self._column(name, NUMBERS)).numbers(may_have_gaps)
        self._readings.setdefault(column.name, column.reading)
        return values

    def features(
        self, names: Sequence[str] | None = None, without: Iterable[str | None] = ()
    ) -> pd.DataFrame:
        """Columns of floats or categories, with gaps: those named, or all useful ones not in ``without``.

        After an earlier file, the default is its context, and columns have the names that they had there.
        """
        taken = {self.find(name) for name in without if name}
        if self._earlier is not None and not names:
            names = [name for name, reading in self._earlier.items() if reading.get("is_context")]
        elif not names:
            return self._useful_features([name for name in self.names if name not in taken])
        _check_width(names)
        features = {}
        for name in map(self.find, names):
            column = self._column(name)
            if not (name in self._categorical or name in self._earlier_names) and column.holds_dates():
                raise InputError(
                    f"column {name!r} holds dates or times; turn them into numbers, such as days since "
                    "the start, or name the column in `categorical`"
                )
            features[self._earlier_names.get(name, name)] = self._feature(column)
        return pd.DataFrame(features, index=range(len(self.rows)))

    def leave_out(self, name: str, reason: str) -> None:
        """Record that a column is no context after all."""
        self._readings[self.find(name)] = {"kind": LEFT_OUT, "reason": reason}

    @property
    def readings(self) -> dict[str, Reading]:
        """How each column that was asked for was read, in that order, as plain JSON."""
        marks = {reading.get("decimal") for reading in self._readings.values()} - {None}
        mark = self._decimal or (marks.pop() if len(marks) == 1 else None)
        readings = {name: reading.copy() for name, reading in self._readings.items()}
        for reading in readings.values():
            if mark and reading["kind"] == NUMBERS:  # a later file may have decimals where this one has none
                reading.setdefault("decimal", mark)
        return readings

    def summary(self, origin: str = "") -> str:
        """Lines that say how each column was read."""
        rows = f"{len(self.rows):,} row{'s' * (len(self.rows) != 1)}"
        return "\n  ".join([f"Read {rows}{origin or self._origin}.", *describe(self._readings)])

    def as_values(self) -> pd.DataFrame:
        """With the source's own types. A text file's cells stay text, unless they were read as numbers."""
        cells = self._cells.reset_index(drop=True).infer_objects()
        for name, reading in self._readings.items() if self.separator else ():
            if reading["kind"] == NUMBERS:
                cells[name] = self._column(name, NUMBERS).feature()
        return cells.set_axis(self._header, axis=1)

    def as_typed(self) -> pd.DataFrame:
        """Every cell as the text that the file has, under the file's own header, to write the table back."""
        cells = self._cells.copy(deep=False)
        for name, codes in self._codes.items():
            if name in self._readings and self._readings[name]["kind"] == NUMBERS:
                cells[name] = pd.Series(codes, cells.index, object)
        cells = cells if self.separator else cells.apply(_typed)
        return cells.set_axis(self._header, axis=1).reset_index(drop=True)

    def _matches(self, name: str) -> list[str]:
        if name in self._cells:
            return [name]
        for spell in (spelling, loose_spelling):
            wanted, pairs = spell(name), zip(self.names, self._header, strict=True)
            if found := [own for own, given in pairs if spell(given) == wanted]:
                return found
        return []

    def _match_earlier(self) -> dict[str, str]:
        """For each of our columns that the earlier file had too, its name there."""
        matched: dict[str, str] = {}
        for name, reading in (self._earlier or {}).items():
            if reading["kind"] != LEFT_OUT and len(found := self._matches(name)) == 1:
                if (other := matched.setdefault(found[0], name)) != name:
                    raise InputError(
                        f"the first file had the columns {other!r} and {name!r}; this one lacks one"
                    )
                if reading["kind"] == NUMBERS and found[0] in self._categorical:
                    raise InputError(
                        f"column {name!r} was numbers in the first file; take it out of `categorical`"
                    )
        return matched

    def _useful_features(self, names: Sequence[str]) -> pd.DataFrame:
        _check_width(names)
        features, left_out = {}, {}
        for name in names:
            column, is_guessed = self._column(name), name not in self._categorical
            if is_guessed and (column.holds_dates() or column.holds_packed_dates()):
                left_out[name] = _DATES
                continue
            values = self._feature(column)
            if is_guessed and (reason := meaning.why_useless(name, values)):
                left_out[name] = reason
                continue
            if reason := meaning.why_not_numbers(name, values):
                warnings.warn(f"column {name!r} is read as numbers, but {reason}", stacklevel=3)
            features[name] = values
        for name, reason in left_out.items():
            self.leave_out(name, reason)
        if left_out:
            listed = ", ".join(f"{name!r} ({reason})" for name, reason in left_out.items())
            warnings.warn(f"left out of the context: {listed}", stacklevel=3)
        return pd.DataFrame(features, index=range(len(self.rows)))

    def _feature(self, column: Column) -> pd.Series:
        name = column.name
        is_categorical = name in self._categorical or (
            name in self._declared and name not in self._earlier_names
        )
        values = column.categories() if is_categorical else column.feature()
        self._readings.pop(name, None)
        self._readings[name] = column.reading | {"is_context": True}
        return values

    def _column(self, name: str, kind: str | None = None) -> Column:
        name = self.find(name)
        earlier = (
            self._earlier[self._earlier_names[name]]
            if self._earlier and name in self._earlier_names
            else None
        )
        if earlier and kind not in (None, earlier["kind"]):
            earlier = None
        if earlier and (mark := self._decimal or self._mark_of_earlier_columns):
            earlier = earlier | {"decimal": mark}
        cells = self._cells[name]
        if name in self._codes:
            is_named = name in self._categorical or name in self._declared
            if (kind or (earlier["kind"] if earlier else CATEGORIES if is_named else NUMBERS)) == NUMBERS:
                cells = self._behind_labels(name)
        return Column(name, cells, self._decimal_mark, earlier)

    def _behind_labels(self, name: str) -> pd.Series:
        codes = pd.Series(self._codes[name], self._cells.index, object)
        labels = {code: cell for code, cell in zip(codes, self._cells[name], strict=True) if cell != code}
        if labels:
            shown = ", ".join(f"{code} for {labels[code][:40]!r}" for code in sorted(labels)[:_LABELS_SHOWN])
            shown += ", ..." * (len(labels) > _LABELS_SHOWN)
            warnings.warn(f"column {name!r} is read as the numbers behind its labels: {shown}", stacklevel=1)
        return codes

    @cached_property
    def _mark_of_earlier_columns(self) -> str | None:
        """The mark that the earlier file's numbers show here; a spreadsheet abroad may have changed it."""
        earlier = self._earlier or {}
        names = [name for name, there in self._earlier_names.items() if earlier[there]["kind"] == NUMBERS]
        return shown_mark(self._cells.head(1000)[names], least=3)  # one may be a slip

    def _decimal_mark(self, ambiguous: str) -> str | None:
        """The mark that the user named, or that the file's other numbers show."""
        if self._decimal:
            return self._decimal
        if "." in ambiguous and self.separator == ",":
            return "."
        if shown := shown_mark(self._cells.head(1000)):
            return shown
        # Semicolons come from countries that write thousands with points.
        return "." if "." in ambiguous and self.separator != ";" else None


def check_bytes(count: int) -> None:
    if count > MAX_BYTES:
        raise InputError(f"it is over the limit of {MAX_BYTES / 2**30:g} GB, unpacked; pass a part of it")


def check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(f"it is over the limit of {MAX_CELLS:,} cells; pass fewer rows or columns")


def _check_width(names: Sequence[str]) -> None:
    if len(names) > MAX_FEATURES:
        raise InputError(
            f"the context would have {len(names):,} columns, past the limit of {MAX_FEATURES:,}; "
            "name fewer in `context`"
        )


def shown_mark(cells: pd.DataFrame, least: int = 1) -> str | None:
    """The decimal mark, if enough distinct cells are numbers only with it, and none only with the other."""
    shown = []
    for cell in map(tidy, set(cells.to_numpy().ravel())):
        marks = [mark for mark in ".," if number(split_unit(cell)[0], mark) is not None]
        if len(marks) == 1:
            shown.append(marks[0])
    return shown[0] if len(shown) >= least and len(set(shown)) == 1 else None


def _typed(values: pd.Series) -> pd.Series:
    """Text for the values that a format stores with their types. A workbook's days have no time of day."""
    cells = [None if value is None or value != value else value for value in values.tolist()]
    if all(
        cell is None
        or (type(cell) is datetime.datetime and cell.time() == datetime.time.min and not cell.tzinfo)
        for cell in cells
    ):
        cells = [cell and cell.date() for cell in cells]
    texts = ("" if cell is None else f"{cell:f}" if type(cell) is Decimal else str(cell) for cell in cells)
    return pd.Series(list(texts), values.index, object)
