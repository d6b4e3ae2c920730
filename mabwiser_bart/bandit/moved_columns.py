"""Noticing that a column has moved far from what was learned: to another scale, or to being empty.

Ordinary drift moves a column's middle within or near its earlier range. A change of unit multiplies the
middle and the top alike, and takes the middle out of that range.
"""

import warnings
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ..bart.data.rows import evenly_spaced
from ..phrases import rough
from .learning.history import Batch
from .learning.learner import Learner

FEWEST_ROWS = 20  # to judge by
_FEWEST_LEARNED, _MOST_ROWS, _CALLS_GATHERED = 50, 2000, 100
_CALLS_SKIPPED = 900  # after each look at small calls, which must stay quick
_FACTOR = 4.0  # a smaller change of scale may be honest growth
_EMPTIED = 0.5  # the rise in the share of missing values
_GROWTH = 1.25  # of the rows, after which they are profiled again
_LOW, _MIDDLE, _HIGH, _MISSING = range(4)


def profile(values: np.ndarray) -> np.ndarray:
    """(4, column): three quantiles of the sizes of the values other than 0, and the share that is missing."""
    values = values[evenly_spaced(len(values), _MOST_ROWS)]
    sizes = np.sort(np.where(values == 0, np.nan, abs(values)), axis=0)
    counts = np.count_nonzero(sizes > 0, axis=0)
    quantiles = np.take_along_axis(sizes, (np.array([[0.1], [0.5], [0.9]]) * counts).astype(int), 0)
    return np.vstack([np.where(2 * counts >= FEWEST_ROWS, quantiles, np.nan), np.isnan(values).mean(axis=0)])


def _moves(before: np.ndarray, now: np.ndarray, is_number: np.ndarray) -> dict[int, str]:
    """Between two profiles, by column."""
    with np.errstate(over="ignore"):
        ratios = now[[_MIDDLE, _HIGH]] / before[[_MIDDLE, _HIGH]]
    has_grown = (ratios >= _FACTOR).all(axis=0) & (now[_MIDDLE] > before[_HIGH])
    has_shrunk = (ratios <= 1 / _FACTOR).all(axis=0) & (now[_MIDDLE] < before[_LOW])
    # One customer, asked about again and again, says nothing of the scale.
    is_varied = (now[_LOW] < now[_HIGH]) | (before[_LOW] == before[_HIGH])
    found = {}
    for at in np.flatnonzero((has_grown | has_shrunk) & is_varied & is_number).tolist():
        found[at] = f"is now about {rough(now[_MIDDLE, at])}, and was {rough(before[_MIDDLE, at])}"
        found[at] += "; check its unit"
    for at in np.flatnonzero(now[_MISSING] - before[_MISSING] >= _EMPTIED).tolist():
        shares = f"{now[_MISSING, at]:.0%} of the rows, and was in {before[_MISSING, at]:.0%}"
        found[at] = f"is now empty in {shares}; check its source"
    return found


def moves_in(learner: Learner, before: np.ndarray, rows: np.ndarray) -> dict[Hashable, str]:
    """By column, in words. ``before`` profiles the contexts and then the reward; ``rows`` may lack that."""
    schema = learner.schema
    assert schema is not None
    names: Sequence[str] = [*(f"column {label!r}" for label in schema.labels), "the reward"]
    width = rows.shape[1]
    found = _moves(before[:, :width], profile(rows), np.append(~schema.categorical, True)[:width])
    skipped = {*schema.optional, *schema.misspelt_columns}
    return {column: f"{names[column]} {words}" for column, words in found.items() if column not in skipped}


def with_rewards(rows: Batch) -> np.ndarray:
    sample = rows.take(evenly_spaced(len(rows.arms), _MOST_ROWS))
    return np.column_stack([sample.contexts, sample.rewards])


class ColumnWatch:
    """Warns once per column. Small calls are gathered until they are enough to judge by."""

    def __init__(self, known: np.ndarray | None = None) -> None:
        self._known, self._n_seen, self._n_to_skip = known, 0, 0
        self._warned: set[Hashable] = set()
        self._gathered: list[list[Any]] = [[], []]  # requests, and rows with their rewards

    def known(self, learner: Learner) -> np.ndarray | None:
        """The profile of what was learned."""
        if learner.history.n_rows >= _FEWEST_LEARNED and learner.n_seen > _GROWTH * self._n_seen:
            self._known, self._n_seen = profile(with_rewards(learner.history.rows)), learner.n_seen
        return self._known

    def check(self, learner: Learner, contexts: np.ndarray, rewards: np.ndarray | None = None) -> None:
        if self._n_to_skip and len(contexts) < FEWEST_ROWS:
            self._n_to_skip -= 1
            return
        if learner.schema is None or not len(contexts):
            return
        calls = [(contexts, rewards)]
        if len(contexts) < FEWEST_ROWS:
            gathered = self._gathered[rewards is not None]
            gathered += calls
            if len(gathered) < _CALLS_GATHERED:
                return
            self._gathered[rewards is not None], calls = [], gathered.copy()
            self._n_to_skip = _CALLS_SKIPPED
        parts = [
            part[0] if len(part) == 1 else np.concatenate(part)
            for part in zip(*calls, strict=True)
            if part[0] is not None
        ]
        sample = evenly_spaced(len(parts[0]), _MOST_ROWS)
        rows = np.column_stack([part[sample] for part in parts])
        if (known := self.known(learner)) is None:
            return
        for column, words in moves_in(learner, known, rows).items():
            if column not in self._warned:
                self._warned.add(column)
                warnings.warn(words, stacklevel=2)
