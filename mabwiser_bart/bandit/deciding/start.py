"""The start: until the arms on offer have had their first rows, they take turns."""

import numpy as np

from .probabilities import equal_shares
from .request import Request
from .rule import Choices, Rule


def rows_in_start(request: Request) -> np.ndarray:
    """(row,) whether its allowed arms have fewer than ``initial_pulls`` rows per arm in the posterior."""
    learner, allowed = request.learner, request.allowed
    if learner.started or learner.reward_model is None:
        return np.full(len(allowed), not learner.started)
    learned = learner.status["learned"]
    return np.einsum("ra,a->r", allowed, learned - max(learner.settings.initial_pulls, 1)) < 0


def _choose(request: Request, with_probabilities: bool) -> Choices:
    arms = request.randomness.in_turn(request.allowed)
    return Choices(
        arms, np.zeros(request.allowed.shape).T, equal_shares(request) if with_probabilities else None
    )


IN_TURN = Rule(equal_shares, _choose)
