"""The columns that identify a decision, and each row's id."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mabwiser_bart.bandit.learning.learner import Learner
from mabwiser_bart.bandit.learning.row_ids import hashed
from mabwiser_bart.loop.decision_ids import earliest_refresh, has_decision_ids
from mabwiser_bart.loop.id_spellings import IdSpelling, respelled
from mabwiser_bart.loop.results import Results
from mabwiser_bart.tables.details import DECISION_ID
from mabwiser_bart.tables.reading.cells import loose_spelling
from mabwiser_bart.tables.table import Table

_BETWEEN = "\x1f"  # the parts of an id
_ROWS_NAMED = 10


class IdColumns(NamedTuple):
    """What a model remembers of its ids."""

    spellings: dict[str, IdSpelling]  # by column
    is_preferred: bool = False  # to decision_id, which a file had as well

    @property
    def flag(self) -> str:
        return f"--id {','.join(self.spellings)}"


class Ids(NamedTuple):
    columns: IdColumns
    values: np.ndarray  # (row,) texts
    earliest_refresh: int | None  # that made one of the decisions, if `decide` wrote their ids

    def are_stored(self, learner: Learner) -> np.ndarray:
        """(row,)."""
        if learner.history.ids is None:
            return np.zeros(len(self.values), bool)
        return pd.Index(hashed([text.encode() for text in self.values])).isin(learner.history.ids.values)


def first_ids(table: Table, named: Sequence[str]) -> Ids | None:
    """For a model that has had no ids."""
    if named:
        return _read(table, named, None, has_decision_ids(table))
    return _read(table, [DECISION_ID], None, False) if table.has(DECISION_ID) else None


def later_ids(
    table: Table, named: Sequence[str], known: IdColumns, learner: Learner, are_new: bool
) -> Ids | None:
    """Under other ids, or none, a row that the model holds would count twice, unless the rows ``are_new``."""
    own = list(known.spellings)
    has_own, is_decided = all(map(table.has, own)), has_decision_ids(table)
    if named and _spelled(named) == _spelled(own):
        return _read(table, own, known, known.is_preferred or is_decided)
    if is_decided and _spelled(own) != _spelled([DECISION_ID]):
        if named and _spelled(named) == _spelled([DECISION_ID]):
            return first_ids(table, [])
        if not named and not (has_own and known.is_preferred):
            if has_own and (n_stored := _read(table, own, known, False).are_stored(learner).sum()):
                raise ValueError(
                    f"the model holds {n_stored:,} of these rows by {known.flag}, and the file has "
                    f"{DECISION_ID} too; pass {known.flag} if they are the same decisions, or "
                    f"--id {DECISION_ID} if they are new ones"
                )
            return first_ids(table, [])
    if has_own and not named:
        return _read(table, own, known, known.is_preferred)
    if not are_new:
        problem = "which this --id contradicts" if named else "which this file lacks"
        raise ValueError(
            f"the model knows its rows by {known.flag}, {problem}; keep to those columns, or pass "
            "--keep-repeats if it holds none of these rows"
        )
    return first_ids(table, named)


def ids_like(ids: Ids, table: Table) -> np.ndarray:
    """Those of other rows of the same file. Rows that are left out need none."""
    try:
        return _read(table, list(ids.columns.spellings), ids.columns, False).values
    except ValueError:
        return np.zeros(0, object)


def first_of_each_id(results: Results, flag: str) -> np.ndarray:
    """(row,). The bandit would refuse rows that share an id and differ too, but not by the file's lines."""
    ids = pd.Series(results.ids, dtype=object)
    is_copy = ids.duplicated().to_numpy()
    if is_copy.any():
        versions = ids[~results.values.assign(weight=results.weights, id=ids).duplicated()]
        if len(conflicts := versions[versions.duplicated()].unique()):
            lines = results.lines[ids == conflicts[0]]
            named = ", ".join(map(str, lines[:_ROWS_NAMED])) + ", ..." * (len(lines) > _ROWS_NAMED)
            others = f", as do those of {len(conflicts) - 1:,} more" * (len(conflicts) > 1)
            raise ValueError(
                f"rows {named} have the id {', '.join(map(repr, conflicts[0].split(_BETWEEN)))} ({flag}) and "
                f"differ{others}; keep only each decision's latest version, or name columns in --id that "
                "tell all decisions apart"
            )
    return ~is_copy


def _spelled(names: Sequence[str]) -> set[str]:
    return set(map(loose_spelling, names))


def _read(table: Table, names: Sequence[str], known: IdColumns | None, is_preferred: bool) -> Ids:
    spellings, parts = {}, []
    for name in names if known else dict.fromkeys(map(table.find, names)):
        codes, cells = pd.factorize(table.labels(name).to_numpy())
        texts, spellings[name] = respelled(name, cells.tolist(), known.spellings[name] if known else None)
        if len(set(texts)) < len(texts):
            _refuse_merging(name, cells, texts)
        parts.append(np.array(texts, object)[codes])
    values = parts[0]
    for part in parts[1:]:
        values = values + _BETWEEN + part
    refresh = earliest_refresh(values.tolist()) if _spelled(names) == _spelled([DECISION_ID]) else None
    return Ids(IdColumns(spellings, is_preferred), values, refresh)


def _refuse_merging(name: str, cells: np.ndarray, texts: list[str]) -> None:
    """1.1 and 1.10 may be an order's first and tenth line. Whole numbers and dates are just respelled."""
    first: dict[str, str] = {}
    for cell, text in zip(cells, texts, strict=True):
        is_fraction = "." in text and text.replace(".", "", 1).isdecimal()
        if is_fraction and (other := first.setdefault(text, cell)) != cell:
            raise ValueError(
                f"column {name!r} has the ids {other!r} and {cell!r}, which a spreadsheet takes for one "
                "number; put a letter before each id"
            )
