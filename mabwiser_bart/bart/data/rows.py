"""The training rows, laid out for the kernels: sorted into groups, each padded to whole tiles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .binning import Binning, bin_rows
from .levels import PADDING
from .linear_terms import Terms, fill_terms
from .row_order import ORDERED_FROM, local_order
from .tiles import TILE, aligned
from .whitening import change_basis

MAX_FEATURES = 20_000
TERMS_TOGETHER = 8  # in a block, which one pass reads side by side; more would outrun the prefetcher
_CELLS_PER_CALL = 20_000_000  # keeps each kernel call short enough for Ctrl-C
_ROWS_PER_PRODUCT = 4 * TILE  # their copy stays in the cache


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
