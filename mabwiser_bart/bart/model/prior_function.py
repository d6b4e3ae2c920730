"""Functions drawn from the default prior, for simulated problems."""

import math

import numpy as np

from ...errors import InputError
from ..data.binning import make_binning
from .prior import Prior, signal_variance
from .tree import split_chance

_N_TREES = 100


def draw_prior_function(contexts: np.ndarray, seed: int) -> np.ndarray:
    """One function's values at these rows of numbers, which also give the cuts."""
    prior, rng = Prior(), np.random.default_rng(seed)
    n_rows, n_features = contexts.shape
    binning = make_binning(np.sort(contexts.T, axis=1), np.zeros(n_features, bool), prior.max_bins)
    usable, chance = np.flatnonzero(binning.n_cuts), split_chance(prior)
    if not len(usable):
        raise InputError("no column of the contexts varies, so no tree can split")
    feature_chance = rng.dirichlet(np.full(len(usable), prior.concentration / len(usable)))

    def leaves(rows: np.ndarray, depth: int) -> list[np.ndarray]:
        if rng.random() >= chance[depth]:
            return [rows]
        feature = rng.choice(usable, p=feature_chance)
        left = contexts[rows, feature] <= binning.cuts[feature, rng.integers(binning.n_cuts[feature])]
        return leaves(rows[left], depth + 1) + leaves(rows[~left], depth + 1)

    values = np.zeros(n_rows)
    for _ in range(_N_TREES):
        while not all(map(len, tree := leaves(np.arange(n_rows), 0))):
            pass  # the prior has no tree with an empty leaf
        for rows in tree:
            values[rows] += rng.normal(0, math.sqrt(signal_variance(prior) / _N_TREES))
    return values
