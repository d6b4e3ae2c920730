"""The prior on split rules, which is also their proposal, so that the two cancel in every ratio.

The Dirichlet's feature probabilities are integrated out. What is left is a Polya urn: a split copies
the feature of another split, or takes one uniformly. Infinite concentration is the uniform prior.
"""

from typing import Any

import numpy as np

from .generator import below, uniform
from .jit import inlined
from .rules import Rules, feature_of
from .state import Urn

NO_FEATURE = -1


@inlined
def draw_rule(
    rules: Rules, urn: Urn, forest: Any, index: int, concentration: float, replaced: int, rng: np.ndarray
) -> np.uint32:
    """Draw a rule given the forest's other splits: all of them, less one on the feature ``replaced``."""
    n_others = forest.n_splits - (replaced != NO_FEATURE)
    if uniform(rng) * (n_others + concentration) < n_others:
        while True:
            feature = urn.features[index, below(rng, forest.n_splits)]
            if feature != replaced or below(rng, urn.uses[index, feature]) > 0:
                break
    else:
        feature = rules.usable[below(rng, len(rules.usable))]
    first = rules.start[feature]
    return rules.code[first + below(rng, rules.start[feature + 1] - first)]


@inlined
def add_to_urn(urn: Urn, forest: Any, index: int, rule: int) -> None:
    urn.features[index, forest.n_splits] = feature_of(rule)
    urn.uses[index, feature_of(rule)] += 1
    forest.n_splits += 1


@inlined
def remove_from_urn(urn: Urn, forest: Any, index: int, rule: int) -> None:
    forest.n_splits -= 1
    features = urn.features[index]
    position = np.uint64(forest.n_splits)
    while features[position] != feature_of(rule):
        position -= np.uint64(1)
    features[position] = features[forest.n_splits]
    urn.uses[index, feature_of(rule)] -= 1
