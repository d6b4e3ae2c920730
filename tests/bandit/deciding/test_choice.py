"""The probability reported is the one really used."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mabwiser_bart import FeelGood, LearningPolicy
from tests.problems import ARMS, bandit, both_presets, every_variant, fitted, logged, probes

ROW = np.array([[0.5, 0.5, 0.5]])
N = 4000


def assert_frequencies_match(mab, allowed=None):
    reported = mab.predict_proba(ROW, allowed).iloc[0]
    assert reported.sum() == pytest.approx(1)
    rows = np.repeat(ROW, N, axis=0)
    decided = mab.decide(rows, allowed)
    np.testing.assert_allclose(decided["probability"], reported[decided["arm"]], atol=1e-12)
    firsts = [ranking[0] for ranking in mab.rank(rows, 2, allowed)]
    for arms in (decided["arm"].tolist(), mab.predict(rows, allowed), firsts):
        for arm, chance in reported.items():
            assert stats.binomtest(arms.count(arm), N, min(chance, 1)).pvalue > 1e-5
    return reported


@every_variant
@pytest.mark.parametrize("allowed", [None, ["c", "b"]])
@pytest.mark.parametrize("floor", [0, 0.2])
def test_probabilities_match_frequencies(variant, allowed, floor):
    reported = assert_frequencies_match(fitted(variant, 45, min_probability=floor), allowed)
    assert reported[allowed or ARMS].min() >= floor - 1e-12
    assert reported.drop(allowed or ARMS).sum() == 0


@every_variant
def test_probabilities_match_frequencies_with_a_new_arm(variant):
    mab = fitted(variant)
    mab.add_arm("new")
    assert 0.1 < assert_frequencies_match(mab)["new"] < 0.9


@pytest.mark.parametrize("allowed", [None, ["a", "c"]])
def test_the_start_gives_equal_shares(allowed):
    reported = assert_frequencies_match(bandit(), allowed)
    assert reported[allowed or ARMS].tolist() == [1 / len(allowed or ARMS)] * len(allowed or ARMS)


def test_the_start_hands_out_arms_in_shuffled_laps_within_and_across_batches():
    mab = bandit()
    arms = [*mab.predict(probes(4)), mab.predict(ROW), *mab.predict(probes(295))]
    mab.fit(*logged(14))
    arms += mab.predict(probes(3))
    assert arms == bandit().predict(probes(303))
    assert {tuple(arms[at : at + 3]) for at in range(0, 303, 3)} == set(permutations(ARMS))


def test_alternating_masks_do_not_bias_the_start():
    masks = np.tile([[True, True, False], [False, True, True]], (50, 1))
    arms = bandit().predict(probes(100), masks)
    assert arms[::2].count("a") == arms[1::2].count("c") == 25


def test_exact_ties_are_broken_at_random():
    mab = fitted("one-hot", n_trees=1)  # most draws do not tell the arms apart
    draws = mab.posterior(ROW).draws[:, 0]
    assert (draws[:, :2] == draws[:, 1:]).any(axis=1).all()
    assert_frequencies_match(mab)
    equal = bandit("one-hot", n_trees=1, n_burn=0, n_draws=1, n_chains=1, seed=1)
    equal.fit(*logged(30))
    assert len(set(equal.posterior(ROW).draws.ravel())) == 1
    assert assert_frequencies_match(equal).tolist() == pytest.approx([1 / 3] * 3)


def test_draws_are_used_without_replacement_and_each_row_gets_its_own():
    mab = fitted()
    pool = np.sort(mab.posterior(ROW).draws[:, 0, 0])
    laps = [[row["a"] for row in mab.predict_expectations(np.repeat(ROW, 100, axis=0))] for _ in range(2)]
    assert np.array_equal(np.sort(laps[0]), pool) and np.array_equal(np.sort(laps[1]), pool)
    assert laps[0] != laps[1]


@every_variant
def test_a_batch_gets_what_its_rows_get_one_at_a_time_and_decide_agrees(variant):
    mabs = [fitted(variant, min_probability=0.05) for _ in range(3)]
    one_by_one = [mabs[0].predict(row[None]) for row in probes(120)]
    assert mabs[1].predict(probes(120)) == one_by_one == mabs[2].decide(probes(120))["arm"].tolist()


def test_spread_sharpens_the_decisions_of_well_known_arms_but_not_the_posterior():
    _, rewards, contexts = logged(600)
    mab, wide = bandit(spread=0.25), bandit(spread=1)
    for each in (mab, wide):
        each.fit(np.repeat(ARMS, [40, 160, 400]), rewards, contexts)
    assert np.array_equal(mab.posterior(ROW).draws, wide.posterior(ROW).draws)
    scores = pd.DataFrame(mab.predict_expectations(np.repeat(ROW, 100, axis=0)))
    kept = scores.std(ddof=0) / mab.posterior(ROW).draws[:, 0].std(axis=0)
    np.testing.assert_allclose(kept, 0.25 + 0.75 * np.array([1 / 1.25, 1 / 5, 1 / 26]))
    np.testing.assert_allclose(scores.mean(), mab.posterior(ROW).mean().iloc[0])


def test_feel_good_weights_draws_by_their_capped_best_rewards():
    decisions, rewards, contexts = logged(152)
    mab = bandit(feel_good=FeelGood(eta=8, optimism=0.3, bound=0.7), refresh=1000)
    mab.fit(decisions[:140], rewards[:140], contexts[:140])
    mab.partial_fit(decisions[140:], rewards[140:], contexts[140:])
    low, width = rewards[:140].min(), np.ptp(rewards[:140])
    scores = np.minimum((mab.posterior(contexts).draws.max(axis=2) - low) / width, 0.7).sum(axis=1)
    weights = np.exp(0.3 * scores) / np.exp(0.3 * scores).sum()
    wins = mab.posterior(ROW).draws[:, 0].argmax(axis=1)
    np.testing.assert_allclose(mab.predict_proba(ROW).iloc[0], np.bincount(wins, weights, 3))
    np.testing.assert_allclose(mab.diagnostics()["noise"], width / 4, rtol=1e-6)


@both_presets
def test_epsilon_greedy_follows_the_posterior_mean(variant):
    mab = fitted(variant, policy=LearningPolicy.EpsilonGreedy(0.3))
    mean = mab.posterior(ROW).mean().iloc[0]
    scores = pd.DataFrame(mab.predict_expectations(np.repeat(ROW, 50, axis=0)))
    is_lifted = ~np.isclose(scores, mean)
    assert is_lifted.any() and not (is_lifted & scores.lt(scores.max(axis=1), axis=0)).any(axis=None)
    assert assert_frequencies_match(mab).tolist() == pytest.approx(
        (0.1 + 0.7 * (mean == mean.max())).tolist()
    )


@both_presets
def test_ucb_adds_alpha_standard_deviations(variant):
    mab = fitted(variant, policy=LearningPolicy.UCB1(2.5))
    draws = mab.posterior(probes()).draws
    bounds = draws.mean(axis=0) + 2.5 * draws.std(axis=0)
    np.testing.assert_allclose(pd.DataFrame(mab.predict_expectations(probes())), bounds)
    assert mab.predict(probes()) == [ARMS[arm] for arm in bounds.argmax(axis=1)]


def test_rank_orders_the_allowed_arms_of_one_draw():
    mab = fitted(n_rows=900)
    assert mab.rank([[0.9, 0.5, 0.5]], 3) == ["a", "c", "b"]
    assert mab.rank([[0.9, 0.5, 0.5], [0.1, 0.5, 0.5]], 3, ["a", "b"]) == [["a", "b"], ["b", "a"]]


def test_masks_may_be_tables_and_frames_keep_their_index():
    mab, contexts = fitted(), pd.DataFrame(probes(3), index=[7, 5, 5])
    by_name = pd.DataFrame({"c": [True, False, False], "a": [False, True, False], "b": [False, False, True]})
    for mask in (by_name, by_name[ARMS].to_numpy(), by_name[ARMS].to_numpy().tolist()):
        decided = mab.decide(contexts, mask)
        assert decided.to_dict("list") == {"arm": ["c", "a", "b"], "probability": [1, 1, 1]}
    for frame in (decided, mab.predict_proba(contexts), *mab.posterior(contexts).interval()):
        assert frame.index.tolist() == [7, 5, 5]


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        ([[True] * 3, [False] * 3], "no arm for row 1"),
        ([], "no arm for row 0"),
        (["a", "z"], "unknown arm 'z'"),
        (np.ones((2, 2), bool), r"shape \(rows, arms\) = \(2, 3\)"),
        (np.full((2, 3), 0.5), "True and False"),
        ([True, False, True], "list of arms"),
        (pd.DataFrame(True, range(2), ["a", "b", "z"]), "a column for each arm"),
        ("a", "must be a list"),
    ],
)
def test_a_bad_mask_is_named_and_uses_no_randomness(mask, message):
    mab = fitted()
    with pytest.raises((ValueError, TypeError), match=message):
        mab.decide(probes(2), mask)
    assert mab.predict(probes(50)) == fitted().predict(probes(50))
