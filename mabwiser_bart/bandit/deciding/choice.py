"""From a request to its choices: the rule gives odds, the floor makes them chances, and sampling follows."""

from typing import NamedTuple

import numpy as np

from .floor import equal_chances, with_floor
from .request import Request
from .sampling import NOT_ASKED, Choices, after_start, in_turn
from .start import rows_in_start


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
