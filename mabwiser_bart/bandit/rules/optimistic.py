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

    One that trails it by g has the odds ``(1 + g / (spread * d ** (1 - 1 / tail))) ** -tail``, where d is the
    standard deviation of their gap, and both are in units of the noise. So heavy a tail keeps testing a wrong
    belief, most of all where that is cheap. No posterior foresees a small region where a poor arm pays, so an
    arm with n rows among R rivals has odds of at least ``trial * exp(-g**2) / (R * (n + R))``.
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
            in_noise = unit / noise[arms[leader]]
            gap = (highest - indices[arm]) * in_noise
            gap_sd = _moments(values, weights, unit, row, arm, leader)[1] * in_noise
            by_gap = (1 + gap / (spread * gap_sd ** (1 - 1 / tail))) ** -tail
            on_trial = trial * math.exp(-gap * gap) / (n_rivals * (arm_rows[arms[arm]] + n_rivals))
            odds[row, arm] = max(by_gap, min(on_trial, 1.0), _LEAST)
