"""Three ways to pick each row's arm. Each gives an arm exactly the chance that is reported for it."""

from typing import NamedTuple

import numpy as np

from ...bart.jit import kernel
from ..rules.counting import CountingRule
from .request import Request


def equal_chances(allowed: np.ndarray) -> np.ndarray:
    return allowed / allowed.sum(axis=1, keepdims=True)


def with_floor(request: Request, odds: np.ndarray) -> np.ndarray:
    """A share of the rows gets any allowed arm: the rule's epsilon, or more if the floor needs it."""
    chances, floor = odds / odds.sum(axis=1, keepdims=True), request.learner.settings.min_probability
    if not floor and not request.rule.epsilon:
        return chances
    at_random = np.clip(floor * request.allowed.sum(axis=1, keepdims=True), request.rule.epsilon, 1)
    return (1 - at_random) * chances + at_random * equal_chances(request.allowed)


class Choices(NamedTuple):
    arms: np.ndarray  # (row,)
    scores: np.ndarray  # (arm, row) if asked for. They order the other arms; the choice need not be the best
    probabilities: np.ndarray  # (row, arm) if asked for


NOT_ASKED = np.zeros((0, 0))


def in_turn(request: Request, with_probabilities: bool, with_scores: bool) -> Choices:
    return Choices(
        request.randomness.in_turn(request.allowed),
        np.zeros(request.allowed.shape).T if with_scores else NOT_ASKED,
        equal_chances(request.allowed) if with_probabilities else NOT_ASKED,
    )


def after_start(request: Request, with_probabilities: bool, with_scores: bool) -> Choices:
    sample = _by_candidate if request.rule.counts_wins and request.lucky_arms is None else _by_chances
    return sample(request, with_probabilities, with_scores)


def _by_chances(request: Request, with_probabilities: bool, with_scores: bool) -> Choices:
    rule, allowed, counts = request.rule, request.allowed, request.counts
    uniforms = request.randomness.uniforms((len(allowed), 2))
    odds, scores = np.empty(allowed.shape), np.empty(allowed.shape).T if with_scores else NOT_ASKED
    for rows, draws in request.draws():
        odds[rows] = request.odds(draws, allowed[rows])
        if with_scores:
            draw_of_row = (uniforms[rows, 0] * draws.values.shape[1]).astype(np.int64)
            scores[:, rows] = rule.scores(draws, counts, draw_of_row)
    chances, arms = with_floor(request, odds), np.empty(len(allowed), np.int64)
    draw_arms(chances, uniforms, arms)
    return Choices(arms, scores, chances)


def _by_candidate(request: Request, with_probabilities: bool, with_scores: bool) -> Choices:
    """For a rule that counts wins. Playing one candidate needs no count, and can use each draw once."""
    rule, allowed, chances = request.rule, request.allowed, NOT_ASKED
    assert isinstance(rule, CountingRule)
    uniforms, arms = request.randomness.uniforms((len(allowed), 3)), np.zeros(len(allowed), np.int64)
    played = _draws_to_play(request, uniforms) if rule.has_candidate_per_draw else np.zeros_like(arms)
    if rule.leaves_draws_as_they_are and not with_probabilities:
        scores = request.reward_model.evaluate(request.contexts, played, request.some_arms)[:, 0]
    else:
        scores, wins, counts = np.empty(allowed.shape[::-1]), np.empty(allowed.shape), request.counts
        for rows, draws in request.draws():
            candidates = rule.candidates(draws, counts)
            scores[:, rows] = candidates[:, played[rows], np.arange(candidates.shape[2])]
            if with_probabilities:
                wins[rows] = rule.wins(candidates, draws, allowed[rows])
        if with_probabilities:
            chances = with_floor(request, wins)
    _pick_best(scores, allowed, rule.epsilon, request.learner.settings.min_probability, uniforms, arms)
    return Choices(arms, scores, chances)


def _draws_to_play(request: Request, uniforms: np.ndarray) -> np.ndarray:
    weights = request.learner.draw_weights
    if weights is None:
        return request.randomness.draws(uniforms, request.reward_model.n_draws, request.learner.n_refits)
    return np.searchsorted(np.cumsum(weights)[:-1], uniforms[:, 0], side="right")


@kernel
def draw_arms(chances: np.ndarray, uniforms: np.ndarray, arms: np.ndarray) -> None:
    for row in range(len(arms)):
        left = uniforms[row, 1]
        for arm in range(chances.shape[1]):
            if chances[row, arm] > 0 and left >= 0:
                arms[row] = arm
                left -= chances[row, arm]


@kernel
def _pick_best(
    scores: np.ndarray,
    allowed: np.ndarray,
    epsilon: float,
    floor: float,
    uniforms: np.ndarray,
    arms: np.ndarray,
) -> None:
    """Pick each row's best arm by (arm, row) ``scores``, or explore. ``uniforms`` is (row, 3)."""
    n_arms, n_rows = scores.shape
    for row in range(n_rows):
        best, n_allowed = -np.inf, 0
        for arm in range(n_arms):
            if allowed[row, arm]:
                best, n_allowed = max(best, scores[arm, row]), n_allowed + 1
        exploring = uniforms[row, 1] < max(epsilon, n_allowed * floor)
        n_options = 0
        for arm in range(n_arms):
            n_options += allowed[row, arm] and (exploring or scores[arm, row] == best)
        n_to_skip = int(uniforms[row, 2] * n_options)
        for arm in range(n_arms):
            if allowed[row, arm] and (exploring or scores[arm, row] == best):
                arms[row] = arm if n_to_skip >= 0 else arms[row]
                n_to_skip -= 1
