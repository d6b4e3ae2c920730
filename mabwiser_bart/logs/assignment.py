"""How the rows of a log got their arms: their chances, within strata too, and tests of what those promise.

Given the propensities, nothing known beforehand predicts the arm.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import chdtrc, chdtri, ndtr

GIVEN, RANDOMISED, ESTIMATED = "given", "randomised", "estimated"
# Chances, over all of a log's columns, of so strong a link to the arm.
NOTICEABLE = 0.1  # lenient, since it only has the answer worked out in a second way
BEYOND_CHANCE = 1e-6
UNLIKELY = 1e-3  # the chance of a false alarm in one test of a log's counts
MIN_EFFECTIVE_USERS = 8  # for an interval
SURPRISE = 14  # minus the log of the chance of a region without an arm, before allowing for a search
_FALSE_ALARMS = 2e-4  # per log, for tests of its order
_USER_Z = 3.0  # low, since a false alarm only changes the order of a replay
_ORDER_Z = 5.0
_BINS, _PERIODS = 10, 5
_MOST_GROUPS = 50
_MOST_ROWS = 100_000
_TESTS_PER_COLUMN_AND_ARM = 20
_FITS, _MISFITS = 4, 5  # z-scores of the weights' mean
_ROWS_PER_ARM = 10  # on average, in a stratum
_MOST_BINS = 50
_SWEEPS = 10


def excess(terms: np.ndarray, propensities: np.ndarray, units: np.ndarray | None = None) -> float:
    """The z-score of terms that average 0 or less if each row's arm was drawn with its propensity."""
    # A term above 0 at a likely arm stands for a large one below 0, which may not have occurred.
    implied = np.maximum(terms, 0) * np.sqrt(propensities / np.maximum(1 - propensities, 1e-12))
    if units is not None:
        terms, implied = np.bincount(units, terms), np.bincount(units, implied)
    return float(terms.sum() / np.sqrt(max(terms @ terms, implied @ implied, 1e-12)))


def p_of_equal_counts(counts: np.ndarray) -> float:
    """Pearson's test. Importing scipy.stats for it would take longer than a small fit."""
    return float(chdtrc(len(counts) - 1, np.square(counts - counts.mean()).sum() / counts.mean()))


def effective_size(weights: np.ndarray) -> float:
    return float(1 / np.square(weights / weights.sum()).sum()) if weights.any() else 0.0


def is_grouped(values: np.ndarray) -> bool:
    """Whether equal values stand together, as after sorting."""
    return bool(np.count_nonzero(np.diff(values)) < len(np.unique(values)) <= len(values) / 2)


def codes_of(values: pd.Series) -> np.ndarray:
    """Equal for equal values, of which missing is one. Numbers keep their order."""
    return pd.factorize(values, sort=pd.api.types.is_numeric_dtype(values))[0] + 1


def value_groups(column: pd.Series, bins: int = _BINS) -> np.ndarray:
    """Each row's group: its value, or its quantile among many numbers."""
    if pd.api.types.is_numeric_dtype(column) and column.nunique() > bins:
        column = column.rank(method="min", pct=True).mul(bins).floordiv(1).clip(upper=bins - 1)
    return pd.factorize(column, use_na_sentinel=False)[0]


class Assignment:
    """How the rows of a log got their arms."""

    def __init__(self, arm_indices: np.ndarray, propensities: np.ndarray, clusters: np.ndarray) -> None:
        self.arms, self.clusters = pd.factorize(arm_indices)[0], clusters
        counts = np.bincount(self.arms)
        self._shares = counts / len(self.arms)
        usual = np.bincount(self.arms, propensities) / counts
        self.is_randomised = bool(np.allclose(propensities, usual[self.arms]) and usual.sum() < 1.05)
        # An arm that is too frequent everywhere is no column's fault, so that is taken out.
        if self.is_randomised:
            self.propensities = self._shares[self.arms]
        else:
            surplus = np.maximum(np.bincount(self.arms, 1 / propensities) / len(self.arms), 1)
            self.propensities = np.minimum(propensities * surplus[self.arms], 1)

    @cached_property
    def is_by_user(self) -> bool:
        """Whether a user's earlier arm predicts the next, as when users stay on one arm."""
        earlier, later = _neighbours(np.argsort(self.clusters, kind="stable"))
        is_same_user = self.clusters[earlier] == self.clusters[later]
        earlier, later = earlier[is_same_user], later[is_same_user]
        if not len(later):
            return False
        terms = self._repeats(earlier, later)
        spread = np.sqrt(max(terms @ terms, (1 / self.propensities[earlier] - 1).sum(), 1e-12))
        never_changes = (self.arms[earlier] == self.arms[later]).all()
        avoids_repeats = terms.sum() / spread < -_USER_Z and terms.mean() < -0.2
        return bool(never_changes or avoids_repeats or excess(terms, self.propensities[later]) > _USER_Z)

    @cached_property
    def draws(self) -> np.ndarray:
        """The rows whose arms were drawn independently: all, or each user's first."""
        if self.is_by_user:
            return np.sort(np.unique(self.clusters, return_index=True)[1])
        return np.arange(len(self.arms))

    @cached_property
    def repetition(self) -> float:
        """The share of rows that repeat the arm before them beyond what the propensities explain."""
        earlier, later = _neighbours(self.draws)
        share = self._repeated_share(earlier, later)
        # A ramp repeats arms too. But only in runs do rows two apart differ more often than neighbours.
        arms = self.arms[self.draws]
        near, far = (np.count_nonzero(arms[gap:] != arms[:-gap]) for gap in (1, 2))
        return 0.0 if share and far < near * (1 + share / 2) and self.drifts() else share

    @property
    def has_equal_shares(self) -> bool:
        return bool(p_of_equal_counts(np.bincount(self.arms[self.draws])) > _FALSE_ALARMS)

    def repeated_share_within(self, groups: np.ndarray) -> float:
        """The share of a group's pairs of draws that have one arm, beyond what the propensities explain."""
        draws = self._samples[1][np.argsort(groups[self._samples[1]], kind="stable")]
        earlier, later = _neighbours(draws)
        is_pair = np.diff(groups[draws]) == 0
        return self._repeated_share(earlier[is_pair], later[is_pair])

    @cached_property
    def _samples(self) -> tuple[np.ndarray, np.ndarray]:
        """Rows in their order, and draws in none."""
        rng = np.random.default_rng([len(self.arms), 7])
        return np.sort(rng.permutation(len(self.arms))[:_MOST_ROWS]), rng.permutation(self.draws)[:_MOST_ROWS]

    def _repeated_share(self, earlier: np.ndarray, later: np.ndarray) -> float:
        """The share of pairs with one arm beyond what the propensities explain, or 0 if it may be luck."""
        terms, chances = self._repeats(earlier, later), self.propensities[later]
        if excess(terms, chances) <= _ORDER_Z:
            return 0.0
        observed = np.mean(self.arms[earlier] == self.arms[later])
        expected = observed / (terms.mean() + 1)
        return float((observed - expected) / (1 - expected))

    @property
    def comes_in_runs(self) -> bool:
        """Real logs repeat a few arms, as when a page is reloaded. That is not meant."""
        return self.repetition > 0.2

    @property
    def is_sorted_by_arm(self) -> bool:
        return self.repetition > 0.9

    @cached_property
    def is_adaptive(self) -> bool:
        """Whether the propensities change along the log, as those of a bandit that learns do."""
        if self.is_randomised:
            return False
        arms, chances = self.arms[self.draws], self.propensities[self.draws]
        cells = arms * _PERIODS + np.arange(len(arms)) * _PERIODS // len(arms)
        of_arm, of_cell = (pd.Series(chances).groupby(key).transform("mean") for key in (arms, cells))
        degrees = len(np.unique(cells)) - len(np.unique(arms))
        between, variance = np.square(of_cell - of_arm).sum(), np.square(chances - of_arm).mean()
        return bool(degrees and between > chdtri(degrees, _FALSE_ALARMS) * variance + 1e-12)

    def drifts(self, *, has_full_support: bool = False) -> bool:
        """Whether the arms' shares change along the log. Without full support, a trend proves nothing."""
        periods = np.arange(len(self.arms)) * _BINS // len(self.arms)
        rows, ones = np.arange(len(periods)), np.ones(len(periods))
        z_scores = [self._largest_z(rows, groups, ones) for groups in (periods, 2 * periods // _BINS)]
        if self.is_randomised or has_full_support:
            trend = periods - periods.mean()
            z_scores += [self._largest_z(rows, 0 * periods, sign * trend) for sign in (1, -1)]
        return self._chance(max(z_scores)) < _FALSE_ALARMS

    def chance_of(self, column: pd.Series) -> float:
        """Of a column's differing so much between the arms, if the propensities are all there is to it."""
        if self.is_by_user and len(self.draws) < len(column):
            codes, of_user = pd.factorize(column)[0], np.zeros(self.clusters.max() + 1, int)
            of_user[self.clusters] = codes
            if (of_user[self.clusters] == codes).all():  # a trait counts once, however many rows repeat it
                return self._of_users.chance_of(column.iloc[self.draws])
        return self._chance(max(self._z_scores(column, *self._samples), default=0.0))

    @cached_property
    def _of_users(self) -> "Assignment":
        return Assignment(self.arms[self.draws], self.propensities[self.draws], np.arange(len(self.draws)))

    def _chance(self, z_score: float) -> float:
        return float(ndtr(-z_score)) * len(self._shares) * _TESTS_PER_COLUMN_AND_ARM

    def _z_scores(self, column: pd.Series, rows: np.ndarray, draws: np.ndarray) -> Iterator[float]:
        is_number = pd.api.types.is_numeric_dtype(column)
        codes = pd.factorize(column, sort=is_number)[0]
        if np.ptp(codes) == 0:
            return
        # Rows of equal or adjacent values share their arm: this needs no more than two rows per arm.
        earlier, later = _neighbours(draws[np.argsort(codes[draws], kind="stable")])
        yield excess(self._repeats(earlier, later), self.propensities[later])

        codes, ones = codes[rows], np.ones(len(rows))
        groups = value_groups(pd.Series(codes + 0.0).where(codes >= 0)) if is_number else codes + 1
        if groups.max() > _MOST_GROUPS:
            groups = np.minimum(np.argsort(np.argsort(-np.bincount(groups)))[groups], _MOST_GROUPS)
        yield self._largest_z(rows, groups, ones)
        marks = [codes != np.bincount(codes + 1).argmax() - 1, codes < 0]
        if is_number and codes.max() > 1:
            ranks = pd.Series(codes).rank().to_numpy() / len(codes) - 0.5  # for its level, spread and skew
            marks += [ranks, abs(ranks), ranks**3 - 0.15 * ranks] if self.is_randomised else [ranks > 0]
        for mark in filter(np.any, marks):
            if self.is_randomised:
                yield self._largest_z(rows, np.zeros(len(rows), int), mark - mark.mean())
            else:
                yield self._largest_z(rows, mark.astype(int), ones)

    def _largest_z(self, rows: np.ndarray, groups: np.ndarray, scores: np.ndarray) -> float:
        """Over groups and arms: the scores summed over the arm's weighted rows, against all rows."""
        arms, chances, n_arms = self.arms[rows], self.propensities[rows], len(self._shares)
        n_groups = groups.max() + 1
        cells, weighted = groups * n_arms + arms, scores / chances
        implied = weighted * np.sqrt(chances * (1 - chances))

        def per_cell(values: np.ndarray) -> np.ndarray:
            return np.bincount(cells, values, n_groups * n_arms).reshape(n_groups, n_arms)

        if self.is_by_user:
            units = self.clusters[rows]

            def per_user(values: np.ndarray, columns: np.ndarray, width: int) -> sparse.csr_array:
                return sparse.csr_array((values, (units, columns)), shape=(units.max() + 1, width))

            own, spare = (per_user(values, cells, n_groups * n_arms) for values in (weighted, implied))
            whole = per_user(scores, groups, n_groups)
            squares, least = (part.power(2).sum(axis=0).reshape(n_groups, n_arms) for part in (own, spare))
            products, base = per_cell(weighted * whole[units, groups]), whole.power(2).sum(axis=0)
        else:
            squares, least, products = map(per_cell, (weighted**2, implied**2, weighted * scores))
            base = np.bincount(groups, scores**2)
        sums = per_cell(weighted) - np.bincount(groups, scores)[:, None]
        if self.is_randomised:  # elsewhere an arm may be missing from a group because it was not on offer
            sums, least = abs(sums), base[:, None] * (1 / self._shares - 1)
        variances = np.maximum(squares - 2 * products + base[:, None], least)
        return float((sums / np.sqrt(np.maximum(variances, 1e-12))).max())

    def _repeats(self, earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
        return (self.arms[earlier] == self.arms[later]) / self.propensities[later] - 1


def _neighbours(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each two successive entries, the earlier row of the log and the later."""
    return np.minimum(rows[:-1], rows[1:]), np.maximum(rows[:-1], rows[1:])


def arm_shares(arm_indices: np.ndarray, allowed: np.ndarray | None) -> np.ndarray:
    """Each row's arm's share of the rows that had the same arms on offer."""
    offers = np.zeros(len(arm_indices), int) if allowed is None else offer_codes(allowed)
    cells = pd.factorize(offers * (arm_indices.max() + 1) + arm_indices)[0]
    return np.bincount(cells)[cells] / np.bincount(offers)[offers]


def offer_codes(allowed: np.ndarray) -> np.ndarray:
    return np.unique(np.packbits(allowed, axis=1), axis=0, return_inverse=True)[1].ravel()


def misfit(propensities: np.ndarray, arm_indices: np.ndarray) -> float:
    """The largest z-score of an arm's weights, which true propensities make sum to the number of rows."""
    weights = 1 / propensities
    totals, squares = np.bincount(arm_indices, weights), np.bincount(arm_indices, weights * (weights - 1))
    return float((abs(totals - len(weights)) / np.sqrt(np.maximum(squares, 1)))[totals > 0].max())


def of_the_played_arm(chances: np.ndarray, arm_indices: np.ndarray) -> tuple[np.ndarray, int] | None:
    """If these are one of two arms' chance on every row: the propensities, and that arm."""
    if len(played := np.unique(arm_indices)) != 2 or misfit(chances, arm_indices) < _MISFITS:
        return None
    options = [(np.where(arm_indices == arm, chances, 1 - chances), int(arm)) for arm in played]
    fitting = [each for each in options if each[0].min() > 0 and misfit(each[0], arm_indices) < _FITS]
    return fitting[0] if len(fitting) == 1 else None


def could_be_propensities(chances: np.ndarray, arm_indices: np.ndarray) -> bool:
    if not ((chances > 0) & (chances <= 1)).all():
        return False
    return misfit(chances, arm_indices) < _FITS or of_the_played_arm(chances, arm_indices) is not None


def strata_of(columns: Sequence[pd.Series], arms: np.ndarray, offered: np.ndarray | None) -> np.ndarray:
    """Of shape (row, division). Columns are crossed while the cells stay large, and else kept apart."""
    most = max(2, len(arms) // (_ROWS_PER_ARM * len(np.unique(arms))))
    divisions: list[np.ndarray] = []
    for groups in sorted((_groups(values, most) for values in columns), key=np.max):
        if divisions:
            crossed = np.unique(divisions[-1] * (groups.max() + 1) + groups, return_inverse=True)[1]
            if crossed.max() < most:
                divisions[-1] = crossed
                continue
        divisions.append(groups)
    merged = [_merged(groups, arms, offered) for groups in divisions]
    return np.array(merged, int).reshape(-1, len(arms)).T


def calibrated(
    propensities: np.ndarray, arms: np.ndarray, strata: np.ndarray, offered: np.ndarray | None = None
) -> np.ndarray:
    """Rescaled so that in each stratum an arm's weights sum to the rows that had it on offer.

    With one division of a randomised log, that gives each arm's share of its stratum. Several are raked.
    """
    for _ in range(_SWEEPS if strata.shape[1] > 1 else 1):
        for groups in strata.T:
            cells = pd.factorize(groups * (arms.max() + 1) + arms)[0]
            totals = np.bincount(cells, 1 / propensities)[cells]
            propensities = propensities * totals / _offers(groups, arms, offered)[groups, arms]
    return np.minimum(propensities, 1)


def absent_arms(strata: np.ndarray, arms: np.ndarray, n_arms: int) -> np.ndarray:
    """Of shape (row, arm): whether a stratum of the row never got an arm that others did."""
    absent = np.zeros((len(arms), n_arms), bool)
    for groups in strata.T:
        absent |= (_plays(groups, arms, n_arms) == 0)[groups]
    return absent & (np.bincount(arms, minlength=n_arms) > 0)


def _groups(values: pd.Series, most: int) -> np.ndarray:
    """Numbered so that neighbours may be merged: numbers by value, and names by how often they occur."""
    codes = np.unique(codes_of(values), return_inverse=True)[1]
    if not pd.api.types.is_numeric_dtype(values):
        return np.argsort(np.argsort(np.bincount(codes), kind="stable"))[codes]
    if codes.max() < most:
        return codes
    bins = value_groups(pd.Series(codes).where(values.notna().to_numpy()), min(most // 2 + 1, _MOST_BINS))
    return np.argsort(np.argsort(np.bincount(bins, codes) / np.bincount(bins)))[bins]


def _merged(groups: np.ndarray, arms: np.ndarray, offered: np.ndarray | None) -> np.ndarray:
    """A group that lacks an arm joins its neighbour, unless it is too large to lack it by chance."""
    offers = _offers(groups, arms, offered)
    plays = _plays(groups, arms, offers.shape[1])
    is_played = plays.any(axis=0)
    least_shares = np.where(plays > 0, plays / np.maximum(offers, 1), 1).min(axis=0)
    merged, first = np.arange(len(plays)), 0
    run_plays, run_offers = np.zeros((2, offers.shape[1]))
    for group in range(len(plays)):
        if (((plays[group] == 0) * offers[group] * least_shares)[is_played] > SURPRISE).any():
            continue
        if not run_offers.any():
            first = group
        merged[group] = first
        run_plays, run_offers = run_plays + plays[group], run_offers + offers[group]
        expected = ((run_plays == 0) * run_offers * least_shares)[is_played]
        if not expected.any() or (expected > SURPRISE).any():
            run_plays, run_offers = np.zeros((2, offers.shape[1]))
    if run_offers.any() and first:
        merged[merged == first] = merged[first - 1]
    return np.unique(merged, return_inverse=True)[1][groups]


def _plays(groups: np.ndarray, arms: np.ndarray, n_arms: int) -> np.ndarray:
    return np.bincount(groups * n_arms + arms, minlength=(groups.max() + 1) * n_arms).reshape(-1, n_arms)


def _offers(groups: np.ndarray, arms: np.ndarray, offered: np.ndarray | None) -> np.ndarray:
    """Of shape (group, arm): the rows that had the arm on offer."""
    if offered is None:
        return np.repeat(np.bincount(groups)[:, None], arms.max() + 1, axis=1)
    return np.column_stack([np.bincount(groups, each) for each in offered.T])
