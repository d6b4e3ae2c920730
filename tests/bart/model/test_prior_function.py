import numpy as np
import pytest

from mabwiser_bart.bart.model.prior_function import draw_prior_function


def test_functions_from_the_prior_have_its_spread():
    contexts = np.random.default_rng(0).random((50, 4))
    values = np.array([draw_prior_function(contexts, seed) for seed in range(100)])
    assert values.std() == pytest.approx(0.25, rel=0.15)
