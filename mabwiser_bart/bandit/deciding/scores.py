"""From the posterior to candidates: (arm, candidate, row) scores, of which a decision uses one set.

The arithmetic of a decision is in kernels: for one row, numpy's cost per call would be most of the time.
"""

import numpy as np

from ...bart.jit import inlined, kernel
from ..learning.arms import FEW_ROWS
from ..learning.reward_model import RewardModel
from .request import GREEDY, THOMPSON, Request

HALF_SURE = 80  # rows at which a neglected arm's spread is halfway from 1 to the setting


def candidate_scores(request: Request, reward_model: RewardModel, rows: slice) -> np.ndarray:
    """(arm, candidate, row): the scores that a decision picks one set of."""
    values, (name, strength) = (
        reward_model.evaluate(request.contexts[rows], None, request.some_arms),
        request.strategy,
    )
    if name == THOMPSON:
        spread = request.learner.settings.spread
        if spread != 1:
            _shrink_draws(
                values, spread, request.learner.status["fitted"], request.arms, np.empty(values.shape[2])
            )
        return values
    mean = values.mean(axis=1, keepdims=True)
    if name == GREEDY:
        return mean
    width = reward_model.width  # squares of raw rewards may overflow
    return mean + strength * width * ((values - mean) / width).std(axis=1, keepdims=True)


@inlined
def total(arm_rows: np.ndarray) -> int:
    n_rows = 0
    for arm in range(len(arm_rows)):
        n_rows += arm_rows[arm]
    return n_rows


@inlined
def neglect_of(n_rows: int, n_arms: int, n_fitted: int) -> float:
    """The fraction by which an arm's rows fall short of an equal share."""
    return 1.0 if n_rows < FEW_ROWS else max(1 - n_rows * n_arms / n_fitted, 0.0)


@inlined
def kept_spread(spread: float, neglect: float, relative_rows: float) -> float:
    """A neglected arm with few rows keeps its spread, since a rare region where it pays may yet be unseen."""
    return spread + (1 - spread) * neglect / (1 + relative_rows**2)


@kernel
def _shrink_draws(
    values: np.ndarray, spread: float, arm_rows: np.ndarray, arms: np.ndarray, means: np.ndarray
) -> None:
    """Pull each arm's draws towards their mean, in place; ``means`` is (row,) scratch."""
    n_arms, n_draws, n_rows = values.shape
    n_fitted = total(arm_rows)
    for arm in range(n_arms):
        own_rows = arm_rows[arms[arm]]
        kept = kept_spread(spread, neglect_of(own_rows, len(arm_rows), n_fitted), own_rows / HALF_SURE)
        for row in range(n_rows):
            means[row] = 0.0
        for draw in range(n_draws):
            for row in range(n_rows):
                means[row] += values[arm, draw, row]
        for row in range(n_rows):
            means[row] /= n_draws
        for draw in range(n_draws):
            for row in range(n_rows):
                values[arm, draw, row] = means[row] + kept * (values[arm, draw, row] - means[row])
