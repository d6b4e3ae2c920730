"""The linear part of the sum: a coefficient for each term and group, drawn one term at a time.

A block of terms shares two passes over the rows, since their products with each other say how each draw
changes the sums of the next.
"""

import numpy as np

from ..data.rows import TERMS_TOGETHER, TILE, Rows
from ..jit import called, inlined, signed
from ..model.forest import INTERCEPT, SLOPE
from ..model.leaf_prior import COMMON_VALUES, OWN_VALUES, draw_stretch, draw_vector
from ..simd.intrinsics import (
    LANES,
    STRIP,
    add_multiple,
    load_strip,
    load_tile,
    store_strip,
    take_tally,
    tally_products,
    weighted,
)
from ..simd.residual import BLOCK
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
def block_of_terms(state: State, first: int) -> range:
    return range(first, min(first + TERMS_TOGETHER, len(state.coefficients)))


@called
def add_terms(state: State, group: int, first: int, to_residual: bool, to_component: bool) -> None:
    """Add the block of terms that begins at ``first``, each times its factor in ``state.term_block``."""
    rows, residual, block = state.rows, state.residual, state.term_block
    for row in range(rows.first_tile[group] * TILE, rows.first_tile[group + 1] * TILE, STRIP):
        for is_component in range(not to_residual, 1 + to_component):
            target = residual.component if is_component else residual.stored
            factors = block.of_component if is_component else block.of_residual
            values = load_strip(target, row)
            for term in block_of_terms(state, first):
                column = load_strip(rows.terms, term * len(target) + row)
                values = add_multiple(values, column, factors[group, term - first])
            store_strip(target, row, values)


@inlined
def _sum_terms(state: State, group: int, first: int) -> None:
    """The products of the residual with a block of terms."""
    rows, residual, sums = state.rows, state.residual, state.term_block.sums
    start, end = signed(rows.first_tile[group]), signed(rows.first_tile[group + 1])
    for at in range(TERMS_TOGETHER):
        sums[group, at] = 0.0
    for first_tile in range(start, end, BLOCK):
        for row in range(first_tile * TILE, min(first_tile + BLOCK, end) * TILE, TILE):
            for term in block_of_terms(state, first):
                values = weighted(load_tile(residual.stored, row), rows.weights, row)
                column = load_tile(rows.terms, term * len(residual.stored) + row)
                tally_products(residual.lanes, (term - first) * LANES, values, column)
        for term in block_of_terms(state, first):
            sums[group, term - first] += take_tally(residual.lanes, (term - first) * LANES)


@inlined
def _draw_term(state: State, term: int, at: int) -> None:
    """It is at that place in its block. The block's sums follow the change, and the residual waits."""
    covariance, block, products = state.covariance, state.term_block, state.rows.term_products
    for group in range(len(covariance.drawn)):
        squares, precision = products[group, term, at], state.noise.precision[group]
        covariance.precision[group] = precision * squares
        covariance.weighted_sum[group] = precision * (
            block.sums[group, at] + squares * state.coefficients[term, group]
        )
    state.common_coefficients[term] = draw_vector(covariance, SLOPE if term else INTERCEPT, state.rng)
    for group in range(len(covariance.drawn)):
        drawn = covariance.drawn[group]
        change, state.coefficients[term, group] = state.coefficients[term, group] - drawn, drawn
        block.of_residual[group, at], block.of_component[group, at] = change, drawn * (term > 0)
        for later in range(at + 1, TERMS_TOGETHER):
            block.sums[group, later] += change * products[group, term, later]


@inlined
def draw_coefficients(state: State) -> None:
    """The residual must be settled before, and again after. The component ends as the slopes' sum."""
    n_terms, n_groups = state.coefficients.shape
    for row in range(len(state.residual.component)):
        state.residual.component[row] = 0
    for first in range(0, n_terms, TERMS_TOGETHER):
        for group in range(n_groups):
            _sum_terms(state, group, first)
        for term in block_of_terms(state, first):
            _draw_term(state, term, term - first)
        for group in range(n_groups):
            add_terms(state, group, first, np.bool_(True), np.bool_(True))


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
