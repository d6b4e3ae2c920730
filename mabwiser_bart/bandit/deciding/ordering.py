"""After the choice, whatever its rule: the chosen arm comes first, and the others follow by their scores."""

import numpy as np

from ...bart.jit import kernel
from ..model.bounds import Bounds
from .choice import choose
from .request import Request
from .start import rows_in_start


def expectations(request: Request) -> np.ndarray:
    """(row, arm) scores whose only maximum is the choice. During the start they are random."""
    arms, scores, _ = choose(request, with_scores=True)
    scores, learner = np.ascontiguousarray(scores.T), request.learner
    if not learner.started:
        in_start = rows_in_start(request)
        shape = int(np.count_nonzero(in_start)), scores.shape[1]
        scores[in_start] = request.randomness.of_rows(in_start).tie_breakers(shape)
    model = learner.reward_model
    bounds, width = (model.bounds, model.width) if model else (Bounds(0.0, 1.0), 1.0)
    _lift_choices(scores, arms, width)
    return bounds.scores(scores, width)


def ranking(request: Request, k: int) -> list[list[int]]:
    """Up to ``k`` allowed arms per row, with ties in random order."""
    arms, scores, _ = choose(request, with_scores=True)
    scores = np.where(request.allowed, scores.T, -np.inf)
    scores[np.arange(len(arms)), arms] = np.inf
    order = np.lexsort((request.randomness.tie_breakers(scores.shape), -scores), axis=1)[:, :k]
    return [
        row[:n_allowed] for row, n_allowed in zip(order.tolist(), request.allowed.sum(axis=1), strict=True)
    ]


@kernel
def _lift_choices(scores: np.ndarray, arms: np.ndarray, width: float) -> None:
    """Put a choice that explores, or that won a tie, just above the rest, by enough to outlast a sigmoid."""
    for row in range(len(arms)):
        own, rival = scores[row, arms[row]], -np.inf
        for arm in range(scores.shape[1]):
            if arm != arms[row]:
                rival = max(rival, scores[row, arm])
        if own <= rival:
            scores[row, arms[row]] = rival + max(0.01 * (rival - own), 1e-6 * max(abs(rival), width))
