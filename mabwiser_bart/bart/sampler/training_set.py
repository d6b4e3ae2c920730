"""What one model's chains share: its design, its likelihood, and its data laid out for the kernels."""

from dataclasses import dataclass

import numpy as np

from ..data.binning import Binning, blurred, make_binning, make_rules
from ..data.down_sampling import discount
from ..data.levels import NO_COLUMN, PADDING, Levels, factor_levels
from ..data.linear_terms import NO_TERMS, Terms, fill_terms, make_terms
from ..data.rows import Rows, group_of_places, lay_out, order_large_groups, representative
from ..data.split_rules import Rules
from ..data.tiles import aligned
from ..data.whitening import MOST_WHITENED, whitening_basis
from ..model.forest import Design
from ..model.likelihood import Gaussian
from ..model.noise import NoisePrior

_SAMPLED_CELLS, _SAMPLED_ROWS = 2_000_000, (2_000, 20_000)  # the sample behind cuts and the reference noise
_NO_CLUSTERS = np.zeros(0, np.int64)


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
