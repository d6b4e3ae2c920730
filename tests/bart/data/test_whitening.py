from dataclasses import replace

import numpy as np
import pytest

from mabwiser_bart import BARTRegressor, Prior
from mabwiser_bart.bart.data.linear_terms import change_basis, whitening_basis
from tests.problems import bandit, forest


def sensors(n_rows, rng):
    """Six nearly equal columns, and a target that is the difference of two."""
    contexts = rng.normal(size=(n_rows, 1)) + 0.03 * rng.normal(size=(n_rows, 6))
    return contexts, (contexts[:, 0] - contexts[:, 1]) / 0.042


def test_components_are_uncorrelated_and_their_variances_the_roots_of_the_eigenvalues():
    rng = np.random.default_rng(0)
    columns = (rng.normal(size=(4, 4)) + 3 * np.eye(4)) @ rng.normal(size=(4, 300_000)) / 10
    roots = np.sqrt(np.linalg.eigvalsh(np.corrcoef(columns)))
    change_basis(columns, whitening_basis(columns))
    np.testing.assert_allclose(12 * np.cov(columns), np.diag(roots / roots.mean()), atol=0.005)


def test_repeated_and_constant_terms_and_fewer_rows_than_terms_leave_a_basis():
    columns = np.array([[1, -1], [1, -1], [0, 0], [-2, 2]]) / 4
    assert np.linalg.cond(whitening_basis(columns)) < 1e6


def test_a_contrast_of_correlated_features_is_learned_from_fewer_rows():
    rng = np.random.default_rng(0)
    (contexts, truth), (new, new_truth) = sensors(100, rng), sensors(300, rng)
    errors = {}
    for whiten in (False, True):
        model = BARTRegressor(n_trees=20, prior=Prior(linear=True, whiten=whiten), random_state=0)
        errors[whiten] = np.std(model.fit(contexts, rng.normal(truth, 0.5)).predict(new) - new_truth)
    assert errors[True] < 0.3 and errors[True] < errors[False] / 2


def test_a_warm_chain_keeps_its_slopes_when_the_basis_changes():
    """With no burn-in and one draw, slopes that were lost on the way could not be learned again."""
    rng = np.random.default_rng(0)
    contexts, truth = sensors(2100, rng)
    prior = replace(forest("tuned").prior, whiten=True)
    mab = bandit("tuned", arms=[0], prior=prior, refresh="manual", warm_burn=0, n_draws=1, n_burn=100)
    mab.fit([0] * 2090, rng.normal(truth, 0.1)[:2090], contexts[:2090])
    mab.partial_fit([0] * 10, truth[2090:], contexts[2090:])
    mab.refresh()
    assert mab.posterior(contexts).mean()[0].to_numpy() == pytest.approx(truth, abs=0.15)
