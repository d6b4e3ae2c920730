"""``chances="optimistic"``: play the best arm, give the benefit of the doubt, and keep testing the rest."""

import math
from dataclasses import dataclass

import numpy as np

from ...bart.jit import inlined, kernel
from .rule import ArmCounts, ArmDraws, Rule

_LEAST = 1e-12
_FIRST_LOOK = 100  # rows, which show a region of 3% of the contexts 19 times in 20


@dataclass(frozen=True)
class Optimistic(Rule):
    """An arm trails by g, once any excess of its bonus over the leader's is taken off.

    The bonus is ``optimism + 1 / (1 + successes)`` standard deviations, since a Normal model underrates an
    arm that has hardly paid yet. With z as g in standard deviations of the gap, the arm's odds are
    ``1 / (1 + (2 * z / spread) ** 2)``. They halve about where those of Thompson sampling at that spread do,
    but have a heavy tail. One of R rivals with n rows gets at most (n + 1) / R of these odds, or each new arm
    among many would take half a batch before any result is in.

    A posterior can be wrong, about a small region or a faint difference between groups. So each rival
    that trails by less than the noise stays on trial, until its own rows show the gap beyond doubt. After
    t rows of all arms, and with g in units of the noise, its odds are at least
    ``trial * exp(-g**2 * (1 + n / doubt)) / (R * sqrt(t))``.

    Once an arm has shown a region that pays far more than the rest, others may have one too. The unit of g is
    then a share of that spike, if this is more than the noise, and ``trial`` grows towards ``spike_trial``.
    """

    spread: float
    optimism: float = 0.7
    trial: float = 2.0
    doubt: float = 50.0
    spike_share: float = 0.4
    spike_trial: float = 4.0
    ceiling: float = 1.0  # below 1, the most that the rivals get by their gaps, until they have had a look

    doubts_lucky_arms = True

    def spread_for(self, draws: ArmDraws) -> float:
        return self.spread if draws.has_signal else 1.0

    def scores(self, draws: ArmDraws, counts: ArmCounts, draw_of_row: np.ndarray) -> np.ndarray:
        """One draw, pulled towards the mean."""
        means = draws.draw_weights @ draws.values
        return means + self.spread_for(draws) * (super().scores(draws, counts, draw_of_row) - means)

    def odds(self, draws: ArmDraws, counts: ArmCounts, allowed: np.ndarray) -> np.ndarray:
        odds, bonuses = np.empty(allowed.shape), np.empty(len(draws.values))
        # Each layout of an array would be compiled anew.
        values, *of_arms = map(
            np.ascontiguousarray, (draws.values, counts.arms, counts.rows, counts.successes, draws.noise)
        )
        by_gap = self.spread_for(draws), self.optimism, self.ceiling
        on_trial = self.trial, self.doubt, self.spike_share * draws.spike, self.spike_trial
        constants = by_gap, on_trial, (draws.has_signal, counts.are_pooled)  # numba takes plain tuples faster
        _fill_odds(values, draws.draw_weights, draws.unit, tuple(of_arms), allowed, constants, bonuses, odds)
        return odds


@inlined
def _moments(
    values: np.ndarray, weights: np.ndarray, unit: float, row: int, arm: int, less: int
) -> tuple[float, float]:
    """Mean and standard deviation of an arm's draws, less those of another if ``less`` is not negative."""
    first = mean = square = 0.0
    for draw in range(len(weights)):
        value = (values[arm, draw, row] - (values[less, draw, row] if less >= 0 else 0.0)) * (1 / unit)
        first = value if draw == 0 else first  # squares about it do not cancel
        mean += weights[draw] * (value - first)
        square += weights[draw] * (value - first) ** 2
    return first + mean, math.sqrt(max(square - mean * mean, _LEAST))


@kernel
def _fill_odds(
    values: np.ndarray,
    weights: np.ndarray,
    unit: float,
    of_arms: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    allowed: np.ndarray,
    constants: tuple[tuple[float, float, float], tuple[float, float, float, float], tuple[bool, bool]],
    bonuses: np.ndarray,
    odds: np.ndarray,
) -> None:
    """``bonuses`` is (arm,) scratch."""
    arms, arm_rows, successes, noise = of_arms
    (spread, optimism, ceiling), (trial, doubt, prize, spike_trial), (has_signal, are_pooled) = constants
    n_fitted = 0
    for arm in range(len(arm_rows)):
        n_fitted += arm_rows[arm]
    for row in range(len(odds)):
        means, leader, n_rivals = odds[row], -1, -1  # each mean stands there until its odds replace it
        for arm in range(len(values)):
            if allowed[row, arm]:
                means[arm], deviation = _moments(values, weights, unit, row, arm, -1)
                bonuses[arm] = deviation * (optimism + 1 / (1 + successes[arms[arm]]))
                leader, n_rivals = arm if leader < 0 or means[arm] > means[leader] else leader, n_rivals + 1
        highest, reach = means[leader], max(prize / noise[arms[leader]], 1.0)
        in_reach = unit / noise[arms[leader]] / reach
        share = min((trial + (spike_trial - trial) * min(reach - 1, 1.0)) / math.sqrt(max(n_fitted, 1)), 1.0)
        for arm in range(len(values)):
            if arm == leader or not allowed[row, arm]:
                odds[row, arm] = allowed[row, arm] * ceiling
                continue
            n_rows = arm_rows[arms[arm]]
            head_start = max(bonuses[arm] - bonuses[leader], 0.0)
            is_known = n_rows > 0 or are_pooled
            gap = max(highest - means[arm] - head_start, 0.0) if is_known else 0.0
            z = gap / _moments(values, weights, unit, row, arm, leader)[1]
            most = min((n_rows + 1) / n_rivals, 1.0) if has_signal else 1.0  # without, any arm may lead
            by_gap = 1 / (1 + (2 * z / spread) ** 2)
            if ceiling == 1:
                by_gap *= most
            else:
                by_gap = min(by_gap, ceiling) / n_rivals * (n_rows * n_rivals < _FIRST_LOOK)
            on_trial = share * math.exp(-((gap * in_reach) ** 2) * (1 + n_rows / doubt)) / n_rivals
            odds[row, arm] = max(by_gap, on_trial, _LEAST)
