"""Rules that play the best arm of one candidate, so that an arm's odds are its count of wins."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from ...bart.jit import kernel
from .rule import ArmCounts, ArmDraws, Rule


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
        wins = np.zeros(allowed.shape)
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
