"""What the columns are, and the conversion of a table to floats."""

import warnings
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ..bart.data.rows import MAX_FEATURES
from ..display.phrases import listed
from ..errors import InputError
from .cells import CATEGORY, NUMBER, TEXT, UNKNOWN, BadCell, CellCoder
from .periods import BY_FILE, COUNTS_ON, across_years, in_order, year_length
from .spellings import are_codes, are_measurements, is_whole, numbers_in
from .table import MAX_ROWS_AT_ONCE, ContextTable, cells_of

_NUMBER_WIDTHS = (11, 21, 32)  # the letters that NumPy reserves for an int32, an int64 and a float
_ALARM = 20
_FEW_LEVELS = 100
_LACKING = -1


def first_kinds(table: ContextTable, positions: Sequence[int], labels: Sequence[Hashable]) -> list[str]:
    """A kind per position. It is UNKNOWN where the column's first value will settle it."""
    declared = table.declared_categorical()
    kinds = [CATEGORY if declared[at] else UNKNOWN for at in positions]
    if isinstance(table.source, np.ndarray) and table.source.dtype.kind in "biuf":
        return kinds
    columns = table.columns()
    spelt = {at: _spelt_numbers(cells_of(columns[at])) for at in positions if not declared[at]}
    is_converted = _was_converted(table.source)
    # Without words beside them, whole numbers were made strings on purpose, as ids.
    has_words = None in spelt.values()
    as_numbers, as_categories = [], []
    for column, at in enumerate(positions):
        if not (numbers := spelt.get(at)):
            continue
        is_suspect = is_converted and (has_words or not all(map(is_whole, numbers.values())))
        if are_measurements(numbers, table.shape[0]) or (is_suspect and not are_codes(numbers)):
            kinds[column] = NUMBER
            as_numbers.append(labels[column])
        elif is_suspect:
            as_categories.append(labels[column])
    for names, reading in ((as_numbers, "numbers"), (as_categories, "categories")):
        if names:
            warnings.warn(
                f"contexts columns {listed(names)} hold numbers as text, and are read as {reading}; to leave "
                "no doubt, pass a data frame whose columns have numeric or categorical types",
                stacklevel=2,
            )
    return kinds


def _spelt_numbers(cells: np.ndarray) -> dict[str, float] | None:
    if (
        cells.dtype.kind not in "OUT"
        or pd.api.types.infer_dtype(filled := cells[pd.notna(cells)]) != "string"
    ):
        return None
    return numbers_in(list(dict.fromkeys(filled.tolist())))


def _was_converted(source: object) -> bool:
    """Whether this is an array of strings with the spare width that NumPy gives to converted numbers."""
    if not isinstance(source, np.ndarray) or source.dtype.kind != "U":
        return False
    width = source.dtype.itemsize // 4
    return width in _NUMBER_WIDTHS and np.char.str_len(source).max(initial=0) < width


class UnseenTally:
    """Per column, by how many values the unseen lead the known, never below zero: a CUSUM chart.

    It adds up over calls, so single rows count, and a long good past does not hide a change.
    Columns start halfway to the alarm, since a mismatch is likeliest in the first requests.
    Threads share it without a lock, which at worst loses a count.
    """

    def __init__(self, columns: Iterable[int]) -> None:
        self.leads = dict.fromkeys(columns, _ALARM // 2)
        self.warned: dict[int, object] = {}

    def add(
        self, codes: np.ndarray, unseen: dict[int, tuple[int, object]], labels: Sequence[Hashable]
    ) -> None:
        """Count a request. ``unseen`` has, per column, the number of unseen values and one of them."""
        alarms: list[str] = []
        for column in self.leads.copy().keys() | unseen.keys():
            if column in self.warned:
                continue
            count, example = unseen.get(column, (0, None))
            known = np.count_nonzero(codes[:, column] >= 0)
            lead = self.leads.pop(column, 0) + count - int(known)
            if lead >= _ALARM:
                if self.warned.setdefault(column, alarms) is alarms:  # one thread wins
                    alarms.append(f"{labels[column]!r} (such as {str(example)[:40]!r})")
            elif lead > 0:
                self.leads[column] = lead
        if alarms:
            warnings.warn(
                f"most values in contexts column {', '.join(alarms[:10])} were never seen in training, and "
                "count as missing; check that they are written as they were then",
                stacklevel=2,
            )

    def learned(self, column: int, n_levels: int) -> None:
        """A young bandit, which is still meeting a column's levels, has no cause for alarm."""
        if n_levels < _FEW_LEVELS and self.leads.get(column, 0) > _ALARM // 2:
            self.leads[column] = _ALARM // 2


@dataclass(frozen=True, eq=False)
class Schema:
    """Levels are coded in order of first appearance, so names and dtypes change nothing.

    Schemas share their ``levels``, which only grow. Codes from ``next_code`` on come from a call that
    failed or has not ended: no model knows them, and the next `learn` removes them.
    """

    names: tuple[Hashable, ...] | None
    kinds: tuple[str, ...]
    levels: tuple[dict[Hashable, int], ...]
    next_code: int = 0
    user: int | None = None  # the position of that column; later tables may lack it, and the period's too
    period: int | None = None
    latest_period: float | None = None  # of numbers that may start again each year
    salt: int | None = None  # of the levels' hashes, in a published file

    @classmethod
    def of(cls, table: ContextTable, user: Hashable = None, period: Hashable = None) -> "Schema":
        """The table's columns, with nothing learned yet. The last two name columns, or give positions."""
        n_columns = table.shape[1]
        if not 1 <= n_columns <= MAX_FEATURES:
            raise InputError(f"contexts must have between 1 and {MAX_FEATURES:,} columns, not {n_columns:,}")
        _refuse_repeats(table.names or ())
        user_at, period_at = _position_of("user", user, table), _position_of("period", period, table)
        if user_at == period_at and user_at is not None:
            raise InputError("user and period must be different columns")
        kinds = tuple(CATEGORY if column == user_at else UNKNOWN for column in range(n_columns))
        return cls(table.names, kinds, tuple({} for _ in range(n_columns)), 0, user_at, period_at)

    @cached_property
    def optional(self) -> tuple[int, ...]:
        return tuple(sorted(column for column in (self.user, self.period) if column is not None))

    @property
    def n_required(self) -> int:
        """The columns that every table must have."""
        return len(self.kinds) - len(self.optional)

    @cached_property
    def categorical(self) -> np.ndarray:
        return np.array([kind in (TEXT, CATEGORY) for kind in self.kinds])

    @cached_property
    def _all_numbers(self) -> bool:
        return all(kind == NUMBER for kind in self.kinds)

    @cached_property
    def _tally(self) -> UnseenTally:
        """Passed on to later schemas, and not saved."""
        return UnseenTally(set(np.flatnonzero(self.categorical).tolist()) - set(self.optional))

    @property
    def misspelt_columns(self) -> set[int]:
        """Those whose values count as missing, since they were never seen; the user was told."""
        return set(self._tally.warned)

    @property
    def labels(self) -> list[Hashable]:
        """Column names, or positions if there are none."""
        return list(self.names or range(len(self.kinds)))

    def encode(self, table: ContextTable) -> np.ndarray:
        """C-ordered floats in this schema's column order; new levels are missing, other columns ignored."""
        coder = CellCoder(list(self.kinds), self.levels, self.next_code, False, self.user, self.period)
        values = self._floats(table, self._order(table, False), coder)
        if coder.unseen or self._tally.leads:
            self._tally.add(values, coder.unseen, self.labels)
        self._count_across_years(values, self.kinds)
        return values

    def learn(self, table: ContextTable) -> tuple["Schema", np.ndarray]:
        """Like `encode`, with a schema that also knows the table's kinds and levels."""
        order, kinds = self._order(table, True), list(self.kinds)
        if not self._all_numbers:
            for levels in self.levels:
                while levels and next(reversed(levels.values())) >= self.next_code:
                    levels.popitem()
        if UNKNOWN in kinds:
            new = [column for column, kind in enumerate(kinds) if kind == UNKNOWN and column != self.period]
            labels = self.labels
            found = first_kinds(table, [order[column] for column in new], [labels[column] for column in new])
            for column, kind in zip(new, found, strict=True):
                kinds[column] = kind
        coder = CellCoder(kinds, self.levels, self.next_code, True, self.user, self.period)
        if self.period is not None and order[self.period] != _LACKING and kinds[self.period] != NUMBER:
            for name in in_order(_distinct(cells_of(table.columns()[order[self.period]]))):
                coder.code(self.period, name)
        values = self._floats(table, order, coder)
        latest = self._count_across_years(values, kinds)
        if (tuple(kinds), coder.next_code, latest) == (self.kinds, self.next_code, self.latest_period):
            return self, values
        if "_tally" in vars(self):
            for column in self._tally.leads.copy():
                if next(reversed(self.levels[column].values()), -1) >= self.next_code:
                    self._tally.learned(column, len(self.levels[column]))
        return self._followed_by(kinds=tuple(kinds), next_code=coder.next_code, latest_period=latest), values

    def _count_across_years(self, values: np.ndarray, kinds: Sequence[str]) -> float | None:
        """In place. Returns the latest period."""
        if self.period is None or kinds[self.period] != NUMBER or self.latest_period == COUNTS_ON:
            return self.latest_period
        length = year_length(self.labels[self.period])
        values[:, self.period], latest = across_years(values[:, self.period], length, self.latest_period)
        return latest

    def keeping_levels_in(self, contexts: np.ndarray) -> "Schema":
        """Forget the levels that no longer occur. A forgotten period would come back as the latest."""
        kept = []
        for column, levels in enumerate(self.levels):
            present = set(contexts[:, column].tolist()) if levels else set()
            kept.append(
                {level: code for level, code in levels.items() if code in present or column == self.period}
            )
        return self._followed_by(levels=tuple(kept))

    def _followed_by(self, **changes: Any) -> "Schema":
        schema = replace(self, **changes)
        if "_tally" in vars(self):
            vars(schema)["_tally"] = self._tally
        return schema

    def _order(self, table: ContextTable, learning: bool) -> Sequence[int]:
        """For each of our columns, its position in the table, or _LACKING."""
        if table.names is not None and table.names != self.names:
            if self.names is not None:
                return _positions(self.names, table.names, learning, self.optional)
            if not table.is_ordered and len(self.kinds) > 1:
                if set(table.names) != set(self.labels):
                    raise InputError(
                        "earlier contexts had no column names, so a dict's keys cannot be matched; "
                        "pass a list of values in their order, or fit on dicts or a data frame"
                    )
                return _positions(tuple(self.labels), table.names, learning)
        if self.optional and table.shape[1] == self.n_required:
            at = iter(range(table.shape[1]))
            return [_LACKING if column in self.optional else next(at) for column in range(len(self.kinds))]
        if table.shape[1] != len(self.kinds):
            raise InputError(
                f"contexts have {table.shape[1]} columns, but earlier ones had {len(self.kinds)}"
            )
        return range(len(self.kinds))

    def _floats(self, table: ContextTable, order: Sequence[int], coder: CellCoder) -> np.ndarray:
        numbers = table.numbers() if self._all_numbers and isinstance(order, range) else None
        if numbers is not None:
            values = np.array(numbers, np.float64, order="C")
        elif table.shape[0] <= MAX_ROWS_AT_ONCE:
            rows = table.rows()
            if self.optional:
                rows = [[*row, None] for row in rows]  # at _LACKING
            try:
                cells = [coder.code(column, row[at]) for row in rows for column, at in enumerate(order)]
            except BadCell:  # again, slowly, to find where
                cells = [
                    self._code(coder, column, number, row[at])
                    for number, row in enumerate(rows)
                    for column, at in enumerate(order)
                ]
            values = np.array(cells, np.float64).reshape(len(rows), len(order))
        else:
            values, columns = np.empty((table.shape[0], len(order))), table.columns()
            for column, at in enumerate(order):
                values[:, column] = (
                    np.nan if at == _LACKING else self._column(coder, column, cells_of(columns[at]))
                )
        if np.count_nonzero(np.isinf(values)):
            row, column = np.argwhere(np.isinf(values))[0]
            raise InputError(f"{self._place(column, row)}: the value is infinite; use NaN if it is missing")
        return values

    def _column(self, coder: CellCoder, column: int, cells: np.ndarray) -> np.ndarray:
        if cells.dtype.kind in "biuf" and coder.kinds[column] in (NUMBER, UNKNOWN):
            if coder.learning and (cells == cells).any():
                coder.kinds[column] = NUMBER
            return cells
        try:
            codes, distinct = pd.factorize(cells)
        except TypeError:  # an unhashable cell, which the coder will name
            codes, distinct = np.arange(len(cells)), cells
        found, first_rows, counts = np.unique(codes, return_index=True, return_counts=True)
        firsts = zip(
            first_rows[found >= 0].tolist(), distinct.tolist(), counts[found >= 0].tolist(), strict=True
        )
        return np.array([*(self._code(coder, column, *first) for first in firsts), np.nan])[codes]

    def _code(self, coder: CellCoder, column: int, row: int, cell: Any, n_rows: int = 1) -> float:
        try:
            return coder.code(column, cell, n_rows)
        except BadCell as fault:
            raise InputError(f"{self._place(column, row)}: {fault}") from None

    def _place(self, column: int, row: int) -> str:
        return f"contexts column {self.labels[column]!r}, row {row}"


@lru_cache(maxsize=32)  # a server's requests have the same keys again and again
def _positions(
    wanted: tuple[Hashable, ...], given: tuple[Hashable, ...], learning: bool, optional: tuple[int, ...] = ()
) -> tuple[int, ...]:
    position, known = {name: at for at, name in enumerate(given)}, set(wanted)
    position = {wanted[column]: _LACKING for column in optional} | position
    _refuse_repeats([name for name in given if name in known])
    missing = [name for name in wanted if name not in position]
    unknown = [name for name in position if name not in known]
    # A frame made from an array has only numbered columns, and one more of them may have shifted the rest.
    if missing or (unknown and (learning or given == tuple(range(len(given))))):
        faults = [
            f"{label} {listed(names)}"
            for label, names in (("missing", missing), ("unknown", unknown))
            if names
        ]
        raise InputError(f"contexts' columns differ from earlier ones: {', '.join(faults)}")
    return tuple(position[name] for name in wanted)


def _distinct(cells: np.ndarray) -> list[Any]:
    return list(dict.fromkeys(cell for cell in cells.tolist() if isinstance(cell, str) and cell.strip()))


def _position_of(role: str, column: Hashable, table: ContextTable) -> int | None:
    if column is None or column in (table.names or ()):
        return None if column is None or table.names is None else table.names.index(column)
    if column == BY_FILE:
        return None
    if isinstance(column, int) and column < table.shape[1] and table.is_ordered:
        return column
    known = f"the columns {listed(table.names)}" if table.names else f"{table.shape[1]} columns without names"
    raise InputError(f"{role}={column!r} is no column of the contexts, which have {known}")


def _refuse_repeats(names: Sequence[Hashable]) -> None:
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise InputError(f"contexts have more than one column named {repeated[0]!r}; rename or drop one")
