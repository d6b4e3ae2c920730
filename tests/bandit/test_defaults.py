"""What must come out right when nothing is declared."""

import copy
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import MAB, BARTForest, FeelGood, LearningPolicy, Prior
from mabwiser_bart.display.progress import progress_bar
from tests.problems import SMALL_TUNED, fitted, logged, probes

both_rules = pytest.mark.parametrize("preset", [BARTForest, BARTForest.tuned])


def small(arms, preset=BARTForest.tuned, **settings):
    return MAB(list(arms), LearningPolicy.ThompsonSampling(), preset(**SMALL_TUNED | settings))


def test_the_plain_forest_and_the_tuned_one_differ_only_in_their_rule():
    assert replace(BARTForest.tuned(), chances="floored", spread=1) == BARTForest()


def test_the_plain_forest_gives_each_arm_its_share_of_the_draws_and_none_a_chance_of_zero():
    mab = small("abc", BARTForest)
    mab.fit(*logged(300))
    wins = (mab.posterior(probes()).draws.argmax(axis=2)[:, :, None] == np.arange(3)).mean(axis=0)
    chances = mab.predict_proba(probes()).to_numpy()
    assert (wins == 0).any() and (chances > 0).all()
    np.testing.assert_allclose(chances, wins, atol=0.03)


def test_the_plain_forest_finds_the_best_arm_on_rare_clicks():
    rng, rates, mab = np.random.default_rng(0), np.array([0.02, 0.02, 0.05]), small(range(3), BARTForest)
    for _ in range(8):
        contexts = rng.normal(size=(1500, 4))
        arms = np.array(mab.predict(contexts))
        mab.partial_fit(arms, rng.binomial(1, rates[arms]), contexts)
    assert (arms == 2).mean() > 0.9


@pytest.mark.parametrize(
    "settings",
    [
        *({"encoding": encoding} for encoding in ("separate", "one-hot", "multi")),
        *({"feel_good": FeelGood(eta=eta)} for eta in (None, 2)),
        {"prior": Prior(noise=0.5), "moves": "paper", "warm_burn": None},
        {"prior": Prior(), "reward_scale": "range", "likelihood": "gaussian", "spread": 0.5},
    ],
)
def test_the_papers_options_work_on_the_plain_forest(settings):
    mab = small("abc", BARTForest, **settings)
    for seed in range(2):
        mab.partial_fit(*logged(150, seed))
    assert mab.best_arm([[0.95, 0.5, 0.5], [0.05, 0.5, 0.5]]) == ["a", "b"]
    assert mab.decide(probes())["probability"].between(0, 1, "right").all()


@both_rules
def test_once_an_arm_has_shown_a_rich_corner_those_that_trail_far_are_tried_again(preset):
    def chance_of_trailing_arm(corner):
        rng, arms = np.random.default_rng(0), np.repeat([0, 1, 2], [1500, 470, 30])
        contexts, mab = rng.random((2000, 2)), small(range(3), preset)
        means = np.where((arms == 1) & (contexts[:, 0] > 0.95), corner, np.where(arms, 0.7, 1))
        mab.fit(arms, rng.normal(means, 0.1), contexts)
        return mab.predict_proba(rng.random((200, 2)) * 0.9)[2].mean()

    assert chance_of_trailing_arm(8) > 0.03 > 3 * chance_of_trailing_arm(0.7)


@both_rules
@pytest.mark.parametrize("amounts", [False, True])
def test_one_early_success_wins_at_most_half_and_an_outstanding_arm_takes_over(preset, amounts):
    rng, mab = np.random.default_rng(0), small("abc", preset)
    sizes = rng.lognormal(3, 0.5, 6000) if amounts else np.ones(6000)
    mab.fit(list("abc") * 2000, rng.binomial(1, 0.02, 6000) * sizes, probes(6000))
    mab.add_arm("new")

    def share(n_successes, n_rows, refresh):
        other = copy.deepcopy(mab)
        other.partial_fit(
            ["new"] * n_rows, (np.arange(n_rows) < n_successes) * sizes[:n_rows], probes(n_rows, 1)
        )
        if refresh:
            other.refresh()
        chances = other.predict_proba(probes(500))["new"]
        assert other.predict(probes(500)).count("new") == pytest.approx(chances.sum(), abs=45)
        return chances.mean()

    assert max(share(1, 1, True), share(1, 3, True), share(1, 3, False)) <= 0.5
    assert share(20, 60, True) > 0.9


@pytest.mark.parametrize("variant", ["paper", "tuned"])
@pytest.mark.parametrize(("sign", "size"), [(1, 1), (-1, 1), (1, "amounts")])
def test_what_users_see_of_rates_stays_between_the_ends(variant, sign, size):
    rng, mab, rows = np.random.default_rng(0), fitted(variant, 0), probes(200)
    arms, _, contexts = logged(600)
    rewards = sign * (contexts[:, 0] > 0.7) * (rng.lognormal(size=600) if size == "amounts" else 1)
    mab.fit(arms, rewards, contexts)
    mab.add_arm("new")
    posterior, scores = mab.posterior(rows), pd.DataFrame(mab.predict_expectations(rows))
    for values in (posterior.draws, posterior.mean(), *posterior.interval(), scores):
        assert np.min(sign * values) >= 0 and (size == "amounts" or np.max(sign * values) <= 1)
    assert (posterior.interval()[1] > posterior.interval()[0]).all(axis=None)
    assert (scores.eq(scores.max(axis=1), axis=0).sum(axis=1) == 1).all()
    assert mab.best_arm(rows) == posterior.mean().idxmax(axis=1).tolist()


def test_long_ids_in_polars_keep_their_digits_beside_a_gap():
    import polars as pl

    ids, mab = [1_800_000_000_000_000_000 + at for at in range(4)], small([0, 1], user="user")
    who, arms = np.arange(200) % 4, np.arange(200) // 100
    frame = pl.DataFrame({"user": [None] + [ids[at] for at in who[1:]], "x": probes(200)[:, 0]})
    mab.fit(arms, np.random.default_rng(0).normal(arms == who % 2, 0.1), frame)
    assert [mab.best_arm({"user": user, "x": 0.5}) for user in ids] == [0, 1, 0, 1]


def test_progress_needs_no_standard_error(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert list(progress_bar("runs", 2, "run", iterable=[1, 2])) == [1, 2]
    mab = MAB(list("abc"), LearningPolicy.ThompsonSampling(), BARTForest(), progress=True)
    mab.fit(*logged(600))
    assert mab.best_arm([[0.95, 0.5, 0.5]]) == "a"


@pytest.mark.parametrize("preset", [BARTForest, BARTForest.tuned])
def test_the_only_arm_with_clicks_does_not_get_the_smaller_share(preset):
    contexts, clicks = np.random.default_rng(0).normal(size=(400, 2)), np.isin(np.arange(400), [0, 2]) * 1
    mab = MAB(["a", "b"], LearningPolicy.ThompsonSampling(), preset())
    mab.fit(["a", "b"] * 200, clicks, contexts)
    assert mab.predict_proba(contexts)["a"].mean() == pytest.approx(0.5, abs=0.02)
