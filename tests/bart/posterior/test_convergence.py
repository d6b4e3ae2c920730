import warnings

import numpy as np
import pytest
from scipy import signal

from mabwiser_bart.bart.posterior.convergence import effective_draws, r_hat


@pytest.mark.parametrize("n_draws", [51, 500])
@pytest.mark.parametrize(("memory", "offset"), [(0, 0), (-0.4, 0), (0.9, 0), (0.99, 0), (0.5, 2)])
def test_r_hat_and_effective_draws_match_arviz(n_draws, memory, offset):
    with warnings.catch_warnings(action="ignore"):
        import arviz
    noise = np.random.default_rng(0).standard_t(3, (5, 4, n_draws))
    draws = signal.lfilter([1], [1, -memory], noise) + offset * np.arange(4)[:, None]
    np.testing.assert_allclose(r_hat(draws), [arviz.rhat(one, method="rank") for one in draws], rtol=1e-6)
    np.testing.assert_allclose(
        effective_draws(draws), [arviz.ess(one, method="bulk") for one in draws], rtol=0.02
    )


@pytest.mark.parametrize("draws", [np.ones((1, 2, 10)), np.arange(6.0).reshape(1, 2, 3)])
def test_constant_or_very_short_chains_give_nan(draws):
    assert np.isnan([r_hat(draws), effective_draws(draws)]).all()
