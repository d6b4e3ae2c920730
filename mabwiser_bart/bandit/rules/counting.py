"""Rules that play the best arm of one candidate: Thompson sampling, the greedy rule and UCB."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...bart.jit import kernel
from .optimistic import Optimistic
from .rule import ArmCounts, ArmDraws, Rule

_HALFWAY_ROWS = 80  # at which an arm's spread is halfway from 1 to the setting


class CountingRule(Rule):
    counts_wins = True
    has_candidate_per_draw: ClassVar[bool] = False  # otherwise it has just one

    @abstractmethod
    def candidates(self, draws: ArmDraws, counts: ArmCounts) -> np.ndarray:
        """(arm, candidate, row) scores."""

    @property
    def leaves_draws_as_they_are(self) -> bool:
        """Then a choice needs only the one draw that it plays."""
        return False

    def odds(self, draws: ArmDraws, counts: ArmCounts, allowed: np.ndarray) -> np.ndarray:
        return self.wins(self.candidates(draws, counts), draws, allowed)

    def scores(self, draws: ArmDraws, counts: ArmCounts, draw_of_row: np.ndarray) -> np.ndarray:
        candidate_of_row = draw_of_row * self.has_candidate_per_draw
        return self.candidates(draws, counts)[:, candidate_of_row, np.arange(len(draw_of_row))]

    def wins(self, candidates: np.ndarray, draws: ArmDraws, allowed: np.ndarray) -> np.ndarray:
        weights = draws.weights if self.has_candidate_per_draw else None
        wins, candidates = np.zeros(allowed.shape), np.ascontiguousarray(candidates)
        _count_wins(candidates, allowed, np.ones(candidates.shape[1]) if weights is None else weights, wins)
        return wins


@kernel
def _count_wins(candidates: np.ndarray, allowed: np.ndarray, weights: np.ndarray, wins: np.ndarray) -> None:
    """Add each candidate's weight to the (row, arm) ``wins`` of its best allowed arm; a tie shares it."""
    n_arms, n_candidates, n_rows = candidates.shape
    for candidate in range(n_candidates):
        for row in range(n_rows):
            best, n_best = -np.inf, 0
            for arm in range(n_arms):
                best = max(best, candidates[arm, candidate, row] if allowed[row, arm] else -np.inf)
            for arm in range(n_arms):
                n_best += allowed[row, arm] & (candidates[arm, candidate, row] == best)
            share = weights[candidate] / max(n_best, 1)
            for arm in range(n_arms):
                wins[row, arm] += share * (allowed[row, arm] & (candidates[arm, candidate, row] == best))


_FLOOR = Optimistic(spread=2.0, trial=0.5, ceiling=0.025)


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


@dataclass(frozen=True)
class Greedy(CountingRule):
    epsilon: float = 0.0

    def candidates(self, draws: ArmDraws, counts: ArmCounts) -> np.ndarray:
        return draws.values.mean(axis=1, keepdims=True)


@dataclass(frozen=True)
class UpperBound(CountingRule):
    alpha: float

    def candidates(self, draws: ArmDraws, counts: ArmCounts) -> np.ndarray:
        mean = draws.values.mean(axis=1, keepdims=True)
        return mean + self.alpha * draws.unit * ((draws.values - mean) / draws.unit).std(
            axis=1, keepdims=True
        )
