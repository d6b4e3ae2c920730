"""The start: until the arms on offer have had their first rows, they take turns."""

import numpy as np

from .request import Request


def rows_in_start(request: Request) -> np.ndarray:
    """(row,) whether its allowed arms have fewer than ``initial_pulls`` rows per arm in the posterior."""
    learner, allowed = request.learner, request.allowed
    if learner.started or learner.reward_model is None:
        return np.full(len(allowed), not learner.started)
    learned = learner.status["learned"]
    return np.einsum("ra,a->r", allowed, learned - max(learner.settings.initial_pulls, 1)) < 0
