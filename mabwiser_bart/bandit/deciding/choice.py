"""From a request to its choices: the rule gives odds, the floor makes them chances, and sampling follows."""

from typing import NamedTuple

import numpy as np

from ...bart.jit import kernel
from ..model.reward_model import Bounds
from .request import Request
from .sampling import NOT_ASKED, Choices, after_start, equal_chances, in_turn, with_floor


def rows_in_start(request: Request) -> np.ndarray:
    """(row,) whether its allowed arms have fewer than ``initial_pulls`` rows per arm in the posterior."""
    learner, allowed = request.learner, request.allowed
    if learner.started or learner.reward_model is None:
        return np.full(len(allowed), not learner.started)
    learned = learner.status["learned"]
    return np.einsum("ra,a->r", allowed, learned - max(learner.settings.initial_pulls, 1)) < 0


class _Part(NamedTuple):
    is_in_start: bool
    rows: np.ndarray
    arms: np.ndarray


def _parts(request: Request) -> list[_Part] | bool:
    """If the request need not be divided, just whether it is in the start."""
    if request.learner.started and not request.reward_model.pools_arms:
        return False
    if (in_start := rows_in_start(request)).all():
        return True
    parts = [_Part(True, np.flatnonzero(in_start), request.arms)] if in_start.any() else []
    offers = request.reward_model.offers(request.allowed, np.flatnonzero(~in_start))
    return parts + [_Part(False, rows, arms) for rows, arms in offers]


def parts_of(request: Request) -> list[_Part]:
    """Rows and the arms that they need, with those in the start apart."""
    parts = _parts(request)
    return [_Part(parts, np.arange(len(request.allowed)), request.arms)] if isinstance(parts, bool) else parts


def _chances(request: Request, is_in_start: bool) -> np.ndarray:
    if is_in_start:
        return equal_chances(request.allowed)
    odds = np.empty(request.allowed.shape)
    for rows, draws in request.draws():
        odds[rows] = request.odds(draws, request.allowed[rows])
    return with_floor(request, odds)


def probabilities(request: Request) -> np.ndarray:
    """(row, arm). It uses no randomness."""
    parts = _parts(request)
    if isinstance(parts, bool):
        return _chances(request, parts)
    chances = np.zeros(request.allowed.shape)
    for is_in_start, rows, arms in parts:
        chances[rows[:, None], arms] = _chances(request.of_part(rows, arms), is_in_start)
    return chances


def choose(request: Request, with_probabilities: bool = False, with_scores: bool = False) -> Choices:
    parts = _parts(request)
    if isinstance(parts, bool):
        return (in_turn if parts else after_start)(request, with_probabilities, with_scores)
    shape = request.allowed.shape
    chosen = np.empty(shape[0], np.int64)
    scores, chances = (np.zeros(shape) if asked else NOT_ASKED for asked in (with_scores, with_probabilities))
    for is_in_start, rows, arms in parts:
        sample, cells = in_turn if is_in_start else after_start, (rows[:, None], arms)
        part = sample(request.of_part(rows, arms), with_probabilities, with_scores)
        chosen[rows] = arms[part.arms]
        if with_scores:
            scores[cells] = part.scores.T
        if with_probabilities:
            chances[cells] = part.probabilities
    return Choices(chosen, scores.T, chances)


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
