"""From odds to chances, with the least that each allowed arm keeps. Masks and chances are (row, arm)."""

import numpy as np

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
