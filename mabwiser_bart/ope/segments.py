"""Who gets what: segments that a small tree finds on one half of the users, measured on the other half."""

import copy
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .intervals import LEVEL, Gain
from .log import Log, assignment_of, part_of
from .propensities import user_folds
from .scorer import gain_on
from .scores import cross_fitted_rewards, rewards_of_all_arms

_MOST_BINS = 100
_LEVELS_NAMED = 12
_DEPTH = 3
_LEAST_SHARE, _LEAST_ROWS = 0.04, 30
_FALSE_SPLITS = 0.1  # lenient, since other users measure what is found
MOST_ARMS = 12  # in the search; the rule that it finds must still beat them all


class BinnedColumn:
    """A set of bins is a boolean array. The last bin holds the missing values."""

    def __init__(self, name: Hashable, values: pd.Series) -> None:
        self.name, self.is_ordered = name, pd.api.types.is_numeric_dtype(values)
        if self.is_ordered:
            numbers = values.to_numpy(float, na_value=np.nan)
            self._starts, self._is_exact = _bin_starts(numbers[~np.isnan(numbers)])
            self._labels = [np.format_float_positional(start, trim="-") for start in self._starts]
            codes = np.searchsorted(self._starts[1:], numbers, "right")
        else:
            counts = values.astype(object).value_counts()
            levels = sorted(counts.index[:_MOST_BINS], key=str)
            rest = ["a rarer value"] * (len(counts) > _MOST_BINS)
            self._labels = [repr(str(level)) for level in levels] + rest
            codes = pd.Index(levels, dtype=object).get_indexer(values.astype(object))
            codes = np.where(codes < 0, len(levels), codes)
        self.n_bins = len(self._labels) + 1
        self.codes = np.where(values.isna(), self.n_bins - 1, codes).astype(np.uint8)

    def splits(self, counts: np.ndarray, sums: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
        """Families of splits, each of shape (split, bin), with the log of how many ways it had to fit noise.

        `counts` are the rows in each bin, and `sums`, of shape (bin, arm), their totals.
        """
        bins, n_filled = np.arange(self.n_bins), int(np.count_nonzero(counts))
        if n_filled < 2:
            return
        if self.is_ordered:
            below = bins <= np.flatnonzero(counts[:-1])[:, None]
            log_ways = np.log(min(n_filled - 1, 15))  # near thresholds are nearly one test
            yield below, log_ways
            if counts[-1]:
                yield below | (bins == bins[-1]), log_ways
            return
        yield bins == np.flatnonzero(counts)[:, None], np.log(n_filled - (n_filled == 2))
        if n_filled > 3:  # the levels in the order of each arm's mean
            ranks = (sums / np.maximum(counts, 1)[:, None]).argsort(axis=0).argsort(axis=0).T
            yield (ranks[:, None] <= bins[:, None]).reshape(-1, self.n_bins), (n_filled - 1) * np.log(2)

    def words(self, bins: np.ndarray) -> str:
        """Such as "age is under 45" or "town is not 'Bern'"."""
        inside = np.flatnonzero(bins[:-1])
        has_gaps = bool((self.codes == self.n_bins - 1).any())
        if not len(inside) or bins[:-1].all():
            return f"{self.name} is {'not ' * bool(len(inside))}missing"
        if self.is_ordered:
            said = self._range(inside[0], inside[-1])
        elif len(inside) > 2 * len(outside := np.flatnonzero(~bins[:-1])) + 1:
            names = self._named(outside) + ["missing"] * (has_gaps and not bins[-1])
            return f"{self.name} is {'neither' if len(names) > 1 else 'not'} {' nor '.join(names)}"
        else:
            said = " or ".join(self._named(inside))
        return f"{self.name} is {said}{' or missing' * bool(has_gaps and bins[-1])}"

    def _range(self, first: int, last: int) -> str:
        labels = self._labels
        if first == last and self._is_exact:
            return labels[first]
        if last == len(labels) - 1:
            return f"{labels[first]} or more"
        return f"from {labels[first]} to " * bool(first) + f"under {labels[last + 1]}"

    def _named(self, bins: np.ndarray) -> list[str]:
        names = [self._labels[index] for index in bins[:_LEVELS_NAMED]]
        return names + [f"one of {len(bins) - _LEVELS_NAMED} more"] * (len(bins) > _LEVELS_NAMED)


def _bin_starts(numbers: np.ndarray) -> tuple[np.ndarray, bool]:
    """Each distinct value, or else round quantiles; and whether it is the former."""
    distinct = np.unique(numbers)
    if len(distinct) <= _MOST_BINS:
        return distinct, True
    cuts = np.quantile(numbers, np.linspace(0, 1, _MOST_BINS // 2 + 1), method="lower")
    cuts = np.unique([*cuts, distinct[1]])  # so that a mass at the lowest value can stand alone
    digits = -np.floor(np.log10(np.diff(cuts))).astype(int)
    rounded = np.unique([round(float(cut), int(n)) for cut, n in zip(cuts[1:], digits, strict=True)])
    return np.append(distinct[0], rounded[rounded > distinct[0]]), False


class Leaf(NamedTuple):
    bins: dict[BinnedColumn, np.ndarray]  # the conditions on its rows
    arm: int
    runner_up: int

    def holds(self, rows: np.ndarray) -> np.ndarray:
        """For each of these rows of the log, whether it meets the conditions."""
        met = [bins[column.codes[rows]] for column, bins in self.bins.items()]
        return np.all([np.ones(len(rows), bool), *met], axis=0)

    def words(self) -> str:
        conditions = [column.words(bins) for column, bins in self.bins.items()]
        return (", and " if " or " in "".join(conditions) else " and ").join(conditions)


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


class Segment(NamedTuple):
    words: str
    columns: list[Hashable]
    rows: np.ndarray  # of the whole log
    arm: Any
    rival: Any  # the `first_leader`, or the segment's second if it has that arm itself
    gain: Gain  # of the arm over the rival


class Segments(NamedTuple):
    parts: list[Segment]  # the largest first; none if no split was found
    gain: Gain = Gain()  # of giving each its arm, over the best single arm
    first_leader: Any = None  # the best single arm on the half that suggested the segments

    def table(self, n_rows: int) -> pd.DataFrame:
        names = ["segment", "rows", "share", "arm", "against", "gain", "gain_low", "gain_high"]
        rows = [(p.words, len(p.rows), len(p.rows) / n_rows, p.arm, p.rival, *p.gain) for p in self.parts]
        return pd.DataFrame(rows, columns=names)


def find_segments(log: Log, arms: Sequence[int], level: float, seed: int) -> Segments:
    """`arms` are the positions of those that have an estimate, and `level` is that of the overall gain."""
    if len(arms) < 2 or log.contexts.columns.empty:
        return Segments([])
    halves = user_folds(log.cluster_indices, 2, seed)
    finding, measuring = (np.flatnonzero(halves == half) for half in (0, 1))
    log = copy.copy(log)
    log.unadjusted = ()  # a gain by segment rests on the context in any case
    first, second = part_of(log, finding), part_of(log, measuring)
    # Each half has its own reward model, so that neither sees the other.
    rewards = rewards_of_all_arms(first, cross_fitted_rewards(first, None, seed))
    searched = sorted(arms, key=(-rewards.mean(axis=0)).__getitem__)[:MOST_ARMS]
    columns = [BinnedColumn(name, values) for name, values in log.contexts.items()]
    leaves = SegmentSearch(columns, finding, first.cluster_indices, rewards[:, searched]).leaves()
    if len(leaves) == 1:
        return Segments([])

    predicted, shared_level = cross_fitted_rewards(second, None, seed), 1 - (1 - LEVEL) / len(leaves)
    # On a bandit's own log the halves sway each other through the logger, as the folds of a fit do.
    refit_variance = np.inf if assignment_of(log).is_adaptive else 0.0
    parts, rule = [], np.zeros(len(measuring), int)
    for leaf in leaves:
        arm, rival = searched[leaf.arm], searched[0 if leaf.arm else leaf.runner_up]
        inside = np.flatnonzero(leaf.holds(measuring))
        gain = gain_on(second, predicted, inside, arm, [rival], shared_level, refit_variance)
        rule[inside] = arm
        rows = np.flatnonzero(leaf.holds(np.arange(len(log))))
        names = [column.name for column in leaf.bins]
        parts.append(Segment(leaf.words(), names, rows, log.arms[arm], log.arms[rival], gain))
    parts.sort(key=lambda each: -len(each.rows))
    overall = Gain()
    if len(np.unique(rule)) > 1:
        overall = gain_on(second, predicted, np.arange(len(rule)), rule, arms, level, refit_variance)
    return Segments(parts, overall, log.arms[searched[0]])
