"""Choosing an arm for each row, by the rule that applies to it."""

import numpy as np

from ..learning.catalogue import Catalogue
from .best_of_draw import BEST_OF_DRAW
from .offers import offers
from .request import THOMPSON, Request
from .rule import Choices, Rule
from .smooth import SMOOTH
from .start import IN_TURN, rows_in_start

Part = tuple[Rule, np.ndarray, np.ndarray]  # with its rows and its arms


def _parts(request: Request) -> Rule | list[Part]:
    """The one rule of all rows and arms, or else the parts."""
    learner = request.learner
    is_smooth = learner.settings.chances == "smooth" and request.strategy.name == THOMPSON
    after_start, is_catalogue = SMOOTH if is_smooth else BEST_OF_DRAW, type(learner.reward_model) is Catalogue
    if learner.started and not is_catalogue:
        return after_start
    if (in_start := rows_in_start(request)).all():
        return IN_TURN
    first, rest = (
        [(IN_TURN, np.flatnonzero(in_start), request.arms)] * int(in_start.any()),
        np.flatnonzero(~in_start),
    )
    if is_catalogue:
        return first + [
            (after_start, *offer) for offer in offers(request.allowed, rest, request.reward_model.n_draws)
        ]
    return [*first, (after_start, rest, request.arms)] if first else after_start


def probabilities(request: Request) -> np.ndarray:
    """(row, arm)."""
    parts = _parts(request)
    if isinstance(parts, Rule):
        return parts.probabilities(request)
    shares = np.zeros(request.allowed.shape)
    for rule, rows, arms in parts:
        shares[rows[:, None], arms] = rule.probabilities(request.of_part(rows, arms))
    return shares


def choose(request: Request, with_probabilities: bool = False) -> Choices:
    parts = _parts(request)
    if isinstance(parts, Rule):
        return parts.choose(request, with_probabilities)
    shape = request.allowed.shape
    chosen, scores = np.empty(shape[0], np.int64), np.zeros(shape)
    shares = np.zeros(shape) if with_probabilities else None
    for rule, rows, arms in parts:
        part, cells = rule.choose(request.of_part(rows, arms), with_probabilities), (rows[:, None], arms)
        chosen[rows], scores[cells] = arms[part.arms], part.scores.T
        if shares is not None:
            shares[cells] = part.probabilities
    return Choices(chosen, scores.T, shares)
