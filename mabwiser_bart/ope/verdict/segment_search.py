"""A small tree whose leaves differ in how the arms compare."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from mabwiser_bart.ope.verdict.splits import BinnedColumn

_DEPTH = 3
_LEAST_SHARE, _LEAST_ROWS = 0.04, 30
_FALSE_SPLITS = 0.1  # lenient, since other users measure what is found


class Leaf(NamedTuple):
    bins: dict[BinnedColumn, np.ndarray]  # the conditions on its rows
    arm: int
    runner_up: int

    def holds(self, rows: np.ndarray) -> np.ndarray:
        """For each of these rows of the log, whether it meets the conditions."""
        met = [bins[column.codes[rows]] for column, bins in self.bins.items()]
        return np.all([np.ones(len(rows), bool), *met], axis=0)


class SegmentSearch:
    """On some `rows` of a log, with their users and an unbiased guess at every arm's reward: (row, arm)."""

    def __init__(
        self, columns: list[BinnedColumn], rows: np.ndarray, users: np.ndarray, rewards: np.ndarray
    ) -> None:
        self._columns, self._rows, self._users = columns, rows, users
        advantages = rewards - rewards.mean(axis=1, keepdims=True)  # what moves all arms alike is no matter
        self._advantages = advantages / (np.ptp(advantages) or 1.0)
        self._least_rows = max(_LEAST_ROWS, _LEAST_SHARE * len(rows))

    def leaves(self, bins: dict[BinnedColumn, np.ndarray] | None = None, depth: int = 0) -> list[Leaf]:
        """Below the first split, one is kept only if it changes the best arm."""
        leaf = Leaf(bins or {}, 0, 0)
        inside = np.flatnonzero(leaf.holds(self._rows))
        arm, runner_up = np.argsort(-self._advantages[inside].mean(axis=0), kind="stable")[:2]
        leaf = Leaf(leaf.bins, int(arm), int(runner_up))
        if depth == _DEPTH or (split := self._best_split(inside)) is None:
            return [leaf]
        column, left = split
        sides = [leaf.bins | {column: side & leaf.bins.get(column, True)} for side in (left, ~left)]
        below = [each for side in sides for each in self.leaves(side, depth + 1)]
        return below if depth == 0 or len({each.arm for each in below}) > 1 else [leaf]

    def _best_split(self, inside: np.ndarray) -> tuple[BinnedColumn, np.ndarray] | None:
        """The one that chance explains least, after allowing for the search."""
        advantages = self._advantages[inside] - self._advantages[inside].mean(axis=0)
        variance = np.square(advantages).sum() / (advantages.size - len(inside)) or 1.0
        best, least = None, np.log(_FALSE_SPLITS / len(self._columns))
        for column in self._columns:
            codes = column.codes[self._rows[inside]]
            counts = np.bincount(codes, minlength=column.n_bins)
            sums = np.column_stack([np.bincount(codes, each, column.n_bins) for each in advantages.T])
            for splits, log_ways in column.splits(counts, sums):
                sizes = splits @ counts
                is_large = np.minimum(sizes, len(inside) - sizes) >= self._least_rows
                if not is_large.any():
                    continue
                splits, sizes = splits[is_large], sizes[is_large]
                fits = np.square(splits @ sums).sum(axis=1) * (1 / sizes + 1 / (len(inside) - sizes))
                left = splits[fits.argmax()]
                log_chance = log_ways + _log_chance(advantages, left[codes], self._users[inside])
                if column.is_ordered:  # the median threshold by likelihood is steadier than the likeliest
                    totals = np.exp((fits - fits.max()) / (2 * variance)).cumsum()
                    left = splits[np.searchsorted(totals, totals[-1] / 2)]
                if log_chance < least:
                    best, least = (column, left), log_chance
        return best


def _log_chance(advantages: np.ndarray, is_left: np.ndarray, users: np.ndarray) -> float:
    """Of so large a difference between the sides' advantages, by a score test in which users count."""
    terms = advantages[:, 1:] * (is_left - is_left.mean())[:, None]  # the first follows from the rest
    by_user = np.column_stack([np.bincount(users, each) for each in terms.T])
    total = by_user.sum(axis=0)
    statistic = total @ np.linalg.pinv(by_user.T @ by_user, hermitian=True) @ total
    # Far out the tail underflows, and its leading term must rank the splits.
    return float(max(stats.chi2.logsf(statistic, len(total)), -statistic / 2 - np.log1p(statistic)))
