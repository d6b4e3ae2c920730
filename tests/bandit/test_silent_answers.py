"""Valid input that would give a wrong answer without a word."""

import warnings

import numpy as np
import pytest

from mabwiser_bart.bandit.row_checks import dominant_reward
from tests.problems import bandit, both_presets, logged, probes

RNG = np.random.default_rng(0)


def test_fit_warns_when_it_leaves_the_start_unfinished():
    with pytest.warns(UserWarning, match="in turn.* 15 rows; it has 14") as caught:
        bandit().fit(*logged(14))
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        bandit().fit(*logged(15))


@both_presets
def test_weights_count_towards_the_start(variant):
    mab, contexts = bandit(variant, arms="AB"), [[region] for region in range(4) for _ in "AB"]
    with warnings.catch_warnings(action="error"):
        mab.fit(list("AB") * 4, [0.02, 0.05] * 4, contexts, weights=[25_000] * 8)
    assert mab.predict_proba(contexts)["B"].min() > 0.9


def test_weights_end_the_start_of_the_arms_on_offer():
    mab = bandit(arms="abcdefgh")
    mab.partial_fit(["a", "b"] * 2, [0, 1] * 2, probes(4), weights=[5] * 4)
    assert mab.predict_proba(probes(), ["a", "b"])["b"].min() > 0.9
    assert (mab.predict_proba(probes()) == 1 / 8).all(axis=None)


def test_small_weights_do_not_prolong_the_start():
    with warnings.catch_warnings(action="error"):
        bandit().fit(*logged(15), weights=[0.01] * 15)


def test_a_dominant_reward_is_named_by_its_row_in_the_call_and_is_not_clipped():
    (arms, rewards, contexts), mab = logged(300), bandit(refresh="manual")
    rewards[[17, 40]], weights = -9999, np.arange(300) > 2
    with pytest.warns(UserWarning, match="-9999 at row 17 and on 1 more") as caught:
        mab.fit(arms, rewards, contexts, weights=weights)
    assert caught[0].filename == __file__
    assert mab.posterior(contexts).mean()["c"].mean() < -20
    mab.fit(*logged(300))
    mab.partial_fit(["a"], [0.5], probes(1))
    with pytest.warns(UserWarning, match="500 at row 1,"):
        mab.partial_fit(["a", "b"], [0.5, 500], probes(2))


@pytest.mark.parametrize("usual", [RNG.normal(10, 2, 6000), RNG.random(6000) < 0.05, RNG.integers(1, 6, 500)])
def test_a_placeholder_dominates_whatever_the_other_rewards(usual):
    assert dominant_reward(np.append(usual, -9999.0)) == -9999
    assert dominant_reward(np.append(usual, -9999.0), np.append(np.ones(len(usual)), 1e-4)) is None


def test_rare_events_and_large_orders_seldom_dominate():
    rng = np.random.default_rng(1)
    assert dominant_reward(np.append(np.zeros(5000), 1)) is None
    assert dominant_reward(np.repeat([0, -0.1, 100], [2000, 2000, 3])) is None
    spends = (rng.random((200, 5000)) < 0.02) * rng.lognormal(3, 1, (200, 5000))
    assert sum(dominant_reward(spend) is not None for spend in spends) <= 2
