import numpy as np
import pytest

from mabwiser_bart.bart.sampler.training_set import discount
from tests.problems import bandit

RATES = np.array([[0.02, 0.06], [0.05, 0.03]])  # (kind, arm)


@pytest.mark.parametrize("variant", ["paper", "tuned", "one-hot", "multi"])
def test_weights_recover_the_rates_of_a_down_sampled_log(variant):
    rng = np.random.default_rng(0)
    kind, arms = rng.integers(0, 2, (2, 100_000))
    clicks = rng.random(len(arms)) < RATES[kind, arms]
    kept = clicks | (rng.random(len(arms)) < 0.1)
    mab = bandit(variant, arms=[0, 1])
    mab.fit(arms[kept], clicks[kept], 1 + kind[kept, None], weights=np.where(clicks, 1, 10)[kept])
    np.testing.assert_allclose(mab.posterior([[1], [2]]).mean(), RATES, atol=0.005)


@pytest.mark.parametrize(("n_rows", "rate", "one_in"), [(4000, 0.05, 10), (100_000, 0.005, 100)])
@pytest.mark.parametrize("variant", ["paper", "tuned"])
def test_trees_do_not_learn_the_gaps_between_down_sampled_rows(variant, n_rows, rate, one_in):
    rng = np.random.default_rng(0)
    contexts, arms, rates = rng.random((n_rows, 3)), rng.integers(0, 2, n_rows), np.array([1, 1.5]) * rate
    clicks = rng.random(n_rows) < rates[arms]
    kept = clicks | (rng.random(n_rows) < 1 / one_in)
    mab = bandit(variant, arms=[0, 1], n_draws=400)  # the posterior is wide, so its mean takes many draws
    mab.fit(arms[kept], clicks[kept], contexts[kept], weights=np.where(clicks, 1, one_in)[kept])
    np.testing.assert_allclose(mab.posterior(rng.random((500, 3))).mean().mean(), rates, rtol=0.3)


def test_weights_count_in_full_where_they_are_counts_or_unrelated_to_the_reward():
    rng = np.random.default_rng(0)
    contexts, rows, groups, clicks = (
        rng.random((400, 2)),
        np.arange(400),
        np.zeros(400, int),
        np.arange(400) % 2.0,
    )
    by_reward = np.where(clicks, 1.0, 10)
    assert discount(contexts, rows, groups, clicks, by_reward) == 10
    assert discount(contexts, rows // 2, groups, clicks, by_reward) == 1
    assert discount(contexts, rows, groups, clicks, rng.lognormal(0, 2, 400)) == 1


@pytest.mark.parametrize("weight", [1e-60, 1e-6, 1e6, 1e12])
@pytest.mark.parametrize("variant", ["paper", "tuned"])
def test_extreme_weights_leave_a_posterior_within_reach_of_the_rewards(variant, weight):
    rng = np.random.default_rng(0)
    mab, contexts = bandit(variant, arms=[0, 1]), rng.random((200, 2))
    mab.fit([0, 1] * 100, contexts[:, 0], contexts, weights=np.where(rng.random(200) < 0.3, weight, 1))
    assert np.abs(mab.posterior(contexts).mean().to_numpy() - contexts[:, :1]).mean() < 0.1


def test_a_weight_past_the_limit_is_named():
    with pytest.raises(ValueError, match=r"at most 1e\+12.*row 1 is"):
        bandit(arms=[0, 1]).fit([0, 1], [0, 1], [[0], [1]], weights=[1, 1e30])
