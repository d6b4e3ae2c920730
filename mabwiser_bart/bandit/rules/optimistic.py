"""``chances="optimistic"``: an arm's odds fall with the cube of how far it trails, taken optimistically."""

import math
from dataclasses import dataclass

import numpy as np

from ...bart.jit import inlined, kernel
from .rule import ArmCounts, ArmDraws, Rule

_LEAST = 1e-12


@dataclass(frozen=True)
class Optimistic(Rule):
    """The arm with the highest posterior mean leads, and has odds 1. All below is in units of the noise.

    Another trails it by g, once ``optimism`` times any excess of its standard deviation over the leader's is
    taken off. So an unknown arm may draw level, but cannot take all of a batch. Its odds are
    ``(1 + g / (spread * d ** (1 - 1 / tail))) ** -tail``, where d is the standard deviation of their gap.
    So heavy a tail keeps testing a wrong belief, most of all where that is cheap.

    No posterior foresees a small region where a poor arm pays, so an arm with n rows among R rivals has odds
    of at least ``trial * exp(-g**2) / (R * (n + R))``.
    """

    spread: float
    optimism: float = 0.7
    tail: float = 3.0
    trial: float = 3.0

    def odds(self, draws: ArmDraws, counts: ArmCounts, allowed: np.ndarray) -> np.ndarray:
        odds, spread = np.empty(allowed.shape), self.spread if draws.has_signal else 1.0
        of_arms = counts.arms, counts.rows, draws.noise, np.empty(len(draws.values))
        # Nothing is known of an arm with no rows, unless it is pooled with others.
        constants = (
            spread,
            spread if counts.are_pooled else max(spread, 1.0),
            self.optimism,
            self.tail,
            self.trial,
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
    of_arms: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],  # the last is scratch
    allowed: np.ndarray,
    constants: tuple[float, float, float, float, float],
    odds: np.ndarray,
) -> None:
    (arms, arm_rows, noise, deviations), (spread, untried_spread, optimism, tail, trial) = of_arms, constants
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
            head_start = optimism * max(deviations[arm] - deviations[leader], 0.0)
            gap = max(highest - means[arm] - head_start, 0.0) * in_noise
            gap_sd = _moments(values, weights, unit, row, arm, leader)[1] * in_noise
            n_rows = arm_rows[arms[arm]]
            by_gap = (1 + gap / ((spread if n_rows else untried_spread) * gap_sd ** (1 - 1 / tail))) ** -tail
            on_trial = trial * math.exp(-gap * gap) / (n_rivals * (n_rows + n_rivals))
            odds[row, arm] = max(by_gap, min(on_trial, 1.0), _LEAST)
