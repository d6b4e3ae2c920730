"""What one model's chains share: its design, its likelihood, and its data laid out for the kernels."""

from dataclasses import dataclass

import numpy as np
import scipy

from ..data.binning import Binning, Rules, blurred, make_binning, make_rules
from ..data.levels import NO_COLUMN, PADDING, Levels, factor_levels
from ..data.linear_terms import MOST_WHITENED, NO_TERMS, Terms, fill_terms, make_terms, whitening_basis
from ..data.rows import Rows, aligned, group_of_places, lay_out, order_large_groups, representative
from ..model.forest import Design
from ..model.likelihood import Gaussian, NoisePrior

_FEWEST_ROWS, _LEAST_RATIO, _SIGNIFICANCE = 10, 2.0, 1e-4
_SAMPLED_CELLS, _SAMPLED_ROWS = 2_000_000, (2_000, 20_000)  # the sample behind cuts and the reference noise
_NO_CLUSTERS = np.zeros(0, np.int64)


# Weights that undo a down-sampling by the target, such as every click and one in ten of the rest. A kept row
# stands for many at other contexts, not for many at its own. Counted in full, the rows that were all kept
# would seem to fill the gaps between the others, and trees would learn those gaps by heart.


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
    if scipy.stats.mannwhitneyu(weights[light], weights[heavy]).pvalue > _SIGNIFICANCE:
        return 1.0
    cells = groups.astype(np.uint64)
    for column in contexts.T:
        cells = (cells ^ column[row_indices].view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        cells ^= cells >> np.uint64(32)
    return 1 + (ratio - 1) * float(np.mean(~np.isin(cells[light], cells[heavy])))


@dataclass(frozen=True, eq=False)
class TrainingSet:
    design: Design
    likelihood: Gaussian
    noise_prior: NoisePrior
    binning: Binning
    shown_binning: Binning  # which the fitted model keeps
    terms: Terms
    rules: Rules
    rows: Rows
    cluster_sizes: np.ndarray  # (cluster,) whose rows, one after another, are the first group
    levels: tuple[Levels, ...] = ()  # of each factor
    basis: np.ndarray | None = None  # (slope, component), if the rows hold components of the terms

    @property
    def n_usable_within(self) -> int:
        """The usable features that may vary within a cluster."""
        n_features = len(self.binning.n_cuts) - self.design.n_cluster_features
        return int(np.searchsorted(self.rules.usable, n_features))

    def of_terms(self, slopes: np.ndarray) -> np.ndarray:
        """From a chain's slopes, along the first axis, to those of the terms."""
        return slopes if self.basis is None else np.einsum("tc,c...->t...", self.basis, slopes)

    def of_components(self, slopes: np.ndarray) -> np.ndarray:
        """The other way."""
        return slopes if self.basis is None else np.linalg.solve(self.basis, slopes)

    def __sizeof__(self) -> int:
        """Dask sends an argument once for all its tasks only if it is known to be large."""
        return sum(array.nbytes for array in (*self.rows, *self.binning, *self.rules) if array is not None)


def _basis(terms: Terms, sample: np.ndarray) -> np.ndarray | None:
    if not 1 < len(terms.feature) - 1 <= MOST_WHITENED:
        return None
    columns, rows = aligned((len(terms.feature), len(sample)), np.float32, 0), np.arange(len(sample))
    fill_terms(terms, sample, rows, rows, columns)
    return whitening_basis(columns[1:])


def make_training_set(
    design: Design,
    contexts: np.ndarray,
    categorical: np.ndarray,
    row_indices: np.ndarray,
    target: np.ndarray,
    likelihood: Gaussian,
    groups: np.ndarray | None = None,
    weights: np.ndarray | None = None,
    cluster_sizes: np.ndarray = _NO_CLUSTERS,
    periods: np.ndarray | None = None,
) -> TrainingSet:
    """Prepare the rows ``contexts[row_indices]``, whose targets, groups and positive weights are given.

    ``periods`` are those of the factor that has no column.
    """
    groups = np.zeros(len(target), np.int64) if groups is None else groups
    standardised = likelihood.standardise(target)
    sampled = representative(
        len(target), weights, int(np.clip(_SAMPLED_CELLS // contexts.shape[1], *_SAMPLED_ROWS))
    )
    sample = contexts[row_indices[sampled]]
    sample[:, list(design.unsplit)] = np.nan
    if weights is not None:
        weights = weights / discount(contexts, row_indices, groups, target, weights)
    noise_prior = likelihood.noise_prior(
        design, standardised, groups, weights, (sample[:, ~categorical], standardised[sampled])
    )
    ordered = np.array(sample.T, order="C") if len(sample) else np.full((contexts.shape[1], 1), np.nan)
    ordered.sort(axis=1)
    binning = make_binning(
        ordered, categorical, design.prior.max_bins, design.hides_values and design.is_hierarchical
    )
    terms = make_terms(ordered, categorical) if design.prior.linear else NO_TERMS
    basis = _basis(terms, sample) if design.prior.whiten else None

    order = np.argsort(groups, kind="stable")
    count = np.bincount(groups, minlength=design.n_groups)
    rows = lay_out(
        binning,
        terms,
        contexts,
        row_indices[order],
        standardised[order],
        None if weights is None else weights[order],
        count,
        basis,
    )
    padded_groups = group_of_places(rows)
    is_row = padded_groups != PADDING
    columns = np.zeros((len(design.factors), len(is_row)))
    for column, factor in zip(columns, design.factors, strict=True):
        if periods is not None and factor.column == NO_COLUMN:
            column[is_row] = periods[order]
        else:
            column[is_row] = contexts[row_indices[order], factor.column]
    order_large_groups(rows, len(sampled), int(design.n_effects > 0), list(columns))
    levels = [
        factor_levels(factor, column, padded_groups, design.n_groups)
        for column, factor in zip(columns, design.factors, strict=True)
    ]
    has_missing = (rows.bins.min(axis=1, initial=1) == 0) & ~np.isnan(ordered[:, 0])
    return TrainingSet(
        design=design,
        likelihood=likelihood,
        noise_prior=noise_prior,
        binning=binning,
        shown_binning=blurred(binning, ordered, standardised) if design.hides_values else binning,
        terms=terms,
        rules=make_rules(binning, has_missing),
        rows=rows,
        cluster_sizes=cluster_sizes,
        levels=tuple(levels),
        basis=basis,
    )
