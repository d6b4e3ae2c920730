"""The linear part of the sum: a coefficient for each term and group, drawn one term at a time."""

from .covariance import draw_vector
from .jit import inlined
from .residual import BLOCK
from .state import INTERCEPT, SLOPE, State
from .tiles import TILE, add_multiple, load_tile, store_tile, take_tally, tally_products


@inlined
def subtract_term(state: State, term: int, group: int, coefficient: float) -> None:
    stored, column, first_tile = state.residual.stored, state.rows.terms[term], state.rows.first_tile
    for tile in range(first_tile[group], first_tile[group + 1]):
        row = tile * TILE
        store_tile(stored, row, add_multiple(load_tile(stored, row), load_tile(column, row), -coefficient))


@inlined
def _dot_residual(state: State, term: int, group: int) -> float:
    residual, column, first_tile = state.residual, state.rows.terms[term], state.rows.first_tile
    total = 0.0
    for tile in range(first_tile[group], first_tile[group + 1]):
        tally_products(
            residual.lanes, 0, load_tile(residual.stored, tile * TILE), load_tile(column, tile * TILE)
        )
        if tile % BLOCK == BLOCK - 1:
            total += take_tally(residual.lanes, 0)
    return total + take_tally(residual.lanes, 0)


@inlined
def draw_coefficients(state: State) -> None:
    """The residual must be settled before, and again after."""
    covariance, coefficients = state.covariance, state.coefficients
    n_terms, n_groups = coefficients.shape
    for term in range(n_terms):
        for group in range(n_groups):
            squares, precision = state.rows.term_squares[term, group], state.noise.precision[group]
            covariance.weight[group] = precision * squares
            covariance.pull[group] = precision * (
                _dot_residual(state, term, group) + squares * coefficients[term, group]
            )
        draw_vector(covariance, SLOPE if term else INTERCEPT, state.rng)
        for group in range(n_groups):
            subtract_term(state, term, group, covariance.drawn[group] - coefficients[term, group])
            coefficients[term, group] = covariance.drawn[group]
