"""The chance that each allowed arm has. Masks are (row, arm)."""

import numpy as np

from ...bart.jit import kernel
from .request import Request


def equal_shares(request: Request) -> np.ndarray:
    return request.allowed / request.allowed.sum(axis=1, keepdims=True)


def with_exploration(request: Request, wins: np.ndarray) -> np.ndarray:
    shares, floor = wins / wins.sum(axis=1, keepdims=True), request.learner.settings.min_probability
    if not floor and not request.epsilon:
        return shares
    exploration = np.clip(floor * request.allowed.sum(axis=1, keepdims=True), request.epsilon, 1)
    return (1 - exploration) * shares + exploration * equal_shares(request)


@kernel
def count_wins(candidates: np.ndarray, allowed: np.ndarray, weights: np.ndarray, wins: np.ndarray) -> None:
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
