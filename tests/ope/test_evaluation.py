from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import RandomForestRegressor

from mabwiser_bart import MAB, LearningPolicy, NeighborhoodPolicy
from mabwiser_bart.baselines import make_policy
from mabwiser_bart.ope import Log, evaluate
from mabwiser_bart.ope import replays as runs
from mabwiser_bart.ope.log import take_rows
from tests.ope.conftest import ARMS, changed, simulated_log, small_bfts

REFERENCES = ["logged", "always:a", "always:b", "always:c"]


@pytest.fixture(scope="module")
def result(log):
    return evaluate(log, {"bfts": small_bfts, "linucb": "linucb"}, n_replays=2)


def test_learners_stand_beside_the_logged_policy_and_each_arm(log, result):
    assert list(result.summary.index) == ["bfts", "linucb", *REFERENCES]
    assert result.summary.loc["logged", ["snips", "dr"]].tolist() == pytest.approx([log.rewards.mean()] * 2)
    assert result.summary.loc["always:b", "snips"] == pytest.approx(log.rewards[log.arm_indices == 1].mean())
    assert result.overlap.loc["always:b", "effective_rows"] == pytest.approx((log.arm_indices == 1).sum())
    by_user = np.bincount(log.cluster_indices, log.arm_indices == 1)
    assert result.overlap.loc["always:b", "effective_size"] == pytest.approx(
        by_user.sum() ** 2 / (by_user @ by_user)
    )
    assert result.warnings == []


def test_a_real_gain_is_found_and_explained(result):
    assert (result.gaps("always:a").loc[["bfts", "linucb"], ["snips_low", "dr_low"]] > 0).all(axis=None)
    assert result.importances["bfts"].idxmax() == "x"
    assert list(result.importances) == ["bfts"]


def test_curves_end_at_the_estimates_and_average_to_the_areas(result):
    for name, row in result.summary.iterrows():
        curve = result.curves.loc[name]
        assert curve.iloc[-1].tolist() == pytest.approx(row[curve.columns].tolist())
        assert curve[["snips", "dr"]].mean().tolist() == pytest.approx([row["snips_area"], row["dr_area"]])


def test_gaps_are_paired(log):
    twins = evaluate(log, {"one": "lints", "two": "lints"})
    assert (twins.gaps("one").loc["two"].abs() < 1e-12).all()
    assert twins.summary.loc["two", "snips_high"] - twins.summary.loc["two", "snips_low"] > 0.05


def test_replays_differ_and_their_mixture_is_scored(log, result):
    replays = result.replays.loc["bfts"]
    assert replays["snips"].nunique() == 2
    assert replays["dr"].mean() == pytest.approx(result.summary.loc["bfts", "dr"])
    weights = result.probabilities["bfts"].to_numpy()[np.arange(len(log)), log.arm_indices] / log.propensities
    assert np.average(log.rewards, weights=weights) == pytest.approx(result.summary.loc["bfts", "snips"])


def test_a_result_depends_on_the_seed_but_not_on_jobs_or_other_policies(log, result):
    alone = evaluate(log, ["linucb"], n_replays=2, n_jobs=2)
    pd.testing.assert_frame_equal(alone.summary, result.summary.drop("bfts"))
    assert not evaluate(log, ["linucb"], n_replays=2, seed=1).summary.equals(alone.summary)


@pytest.mark.parametrize("resample", ["scores", "log"])
def test_rows_that_move_together_widen_the_interval(log, resample):
    alike = changed(log, rewards=log.cluster_indices % 2)

    def spread(log):
        return evaluate(log, n_bootstrap=100, resample=resample).resamples.loc["logged", "snips"].std()

    assert spread(alike) == pytest.approx(0.5 / np.sqrt(180), rel=0.2)
    assert spread(changed(alike, clusters=None)) == pytest.approx(0.5 / np.sqrt(900), rel=0.2)


@pytest.mark.parametrize(
    "policy",
    [
        lambda: small_bfts(0),
        lambda: make_policy("knearest", ARMS, alpha=0.0),
        lambda: MAB(ARMS, LearningPolicy.EpsilonGreedy(0), NeighborhoodPolicy.KNearest(40)),
    ],
)
def test_a_frozen_policy_is_valued_on_a_fresh_log(log, policy):
    fitted = policy()
    fitted.fit(np.array(ARMS)[log.arm_indices], log.rewards, log.contexts)
    fresh = simulated_log(1000, seed=1)
    row = evaluate(fresh, frozen={"mine": fitted}).summary.loc["mine"]
    is_right = np.array(fitted.predict(fresh.contexts)) == np.where(fresh.contexts["x"] > 0.5, "b", "a")
    assert row["snips_low"] < 0.1 + 0.7 * is_right.mean() < row["snips_high"]
    assert row["snips_low"] > 0.6


def test_any_regressor_can_be_the_reward_model(log):
    forest = RandomForestRegressor(10, min_samples_leaf=10)
    first, second = (evaluate(log, reward_model=forest).summary for _ in range(2))
    pd.testing.assert_frame_equal(first, second)
    ridge = evaluate(log).summary
    assert first["snips"].equals(ridge["snips"])
    assert 0 < abs(first.loc["always:a", "dr"] - ridge.loc["always:a", "dr"]) < 0.05


def test_a_log_needs_no_contexts_and_no_resamples(log):
    summary = evaluate(changed(log, contexts=None), {"bfts": small_bfts, "l": "lints"}, n_bootstrap=0).summary
    assert summary["snips"].notna().all()
    assert summary["snips_low"].isna().all()


def test_an_interrupted_evaluation_resumes(log, tmp_path, monkeypatch):
    policies = {"named": "lints", "own": partial(make_policy, "lints", ARMS, alpha=0.1)}
    study = partial(evaluate, policies=policies, resample="log", n_bootstrap=2, store=tmp_path)
    whole = study(log).summary
    lost, damaged, *_ = sorted(tmp_path.iterdir())
    lost.unlink()
    damaged.write_bytes(damaged.read_bytes()[:100])
    calls, run_replay = [], runs.run_replay
    monkeypatch.setattr(runs, "run_replay", lambda *arguments: calls.append(1) or run_replay(*arguments))
    pd.testing.assert_frame_equal(study(log).summary, whole)
    assert len(calls) == 2
    study(changed(log, contexts=log.contexts + 1))
    assert len(calls) == 2 + 4
    study(log, policies={"own": partial(make_policy, "lints", ARMS, alpha=0.2)})
    assert len(calls) == 2 + 4 + 2


def test_a_lambda_binarizer_is_stored_and_travels_by_multiprocessing(log, tmp_path):
    def policies(threshold):
        policy = LearningPolicy.ThompsonSampling(lambda arm, reward: reward > threshold)
        return {"mine": MAB(ARMS, policy), "lints": "lints"}

    with joblib.parallel_config("multiprocessing"):
        first = evaluate(log, policies(0.5), store=tmp_path, n_jobs=2)
    pd.testing.assert_frame_equal(evaluate(log, policies(0.5), store=tmp_path).summary, first.summary)
    assert len(list(tmp_path.iterdir())) == 2
    evaluate(log, policies(2), store=tmp_path)
    assert len(list(tmp_path.iterdir())) == 3


def test_thin_overlap_is_warned_of():
    arms = np.where(np.arange(1000) % 50, "usual", "rare")
    log = Log(
        arms, np.arange(1000) % 3, np.where(arms == "rare", 0.02, 0.98), arms=["usual", "rare", "unseen"]
    )
    with pytest.warns(
        UserWarning, match=r"too thin to trust for always:rare \(20\) and always:unseen \(0\):"
    ):
        result = evaluate(log)
    assert result.summary.loc["always:unseen"].isna().all()


def test_wrong_propensities_are_warned_of(log):
    with pytest.warns(UserWarning, match="counts contradict the declared chances.*'a' has 457"):
        evaluate(changed(log, propensities=np.full(len(log), 1 / 3)))
    with pytest.warns(UserWarning, match="should average 1, but do not for always:a"):
        evaluate(changed(log, propensities=log.propensities * 1.5))


@pytest.mark.parametrize("role", ["action", "reward"])
def test_a_sorted_log_is_warned_of(log, role):
    key = np.array([1, 0, 2])[log.arm_indices] if role == "action" else -log.rewards
    with pytest.warns(UserWarning, match=f"sorted by {role}"):
        evaluate(take_rows(log, np.argsort(key, kind="stable")), n_bootstrap=0)


def test_replays_of_one_seeded_policy_are_warned_of(log):
    with pytest.warns(UserWarning, match="share its seed"):
        evaluate(log, {"mine": make_policy("lints", ARMS)}, n_replays=2, n_bootstrap=0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policies": ["bart"]}, "no policy 'bart'"),
        ({"policies": [make_policy("lints", ARMS)]}, "in a dict"),
        ({"policies": {"logged": "lints"}}, "labels must be distinct"),
        ({"frozen": {"new": MAB(ARMS, LearningPolicy.LinUCB())}}, "must be fitted first"),
        ({"frozen": {"new": small_bfts(0)}}, "must be fitted first"),
        ({"frozen": {"new": make_policy("lints", ARMS)}}, "must be fitted first"),
        ({"policies": ["fitted:bart"]}, "no policy 'bart'"),
        ({"resample": "users"}, "resample must be one of"),
        ({"resample": "log", "n_replays": 2}, "set the resamples"),
        ({"resample": "log", "n_bootstrap": 0}, "n_bootstrap must be"),
        ({"n_replays": 0}, "n_replays must be"),
    ],
)
def test_bad_arguments_are_named(log, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        evaluate(log, **arguments)
