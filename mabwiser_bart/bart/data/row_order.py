"""An order of rows in which similar ones share a tile. A leaf then misses most tiles, and passes skip those.

The order changes the rounding of sums, and nothing else.
"""

import numpy as np

from ..jit import kernel
from .tiles import TILE

ORDERED_FROM = 64 * TILE  # rows in a group; with fewer, a tile spans too much of the features' space
_KEY_BITS, _BITS_PER_FEATURE = 16, 4


@kernel
def _fill_histograms(
    bins: np.ndarray, sampled: np.ndarray, centred: np.ndarray, counts: np.ndarray, sums: np.ndarray
) -> None:
    """By (feature, bin). numpy's would hold the GIL, and so hold up requests during a background refresh."""
    for feature in range(len(counts)):
        for at in range(len(sampled)):
            counts[feature, bins[feature, sampled[at]]] += 1
            sums[feature, bins[feature, sampled[at]]] += centred[at]


def _ranks_and_variances(
    bins: np.ndarray, target: np.ndarray, sampled: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each bin's sixteenth of the rows, and the squares that a feature's sixteenths explain beyond chance."""
    centred, n_ranks = target[sampled] - target[sampled].mean(), 2**_BITS_PER_FEATURE
    counts, sums = np.zeros((2, len(bins), 256))
    _fill_histograms(bins, sampled, centred, counts, sums)
    middles = (np.cumsum(counts, axis=1) - counts / 2) / len(sampled)
    ranks = np.minimum(middles * n_ranks, n_ranks - 1).astype(np.uint16)
    cells = (ranks + n_ranks * np.arange(len(bins))[:, None]).ravel()
    rank_counts, rank_sums = (
        np.bincount(cells, each.ravel(), len(bins) * n_ranks).reshape(-1, n_ranks) for each in (counts, sums)
    )
    squares = np.sum(rank_sums**2 / np.maximum(rank_counts, 1), axis=1)
    return ranks, squares - (np.count_nonzero(rank_counts, axis=1) - 1) * centred.var()


def local_order(bins: np.ndarray, target: np.ndarray, sampled: np.ndarray) -> np.ndarray:
    """Halve the (feature, row) ``bins`` again and again, by the features that matter on the sampled rows."""
    ranks, explained = _ranks_and_variances(bins, target, sampled)
    bits_left = np.full(len(bins), _BITS_PER_FEATURE)
    key = np.zeros(len(target), np.uint16)
    for _ in range(min(_KEY_BITS, bits_left.sum())):
        feature = np.argmax(np.where(bits_left > 0, explained, -np.inf))
        bits_left[feature] -= 1
        explained[feature] /= 4  # what halving a straight line leaves of its variance
        half = (ranks[feature] >> bits_left[feature] & 1).astype(np.uint16).take(bins[feature])
        key = key << 1 | half ^ key & 1  # a Gray code, so that neighbouring cells differ in one halving
    return np.argsort(key, kind="stable")
