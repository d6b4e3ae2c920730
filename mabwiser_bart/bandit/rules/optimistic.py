"""``chances="optimistic"``: play the best arm, give the benefit of the doubt, and keep testing the rest."""

import math
from dataclasses import dataclass

import numpy as np

from ...bart.jit import inlined, kernel
from .rule import ArmCounts, ArmDraws, LeaderRule
from .shortfall import total

_LEAST = 1e-12


@dataclass(frozen=True)
class Optimistic(LeaderRule):
    """An arm trails by g, once ``optimism`` times any excess of its standard deviation is taken off.

    So an unknown arm may draw level, but cannot take all of a batch. With z as g in standard deviations of
    the gap, its odds are ``1 / (1 + (2 * z / spread) ** 2)``. They halve about where those of Thompson
    sampling at that spread do, but have a heavy tail.

    A posterior can be wrong, about a small region or a faint difference between groups. So each of R rivals
    that trails by less than the noise stays on trial, until its own n rows show the gap beyond doubt. After
    t rows of all arms, and with g in units of the noise, its odds are at least
    ``trial * exp(-g**2 * (1 + n / doubt)) / (R * sqrt(t))``.
    """

    optimism: float = 0.7
    trial: float = 2.0
    doubt: float = 50.0

    def odds(self, draws: ArmDraws, counts: ArmCounts, allowed: np.ndarray) -> np.ndarray:
        odds, spread = np.empty(allowed.shape), self.spread_for(draws)
        of_arms = counts.arms, counts.rows, draws.noise, np.empty(len(draws.values))
        # Nothing is known of an arm with no rows, unless it is pooled with others.
        untried_spread = spread if counts.are_pooled else max(spread, 1.0)
        constants = spread, untried_spread, self.optimism, self.trial, self.doubt
        _fill_odds(draws.values, draws.draw_weights, draws.unit, of_arms, allowed, constants, odds)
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
    of_arms: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],  # the last is scratch
    allowed: np.ndarray,
    constants: tuple[float, float, float, float, float],
    odds: np.ndarray,
) -> None:
    (arms, arm_rows, noise, deviations), (spread, untried_spread, optimism, trial, doubt) = of_arms, constants
    share = trial / math.sqrt(max(total(arm_rows), trial * trial))  # odds of at most 1
    for row in range(len(odds)):
        means, leader, n_rivals = odds[row], -1, -1  # each mean stands there until its odds replace it
        for arm in range(len(values)):
            if allowed[row, arm]:
                means[arm], deviations[arm] = _moments(values, weights, unit, row, arm, -1)
                leader, n_rivals = arm if leader < 0 or means[arm] > means[leader] else leader, n_rivals + 1
        highest, in_noise = means[leader], unit / noise[arms[leader]]
        for arm in range(len(values)):
            if arm == leader or not allowed[row, arm]:
                odds[row, arm] = allowed[row, arm]
                continue
            n_rows = arm_rows[arms[arm]]
            head_start = optimism * max(deviations[arm] - deviations[leader], 0.0)
            gap = max(highest - means[arm] - head_start, 0.0)
            z = gap / _moments(values, weights, unit, row, arm, leader)[1]
            by_gap = 1 / (1 + (2 * z / (spread if n_rows else untried_spread)) ** 2)
            on_trial = share * math.exp(-((gap * in_noise) ** 2) * (1 + n_rows / doubt)) / n_rivals
            odds[row, arm] = max(by_gap, on_trial, _LEAST)
