"""Kernels that keep a count, a mean and a variance in each leaf of a tree ensemble."""

from typing import NamedTuple

import numpy as np
from numba import njit

from mabwiser_bart.bart.jit import cached


class Ensemble(NamedTuple):
    """All trees' nodes, end to end. A row goes to the first child if its feature is at most the threshold."""

    roots: np.ndarray
    feature: np.ndarray  # -1 at a leaf
    threshold: np.ndarray
    children: np.ndarray  # (node, 2)
    figures: np.ndarray  # (node, 3): count, mean and sum of squared deviations of the rows' contributions


@njit(inline="always")
def _leaf(ensemble: Ensemble, node: int, arm: int, n_arms: int, row: np.ndarray) -> int:
    """The trees were grown on (one-hot arm, context)."""
    while ensemble.feature[node] >= 0:
        feature = ensemble.feature[node]
        value = row[feature - n_arms] if feature >= n_arms else np.float32(feature == arm)
        node = ensemble.children[node, int(value > ensemble.threshold[node])]
    return node


@cached
def add_rows(
    ensemble: Ensemble,
    arms: np.ndarray,
    n_arms: int,
    rows: np.ndarray,
    targets: np.ndarray,
    rate: float,
    boosted: bool,
) -> None:
    """A row contributes `rate` times its target or, if boosted, times what earlier trees left of it."""
    residuals = targets.copy()
    leaves = np.empty(len(rows), dtype=np.int64)
    figures = ensemble.figures
    for root in ensemble.roots:
        for index in range(len(rows)):
            leaf = leaves[index] = _leaf(ensemble, root, arms[index], n_arms, rows[index])
            deviation = rate * residuals[index] - figures[leaf, 1]
            figures[leaf, 0] += 1
            figures[leaf, 1] += deviation / figures[leaf, 0]
            figures[leaf, 2] += deviation * deviation * (1 - 1 / figures[leaf, 0])
        if boosted:
            for index in range(len(rows)):
                residuals[index] -= figures[leaves[index], 1]


@cached
def ensemble_moments(ensemble: Ensemble, n_arms: int, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sums of the leaves' means and of those means' variances, each of shape (row, arm)."""
    mean = np.zeros((len(rows), n_arms))
    variance = np.zeros((len(rows), n_arms))
    figures = ensemble.figures
    for index in range(len(rows)):
        for root in ensemble.roots:
            for arm in range(n_arms):
                leaf = _leaf(ensemble, root, arm, n_arms, rows[index])
                count = figures[leaf, 0]
                mean[index, arm] += figures[leaf, 1]
                if count > 1:
                    variance[index, arm] += figures[leaf, 2] / (count * (count - 1))
    return mean, variance
