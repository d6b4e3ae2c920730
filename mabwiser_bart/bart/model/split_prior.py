"""The prior on split rules, which is also their proposal, so that the two cancel in every ratio.

The Dirichlet's feature probabilities are integrated out. What is left is a Polya urn: a split copies
the feature of another split, or takes one uniformly. Infinite concentration is the uniform prior.
"""

import math
from typing import NamedTuple

import numpy as np

from ..data.binning import Rules, feature_of
from ..jit import inlined
from ..random_numbers import below, uniform
from .forest import Forest
from .prior import Prior

NO_FEATURE = -1


class SplitCounts(NamedTuple):
    """The features of each forest's splits."""

    features: np.ndarray  # (forest, split)
    uses: np.ndarray  # (forest, feature)


def split_concentration(prior: Prior) -> float:
    return prior.concentration if prior.split == "dirichlet" else math.inf


@inlined
def any_rule(rules: Rules, feature: int, rng: np.ndarray) -> np.uint32:
    first = rules.start[feature]
    return rules.code[first + below(rng, rules.start[feature + 1] - first)]


@inlined
def draw_rule(
    rules: Rules,
    split_counts: SplitCounts,
    forest: Forest,
    concentration: float,
    replaced: int,
    rng: np.ndarray,
) -> np.uint32:
    """Draw a rule given the forest's other splits: all of them, less one on the feature ``replaced``."""
    n_others = forest.stored.n_splits - (replaced != NO_FEATURE)
    if uniform(rng) * (n_others + concentration) < n_others:
        while True:
            feature = split_counts.features[forest.number, below(rng, forest.stored.n_splits)]
            if feature != replaced or below(rng, split_counts.uses[forest.number, feature]) > 0:
                break
    else:
        feature = rules.usable[below(rng, forest.stored.n_usable)]
    return any_rule(rules, feature, rng)


@inlined
def count_split(split_counts: SplitCounts, forest: Forest, rule: int) -> None:
    split_counts.features[forest.number, forest.stored.n_splits] = feature_of(rule)
    split_counts.uses[forest.number, feature_of(rule)] += 1
    forest.stored.n_splits += 1


@inlined
def uncount_split(split_counts: SplitCounts, forest: Forest, rule: int) -> None:
    forest.stored.n_splits -= 1
    features = split_counts.features[forest.number]
    position = np.uint64(forest.stored.n_splits)
    while features[position] != feature_of(rule):
        position -= np.uint64(1)
    features[position] = features[forest.stored.n_splits]
    split_counts.uses[forest.number, feature_of(rule)] -= 1
