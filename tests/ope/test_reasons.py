"""A log that cannot tell gives no estimate and a reason; the other policies keep theirs."""

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart.ope import Log, evaluate
from tests.ope.conftest import changed

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_missing(result, names, words):
    assert sorted(result.reasons) == sorted(names)
    assert all(words in reason for reason in result.reasons.values())
    for table in (result.summary, result.curves, result.resamples, result.replays):
        assert table.loc[names].isna().all(axis=None)
    assert result.summary.drop(names).notna().all(axis=None)
    assert words in repr(result) and any(words in warning for warning in result.warnings)


def test_one_user_on_an_arm_is_no_evidence():
    users = np.repeat(np.arange(40), 100)
    result = evaluate(Log(users == 7, np.random.default_rng(0).random(4000), "randomised", None, users))
    assert_missing(result, ["always:True"], "effective size in users is 1")
    assert result.overlap.loc["always:True", "effective_size"] == pytest.approx(1)
    assert result.gaps().loc["always:True"].isna().all()


@pytest.mark.parametrize("where", ["low x", "a corner", "a town", "the first rows"])
def test_an_arm_that_a_small_region_never_got_has_no_estimate(where):
    rng = np.random.default_rng(0)
    contexts = pd.DataFrame(
        {"x": rng.random(3000), "y": rng.random(3000), "town": rng.choice(list("abcdefghijklmnopqrst"), 3000)}
    )
    is_closed = {
        "low x": contexts["x"] < 0.04,
        "a corner": (contexts["x"] < 0.25) & (contexts["y"] > 0.75),
        "a town": contexts["town"] == "k",
        "the first rows": np.arange(3000) < 120,
    }[where]
    arms = rng.integers(np.where(is_closed, 2, 3))
    result = evaluate(Log(arms, rng.random(3000), np.where(is_closed, 1 / 2, 1 / 3), contexts))
    assert_missing(result, ["always:2"], "never tried there")


def test_rows_without_a_choice_are_seen_without_a_context_and_learners_need_to_be_told():
    rng = np.random.default_rng(0)
    is_forced = rng.random(2000) < 0.03
    arms = rng.integers(np.where(is_forced, 1, 2))
    log = Log(arms, rng.random(2000) + arms, np.where(is_forced, 1, 0.5))
    assert_missing(
        evaluate(log, ["lints", "fitted:lints"]), ["lints", "fitted:lints", "always:1"], "never tried"
    )
    told = changed(log, allowed=np.column_stack([np.ones(2000, bool), ~is_forced]))
    result = evaluate(told, ["lints", "fitted:lints"])
    assert list(result.reasons) == ["always:1"] and result.recommended == "always:1" and not result.warnings
    assert result.effects["effect"].item() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("rewards", "words"), [([], "all rewards are equal"), ([30, 8], "only 2 rewards differ")]
)
def test_rewards_that_show_no_scale_give_no_estimate(log, rewards, words):
    result = evaluate(changed(log, rewards=np.append(rewards, np.zeros(len(log) - len(rewards)))))
    assert_missing(result, list(result.summary.index), words)


@pytest.mark.parametrize("by", ["x", "position"])
def test_a_log_that_was_not_randomised_is_adjusted_for_its_context_or_has_no_estimate(by):
    rng = np.random.default_rng(0)
    x = rng.random(2000)
    drive = x if by == "x" else np.linspace(0, 1, 2000)
    arms, rewards = 1 * (rng.random(2000) < 0.2 + 0.6 * drive), rng.normal(drive, 0.1)
    result = evaluate(Log(arms, rewards, "randomised", pd.DataFrame({"x": x})))
    if by == "position":
        assert_missing(result, ["always:0", "always:1"], "`period`")
        return
    gap = result.gaps("always:0").loc["always:1"]
    assert -0.02 < gap["dr_low"] < 0 < gap["dr_high"] < 0.02 and gap["snips_low"] < 0 < gap["snips_high"]
    assert "compared within each value of 'x'" in result.verdict


def test_an_export_sorted_by_arm_loses_only_its_replays(log):
    order = np.argsort(log.arm_indices, kind="stable")
    export = Log(log.arm_indices[order], log.rewards[order], "randomised", log.contexts.iloc[order])
    assert_missing(evaluate(export, ["lints", "fitted:lints"]), ["lints"], "sorted by action")


def test_a_slate_holds_an_arm_once():
    rng = np.random.default_rng(0)
    arms = np.concatenate([rng.permutation(4)[:2] for _ in range(1000)])
    feedback = {
        "action": arms,
        "reward": 1 * (arms == 3),
        "pscore": np.full(2000, 0.25),
        "position": np.tile([0, 1], 1000),
    }
    result = evaluate(feedback, ["linucb", "fitted:linucb"])
    assert_missing(result, [f"always:{arm}" for arm in range(4)], "one arm in every position")
    for name in ("linucb", "fitted:linucb"):
        assert result.probabilities[name][3].to_numpy().reshape(-1, 2)[100:].sum(axis=1).max() == 1
        assert result.summary.loc[name, "snips_low"] < 0.5 < result.summary.loc[name, "snips_high"]


@pytest.mark.parametrize("propensities", ["estimated", "randomised"])
@pytest.mark.parametrize("shares", [(0.1, 0.5), (0.02, 0.98), np.linspace(0.35, 0.65, 10)])
def test_a_ramped_test_has_no_estimate_and_is_not_called_sorted(propensities, shares):
    rng = np.random.default_rng(0)
    arms = 1 * (rng.random(3000) < np.repeat(shares, 3000 // len(shares)))
    rewards = rng.random(3000) < np.repeat([0.1, 0.3], 1500)
    result = evaluate(Log(arms, rewards, propensities, rng.random((3000, 1))))
    assert sorted(result.reasons) == ["always:0", "always:1"]
    assert all("shares change along the log" in reason for reason in result.reasons.values())
    assert not any("sorted" in warning for warning in result.warnings)


@pytest.mark.parametrize("order", ["time", "arm"])
def test_a_ramp_that_the_context_explains_keeps_its_estimates(order):
    rng = np.random.default_rng(0)
    week = np.repeat([0, 1], 1500)
    arms, rewards = 1 * (rng.random(3000) < 0.1 + 0.4 * week), rng.random(3000) < 0.1 + 0.2 * week
    rows = np.argsort(arms if order == "arm" else week, kind="stable")
    result = evaluate(Log(arms[rows], rewards[rows], "estimated", week[rows, None]))
    assert (result.summary["snips_low"] < 0.2).all() and (result.summary["snips_high"] > 0.2).all()


@pytest.mark.parametrize("propensities", ["randomised", 0.5, "estimated"])
@pytest.mark.parametrize("has_hour", [False, True])
def test_a_forgotten_cluster_is_found(propensities, has_hour):
    rng = np.random.default_rng(0)
    users = rng.permutation(3000) // 30
    contexts = np.column_stack([rng.random(100)[users], rng.random(3000) * has_hour])
    parts = rng.integers(2, size=100)[users], rng.random(3000) < rng.random(100)[users], propensities
    untold, told = evaluate(Log(*parts, contexts)), evaluate(Log(*parts, contexts, users))
    assert "100" in untold.verdict and "user" in untold.verdict and told.reasons == {}
    if propensities != "estimated":  # those were fitted as if each row were a user
        pd.testing.assert_frame_equal(untold.summary, told.summary)
