"""An order of rows in which similar ones share a tile. A leaf then misses most tiles, and passes skip those.

The order changes the rounding of sums, and nothing else.
"""

import numpy as np

from .tiles import TILE

ORDERED_FROM = 64 * TILE  # rows in a group; with fewer, a tile spans too much of the features' space
_KEY_BITS, _BITS_PER_FEATURE = 16, 4


def _ranks(bins: np.ndarray) -> np.ndarray:
    """For each bin, the sixteenth of these rows in which its middle lies."""
    counts = np.bincount(bins, minlength=256)
    middles = (np.cumsum(counts) - counts / 2) / len(bins)
    return np.minimum(middles * 2**_BITS_PER_FEATURE, 2**_BITS_PER_FEATURE - 1).astype(np.uint16)


def _explained(ranks: np.ndarray, centred: np.ndarray) -> float:
    """The squares that the ranks' means explain, beyond what they would by chance."""
    counts = np.bincount(ranks)
    squares = np.sum(np.bincount(ranks, centred) ** 2 / np.maximum(counts, 1))
    return float(squares - (np.count_nonzero(counts) - 1) * centred.var())


def local_order(bins: np.ndarray, target: np.ndarray, sampled: np.ndarray) -> np.ndarray:
    """Halve the (feature, row) ``bins`` again and again, by the features that matter on the sampled rows."""
    centred = target[sampled] - target[sampled].mean()
    ranks = [_ranks(column[sampled]) for column in bins]
    worth = np.array(
        [_explained(rank[column[sampled]], centred) for rank, column in zip(ranks, bins, strict=True)]
    )
    bits_left = np.full(len(bins), _BITS_PER_FEATURE)
    key = np.zeros(len(target), np.uint16)
    for _ in range(min(_KEY_BITS, bits_left.sum())):
        feature = np.argmax(np.where(bits_left > 0, worth, -np.inf))
        bits_left[feature] -= 1
        worth[feature] /= 4  # what halving a straight line leaves of its variance
        half = (ranks[feature] >> bits_left[feature] & 1).astype(np.uint16)[bins[feature]]
        key = key << 1 | half ^ key & 1  # a Gray code, so that neighbouring cells differ in one halving
    return np.argsort(key, kind="stable")
