"""The linear part of the sum: a coefficient for each term and group, drawn one term at a time."""

import numpy as np

from ..data.rows import Rows
from ..data.tiles import TILE
from ..jit import called, inlined
from ..model.forest import INTERCEPT, SLOPE
from ..model.leaf_prior import COMMON_VALUES, OWN_VALUES, draw_stretch, draw_vector
from ..simd.intrinsics import (
    STRIP,
    add_multiple,
    load_strip,
    load_tile,
    store_strip,
    take_tally,
    tally_products,
    weighted,
)
from ..simd.partition import BLOCK
from .state import State


@called
def add_column(rows: Rows, group: int, target: np.ndarray, column: np.ndarray, factor: float) -> None:
    for row in range(rows.first_tile[group] * TILE, rows.first_tile[group + 1] * TILE, STRIP):
        store_strip(target, row, add_multiple(load_strip(target, row), load_strip(column, row), factor))


@called
def dot(state: State, group: int, first: np.ndarray, second: np.ndarray) -> float:
    lanes, total = state.residual.lanes, 0.0
    for tile in range(state.rows.first_tile[group], state.rows.first_tile[group + 1]):
        values = weighted(load_tile(first, tile * TILE), state.rows.weights, tile * TILE)
        tally_products(lanes, 0, values, load_tile(second, tile * TILE))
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
    for row in range(len(residual.component)):
        residual.component[row] = 0
    for term in range(n_terms):
        column = rows.terms[term]
        for group in range(n_groups):
            squares, precision = rows.term_squares[term, group], state.noise.precision[group]
            covariance.precision[group] = precision * squares
            covariance.weighted_sum[group] = precision * (
                dot(state, group, residual.stored, column) + squares * coefficients[term, group]
            )
        state.common_coefficients[term] = draw_vector(covariance, SLOPE if term else INTERCEPT, state.rng)
        for group in range(n_groups):
            drawn = covariance.drawn[group]
            add_column(rows, group, residual.stored, column, coefficients[term, group] - drawn)
            if term:
                add_column(rows, group, residual.component, column, drawn)
            coefficients[term, group] = drawn


@inlined
def stretch_slopes(state: State) -> None:
    """Multiply all slopes, and their prior's spread, by one factor; this follows `draw_coefficients`.

    Hundreds of slopes and their variance hold each other in place, so Gibbs steps alone barely shrink them.
    """
    residual, (n_terms, n_groups) = state.residual, state.coefficients.shape
    precision = weighted_sum = 0.0
    for group in range(n_groups):
        precision += state.noise.precision[group] * dot(state, group, residual.component, residual.component)
        weighted_sum += state.noise.precision[group] * dot(state, group, residual.component, residual.stored)
    factor = draw_stretch(
        state.covariance, SLOPE, OWN_VALUES | COMMON_VALUES, precision, weighted_sum, state.rng
    )
    for group in range(n_groups):
        add_column(state.rows, group, residual.stored, residual.component, 1 - factor)
        for term in range(1, n_terms):
            state.coefficients[term, group] *= factor
    for term in range(1, n_terms):
        state.common_coefficients[term] *= factor
