"""``chances="optimistic"``: an arm's odds fall with the cube of how far its optimistic index trails."""

import math
from dataclasses import dataclass

import numpy as np

from ...bart.jit import inlined, kernel
from .rule import ArmCounts, ArmDraws, Rule

_LEAST = 1e-12


@dataclass(frozen=True)
class Optimistic(Rule):
    """An arm's index is its posterior mean plus ``optimism`` standard deviations, and the highest has odds 1.

    One that trails it by g, where d is the standard deviation of their gap, has the odds
    ``(1 + g / (spread * d)) ** -tail``. So heavy a tail keeps testing a belief that is wrong.
    No posterior foresees a small region where a poor arm pays. So while g is within the rewards' noise, an
    arm with n rows among R rivals has odds of at least about ``trial / (R * (n + R))``.
    """

    spread: float
    optimism: float = 0.7
    tail: float = 3.0
    trial: float = 3.0

    def odds(self, draws: ArmDraws, counts: ArmCounts, allowed: np.ndarray) -> np.ndarray:
        odds, spread = np.empty(allowed.shape), self.spread if draws.has_signal else 1.0
        of_arms, constants = (
            (counts.arms, counts.rows, draws.noise),
            (spread, self.optimism, self.tail, self.trial),
        )
        _fill_odds(draws.values, draws.draw_weights, draws.unit, of_arms, allowed, constants, odds)
        return odds

    def scores(self, draws: ArmDraws, counts: ArmCounts, draw_of_row: np.ndarray) -> np.ndarray:
        """One draw, pulled towards the mean."""
        means = np.tensordot(draws.draw_weights, draws.values, (0, 1))
        return means + self.spread * (super().scores(draws, counts, draw_of_row) - means)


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
    of_arms: tuple[np.ndarray, np.ndarray, np.ndarray],
    allowed: np.ndarray,
    constants: tuple[float, float, float, float],
    odds: np.ndarray,
) -> None:
    (arms, arm_rows, noise), (spread, optimism, tail, trial) = of_arms, constants
    for row in range(len(odds)):
        indices, leader, n_rivals = odds[row], -1, -1  # each index stands there until its odds replace it
        for arm in range(len(values)):
            if allowed[row, arm]:
                mean, deviation = _moments(values, weights, unit, row, arm, -1)
                indices[arm], n_rivals = mean + optimism * deviation, n_rivals + 1
                leader = arm if leader < 0 or indices[arm] > indices[leader] else leader
        highest = indices[leader]
        for arm in range(len(values)):
            if arm == leader or not allowed[row, arm]:
                odds[row, arm] = allowed[row, arm]
                continue
            gap, gap_sd = highest - indices[arm], _moments(values, weights, unit, row, arm, leader)[1]
            in_noise = gap * unit / noise[arms[leader]]
            on_trial = trial * math.exp(-in_noise * in_noise) / (n_rivals * (arm_rows[arms[arm]] + n_rivals))
            odds[row, arm] = max((1 + gap / (spread * gap_sd)) ** -tail, min(on_trial, 1.0), _LEAST)
