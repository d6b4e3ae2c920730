"""A table's arms: from its text to the model's arms, and the file of their features."""

import warnings
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..bart.data.rows import evenly_spaced
from ..display.phrases import quoted
from ..errors import InputError
from ..tables.cells import loose_spelling, number, plain, split_unit
from ..tables.column import LEFT_OUT, Reading
from ..tables.database import is_database
from ..tables.sources import FileOptions, paths_of, read_table
from ..tables.table import Table
from ..tables.writing import unescape_formula

_KNOWN_SHOWN = 10

_ROWS_COMPARED = 2000
_EXCEPTIONS = 0.05  # of the cells that would differ by chance: a few items have changed since
_MIN_DIFFERENT = 10  # by chance, to call a column of another name a copy
_ARMS_SHOWN = 5
# The reader's advice is for a log.
_REWORDED = {
    "left out of the context": "left out of the features",
    "name the other columns in `context`": "take it out of the file",
    "choose one or several with `sheet`": "give the features a file of their own",
    "a database needs `query`": "beside a log it must be a file; alone, a database needs `query`",
}


class Offers(NamedTuple):
    """The arms on offer, as lists: a mask for a whole file could be too large."""

    lists: list[np.ndarray]  # positions of arms, per distinct cell
    codes: np.ndarray  # (row,) which list
    n_arms: int

    def mask(self, rows: slice) -> np.ndarray:
        """(row, arm)."""
        codes, distinct = pd.factorize(self.codes[rows])
        mask = np.zeros((len(distinct), self.n_arms), bool)
        for at, code in enumerate(distinct):
            mask[at, self.lists[code]] = True
        return mask[codes]


class ArmNames:
    """An arm is found by its text, or else if it alone could be meant: a spreadsheet turns 007 into 7."""

    def __init__(self, arms: Sequence[Hashable]) -> None:
        self._arms = list(arms)
        self._by_text: dict[str, list[int]] = {}
        self._by_plain: dict[str, list[int]] = {}
        for at, text in enumerate(map(str, self._arms)):
            self._by_text.setdefault(text, []).append(at)
            self._by_plain.setdefault(plain(text), []).append(at)

    def find(self, text: str) -> int | None:
        if len(found := self._by_text.get(text, [])) != 1:
            name = unescape_formula(text)  # under whatever name the column of `decide` comes back
            found = self._by_text.get(name) or self._by_plain.get(plain(name), [])
        return found[0] if len(found) == 1 else None

    def pair(self, texts: Sequence[str]) -> list[int | None]:
        """As `find`, for texts that are different arms: where several fit one, only its own text counts."""
        found = list(map(self.find, texts))
        claims = np.bincount([at for at in found if at is not None], minlength=len(self._arms))
        return [
            at if at is not None and (claims[at] == 1 or str(self._arms[at]) == text) else None
            for at, text in zip(found, texts, strict=True)
        ]

    def positions(self, table: Table, column: str, advice: str) -> np.ndarray:
        """(row,) for a column of arms."""
        codes, cells = pd.factorize(table.labels(column))
        found = [self._require(cell, table, column, codes, at, advice) for at, cell in enumerate(cells)]
        return np.array(found)[codes]

    def offers(self, table: Table, column: str) -> Offers:
        """For a column of arms separated by bars."""
        codes, cells = pd.factorize(table.labels(column))
        lists = []
        for at, cell in enumerate(cells):
            names = [name.strip() for name in cell.split("|") if name.strip()] or [cell]
            found = [self._require(name, table, column, codes, at, "separate arms by |") for name in names]
            lists.append(np.array(found, np.int32))
        return Offers(lists, codes, len(self._arms))

    def _require(
        self, text: str, table: Table, column: str, codes: np.ndarray, code: int, advice: str
    ) -> int:
        if (position := self.find(text)) is None:
            shown = ", ".join(map(repr, self._arms[:_KNOWN_SHOWN])) + ", ..." * (
                len(self._arms) > _KNOWN_SHOWN
            )
            raise InputError(
                f"row {table.rows[np.argmax(codes == code)]} of column {table.find(column)!r} has the arm "
                f"{text[:40]!r}, and the model has only {shown}; {advice}"
            )
        return position


class FeaturesFile:
    """The arms' column is the one named as the log's ``action``, or else the first.

    ``columns`` are the features that a model has, and ``earlier`` is how its first file was read.

    Attributes
    ----------
    arms : list of str
    frame : DataFrame
        The features, in the order of ``arms``.
    """

    def __init__(
        self,
        source: Any,
        options: FileOptions,
        log: Table | None,
        action: str,
        columns: Sequence[str] = (),
        earlier: Mapping[str, Reading] | None = None,
    ) -> None:
        self.path = ", ".join(map(str, paths_of(source))) or "the table of arm features"
        self._log = log
        self._action = log.find(action) if log and log.has(action) else action
        if isinstance(source, dict):  # by arm, as `MAB` takes them
            source = pd.DataFrame.from_dict(source, "index")
        if (
            isinstance(source, pd.DataFrame)
            and action not in source
            and (source.index.name or not isinstance(source.index, pd.RangeIndex))
        ):
            source = source.reset_index(names=action)
        query = options.query if log is None and is_database(source) else None  # otherwise it is the log's
        with self._named():
            own = replace(options, sheet=None, query=query)
            self.table = read_table(source, own, [action], earlier=earlier)
        for name in options.categorical:
            if log and not self.table.has(name):
                log.find(name)
        with self._named():
            self._arm_column = self._find_arm_column(columns, earlier or {})
            self.arms = self._distinct_arms()
            self.frame = self._as_before(columns, earlier or {}) if columns else self._useful_features()

    def of_arms(self, arms: Sequence[str]) -> pd.DataFrame:
        """Indexed by the log's own names for its arms."""
        return self.frame.iloc[self._rows_of(arms)].set_axis(pd.Index(arms, dtype=object))

    def respelled(self, played: np.ndarray) -> np.ndarray:
        """A log's column of arms as this file spells them, so that decisions can be joined to it."""
        codes, arms = pd.factorize(played, sort=True)
        return np.array(self.arms, object)[self._rows_of(arms.tolist())][codes]

    def with_new_arms(self, arms: Sequence[str]) -> pd.DataFrame:
        """The log's arms, and then the file's others."""
        taken = set(self._rows_of(arms))
        others = [arm for row, arm in enumerate(self.arms) if row not in taken]
        return self.of_arms([*arms, *others])

    def leave_out_copies(self, context: Sequence[str] | None) -> list[str]:
        """The log's columns that only describe the chosen arm. One that the user named stays."""
        log = self._log
        assert log is not None
        copies, namesakes = self._copies(log)
        if context:
            for name in copies:
                if name in map(log.find, context):
                    warnings.warn(
                        f"column {name!r} repeats the chosen arm's feature, which is not known before the "
                        "decision; take it out of `context`, or the results are wrong",
                        stacklevel=1,
                    )
            return []
        for name in copies:
            log.leave_out(name, "the arm's feature")
        if namesakes:
            warnings.warn(
                f"the log has other values for {quoted(namesakes)} than {self.path}, so they are not taken "
                "for the arm's features; if they describe the chosen arm, name the others in `context`",
                stacklevel=1,
            )
        return copies

    def summary(self) -> str:
        return self.table.summary(f" of arm features from {self.path}")

    def about_use(self, users: Sequence[str], policies: Sequence[str], n_arms: int) -> str:
        """For a study, whose policies can play only the ``n_arms`` that have rows in the log."""
        said = f"Arm features are used by {', '.join(users) or 'none of these policies'}"
        said += "; the other policies run without them." if 0 < len(users) < len(policies) else "."
        if n_unplayed := len(self.arms) - n_arms:
            said += f" Left out: {n_unplayed:,} of their arms, which the log lacks and so cannot score."
        return said

    @contextmanager
    def _named(self) -> Iterator[None]:
        """With two files, each message must say which it is about."""

        def reworded(message: object) -> str:
            text = str(message)
            for old, new in _REWORDED.items():
                text = text.replace(old, new)
            return f"`arm_features`: {text}" if self.path in text else f"{self.path}: {text}"

        try:
            with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
                yield
        except ValueError as error:
            raise InputError(reworded(error)) from None
        for warning in caught:
            warnings.warn(reworded(warning.message), stacklevel=1)

    def _find_arm_column(self, columns: Sequence[str], earlier: Mapping[str, Reading]) -> str:
        before = [name for name, read in earlier.items() if name not in columns and read["kind"] != LEFT_OUT]
        named = [name for name in (*before, self._action) if name not in columns and self.table.has(name)]
        return self.table.find(named[0]) if named else self.table.names[0]

    def _distinct_arms(self) -> list[str]:
        arms = self.table.labels(self._arm_column)
        if (is_repeat := arms.duplicated()).any():
            arm = arms[is_repeat].iloc[0]
            first, second = self.table.rows[arms == arm][:2]
            raise InputError(
                f"rows {first} and {second} of column {self._arm_column!r} both have the arm {arm[:40]!r}; "
                f"give each arm one row{self._hint()}"
            )
        return arms.tolist()

    def _hint(self) -> str:
        is_named = loose_spelling(self._arm_column) == loose_spelling(self._action)
        return "" if is_named else f", or if the arms are in another column, name it {self._action!r}"

    def _useful_features(self) -> pd.DataFrame:
        frame = self.table.features(without=[self._arm_column])
        if frame.columns.empty:
            unusable = [
                f"{name!r} ({read['reason']})"
                for name, read in self.table.readings.items()
                if "reason" in read
            ]
            raise InputError(
                f"there is no column of features beside the arms' column, {self._arm_column!r}"
                + f"; left out: {', '.join(unusable[:_ARMS_SHOWN])}" * bool(unusable)
            )
        return frame

    def _as_before(self, columns: Sequence[str], earlier: Mapping[str, Reading]) -> pd.DataFrame:
        table = self.table
        if missing := [name for name in columns if not table.has(name)]:
            raise InputError(
                f"it lacks {quoted(missing)} of the model's features; an unknown cell may be empty"
            )
        found = list(map(table.find, columns))
        if self._arm_column in found:
            raise InputError(f"it has no column of arms; add one named {self._action!r}")
        known = {self._arm_column, *found, *(table.find(name) for name in earlier if table.has(name))}
        if others := [name for name in table.names if name not in known]:
            raise InputError(f"the model has no feature {quoted(others)}; take it out, or fit a new model")
        return table.features(found).set_axis(list(columns), axis=1)

    def _rows_of(self, arms: Sequence[str]) -> list[int]:
        rows = ArmNames(self.arms).pair(arms)
        if missing := [arm for arm, row in zip(arms, rows, strict=True) if row is None]:
            raise InputError(
                f"{self.path}: column {self._arm_column!r} lacks the arm {quoted(missing)}; give each arm a "
                f"row, with empty cells for what is unknown{self._hint()}"
            )
        return [row for row in rows if row is not None]

    def _copies(self, log: Table) -> tuple[list[str], list[str]]:
        """The log's columns that repeat one of ours, and those that only share a name with one."""
        names = ArmNames(self.arms)
        probes = evenly_spaced(len(log.rows), _ROWS_COMPARED)
        found = [(row, names.find(arm)) for row, arm in log.labels(self._action).iloc[probes].items()]
        if not (pairs := [pair for pair in found if pair[1] is not None]):
            return [], []
        log_rows, own_rows = map(list, zip(*pairs, strict=True))
        roles = log.readings  # the columns that have been read, such as the reward
        own = _values(self.table, own_rows)
        del own[self._arm_column]
        by_name = {loose_spelling(name): cells for name, cells in own.items()}
        every, copies, namesakes = set(own.values()), list[str](), list[str]()
        for name, cells in _values(log, log_rows).items():
            if name in roles:
                continue
            if cells in every and _different_by_chance(cells, cells) >= _MIN_DIFFERENT:
                copies.append(name)
            elif (other := by_name.get(loose_spelling(name))) is not None:
                n_different = sum(one != two for one, two in zip(cells, other, strict=True))
                is_copy = n_different <= _EXCEPTIONS * _different_by_chance(cells, other)
                (copies if is_copy else namesakes).append(name)
        return copies, namesakes


def _values(table: Table, rows: list[int]) -> dict[str, tuple[float | str, ...]]:
    """Cells in a form that two programs' files share: 4.50 is 4,5."""

    @cache
    def value(text: str) -> float | str:
        body = split_unit(text)[0]
        numbers = (number(body, mark) for mark in ".,")
        return next((found for found in numbers if found is not None and np.isfinite(found)), plain(text))

    return {name: tuple(map(value, table.texts(name, np.array(rows)))) for name in table.names}


def _different_by_chance(one: Sequence[object], other: Sequence[object]) -> float:
    """How many cells would differ if one column were shuffled."""
    counts = Counter(other)
    return len(one) - sum(counts[cell] for cell in one) / len(one)
