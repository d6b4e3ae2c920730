"""The training rows, laid out for the kernels: sorted into groups, and padded to whole tiles."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..jit import kernel
from .binning import Binning, bin_rows
from .levels import PADDING
from .linear_terms import Terms, change_basis, fill_terms

TILE = 256  # rows
ORDERED_FROM = 64 * TILE  # rows in a group; with fewer, a tile spans too much of the features' space
_KEY_BITS, _BITS_PER_FEATURE = 16, 4
MAX_FEATURES = 20_000
TERMS_TOGETHER = 8  # in a block, which one pass reads side by side; more would outrun the prefetcher
_CELLS_PER_CALL = 20_000_000  # keeps each kernel call short enough for Ctrl-C
_ROWS_PER_PRODUCT = 4 * TILE  # their copy stays in the cache


def aligned(shape: int | tuple[int, ...], dtype: Any, fill: float | None = None) -> np.ndarray:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = (math.prod(shape) if isinstance(shape, tuple) else shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    array = memory[start : start + size].view(dtype).reshape(shape)
    if fill is not None:
        array.fill(fill)
    return array


# An order of rows in which similar ones share a tile. A leaf then misses most tiles, and passes skip those.
# The order changes the rounding of sums, and nothing else.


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


class Rows(NamedTuple):
    """The training data, which chains only read."""

    bins: np.ndarray  # (feature, row) uint8
    terms: np.ndarray  # (term, row) float32 columns of the linear part; the first is the intercept
    term_products: np.ndarray  # (group, term, term of its block) float32 weighted sums over the rows
    target: np.ndarray  # (row,) float32, standardised
    present: np.ndarray  # (word,) bits of the rows that are not padding
    first_tile: np.ndarray  # (group + 1,)
    n_rows: np.ndarray  # (group,)
    weights: np.ndarray | None  # (row,) float32 factors of the noise's precision; None compiles a faster path
    total_weight: np.ndarray  # (group,)


def evenly_spaced(n_rows: int, most: int) -> np.ndarray:
    return np.arange(n_rows) if n_rows <= most else np.arange(most) * n_rows // most


def representative(n_rows: int, weights: np.ndarray | None, most: int) -> np.ndarray:
    """Indices of evenly spaced rows, as if each row were repeated as often as its weight says."""
    if weights is None:
        return evenly_spaced(n_rows, most)
    ends = np.cumsum(weights)
    size = int(min(max(round(ends[-1]), n_rows), most))
    return np.searchsorted(ends, (np.arange(size) + 0.5) * (ends[-1] / size))


def _first_tiles(count: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(-(-count // TILE))])


def _places(count: np.ndarray) -> tuple[np.ndarray, int]:
    """Where rows go among the padded ones, given each group's count; and how many those are."""
    first_place = _first_tiles(count) * TILE
    shift = np.repeat(first_place[:-1] - (np.cumsum(count) - count), count)
    return np.arange(count.sum()) + shift, int(first_place[-1])


def group_of_places(rows: Rows) -> np.ndarray:
    """(padded row,)."""
    is_row = np.unpackbits(rows.present.view(np.uint8), bitorder="little").view(bool)
    return np.where(is_row, np.repeat(np.arange(len(rows.n_rows)), np.diff(rows.first_tile) * TILE), PADDING)


def lay_out(
    binning: Binning,
    terms: Terms,
    contexts: np.ndarray,
    row_indices: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray | None,
    count: np.ndarray,
    basis: np.ndarray | None = None,
) -> Rows:
    """``row_indices``, ``target`` and ``weights`` are in group order. See `whitening` for the ``basis``."""
    places, n_padded = _places(count)
    bins = aligned((contexts.shape[1], n_padded), np.uint8, 1)  # padding must not look like missing values
    columns = aligned((len(terms.feature), n_padded), np.float32, 0)
    step = max(_CELLS_PER_CALL // contexts.shape[1], 1)
    for first in range(0, len(row_indices), step):
        part = row_indices[first : first + step], places[first : first + step]
        bin_rows(binning, contexts, *part, bins)
        if len(columns):
            fill_terms(terms, contexts, *part, columns)
    if basis is not None:
        change_basis(columns[1:], basis)
    return _with_targets(bins, columns, target, weights, count, places)


def taken_rows(rows: Rows, taken: np.ndarray) -> Rows:
    """Those at these ascending places."""
    count = np.diff(np.searchsorted(taken, rows.first_tile.astype(np.int64) * TILE))
    places, n_padded = _places(count)
    bins = aligned((len(rows.bins), n_padded), np.uint8, 1)
    columns = aligned((len(rows.terms), n_padded), np.float32, 0)
    for part, whole in zip((*bins, *columns), (*rows.bins, *rows.terms), strict=True):
        part[places] = whole[taken]
    weights = None if rows.weights is None else rows.weights[taken]
    return _with_targets(bins, columns, rows.target[taken], weights, count, places)


def _term_products(columns: np.ndarray, weights: np.ndarray | None, first_tile: np.ndarray) -> np.ndarray:
    """Summed in float64, so that rounding to float32 hides differences between BLAS builds."""
    n_groups, n_blocks = len(first_tile) - 1, -(-len(columns) // TERMS_TOGETHER)
    products = np.zeros((n_groups, n_blocks, TERMS_TOGETHER, TERMS_TOGETHER))
    for group in range(n_groups if n_blocks else 0):
        end = first_tile[group + 1] * TILE
        for first in range(first_tile[group] * TILE, end, _ROWS_PER_PRODUCT):
            own = slice(first, min(first + _ROWS_PER_PRODUCT, end))
            part = np.zeros((n_blocks * TERMS_TOGETHER, own.stop - first))
            part[: len(columns)] = columns[:, own]
            blocks = part.reshape(n_blocks, TERMS_TOGETHER, -1)
            products[group] += (blocks if weights is None else blocks * weights[own]) @ blocks.swapaxes(1, 2)
    return products.reshape(n_groups, n_blocks * TERMS_TOGETHER, TERMS_TOGETHER).astype(np.float32)


def _with_targets(
    bins: np.ndarray,
    columns: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray | None,
    count: np.ndarray,
    places: np.ndarray,
) -> Rows:
    first_tile, n_padded = _first_tiles(count), bins.shape[1]
    padded_target, present = np.zeros(n_padded, np.float32), np.zeros(n_padded, bool)
    padded_target[places], present[places] = target, True
    words = np.packbits(present, bitorder="little").view(np.int64)
    padded_weights, total_weight = None, count.astype(float)
    if weights is not None:
        padded_weights = aligned(n_padded, np.float32, 0)
        padded_weights[places] = weights
        total_weight = np.bincount(
            np.repeat(np.arange(len(count)), count), padded_weights[places], len(count)
        )
    products = _term_products(columns, padded_weights, first_tile)
    tiles, n_rows = first_tile.astype(np.uint32), count.astype(float)
    return Rows(bins, columns, products, padded_target, words, tiles, n_rows, padded_weights, total_weight)


def order_large_groups(
    rows: Rows, n_sampled: int, first_group: int = 0, others: Sequence[np.ndarray] = ()
) -> None:
    """Reorder each large group's rows in place, in the ``others`` too."""
    for group in first_group + np.flatnonzero(rows.n_rows[first_group:] >= ORDERED_FROM):
        first, count = int(rows.first_tile[group]) * TILE, int(rows.n_rows[group])
        own = slice(first, first + count)
        order = local_order(rows.bins[:, own], rows.target[own], evenly_spaced(count, n_sampled))
        for column in (
            *rows.bins,
            *rows.terms,
            rows.target,
            *others,
            *([] if rows.weights is None else [rows.weights]),
        ):
            column[own] = column[own].take(order)
