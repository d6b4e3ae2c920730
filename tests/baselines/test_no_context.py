import numpy as np
import pandas as pd
import pytest

from mabwiser_bart.baselines import make_policy

ARMS = ["a", "b"]


def fitted(rewards, contexts=None, **settings):
    policy = make_policy("no-context", ARMS, **settings)
    policy.fit(
        ARMS * (len(rewards) // 2), rewards, np.zeros((len(rewards), 1)) if contexts is None else contexts
    )
    return policy


def test_it_believes_in_each_arms_mean_within_alpha_standard_errors():
    rewards = np.random.default_rng(0).exponential([1, 3], (2000, 2))
    policy = fitted(rewards[:1990].ravel(), alpha=0.5)
    policy.partial_fit(ARMS * 10, rewards[1990:].ravel(), np.zeros((20, 1)))
    mean, spread = policy.belief([[0]])
    np.testing.assert_allclose(mean[0], rewards.mean(axis=0), rtol=1e-3)
    np.testing.assert_allclose(spread[0], 0.5 * rewards.std() / np.sqrt(2000), rtol=1e-2)


def test_neither_the_context_nor_the_rewards_units_change_a_decision():
    rng = np.random.default_rng(0)
    clicks = (rng.random(400) < 0.1) * 1.0
    telling = pd.DataFrame({"click": clicks, "text": "x"})
    plain = fitted(clicks).predict(np.zeros((400, 1)))
    assert set(plain) == set(ARMS)
    assert fitted(clicks, telling).predict(telling) == plain == fitted(50 * clicks - 3).predict(telling)


def test_an_arm_with_no_click_yet_is_still_tried():
    assert 0.01 < fitted([1, 0] + [0, 0] * 50).predict(np.zeros((2000, 1))).count("b") / 2000 < 0.5


@pytest.mark.parametrize(("n_columns", "n_decisions"), [(1, 3), (3, 1)])
def test_a_series_is_a_column_or_a_row_as_for_the_other_policies(n_columns, n_decisions):
    policy = fitted(np.arange(20), np.zeros((20, n_columns)))
    assert np.size(policy.predict(pd.Series([1, 2, 3]))) == n_decisions
