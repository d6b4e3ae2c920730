"""The linear part of the sum: a coefficient for each term and group, drawn one term at a time."""

import math

import numpy as np

from ..data.rows import Rows
from ..data.tiles import TILE
from ..jit import inlined
from ..model.forest import INTERCEPT, SLOPE
from ..model.leaf_prior import draw_vector, log_prior_of_stretch, stretch_variances
from ..random_numbers import normal, uniform
from ..simd.intrinsics import add_multiple, load_tile, store_tile, take_tally, tally_products
from ..simd.residual import BLOCK
from .state import State

_STRETCH_STEPS = 6  # each proposes a third as far as the one before


@inlined
def add_column(rows: Rows, group: int, target: np.ndarray, column: np.ndarray, factor: float) -> None:
    for tile in range(rows.first_tile[group], rows.first_tile[group + 1]):
        row = tile * TILE
        store_tile(target, row, add_multiple(load_tile(target, row), load_tile(column, row), factor))


@inlined
def _dot(state: State, group: int, first: np.ndarray, second: np.ndarray) -> float:
    lanes, total = state.residual.lanes, 0.0
    for tile in range(state.rows.first_tile[group], state.rows.first_tile[group + 1]):
        tally_products(lanes, 0, load_tile(first, tile * TILE), load_tile(second, tile * TILE))
        if tile % BLOCK == BLOCK - 1:
            total += take_tally(lanes, 0)
    return total + take_tally(lanes, 0)


@inlined
def draw_coefficients(state: State) -> None:
    """The residual must be settled before, and again after."""
    rows, residual, covariance, coefficients = (
        state.rows,
        state.residual,
        state.covariance,
        state.coefficients,
    )
    n_terms, n_groups = coefficients.shape
    for row in range(len(residual.slopes_fit)):
        residual.slopes_fit[row] = 0
    for term in range(n_terms):
        column = rows.terms[term]
        for group in range(n_groups):
            squares, precision = rows.term_squares[term, group], state.noise.precision[group]
            covariance.precision[group] = precision * squares
            covariance.weighted_sum[group] = precision * (
                _dot(state, group, residual.stored, column) + squares * coefficients[term, group]
            )
        draw_vector(covariance, SLOPE if term else INTERCEPT, state.rng)
        for group in range(n_groups):
            drawn = covariance.drawn[group]
            add_column(rows, group, residual.stored, column, coefficients[term, group] - drawn)
            if term:
                add_column(rows, group, residual.slopes_fit, column, drawn)
            coefficients[term, group] = drawn


@inlined
def stretch_slopes(state: State) -> None:
    """Multiply all slopes, and their prior's spread, by one factor; this follows `draw_coefficients`.

    Hundreds of slopes and their variance hold each other in place, so Gibbs steps alone barely shrink them.
    """
    residual, (n_terms, n_groups) = state.residual, state.coefficients.shape
    precision = weighted_sum = 0.0
    for group in range(n_groups):
        precision += state.noise.precision[group] * _dot(
            state, group, residual.slopes_fit, residual.slopes_fit
        )
        weighted_sum += state.noise.precision[group] * _dot(
            state, group, residual.slopes_fit, residual.stored
        )
    factor, log_density, reach = 1.0, 0.0, 1.0
    for _ in range(_STRETCH_STEPS):
        proposed = factor * math.exp(reach * normal(state.rng))
        proposed_density = (proposed - 1) * (weighted_sum - precision * (proposed - 1) / 2)
        proposed_density += log_prior_of_stretch(state.covariance, SLOPE, proposed)
        if math.log(uniform(state.rng)) < proposed_density - log_density:
            factor, log_density = proposed, proposed_density
        reach /= 3
    stretch_variances(state.covariance, SLOPE, factor)
    for group in range(n_groups):
        add_column(state.rows, group, residual.stored, residual.slopes_fit, 1 - factor)
        for term in range(1, n_terms):
            state.coefficients[term, group] *= factor
