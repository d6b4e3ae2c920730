"""``chances="smooth"``: each arm has odds against the leader, by how far it trails.

Gaps to the leader, and their posterior standard deviations, are in units of the rewards' noise. Saved bandits
decide by this rule, so its constants stay as they are.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ...bart.jit import inlined, kernel
from ...bart.posterior.validation import check_array, require
from .rule import ArmCounts, ArmDraws, LeaderRule
from .shortfall import arm_spread, shortfall_of, total

# Where a gap and its standard deviation are both this small, a row costs little, so the spread widens.
_LOW_SIGNAL, _LOW_SIGNAL_SPREAD = 0.3, 0.25
# There the less tried arm, whose rows tell more about the gap, also has a bonus in standard deviations.
_BONUS = 1.3
_HALFWAY_ROWS = 25  # at which a lagging arm's spread is halfway from 1 to the others'
# Odds that outlast Thompson sampling's. They halve at _TAIL_Z standard deviations, and at a gap of _TAIL_GAP.
_TAIL, _TAIL_Z, _TAIL_GAP = 0.018, 4.0, 0.15
# Odds of an arm that is not far behind, until it has enough rows to have met a region of a few percent.
_TRIAL, _TRIAL_ROWS, _TRIAL_GAP = 0.12, 200, 0.9
_FIRST_TRIALS = 12  # of pooled arms, so many are on trial at first, and one more for every _TRIAL_ROWS rows
_HALF_KEPT = 0.3  # the ratio of signal to posterior variance at which half of the gaps' variation is kept
_LEAST = 1e-12


class GapPooling(NamedTuple):
    """On rare events the arms' gaps are pulled towards their average, until they surely vary.

    Most of what the posterior mean then says of who prefers which arm is chance, and acting on it costs more
    than the real differences that are missed meanwhile.
    """

    shares: np.ndarray  # (arm,) of the rows
    average_gaps: np.ndarray  # (arm,) to the arms' weighted mean, over draws and stored contexts
    kept: float  # the part of a gap's distance from its average that stays

    @classmethod
    def of(cls, values: np.ndarray, shares: np.ndarray, unit: float) -> Self:
        gaps = values - (shares[:, None, None] * values).sum(axis=0)
        average_gaps = gaps.mean(axis=2)
        variation = (gaps - average_gaps[:, :, None]) / unit
        signal = float((shares * np.square(variation.mean(axis=1)).mean(axis=1)).sum())
        variance = float((shares * variation.var(axis=1).mean(axis=1)).sum())
        kept = signal**2 / (signal**2 + (_HALF_KEPT * variance) ** 2) if signal > 1e-20 else 1.0
        return cls(shares, average_gaps.mean(axis=1), kept)

    @classmethod
    def restored(cls, content: dict[str, Any], n_arms: int) -> Self:
        pooling = cls(**content)
        check_array(pooling.shares, "shares of arms", np.float64, (n_arms,))
        check_array(pooling.average_gaps, "average gaps", np.float64, (n_arms,))
        require(((pooling.shares >= 0) & (pooling.shares <= 1)).all(), "shares of arms")
        require(type(pooling.kept) is float and 0 <= pooling.kept <= 1, "pooling of gaps")
        return pooling

    def apply(self, values: np.ndarray) -> None:
        """The draws' spread stays, to test wrong beliefs."""
        _pull_gaps(values, self.shares, self.average_gaps, self.kept, np.empty(len(values)))


@dataclass(frozen=True)
class Smooth(LeaderRule):
    adjustment = GapPooling

    def odds(self, draws: ArmDraws, counts: ArmCounts, allowed: np.ndarray) -> np.ndarray:
        odds, spread = np.empty(allowed.shape), self.spread_for(draws)
        of_arms = counts.rows, counts.arms, counts.n_seen, counts.are_pooled
        _fill_odds(draws.values, draws.draw_weights, draws.noise, of_arms, allowed, spread, odds)
        return odds


@inlined
def _odds(
    gap: float, gap_sd: float, spread: float, shortfall: float, n_rows: int, leader_rows: int, n_rivals: int
) -> float:
    """Of a trailing arm against the leader."""
    low_signal = 1 / (1 + (gap_sd / _LOW_SIGNAL) ** 4 + (gap / _LOW_SIGNAL) ** 4)
    spread += low_signal * max(_LOW_SIGNAL_SPREAD - spread, 0.0)
    imbalance = (math.sqrt(leader_rows) - math.sqrt(n_rows)) / math.sqrt(max(leader_rows + n_rows, 1))
    z = max(gap / gap_sd - low_signal * _BONUS * imbalance / n_rivals, 0.0)
    z /= arm_spread(spread, shortfall, n_rows / _HALFWAY_ROWS)
    thompson = math.exp(-z * (1.5976 + 0.070566 * z * z))  # Phi(-z) / Phi(z), by Bowling and others' fit
    tail = _TAIL / (1 + (gap / gap_sd / _TAIL_Z) ** 4) / (1 + (gap / _TAIL_GAP) ** 2)
    trial = _TRIAL * shortfall / (1 + (n_rows / _TRIAL_ROWS) ** 4) * math.exp(-((gap / _TRIAL_GAP) ** 2))
    return max(thompson + (1 - thompson) * (tail + trial) / n_rivals, _LEAST)


@inlined
def _mean(values: np.ndarray, weights: np.ndarray, arm: int, row: int) -> float:
    mean = 0.0
    for draw in range(len(weights)):
        mean += weights[draw] * values[arm, draw, row]
    return mean


@kernel
def _fill_odds(
    values: np.ndarray,
    weights: np.ndarray,
    noise: np.ndarray,
    counts: tuple[np.ndarray, np.ndarray, int, bool],  # numba takes a plain tuple in less time
    allowed: np.ndarray,
    spread: float,
    odds: np.ndarray,
) -> None:
    (n_arms, n_draws, n_rows), (arm_rows, arms, n_seen, are_pooled) = values.shape, counts
    n_fitted, on_trial = total(arm_rows), 1.0
    if are_pooled:
        on_trial = min((_FIRST_TRIALS + n_seen / _TRIAL_ROWS) / len(arm_rows), 1.0)
    for row in range(n_rows):
        means, leader, n_allowed = odds[row], -1, 0  # each mean stands there until its odds replace it
        for arm in range(n_arms):
            means[arm] = _mean(values, weights, arm, row)
            n_allowed += allowed[row, arm]
            if allowed[row, arm] and (leader < 0 or means[arm] > means[leader]):
                leader = arm
        best = means[leader]
        for arm in range(n_arms):
            if arm == leader or not allowed[row, arm]:
                odds[row, arm] = allowed[row, arm]
                continue
            unit = 2 / (noise[arms[arm]] + noise[arms[leader]])
            gap, variance = (best - means[arm]) * unit, _LEAST
            for draw in range(n_draws):
                lead = (values[leader, draw, row] - values[arm, draw, row]) * unit
                variance += weights[draw] * (lead - gap) ** 2
            own_rows, leader_rows = arm_rows[arms[arm]], arm_rows[arms[leader]]
            shortfall = on_trial * shortfall_of(own_rows, len(arm_rows), n_fitted)
            odds[row, arm] = _odds(
                gap, math.sqrt(variance), spread, shortfall, own_rows, leader_rows, n_allowed - 1
            )


@kernel
def _pull_gaps(
    values: np.ndarray, shares: np.ndarray, average_gaps: np.ndarray, kept: float, means: np.ndarray
) -> None:
    n_arms, n_draws, n_rows = values.shape
    for row in range(n_rows):
        overall = 0.0
        for arm in range(n_arms):
            summed = 0.0
            for draw in range(n_draws):
                summed += values[arm, draw, row]
            means[arm] = summed / n_draws
            overall += shares[arm] * means[arm]
        for arm in range(n_arms):
            shift = (1 - kept) * (overall + average_gaps[arm] - means[arm])
            for draw in range(n_draws):
                values[arm, draw, row] += shift
