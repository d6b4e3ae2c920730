"""The prior on a tree's shape."""

import numpy as np

from ..jit import inlined
from .prior import Prior
from .tree import MAX_LEAVES


def split_chance(prior: Prior) -> np.ndarray:
    """The chance that a node splits, by depth."""
    depth = np.arange(MAX_LEAVES + 1.0)
    if prior.depth == "geometric":
        return (prior.alpha or 0.45) ** depth
    return (prior.alpha or 0.95) * (1 + depth) ** -prior.beta


@inlined
def split_odds(split_chance: np.ndarray, depth: int) -> float:
    """Prior of a split with two leaves at this depth, against that of a leaf."""
    stop_below = 1 - split_chance[depth + 1]
    return split_chance[depth] * stop_below * stop_below / (1 - split_chance[depth])
