import numpy as np
import pytest
from scipy import stats

from mabwiser_bart.bart import random_numbers
from mabwiser_bart.bart.jit import kernel


@kernel
def fill_with_draws(state, shape, out):
    for at in range(out.shape[1]):
        out[0, at], out[1, at] = random_numbers.uniform(state), random_numbers.normal(state)
        out[2, at], out[3, at] = random_numbers.gamma(state, shape), random_numbers.below(state, 7)


@pytest.mark.parametrize("shape", [1.5, 400.0])
def test_random_numbers_follow_their_distributions(shape):
    draws = np.empty((4, 1_000_000))
    fill_with_draws(np.array([1], np.uint64), shape, draws)
    for sample, law in zip(draws, (stats.uniform(), stats.norm(), stats.gamma(shape)), strict=False):
        assert stats.kstest(sample, law.cdf).pvalue > 1e-4
    assert stats.chisquare(np.bincount(draws[3].astype(int))).pvalue > 1e-4
    n_far = int((np.abs(draws[1]) > 3.8).sum())
    assert stats.binomtest(n_far, draws.shape[1], 2 * stats.norm.sf(3.8)).pvalue > 1e-4
