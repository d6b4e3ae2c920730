"""The ledger in memory: each decision, with what was last reported of it.

A row has some of the columns below. A report names a row by its ``token`` and ``place``, and has any of them.

| column | content |
|---|---|
| ``at`` | when it was decided or, if that was elsewhere, first fed |
| ``arm``, ``key``, ``user`` | texts |
| ``probability``, ``control_probability``, ``held`` | of our own decisions |
| ``expected``, ``offer``, ``refresh`` | likewise |
| ``id`` | the hash of the user's own id |
| ``period``, ``period_name``, ``day`` | as in `logs.periods` |
| ``reward``, ``weight``, ``is_erased`` | numbers |
| a prefix and a user's name | a cell of the context, a further outcome, or a cell of the user's id |
"""

import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from ..bandit.salts import salt_of
from .blocks import FLOAT, INTEGER, TEXT, Columns, gaps, joined, length, spans, taken
from .database import ADOPT, DECIDE, FIT, REPORTS, ROWS, SERVE, START, Entry, Part

CONTEXT, OUTCOME, ID_CELL = "context:", "outcome:", "id:"
UNKNOWN, FOREIGN = -1, -2  # of an id that looks like ours and is not in the ledger, and of any other

_KINDS = dict.fromkeys(("arm", "key", "user", "offer", "period_name"), TEXT)
_KINDS |= dict.fromkeys(("id", "is_erased", "refresh", "held", "block", "token", "place", "entry"), INTEGER)
_OF_EVERY_REPORT = {"token", "place", "block", "at", "reward"}
# It starts with a letter, so no spreadsheet takes it for a number or a date.
_HEAD, _HEAD_LENGTH = re.compile(r"d([0-7][0-9a-f]{15})-", re.IGNORECASE), 18
_NEVER = np.iinfo(np.int64).max


def tokens_for(rows: Columns, *origin: object) -> list[int]:
    """One for each block. They recur only where the same campaign does the same thing at the same step."""
    numbers = [values for name, values in rows.items() if values.dtype.kind != TEXT and name != "at"]
    texts = [values for values in rows.values() if values.dtype.kind == TEXT]
    return [
        salt_of(
            origin,
            span.start,
            [each[span][:100].tolist() for each in texts],
            content=b"".join(each[span][:100].tobytes() for each in numbers),
        )
        for span in spans(rows)
    ]


def decision_ids(tokens: np.ndarray, places: np.ndarray) -> np.ndarray:
    codes, distinct = pd.factorize(tokens)
    heads = np.array([f"d{token:016x}-" for token in distinct.tolist()], object)
    return heads[codes] + np.array(list(map(str, range(1, places.max(initial=0) + 2))), object)[places]


def parsed_ids(ids: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Each one's token, or FOREIGN, and its place."""
    codes, heads = pd.factorize(np.array([text[:_HEAD_LENGTH] for text in ids], object))
    tokens = np.array(
        [int(found[1], 16) if (found := _HEAD.match(head)) else FOREIGN for head in heads], np.int64
    )[codes]
    codes, tails = pd.factorize(np.array([text[_HEAD_LENGTH:] for text in ids], object))
    places = [int(tail) - 1 if tail.isdecimal() and len(tail) < 10 else -1 for tail in tails]
    return tokens, np.array(places, np.int64)[codes]


def _with_entry(part: Part, names: Sequence[str]) -> Columns:
    return {name: part.columns[name] for name in names} | {"entry": np.full(length(part.columns), part.entry)}


def _is_result(name: str) -> bool:
    return name in _OF_EVERY_REPORT or name.startswith(OUTCOME)


class Ledger:
    """Rows stand in the order in which they were recorded. What an undone command fed is not among them."""

    def __init__(self, entries: Sequence[Entry], parts: Sequence[Part]) -> None:
        self.entries, self.parts = {entry.number: entry for entry in entries}, parts
        live = [
            part
            for part in parts
            if not self.entries[part.entry].is_undone or self.entries[part.entry].verb == DECIDE
        ]
        self.columns = joined([_with_entry(part, list(part.columns)) for part in live if part.kind == ROWS])
        if (np.diff(self["block"]) < 0).any():  # a server's rows, between those of commands
            self.columns = taken(self.columns, np.argsort(self["block"], kind="stable"))
        self._apply_results([part for part in live if part.kind == REPORTS])
        self._apply_cells([part for part in live if part.kind == REPORTS])

    def __len__(self) -> int:
        return length(self.columns)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name] if name in self.columns else gaps(_KINDS.get(name, FLOAT), len(self))

    def _apply_results(self, parts: Sequence[Part]) -> None:
        """The latest report wins. A row that came with its reward is its own first report."""
        reports = joined([_with_entry(part, list(filter(_is_result, part.columns))) for part in parts])
        is_given = ~np.isnan(self["reward"])
        self.reported_at = np.where(is_given, self["at"], np.nan)
        self.first_reported_at = self.reported_at.copy()
        self.first_report_block = np.where(is_given, self["block"], _NEVER)
        self.first_success_at = np.where(self["reward"] != 0, self.reported_at, np.nan)
        self.last_change = self["block"].copy()  # the block that last told of each row
        if not length(reports):
            return
        order = np.lexsort((reports["block"], reports["at"]))
        rows = self.rows_of(reports["token"], reports["place"])
        order = order[rows[order] >= 0]
        reports, rows = taken(reports, order), rows[order]
        np.maximum.at(self.last_change, rows, reports["block"])
        for name in [name for name in reports if name == "reward" or name.startswith(OUTCOME)]:
            is_given = ~np.isnan(reports[name])
            self.columns[name] = self[name].copy()
            self.columns[name][rows[is_given]] = reports[name][is_given]
        is_given = ~np.isnan(reports["reward"])
        rows, at, is_success = rows[is_given], reports["at"][is_given], reports["reward"][is_given] != 0
        self.reported_at[rows] = at
        np.fmin.at(self.first_reported_at, rows, at)
        np.minimum.at(self.first_report_block, rows, reports["block"][is_given])
        np.fmin.at(self.first_success_at, rows[is_success], at[is_success])

    def _apply_cells(self, parts: Sequence[Part]) -> None:
        self.corrected_by = gaps(INTEGER, len(self))  # how many reports had other cells than results
        self.is_in_fit = self["entry"] == self.fit.number  # or its log named the decision
        for part in parts:
            names = [name for name in part.columns if not _is_result(name)]
            if not names and part.entry != self.fit.number:
                continue
            rows = self.rows_of(part.columns["token"], part.columns["place"])
            given, rows = taken(part.columns, rows >= 0), rows[rows >= 0]
            self.corrected_by[rows] += 1
            self.is_in_fit[rows] |= part.entry == self.fit.number
            for name in names:
                before = self.columns.get(name, gaps(given[name].dtype.kind, len(self)))
                self.columns[name] = before.astype(np.result_type(before, given[name]))
                self.columns[name][rows] = given[name]

    @cached_property
    def _blocks(self) -> tuple[pd.Index, np.ndarray, np.ndarray]:
        firsts = np.flatnonzero(self["place"] == 0)
        return (
            pd.Index(self["token"][firsts]),
            np.append(firsts, 0),
            np.append(np.diff(firsts, append=len(self)), 0),
        )

    def rows_of(self, tokens: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Positions, or UNKNOWN or FOREIGN."""
        known, firsts, sizes = self._blocks
        blocks = known.get_indexer(tokens)
        is_known = (places >= 0) & (places < sizes[blocks])
        return np.where(is_known, firsts[blocks] + places, np.where(tokens == FOREIGN, FOREIGN, UNKNOWN))

    @cached_property
    def fit(self) -> Entry:
        """The entry from which on the model learns."""
        return next(
            each
            for each in reversed(self.entries.values())
            if each.verb in (START, FIT, ADOPT) and not each.is_undone
        )

    @cached_property
    def runs(self) -> np.ndarray:
        """(row,) the position of its entry in the journal."""
        return pd.Index(list(self.entries), np.int64).get_indexer(self["entry"])

    def of_entries(self, values: Sequence[object]) -> np.ndarray:
        """(row,) from one value per entry."""
        return np.array(values)[self.runs]

    def came_by(self, *verbs: str) -> np.ndarray:
        return self.of_entries([entry.verb in verbs for entry in self.entries.values()])

    @cached_property
    def is_decided(self) -> np.ndarray:
        """(row,) by this campaign, and not elsewhere."""
        return self.came_by(DECIDE, SERVE)

    def least_in_run(self, values: np.ndarray) -> np.ndarray:
        """(row,) over the rows of its entry, gaps aside."""
        least = np.full(len(self.entries), np.inf)
        np.fmin.at(least, self.runs, values.astype(float))
        return least[self.runs]

    @cached_property
    def has_heard(self) -> np.ndarray:
        """(row,) whether any decision of its run has a result."""
        return self.least_in_run(self.first_reported_at) < np.inf

    @cached_property
    def is_withdrawn(self) -> np.ndarray:
        """(row,). A result shows that an undone run was sent after all."""
        return self.of_entries([entry.is_undone for entry in self.entries.values()]) & ~self.has_heard

    @cached_property
    def is_live(self) -> np.ndarray:
        return ~self.is_withdrawn & (self["is_erased"] == 0)
