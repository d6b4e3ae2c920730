"""Choosing an arm for each row, by the rule that applies to it."""

import numpy as np

from .best_of_draw import BEST_OF_DRAW
from .request import THOMPSON, Request
from .rule import Choices, Rule
from .smooth import SMOOTH
from .start import IN_TURN, rows_in_start


def _rules(request: Request) -> Rule | list[tuple[Rule, np.ndarray]]:
    """The rule of all rows, or else each rule with its rows."""
    learner = request.learner
    is_smooth = learner.settings.chances == "smooth" and request.strategy.name == THOMPSON
    after_start = SMOOTH if is_smooth else BEST_OF_DRAW
    if learner.started:
        return after_start
    if learner.reward_model is None or (in_start := rows_in_start(request)).all():
        return IN_TURN
    return [(IN_TURN, in_start), (after_start, ~in_start)] if in_start.any() else after_start


def probabilities(request: Request) -> np.ndarray:
    """(row, arm)."""
    rules = _rules(request)
    if isinstance(rules, Rule):
        return rules.probabilities(request)
    shares = np.empty(request.allowed.shape)
    for rule, rows in rules:
        shares[rows] = rule.probabilities(request.of_rows(rows))
    return shares


def choose(request: Request, with_probabilities: bool = False) -> Choices:
    rules = _rules(request)
    if isinstance(rules, Rule):
        return rules.choose(request, with_probabilities)
    shape = request.allowed.shape
    arms, scores = np.empty(shape[0], np.int64), np.empty(shape).T
    shares = np.empty(shape) if with_probabilities else None
    for rule, rows in rules:
        part = rule.choose(request.of_rows(rows), with_probabilities)
        arms[rows], scores[:, rows] = part.arms, part.scores
        if shares is not None:
            shares[rows] = part.probabilities
    return Choices(arms, scores, shares)
