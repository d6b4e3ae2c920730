"""Slopes are drawn in blocks, which must give what drawing them one by one on the rows would."""

import numpy as np
import pytest

from mabwiser_bart import Prior
from mabwiser_bart.bart.data.rows import TERMS_TOGETHER
from mabwiser_bart.bart.model.forest import Design
from mabwiser_bart.bart.sampler.recording import empty_recorder
from mabwiser_bart.bart.sampler.sweep import Sweep, run_sweeps
from tests.bart import naive
from tests.bart.chains import assert_state_is_whole, swept

N_ROWS, N_FEATURES = 2600, 2 * TERMS_TOGETHER + 2


def training_set(is_weighted):
    """Correlated features, which fill two blocks and a part of a third."""
    rng = np.random.default_rng(0)
    contexts = rng.random((N_ROWS, N_FEATURES)) + rng.random((N_ROWS, 1))
    groups, weights = rng.integers(2, size=N_ROWS), rng.uniform(0.5, 2, N_ROWS) if is_weighted else None
    target = np.einsum("rf,rf->r", contexts - 1, rng.normal(0, 0.1, (2, N_FEATURES))[groups])
    design = Design(Prior(linear=True, noise=0.01), 0, 1, 2)
    return naive.training_set_of(design, contexts, target, None, groups, weights=weights)


def products(training, group):
    places, groups = naive.real_rows(training)
    columns = training.rows.terms[:, places[groups == group]].astype(float)
    return columns * naive.row_weights(training)[groups == group] @ columns.T


@pytest.mark.parametrize("is_weighted", [False, True])
def test_each_term_has_its_products_with_those_of_its_block(is_weighted):
    training = training_set(is_weighted)
    for group, term in np.ndindex(2, N_FEATURES + 1):
        expected = products(training, group)[term, term - term % TERMS_TOGETHER :][:TERMS_TOGETHER]
        np.testing.assert_allclose(training.rows.term_products[group, term, : len(expected)], expected, 1e-6)


@pytest.mark.parametrize("is_weighted", [False, True])
def test_slopes_vary_as_those_of_least_squares(is_weighted):
    training, drawn = training_set(is_weighted), []
    state = swept(training, 300, n_moves=1)
    for _ in range(3000):
        run_sweeps(state, empty_recorder(state, 0), 2, Sweep(1.0, 1.0, 1), False)
        drawn.append(state.coefficients[1:].copy())
    assert_state_is_whole(training, state)
    for group in range(2):
        exact = 0.01 * np.sqrt(np.diag(np.linalg.inv(products(training, group)))[1:])
        np.testing.assert_allclose(np.std(drawn, axis=0)[:, group], exact, rtol=0.1)
