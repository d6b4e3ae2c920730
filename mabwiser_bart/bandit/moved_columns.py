"""Noticing that a column has moved far from what was learned: to another scale, or to being empty.

Ordinary drift moves a column's middle within or near its earlier range. A change of unit multiplies the
middle and the top alike, and takes the middle out of that range.
"""

import warnings
from typing import Any

import numpy as np

from ..bart.data.rows import evenly_spaced
from ..phrases import rough
from .learning.learner import Learner
from .reward_checks import changed_unit

FEWEST_ROWS = 20  # to judge by
_FEWEST_LEARNED, _MOST_ROWS, _CALLS_GATHERED = 50, 2000, 100
_LATEST_REWARDS = 100_000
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


def moves(before: np.ndarray, now: np.ndarray, is_number: np.ndarray) -> dict[int, str]:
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


class ColumnWatch:
    """Warns once per column. Small calls are gathered until they are enough to judge by."""

    def __init__(self, known: np.ndarray | None = None) -> None:
        self._known, self._n_seen, self._n_to_skip = known, 0, 0
        self._warned: set[int] = set()
        self._gathered: list[list[Any]] = [[], []]  # requests, and rows with their rewards

    def known(self, learner: Learner) -> np.ndarray | None:
        """The profile of what was learned."""
        if learner.history.n_rows >= _FEWEST_LEARNED and learner.n_seen > _GROWTH * self._n_seen:
            self._known, self._n_seen = profile(learner.history.rows.contexts), learner.n_seen
        return self._known

    def check(self, learner: Learner, contexts: np.ndarray, rewards: np.ndarray | None = None) -> None:
        if self._n_to_skip and len(contexts) < FEWEST_ROWS:
            self._n_to_skip -= 1
            return
        if (schema := learner.schema) is None or not len(contexts):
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
        if (known := self.known(learner)) is None:
            return
        found = {
            column: f"column {schema.labels[column]!r} {words}"
            for column, words in moves(known, profile(parts[0]), ~schema.categorical).items()
            if column not in {*schema.optional, *schema.misspelt_columns}
        }
        if rewards is not None and (
            words := changed_unit(learner.history.rows.rewards[-_LATEST_REWARDS:], parts[1])
        ):
            found[-1] = f"the reward {words}; check its unit"
        for column in sorted(found.keys() - self._warned):
            self._warned.add(column)
            warnings.warn(found[column], stacklevel=2)
