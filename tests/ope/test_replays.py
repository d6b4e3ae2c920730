import numpy as np
import pandas as pd
import pytest
from mabwiser.mab import MAB as StockMAB

from mabwiser_bart import MAB, LearningPolicy, NeighborhoodPolicy
from mabwiser_bart.baselines import make_policy
from mabwiser_bart.ope import replay
from tests.ope.conftest import ARMS, changed, simulated_log, small_bfts


def row_by_row(log, bandit, seed):
    uniforms, table = np.random.default_rng(seed).random(len(log)), []
    for row, arm in enumerate(log.arm_indices):
        context = log.contexts.iloc[[row]]
        table.append(bandit.predict_proba(context).to_numpy()[0])
        if uniforms[row] < table[-1][arm]:
            bandit.partial_fit([log.arms[arm]], [log.rewards[row]], context)
    return np.array(table)


@pytest.mark.parametrize("settings", [{}, {"refresh": 25}, {"refresh": "manual"}, {"min_probability": 0.1}])
def test_batches_give_what_one_row_at_a_time_gives(settings):
    log = simulated_log(400)
    batched = replay(log, small_bfts(1, **settings), seed=3)
    np.testing.assert_allclose(batched, row_by_row(log, small_bfts(1, **settings), seed=3), atol=1e-12)


def test_bfts_gives_probabilities_and_is_left_unchanged(log):
    bandit = small_bfts(0)
    table = replay(log, bandit)
    assert list(table.columns) == ARMS
    np.testing.assert_allclose(table.sum(axis=1), 1)
    assert ((table > 0) & (table < 1)).iloc[100:].to_numpy().any()
    pd.testing.assert_frame_equal(table, replay(log, bandit))


@pytest.mark.parametrize("policy", [small_bfts, lambda seed: make_policy("knearest", ARMS, seed, k=3)])
def test_a_row_is_scored_before_its_reward_or_any_later_one_is_seen(log, policy):
    flipped = np.where(np.arange(len(log)) < 300, log.rewards, 1 - log.rewards)
    first, second = replay(log, policy(0)), replay(changed(log, rewards=flipped), policy(0))
    pd.testing.assert_frame_equal(first[:301], second[:301])
    assert not first.equals(second)


def test_rewards_of_rows_that_did_not_match_are_never_learned(log):
    first = replay(log, make_policy("linucb", ARMS))
    matched = first.to_numpy()[np.arange(len(log)), log.arm_indices] == 1
    spoiled = changed(log, rewards=np.where(matched, log.rewards, 1000))
    pd.testing.assert_frame_equal(first, replay(spoiled, make_policy("linucb", ARMS)))


@pytest.mark.parametrize("kind", [StockMAB, MAB])
@pytest.mark.parametrize(
    "policies",
    [
        (LearningPolicy.EpsilonGreedy(0.1),),
        (LearningPolicy.ThompsonSampling(),),
        (LearningPolicy.LinUCB(),),
        (LearningPolicy.LinTS(),),
        (LearningPolicy.UCB1(), NeighborhoodPolicy.KNearest(20)),
        (LearningPolicy.UCB1(), NeighborhoodPolicy.Radius(1.0)),
        (LearningPolicy.UCB1(), NeighborhoodPolicy.Clusters(2)),
        (LearningPolicy.UCB1(), NeighborhoodPolicy.LSHNearest()),
        (LearningPolicy.UCB1(), NeighborhoodPolicy.TreeBandit()),
    ],
    ids=lambda policies: type(policies[-1]).__name__,
)
def test_unfitted_mabwiser_policies_start_at_random_then_choose(kind, policies):
    log = simulated_log(100)
    mixed = log.contexts.assign(town=["here", "there", None, "here"] * 25)
    table = replay(changed(log, contexts=mixed), kind(ARMS, *policies)).to_numpy()
    np.testing.assert_allclose(table[:15], 1 / 3)
    np.testing.assert_allclose(table.sum(axis=1), 1)
    assert (table[-5:].max(axis=1) == 1).all()


def test_a_policy_may_have_fewer_arms_than_the_log_but_no_others(log):
    assert replay(log, make_policy("linucb", ["c", "a"]))["b"].sum() == 0
    with pytest.raises(ValueError, match="has the arm 'd', about which the log says nothing"):
        replay(log, make_policy("linucb", ["a", "d"]))
    with pytest.raises(TypeError, match="a policy needs"):
        replay(log, LearningPolicy.LinUCB())
