import numpy as np
import pytest
from scipy import stats

from mabwiser_bart.bart.model.likelihood import (
    NOISE_DEGREES,
    NOISE_QUANTILE,
    Gaussian,
    Scale,
    linear_noise,
    robust_scale,
)
from mabwiser_bart.bart.sampler.training_set import make_training_set
from tests.bart.chains import (
    CATEGORICAL,
    JOINT,
)


def test_reference_noise_is_that_of_least_squares():
    rng = np.random.default_rng(0)
    contexts = rng.random((50, 3)) * [1, 1e3, 1e9]
    target = contexts[:, 0] / 2 + rng.normal(0, 0.1, 50)
    squares = np.linalg.lstsq(np.column_stack([np.ones(50), contexts / contexts.max(axis=0)]), target)[1][0]
    assert linear_noise(contexts, target) == pytest.approx(np.sqrt(squares / 46), abs=1e-5)
    assert linear_noise(contexts[:3], target[:3]) == pytest.approx(target[:3].std(ddof=1))
    assert stats.chi2.cdf(NOISE_QUANTILE, NOISE_DEGREES) == pytest.approx(0.1)


def test_a_group_with_equal_targets_has_a_fixed_noise_that_falls_with_its_rows():
    groups = np.repeat([0, 1, 2], [3, 99, 10])
    target = (np.arange(112) == 111) * 1.0
    training = make_training_set(
        JOINT, np.zeros((112, 4)), CATEGORICAL, np.arange(112), target, Gaussian(Scale(0, 1), 0.25), groups
    )
    assert training.noise_prior.is_fixed.tolist() == [True, True, False]
    np.testing.assert_allclose(training.noise_prior.reference, [0.25, 0.1, 0.25])


def test_robust_scale_ignores_one_huge_reward_but_not_rare_clicks():
    rewards = np.random.default_rng(0).exponential(size=1000)
    assert robust_scale(np.append(rewards, 1e6)).width == pytest.approx(robust_scale(rewards).width, rel=0.05)
    clicks = np.arange(1000) < 3
    assert robust_scale(clicks * 1.0).width == pytest.approx(4 * clicks.std())
