"""What one model's chains share: its settings, and its data laid out for the kernels."""

from dataclasses import dataclass

import numpy as np

from .grid import Grid, bin_rows, make_grid, make_rules
from .locality import ORDERED_FROM, local_order
from .prior import NOISE_QUANTILE, Prior
from .rules import Rules
from .scale import Scale, linear_noise
from .state import Rows
from .terms import NO_TERMS, Terms, fill_terms, make_terms
from .tiles import TILE, aligned

MAX_TREES = 1000  # of each kind; slots are numbered in 16 bits
MAX_FEATURES = 20_000
_SAMPLED_CELLS, _SAMPLED_ROWS = 2_000_000, (2_000, 20_000)  # the sample behind grids and the reference noise
_CELLS_A_CALL = 20_000_000  # keeps each kernel call short enough for Ctrl-C


@dataclass(frozen=True)
class Design:
    """The sum's parts."""

    prior: Prior
    n_own: int  # trees in each group's own forest
    n_shared: int = 0
    n_groups: int = 1


@dataclass(frozen=True, eq=False)
class Problem:
    design: Design
    scale: Scale
    grid: Grid
    terms: Terms
    rules: Rules
    rows: Rows
    reference_noise: np.ndarray  # (group,) standardised
    noise_is_fixed: np.ndarray  # (group,)

    def __sizeof__(self) -> int:
        """Dask sends an argument once for all its tasks only if it is known to be large."""
        return sum(array.nbytes for array in (*self.rows, *self.grid, *self.rules))

    @property
    def noise_prior_squares(self) -> np.ndarray:
        return np.where(self.noise_is_fixed, 0.0, NOISE_QUANTILE * self.reference_noise**2)


def evenly_spaced(n_rows: int, most: int) -> np.ndarray:
    return np.arange(n_rows) if n_rows <= most else np.arange(most) * n_rows // most


def _lay_out(
    grid: Grid, terms: Terms, contexts: np.ndarray, chosen: np.ndarray, target: np.ndarray, count: np.ndarray
) -> Rows:
    """``chosen`` and ``target`` are in group order."""
    first_tile = np.concatenate([[0], np.cumsum(-(-count // TILE))])
    n_padded = first_tile[-1] * TILE
    places = np.arange(len(chosen)) + np.repeat(first_tile[:-1] * TILE - (np.cumsum(count) - count), count)
    bins = aligned((contexts.shape[1], n_padded), np.uint8, 1)  # padding must not look like missing values
    columns = aligned((len(terms.feature), n_padded), np.float32, 0)
    step = max(_CELLS_A_CALL // contexts.shape[1], 1)
    for first in range(0, len(chosen), step):
        part = chosen[first : first + step], places[first : first + step]
        bin_rows(grid, contexts, *part, bins)
        if len(columns):
            fill_terms(terms, contexts, *part, columns)
    squares = np.zeros((len(columns), len(count)))
    for group in np.flatnonzero(count) if len(columns) else ():
        own = columns[:, first_tile[group] * TILE : first_tile[group + 1] * TILE]
        squares[:, group] = np.einsum("ij,ij->i", own, own, dtype=np.float64)
    padded_target, present = np.zeros(n_padded, np.float32), np.zeros(n_padded, bool)
    padded_target[places], present[places] = target, True
    words = np.packbits(present, bitorder="little").view(np.int64)
    return Rows(
        bins, columns, squares, padded_target, words, first_tile.astype(np.uint32), count.astype(float)
    )


def _gather_similar(rows: Rows, n_sampled: int) -> None:
    """Reorder each large group's rows in place."""
    for group in np.flatnonzero(rows.n_rows >= ORDERED_FROM):
        first, count = int(rows.first_tile[group]) * TILE, int(rows.n_rows[group])
        own = slice(first, first + count)
        order = local_order(rows.bins[:, own], rows.target[own], evenly_spaced(count, n_sampled))
        for column in (*rows.bins, *rows.terms, rows.target):
            column[own] = column[own][order]


def make_problem(
    design: Design,
    contexts: np.ndarray,
    categorical: np.ndarray,
    chosen: np.ndarray,
    target: np.ndarray,
    scale: Scale,
    groups: np.ndarray | None = None,
    reference_noise: float | None = None,
) -> Problem:
    """Prepare the rows ``contexts[chosen]``, whose targets and groups are given.

    ``reference_noise`` is standardised; by default it comes from a linear fit. A group whose targets
    are all equal gets a fixed noise, since a learned one would collapse and the posterior with it: the
    reference, or what one more row as far off as the other groups' range would give, if that is less.
    """
    groups = np.zeros(len(chosen), np.int64) if groups is None else groups
    standardised = scale.standardise(target)
    sampled = evenly_spaced(len(chosen), int(np.clip(_SAMPLED_CELLS // contexts.shape[1], *_SAMPLED_ROWS)))
    sample = contexts[chosen[sampled]]
    if reference_noise is None:
        reference_noise = linear_noise(sample[:, ~categorical], standardised[sampled])
    ordered = np.array(sample.T, order="C") if len(sample) else np.full((contexts.shape[1], 1), np.nan)
    ordered.sort(axis=1)
    grid = make_grid(ordered, categorical, design.prior.max_bins)
    terms = make_terms(ordered, categorical) if design.prior.linear else NO_TERMS

    order = np.argsort(groups, kind="stable")
    count = np.bincount(groups, minlength=design.n_groups)
    rows = _lay_out(grid, terms, contexts, chosen[order], standardised[order], count)
    _gather_similar(rows, len(sampled))
    has_missing = (rows.bins.min(axis=1, initial=1) == 0) & ~np.isnan(ordered[:, 0])

    first_target = np.append(standardised[order], 0)[np.cumsum(count) - count]
    fixed = np.bincount(groups, standardised != first_target[groups], design.n_groups) == 0
    noise = np.full(design.n_groups, reference_noise)
    if design.prior.noise is not None:
        noise[:], fixed[:] = np.clip(design.prior.noise / scale.width, 1e-6, 1e30), True
    elif fixed.any() and len(chosen) and (extent := np.ptp(standardised)):
        noise[fixed] = np.minimum(reference_noise, extent / np.sqrt(count[fixed] + 1))
    return Problem(design, scale, grid, terms, make_rules(grid, has_missing), rows, noise, fixed)
