"""The rule that plays the best arm of one candidate, and counts each arm's wins for its chance."""

import numpy as np

from ...bart.jit import kernel
from ...bart.posterior.fitted_model import row_blocks
from ..learning.reward_model import RewardModel
from .probabilities import count_wins, with_exploration
from .request import THOMPSON, Request
from .rule import Choices, Rule
from .scores import candidate_scores


def _scores_and_shares(
    request: Request, reward_model: RewardModel, candidate_of_row: np.ndarray, with_probabilities: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    """(arm, row) scores under each row's candidate, and the probabilities if they are wanted."""
    if request.strategy.name == THOMPSON and request.learner.settings.spread == 1 and not with_probabilities:
        return reward_model.evaluate(request.contexts, candidate_of_row, request.some_arms)[:, 0], None
    n_rows, n_arms = request.allowed.shape
    scores, wins = np.empty((n_arms, n_rows)), np.zeros((n_rows, n_arms))
    weights = request.weights if with_probabilities else None
    for rows in row_blocks(n_rows, n_arms * reward_model.n_draws):
        candidates = candidate_scores(request, reward_model, rows)
        scores[:, rows] = candidates[:, candidate_of_row[rows], np.arange(candidates.shape[2])]
        if with_probabilities:
            weights = np.ones(candidates.shape[1]) if weights is None else weights
            count_wins(candidates, request.allowed[rows], weights, wins[rows])
    return scores, with_exploration(request, wins) if with_probabilities else None


def _probabilities(request: Request) -> np.ndarray:
    any_candidate = np.zeros(len(request.contexts), np.int64)
    shares = _scores_and_shares(request, request.reward_model, any_candidate, True)[1]
    assert shares is not None
    return shares


def _draw_candidates(request: Request, reward_model: RewardModel, uniforms: np.ndarray) -> np.ndarray:
    if request.strategy.name != THOMPSON:
        return np.zeros(len(uniforms), np.int64)
    weights = request.weights
    if weights is None:
        return request.randomness.draws(uniforms, reward_model.n_draws, request.learner.n_refits)
    return np.searchsorted(np.cumsum(weights)[:-1], uniforms[:, 0], side="right")


def _choose(request: Request, with_probabilities: bool) -> Choices:
    reward_model, allowed = request.reward_model, request.allowed
    uniforms, arms = request.randomness.uniforms((len(allowed), 3)), np.zeros(len(allowed), np.int64)
    candidate_of_row = _draw_candidates(request, reward_model, uniforms)
    scores, shares = _scores_and_shares(request, reward_model, candidate_of_row, with_probabilities)
    _pick_arms(scores, allowed, request.epsilon, request.learner.settings.min_probability, uniforms, arms)
    return Choices(arms, scores, shares)


BEST_OF_DRAW = Rule(_probabilities, _choose)


@kernel
def _pick_arms(
    scores: np.ndarray,
    allowed: np.ndarray,
    epsilon: float,
    floor: float,
    uniforms: np.ndarray,
    arms: np.ndarray,
) -> None:
    """Pick each row's best arm by (arm, row) ``scores``, or explore. ``uniforms`` is (row, 3) uniforms."""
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
