"""Weights that undo a down-sampling by the target, such as every click and one in ten of the rest.

A kept row stands for many at other contexts, not for many at its own. Counted in full, the rows that were all
kept would seem to fill the gaps between the others, and trees would learn those gaps by heart.
"""

import numpy as np
from scipy import stats

_FEWEST_ROWS, _LEAST_RATIO, _SIGNIFICANCE = 10, 2.0, 1e-4


def discount(
    contexts: np.ndarray, row_indices: np.ndarray, groups: np.ndarray, target: np.ndarray, weights: np.ndarray
) -> float:
    """The divisor of all weights: 1, unless they depend on the target, at contexts that do not repeat."""
    edges = np.unique(np.quantile(target, [0.1, 0.5, 0.9]))
    band = np.searchsorted(edges, target) + np.searchsorted(edges, target, "right")  # a tie has its own
    members = [rows for at in np.unique(band) if len(rows := np.flatnonzero(band == at)) >= _FEWEST_ROWS]
    medians = [float(np.median(weights[rows])) for rows in members]
    if not members or (ratio := max(medians) / min(medians)) < _LEAST_RATIO:
        return 1.0
    light, heavy = members[np.argmin(medians)], members[np.argmax(medians)]
    if stats.mannwhitneyu(weights[light], weights[heavy]).pvalue > _SIGNIFICANCE:
        return 1.0
    cells = groups.astype(np.uint64)
    for column in contexts.T:
        cells = (cells ^ column[row_indices].view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        cells ^= cells >> np.uint64(32)
    return 1 + (ratio - 1) * float(np.mean(~np.isin(cells[light], cells[heavy])))
