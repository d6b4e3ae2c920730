from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import MAB, BARTForest, LearningPolicy
from mabwiser_bart.mab import bandit_of
from tests.problems import (
    ARMS,
    bandit,
    both_presets,
    every_variant,
    expected,
    fitted,
    forest,
    future,
    logged,
    mixed_frame,
    noisy,
    play,
    probes,
)


@every_variant
def test_it_learns_the_best_arm_for_each_context(variant):
    choices, contexts = play(bandit(variant), 900, noisy, batch=5)
    assert (choices == expected(contexts).idxmax(axis=1))[-300:].mean() > 0.75


@every_variant
def test_scaling_or_shifting_rewards_changes_no_decision(variant):
    def choices(factor, shift):
        return play(bandit(variant), 120, lambda *pull: factor * noisy(*pull) + shift, batch=4)[0].tolist()

    plain = choices(1, 0)
    for factor, shift in [(1000, 0), (1, -50), (3e-9, 1e-6), (1e200, 0)]:
        assert choices(factor, shift) == plain, (factor, shift)


@pytest.mark.parametrize("variant", ["paper", "tuned"])
@pytest.mark.parametrize("seed", range(4))
def test_rare_clicks_that_start_with_zeros_shut_no_arm_out(variant, seed):
    mab, rates = bandit(variant, seed=seed), {"a": 0.01, "b": 0.02, "c": 0.05}
    play(mab, 60, lambda *pull: 0)
    assert mab.predict_proba(probes(200)).mean().min() > 0.1
    mab.partial_fit(["a"], [1], probes(1))  # the first click goes to the worst arm
    choices, _ = play(mab, 6000, lambda arm, _, rng: rng.random() < rates[arm], seed, batch=20)
    assert min((choices[:1000] == arm).mean() for arm in ARMS) > 0.03
    assert (choices[-1500:] == "c").mean() > 0.4


@every_variant
def test_decisions_do_not_depend_on_jobs_or_on_looking(variant):
    looked_at = fitted(variant, n_jobs=2, n_burn=400)
    looked_at.predict_proba(probes()), looked_at.posterior(probes()), repr(looked_at)
    looked_at.diagnostics(), looked_at.feature_importances()
    assert (
        future(looked_at)
        == future(fitted(variant, n_burn=400))
        != future(fitted(variant, n_burn=400, seed=1))
    )


@both_presets
def test_worker_processes_give_the_same_decisions(variant):
    assert future(fitted(variant, n_jobs=2, backend="loky"), 20) == future(fitted(variant), 20)


@both_presets
def test_fit_forgets_earlier_rows_and_columns(variant):
    mab = fitted(variant)
    mab.fit(ARMS * 20, [0, 0, 9] * 20, [["x"]] * 60)
    assert mab.diagnostics()["rows"].tolist() == [20] * 3
    assert mab.predict([["x"]]) == "c"


def test_fitting_anew_each_round_still_takes_arms_in_turn():
    mab, choices = bandit(), []
    for _ in range(6):
        mab.fit(choices, [0] * len(choices), probes(len(choices)))
        choices.append(mab.predict(probes(1)))
    assert sorted(choices[:3]) == sorted(choices[3:]) == ARMS


@both_presets
def test_late_batches_in_any_order_teach_the_same(variant):
    decisions, rewards, contexts = logged(900)
    mab = bandit(variant)
    for rows in np.array_split(np.random.default_rng(0).permutation(900), 7):
        mab.partial_fit(np.array(decisions)[rows], rewards[rows], contexts[rows])
    assert np.abs(mab.posterior(probes()).mean() - expected(probes())).to_numpy().mean() < 0.07


@both_presets
def test_intervals_cover_the_truth(variant):
    policy = BARTForest.tuned() if variant == "tuned" else BARTForest.paper(n_draws=200)
    mab = MAB(ARMS, LearningPolicy.ThompsonSampling(), policy)
    mab.fit(*logged(600))
    (lower, upper), truth = mab.posterior(probes(200)).interval(), expected(probes(200))
    assert ((lower <= truth) & (truth <= upper)).to_numpy().mean() > 0.88
    assert (upper - lower).to_numpy().mean() < 0.4


@both_presets
def test_a_window_follows_a_flip_with_bounded_memory(variant):
    mab = bandit(variant, window=400)
    play(mab, 3000, noisy, batch=20)
    choices, contexts = play(mab, 1500, lambda arm, row, rng: noisy(arm, 1 - row, rng), seed=1, batch=20)
    assert (choices == expected(1 - contexts).idxmax(axis=1))[-400:].mean() > 0.7
    assert mab.diagnostics()["rows"].sum() == 400
    assert len(bandit_of(mab, "the test").learner.history.buffer.rewards) < 800


def test_a_window_forgets_categories_too():
    mab = bandit(window=60, n_burn=2)
    for batch in range(40):
        mab.partial_fit(ARMS * 10, np.arange(30), [[f"user {batch}-{row}"] for row in range(30)])
    assert len(bandit_of(mab, "the test").learner.schema.levels[0]) <= 90


def test_warm_chains_burn_in_after_a_batch_that_multiplies_the_data():
    rng = np.random.default_rng(0)
    contexts, tests = rng.random((2, 6000, 3))

    def truth(x):
        return np.sin(6 * x[:, 0]) * (x[:, 1] > 0.5)

    grown, at_once = bandit("tuned"), bandit("tuned")
    play(grown, 60, lambda *pull: rng.normal())
    for mab in (grown, at_once):
        mab.partial_fit(ARMS * 2000, truth(contexts) + rng.normal(0, 0.3, 6000), contexts)
    errors = [
        np.abs(mab.posterior(tests[:500]).mean()["a"] - truth(tests[:500])).mean() for mab in (grown, at_once)
    ]
    assert errors[0] < 1.3 * errors[1] < 0.13


def test_one_huge_reward_does_not_swamp_the_other_arms():
    decisions, rewards, contexts = logged(900)
    rewards[2] = 1e4
    mab = bandit("tuned")
    mab.fit(decisions, rewards, contexts)
    errors = np.abs(mab.posterior(probes(100)).mean() - expected(probes(100))).mean()
    assert errors[["a", "b"]].max() < 0.08


def test_the_shared_forest_learns_alike_arms_from_each_other():
    rng = np.random.default_rng(0)
    contexts, errors = rng.random((900, 3)), {}
    rewards = np.sin(8 * contexts[:, 0]) + rng.normal(0, 0.3, 900)
    for variant in ("paper", "shared"):
        mab = bandit(variant, range(30), n_burn=300)
        mab.fit(np.arange(900) % 30, rewards, contexts)
        errors[variant] = (
            mab.posterior(probes()).mean().sub(np.sin(8 * probes()[:, 0]), axis=0).abs().mean(axis=None)
        )
    assert errors["shared"] < errors["paper"] / 2


def test_the_linear_term_does_no_harm_among_many_useless_features():
    rng = np.random.default_rng(0)
    contexts, tests = rng.random((2, 900, 784))
    contexts[rng.random(contexts.shape) < 0.1 * (np.arange(784) > 0)] = np.nan
    rewards, errors = (contexts[:, 0] > 0.5) + rng.normal(0, 0.3, 900), []
    for linear in (True, False):
        full_size = BARTForest.tuned(prior=replace(forest("tuned").prior, linear=linear))
        mab = MAB(list(ARMS), LearningPolicy.ThompsonSampling(), full_size, 0)
        mab.fit(ARMS * 300, rewards, contexts)
        errors.append(
            mab.posterior(tests).mean().sub(tests[:, 0] > 0.5, axis=0).pow(2).mean(axis=None) ** 0.5
        )
    assert errors[0] < errors[1] + 0.03


@every_variant
def test_importances_name_the_columns_that_matter(variant):
    decisions, rewards, contexts = logged(900, noise=0.05)
    mab = bandit(variant, n_burn=300)
    mab.fit(decisions, rewards + np.sin(9 * contexts[:, 0]), mixed_frame(contexts))
    importances = mab.feature_importances()
    assert importances.index.tolist() == ["age", "colour", "visits", "new"]
    assert importances.idxmax().to_dict() == dict.fromkeys(ARMS, "age")
    np.testing.assert_allclose(importances.sum(), 1)


def test_tuned_importances_see_a_line_and_ignore_rare_categories():
    rng = np.random.default_rng(0)
    levels = np.minimum(rng.geometric(0.7, 1500), 30).astype(str)
    frame = pd.DataFrame({"line": rng.random(1500), "step": rng.random(1500), "rare": levels})
    decisions = np.resize(ARMS, 1500)
    rewards = np.where(decisions == ARMS[0], 3 * frame["line"], frame["step"] > 0.5)
    mab = bandit("tuned", n_burn=300)
    mab.fit(decisions, 1e200 * rng.normal(rewards, 0.3), frame)
    importances = mab.feature_importances()
    assert importances.loc["line", ARMS[0]] > 0.9 and (importances.loc["step", ARMS[1:]] > 0.9).all()
    assert (importances.loc["rare"] < 0.02).all()


@every_variant
def test_diagnostics_describe_each_arm(variant):
    table = fitted(variant, 600).diagnostics()
    assert table.index.tolist() == ARMS and table["rows"].tolist() == [200] * 3
    assert table["r_hat"].between(0.95, 2.5).all() and (table["effective_draws"] > 2).all()
    assert table.filter(like="accept").stack().between(0, 1).all()
    assert variant == "feel-good" or table["noise"].between(0.16, 0.26).all()


@every_variant
@pytest.mark.parametrize("n_rows", [1, 2, 4])
@pytest.mark.parametrize("cell", [1.0, None, "same"])
def test_a_few_rows_that_say_nothing_still_work(variant, n_rows, cell):
    mab = bandit(variant, initial_pulls=0)
    mab.fit((ARMS * 2)[:n_rows], [3.0] * n_rows, [[cell] * 7] * n_rows)
    assert (mab.posterior([[cell] * 7]).draws.std(axis=0) > 0.01).all()
    assert mab.predict_proba([[cell] * 7]).to_numpy().min() > 0.03


@both_presets
def test_two_hundred_arms_and_ten_thousand_user_ids_work(variant):
    rng = np.random.default_rng(0)
    arms, contexts = (
        np.arange(12_000) % 200,
        [[f"user {row % 10_000}", rng.random()] for row in range(12_000)],
    )
    mab = bandit(variant, range(200), n_burn=20)
    mab.fit(arms, (arms == 17) + rng.normal(0, 0.1, 12_000), contexts)
    assert mab.predict(contexts[:50]).count(17) > 40
