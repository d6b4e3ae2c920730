"""The four fast baselines against MABWiser's classes, after a fit and ten one-row updates."""

import numpy as np
import pandas as pd
import pytest
from mabwiser.mab import MAB, LearningPolicy, NeighborhoodPolicy

from mabwiser_bart.baselines import MABWiserPolicy, make_policy

ARMS = [0, 1, 2]
DRAWS = 1500


def scores(policy, decisions, rewards, contexts, asked):
    policy.fit(decisions[:300], rewards[:300], contexts[:300])
    for row in np.arange(300, 310)[:, None]:
        policy.partial_fit(decisions[row], rewards[row], contexts[row])
    return pd.DataFrame(policy.predict_expectations(contexts[asked])).to_numpy()


def assert_same_distribution(ours, theirs):
    error = theirs.std(axis=0) / np.sqrt(DRAWS)
    assert (np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) < 5 * error).all()
    np.testing.assert_allclose(ours.std(axis=0), theirs.std(axis=0), rtol=0.12)


def linear_pair(name, policy, rows, standardised, asked):
    decisions, rewards, _ = rows
    centre, unit = rewards[:300].mean(), rewards[:300].std()
    theirs = scores(MAB(ARMS, policy), decisions, (rewards - centre) / unit, standardised, asked)
    return scores(make_policy(name, ARMS, alpha=0.7, l2_lambda=2), *rows, asked), centre + unit * theirs


def test_linucb(rows, standardised):
    np.testing.assert_allclose(
        *linear_pair("linucb", LearningPolicy.LinUCB(0.7, 2), rows, standardised, range(320))
    )


def test_lints_draws_each_arm_as_mabwiser_does(rows, standardised):
    assert_same_distribution(
        *linear_pair("lints", LearningPolicy.LinTS(0.7, 2), rows, standardised, [315] * DRAWS)
    )


def test_mabwisers_lints_shares_its_noise_between_arms_and_ours_does_not(rows, standardised):
    ours, theirs = linear_pair("lints", LearningPolicy.LinTS(0.7, 2), rows, standardised, [315] * DRAWS)
    pairs = np.triu_indices(len(ARMS), 1)
    assert np.abs(np.corrcoef(ours.T)[pairs]).max() < 0.1
    assert np.corrcoef(theirs.T)[pairs].min() > 0.9


def neighborhoods(alpha):
    return [
        ("knearest", {"k": 6, "alpha": alpha}, NeighborhoodPolicy.KNearest(6)),
        (
            "treebandit",
            {"min_samples_leaf": 15, "alpha": alpha},
            NeighborhoodPolicy.TreeBandit({"min_samples_leaf": 15}),
        ),
    ]


@pytest.mark.parametrize(("name", "settings", "neighborhood"), neighborhoods(0.4))
def test_neighborhood_with_ucb1(name, settings, neighborhood, rows, standardised):
    theirs = scores(
        MAB(ARMS, LearningPolicy.UCB1(0.4), neighborhood), *rows[:2], standardised, range(290, 320)
    )
    np.testing.assert_allclose(scores(make_policy(name, ARMS, **settings), *rows, range(290, 320)), theirs)


@pytest.mark.parametrize(("name", "settings", "neighborhood"), neighborhoods(None))
def test_neighborhood_with_thompson_sampling(name, settings, neighborhood, rows, standardised):
    decisions, rewards, contexts = rows
    clicks, asked = (rewards > 6.5).astype(int), [315] * DRAWS
    theirs = scores(
        MAB(ARMS, LearningPolicy.ThompsonSampling(), neighborhood), decisions, clicks, standardised, asked
    )
    assert_same_distribution(
        scores(make_policy(name, ARMS, **settings), decisions, clicks, contexts, asked), theirs
    )


def test_thompson_sampling_among_neighbours_refuses_other_rewards(rows):
    with pytest.raises(ValueError, match="needs rewards of 0 or 1"):
        make_policy("knearest", ARMS, alpha=None).fit(*rows)


def test_wrapped_stock_policy_scores_as_the_stock_one(rows, standardised):
    policy = LearningPolicy.LinUCB()
    theirs = scores(MAB(ARMS, policy), *rows[:2], standardised, range(320))
    np.testing.assert_allclose(scores(MABWiserPolicy(ARMS, 0, policy), *rows, range(320)), theirs)


@pytest.mark.parametrize(
    "neighborhood", [None, NeighborhoodPolicy.KNearest(40), NeighborhoodPolicy.Radius(9)]
)
def test_wrapped_stock_policy_starts_cold_and_learns(neighborhood):
    policy = MABWiserPolicy(["bad", "good"], 0, LearningPolicy.EpsilonGreedy(0), neighborhood)
    for context in np.random.default_rng(0).random((50, 1, 2)):
        arm = policy.predict(context)
        policy.partial_fit([arm], [arm == "good"], context)
    assert policy.predict([[0.5, 0.5]] * 3) == ["good"] * 3


def test_a_wrapped_binarizer_sees_the_arms_names():
    thresholds = {"easy": 1, "hard": 100}
    policy = MABWiserPolicy(
        thresholds, 0, LearningPolicy.ThompsonSampling(lambda arm, reward: reward > thresholds[arm])
    )
    policy.fit(["easy", "hard"] * 30, [5] * 60, np.zeros((60, 1)))
    assert policy.predict([[0]]) == "easy"
