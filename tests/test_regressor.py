import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import make_friedman1
from sklearn.utils.estimator_checks import parametrize_with_checks

import mabwiser_bart
from mabwiser_bart import BARTRegressor, Prior
from mabwiser_bart.bart.posterior.convergence import effective_draws


def small(**settings):
    return BARTRegressor(
        **{"n_trees": 20, "n_chains": 2, "n_burn": 50, "n_draws": 20, "random_state": 0} | settings
    )


ONLY_IN_DISTRIBUTION = {
    "check_sample_weight_equivalence_on_dense_data": "a chain on other rows takes another path"
}


@parametrize_with_checks([small()], expected_failed_checks=lambda _: ONLY_IN_DISTRIBUTION)
def test_scikit_learns_estimator_checks(estimator, check):
    check(estimator)


def test_it_fits_friedmans_function_with_honest_intervals():
    (X, y), (tests, truth) = (
        make_friedman1(1000, noise=1, random_state=0),
        make_friedman1(500, random_state=1),
    )
    model = BARTRegressor(random_state=0).fit(X, y)
    draws = model.predict_draws(tests)
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    assert draws.shape == (2000, 500) and np.allclose(model.predict(tests), draws.mean(axis=0))
    assert np.sqrt(np.mean((draws.mean(axis=0) - truth) ** 2)) < 0.75
    assert ((lower < truth) & (truth < upper)).mean() > 0.9
    assert model.noise_.mean() == pytest.approx(1, abs=0.15) and model.feature_importances_[:5].sum() > 0.95


def test_a_weight_counts_as_that_many_rows():
    rng = np.random.default_rng(0)
    X, weights = rng.integers(0, 3, (60, 1)), rng.integers(0, 9, 60)
    y, levels = X[:, 0] + rng.normal(size=60), [[0], [1], [2]]
    weighted = small(n_draws=3000).fit(X, y, sample_weight=weights)
    repeated = small(n_draws=3000).fit(np.repeat(X, weights, axis=0), np.repeat(y, weights))
    (mean, std), (other_mean, other_std) = (
        model.predict(levels, return_std=True) for model in (weighted, repeated)
    )
    np.testing.assert_allclose(mean, other_mean, atol=0.02)
    np.testing.assert_allclose(std, other_std, rtol=0.06)
    np.testing.assert_allclose(std, weighted.predict_draws(levels).std(axis=0))
    assert weighted.noise_.mean() == pytest.approx(repeated.noise_.mean(), rel=0.01)


def test_rows_of_weight_zero_leave_no_trace_and_a_bad_weight_is_named():
    X, y = make_friedman1(50, random_state=0)
    weights = np.arange(50) % 5 > 0
    skipped = small().fit(X, np.where(weights, y, 1e9), sample_weight=weights)
    assert np.array_equal(skipped.predict(X), small().fit(X[weights], y[weights]).predict(X))
    with pytest.raises(ValueError, match=r"sample_weight must be positive.*row 7 is -1"):
        small().fit(X, y, sample_weight=np.where(np.arange(50) == 7, -1, 1))


def test_fast_moves_fit_as_well_and_mix_better():
    (X, y), (tests, truth) = (
        make_friedman1(1000, noise=1, random_state=0),
        make_friedman1(100, random_state=1),
    )
    paper, fast = (
        BARTRegressor(random_state=0, moves=moves).fit(X, y).predict_draws(tests)
        for moves in ("paper", "fast")
    )
    assert np.sqrt(np.mean((fast.mean(axis=0) - truth) ** 2)) < 0.75
    n_paper, n_fast = (np.median(effective_draws(draws.T.reshape(100, 4, -1))) for draws in (paper, fast))
    assert n_fast > 2 * n_paper


def test_the_linear_term_fits_a_line_better_than_steps():
    rng = np.random.default_rng(0)
    X, tests = rng.random((2, 300, 8))
    y = X.sum(axis=1) + rng.normal(0, 0.3, 300)
    steps, line = (small(prior=Prior(linear=linear), n_burn=500).fit(X, y) for linear in (False, True))
    assert (
        np.std(line.predict(tests) - tests.sum(axis=1)) < np.std(steps.predict(tests) - tests.sum(axis=1)) / 2
    )


def test_frames_may_hold_strings_and_gaps():
    frame = pd.DataFrame({"kind": ["x", "y", None] * 40, "size": [1.0, np.nan] * 60})
    y = np.array([0, 3, 6] * 40) + np.array([0, 1] * 60)
    model = small(n_burn=300).fit(frame, y)
    assert model.feature_names_in_.tolist() == ["kind", "size"]
    np.testing.assert_allclose(model.predict(frame[["size", "kind"]]), y, atol=0.1)


@pytest.mark.parametrize(("n_rows", "n_features"), [(1, 1), (2, 3), (5, 800)])
@pytest.mark.parametrize("constant", [False, True])
def test_few_rows_and_constant_data_work(n_rows, n_features, constant):
    X = np.random.default_rng(0).random((n_rows, n_features)) * (not constant)
    y = np.full(n_rows, 7.0) if constant else 7 + X[:, 0]
    draws = small().fit(X, y).predict_draws(X)
    assert np.abs(draws.mean(axis=0) - y).max() < 0.5 and draws.std(axis=0).min() > 0


def test_a_fixed_noise_stays_fixed_and_jobs_change_nothing():
    X, y = make_friedman1(300, noise=1, random_state=0)
    one, two = (small(prior=Prior(noise=2.5), n_jobs=n_jobs, n_burn=5000).fit(X, y) for n_jobs in (1, 2))
    np.testing.assert_allclose(one.noise_, 2.5, rtol=1e-6)
    assert np.array_equal(one.predict_draws(X), two.predict_draws(X))


def test_it_works_where_no_cache_can_be_written_and_without_wide_vectors(tmp_path):
    """Files stand where the cache folders would go, which stops root too. Results match bit for bit."""
    package = tmp_path / "mabwiser_bart"
    shutil.copytree(
        Path(mabwiser_bart.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    for blocker in [
        *(path.parent / "__pycache__" for path in package.rglob("__init__.py")),
        tmp_path / "home",
    ]:
        blocker.touch()
    code = """
import numpy as np
from mabwiser_bart import BARTRegressor, Prior
X = np.random.default_rng(0).random((600, 3))
model = BARTRegressor(10, 1, 50, 5, random_state=0, prior=Prior(linear=True)).fit(X, X[:, 0] * X[:, 1])
print(model.predict_draws(X)[:, ::100].tolist())
"""
    home = str(tmp_path / "home")
    bare = {"HOME": home, "XDG_CACHE_HOME": home, "NUMBA_CACHE_DIR": "", "NUMBA_CPU_NAME": "generic"}
    results = [
        subprocess.run(
            [sys.executable, "-c", code], cwd=folder, env=os.environ | extra, capture_output=True, check=True
        )
        for folder, extra in ((tmp_path, bare), (None, {}))
    ]
    assert results[0].stdout == results[1].stdout and b"compiling" in results[0].stderr
    assert not list(tmp_path.rglob("*.kernel"))
