"""Thompson sampling: play the best arm of one draw, which may be pulled towards the posterior mean."""

from dataclasses import dataclass

import numpy as np

from .counting import CountingRule
from .optimistic import Optimistic
from .rule import ArmCounts, ArmDraws

_HALFWAY_ROWS = 80  # at which an arm's spread is halfway from 1 to the setting
_FLOOR = Optimistic(spread=2.0, trial=0.5, ceiling=0.015)  # the rivals' chances fall as 1 / z**2


@dataclass(frozen=True)
class Thompson(CountingRule):
    spread: float = 1.0

    has_candidate_per_draw = True
    doubts_lucky_arms = True

    @property
    def leaves_draws_as_they_are(self) -> bool:
        return self.spread == 1

    def candidates(self, draws: ArmDraws, counts: ArmCounts) -> np.ndarray:
        """An arm with few rows keeps its spread, since a rare region where it pays may yet be unseen."""
        if self.leaves_draws_as_they_are:
            return draws.values
        kept = self.spread + (1 - self.spread) / (1 + (counts.rows[counts.arms] / _HALFWAY_ROWS) ** 2)
        means = draws.values.mean(axis=1, keepdims=True)
        return means + kept[:, None, None] * (draws.values - means)


@dataclass(frozen=True)
class FlooredThompson(Thompson):
    """An arm that wins hardly any draw is still tested, since a posterior can miss a small region."""

    counts_wins = False

    def odds(self, draws: ArmDraws, counts: ArmCounts, allowed: np.ndarray) -> np.ndarray:
        wins = super().odds(draws, counts, allowed)
        return np.maximum(wins / wins.sum(axis=1, keepdims=True), _FLOOR.odds(draws, counts, allowed))
