from functools import partial

import numpy as np
import pandas as pd
import pytest
from mabwiser.mab import MAB as StockMAB

from mabwiser_bart import MAB, LearningPolicy, NeighborhoodPolicy
from mabwiser_bart.baselines import MABWiserPolicy, make_policy
from mabwiser_bart.ope import Log, replay
from mabwiser_bart.ope.replays import run_replay
from tests.ope.conftest import ARMS, changed, simulated_log, small_bfts


def row_by_row(log, bandit, seed):
    uniforms, table = np.random.default_rng(seed).random(len(log)) * log.propensities / 0.2, []
    for row, arm in enumerate(log.arm_indices):
        context = log.contexts.iloc[[row]]
        table.append(bandit.predict_proba(context).to_numpy()[0])
        if uniforms[row] < table[-1][arm]:
            bandit.partial_fit([log.arms[arm]], [log.rewards[row]], context)
    return np.array(table)


@pytest.mark.parametrize("settings", [{}, {"refresh": 25}, {"refresh": "manual"}, {"min_probability": 0.1}])
def test_batches_give_what_one_row_at_a_time_gives(settings):
    log = simulated_log(400)
    batched = run_replay(log, small_bfts(1, **settings), seed=3).probabilities
    np.testing.assert_allclose(batched, row_by_row(log, small_bfts(1, **settings), seed=3), atol=1e-12)


def test_batches_give_the_same_on_warm_chains_with_the_optimistic_rule():
    log, tuned = simulated_log(200), partial(make_policy, "bfts-tuned", ARMS, 1, n_chains=2, n_burn=20)
    batched = run_replay(log, tuned(), seed=3).probabilities
    np.testing.assert_allclose(batched, row_by_row(log, tuned(), seed=3), atol=1e-12)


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
    log = simulated_log(200)
    mixed = log.contexts.assign(town=["here", "there", None, "here"] * 50)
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


class Spy:
    """It plays at random, and shows a function what it is asked and what it has learned so far."""

    def __init__(self, arms, watch):
        self.arms, self.watch, self.learned, self.rng = arms, watch, [], np.random.default_rng(9)

    def predict(self, rows):
        self.watch(rows, self.learned)
        return self.rng.choice(self.arms, len(rows)).tolist()

    def partial_fit(self, decisions, rewards, rows):
        self.learned += rows[:, 0].tolist()


@pytest.mark.parametrize(("redrawn", "meets_again"), [(0, False), (0.3, False), (1, True)])
def test_a_user_who_tends_to_keep_an_arm_is_never_scored_after_being_learned(redrawn, meets_again):
    rng, users, met = np.random.default_rng(0), np.tile(np.arange(40), 10), []
    arms = np.where(rng.random(400) < redrawn, rng.integers(2, size=400), rng.integers(2, size=40)[users])
    spy = Spy([0, 1], lambda rows, learned: met.append(np.isin(rows[:, 0], learned).any()))
    replay(Log(arms, rng.random(400), 0.5, users[:, None], users), spy)
    assert any(met) == meets_again


@pytest.mark.parametrize(("correct_skew", "share"), [(True, 0.5), (False, 0.9)])
def test_a_learner_meets_each_arm_in_the_contexts_true_proportions(correct_skew, share):
    rng, kept = np.random.default_rng(0), {}
    weekend = rng.integers(2, size=6000)
    arms = np.where(rng.random(6000) < 0.9, weekend, 1 - weekend)
    log = Log(arms, rng.random(6000), np.where(arms == weekend, 0.9, 0.1), weekend[:, None])
    replay(log, Spy([1], lambda _, learned: kept.update(all=learned)), correct_skew=correct_skew)
    assert np.mean(kept["all"]) == pytest.approx(share, abs=0.06)


def test_a_replay_is_independent_of_a_log_simulated_from_its_seed():
    x, kept = np.random.default_rng(4).random(2000), {}
    arms = (np.random.default_rng(5).random(2000) < np.where(np.arange(2000) % 2, 0.8, 0.2)) * 1
    log = Log(arms, x, np.where(arms == np.arange(2000) % 2, 0.8, 0.2), x[:, None])
    replay(log, Spy([1], lambda _, learned: kept.update(all=learned)), seed=4)
    assert np.mean(kept["all"]) == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(
    "policy", [MAB(ARMS, LearningPolicy.UCB1()), MABWiserPolicy(ARMS, 0, LearningPolicy.UCB1())]
)
def test_a_mabwiser_policy_starts_with_five_rows_of_every_arm(policy):
    arms = np.array(["a", "b"] * 50 + ARMS * 100)  # the best arm comes late
    table = replay(Log(arms, arms == "c", 1 / 3), policy)
    np.testing.assert_allclose(table[:115], 1 / 3)
    assert table["c"][-100:].mean() > 0.8


@pytest.mark.parametrize(
    "policy", [small_bfts(0), make_policy("linucb", ARMS), MAB(ARMS, LearningPolicy.UCB1())]
)
def test_learners_keep_to_the_arms_on_offer(log, policy):
    allowed = np.random.default_rng(0).random((len(log), 3)) < 0.5
    allowed[np.arange(len(log)), log.arm_indices] = True
    table = replay(changed(log, allowed=pd.DataFrame(allowed, columns=ARMS)[["c", "a", "b"]]), policy)
    assert not table.to_numpy()[~allowed].any()
    np.testing.assert_allclose(table.sum(axis=1), 1)
