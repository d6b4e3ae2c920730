"""``chances="optimistic"``: an arm's odds fall with the cube of how far its optimistic index trails."""

import math
from dataclasses import dataclass

import numpy as np

from ...bart.jit import inlined, kernel
from .rule import ArmCounts, ArmDraws, Rule

_LEAST = 1e-12


@dataclass(frozen=True)
class Optimistic(Rule):
    """An arm's index is its posterior mean plus ``optimism`` standard deviations.

    One that trails the highest by g, where d is the standard deviation of their gap, has the odds
    ``(1 + g / (spread * d)) ** -tail``. So heavy a tail keeps testing a belief that is wrong.
    """

    spread: float
    optimism: float = 0.5
    tail: float = 3.0

    def odds(self, draws: ArmDraws, counts: ArmCounts, allowed: np.ndarray) -> np.ndarray:
        odds, spread = np.empty(allowed.shape), self.spread if draws.has_signal else 1.0
        _fill_odds(
            draws.values, draws.draw_weights, draws.unit, allowed, spread, self.optimism, self.tail, odds
        )
        return odds

    def scores(self, draws: ArmDraws, counts: ArmCounts, draw_of_row: np.ndarray) -> np.ndarray:
        return self.odds(draws, counts, np.ones(draws.values.shape[::-2], bool)).T


@inlined
def _index(values: np.ndarray, weights: np.ndarray, unit: float, optimism: float) -> float:
    first, mean, square = values[0], 0.0, 0.0
    for draw in range(len(weights)):
        value = (values[draw] - first) / unit
        mean += weights[draw] * value
        square += weights[draw] * value * value
    return first / unit + mean + optimism * math.sqrt(max(square - mean * mean, 0.0))


@kernel
def _fill_odds(
    values: np.ndarray,
    weights: np.ndarray,
    unit: float,
    allowed: np.ndarray,
    spread: float,
    optimism: float,
    tail: float,
    odds: np.ndarray,
) -> None:
    n_arms, n_draws, n_rows = values.shape
    for row in range(n_rows):
        indices, leader = odds[row], -1  # each index stands there until its odds replace it
        for arm in range(n_arms):
            if allowed[row, arm]:
                indices[arm] = _index(values[arm, :, row], weights, unit, optimism)
                if leader < 0 or indices[arm] > indices[leader]:
                    leader = arm
        highest = indices[leader]
        for arm in range(n_arms):
            if arm == leader or not allowed[row, arm]:
                odds[row, arm] = allowed[row, arm]
                continue
            first, mean, square = values[leader, 0, row] - values[arm, 0, row], 0.0, 0.0
            for draw in range(n_draws):
                gap = (values[leader, draw, row] - values[arm, draw, row] - first) / unit
                mean += weights[draw] * gap
                square += weights[draw] * gap * gap
            gap_sd = math.sqrt(max(square - mean * mean, _LEAST))
            odds[row, arm] = max((1 + (highest - indices[arm]) / (spread * gap_sd)) ** -tail, _LEAST)
