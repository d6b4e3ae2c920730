import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import MAB, BARTForest, LearningPolicy
from mabwiser_bart.compare import Problem, compare
from mabwiser_bart.ope import Log, evaluate

SMALL = {"n_trees": 10, "n_arm_trees": 4, "n_burn": 80}
ARMS = ["coupon", "none"]


def bandit(arms=ARMS, options=None, **settings):
    forest = BARTForest.tuned(**SMALL | settings)
    return MAB(list(arms), LearningPolicy.ThompsonSampling(), forest, **options or {})


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def week(rng, label, base, lift, share=0.5, n_rows=3000):
    arms = np.where(rng.random(n_rows) < share, *ARMS)
    rewards = rng.binomial(1, base + lift * (arms == "coupon"))
    return arms, rewards, pd.DataFrame({"age": rng.integers(18, 80, n_rows), "week": label})


def gaps(mab, contexts):
    draws = mab.posterior(contexts).draws
    return (draws[:, :, 0] - draws[:, :, 1]).mean(axis=1)


AGES = pd.DataFrame({"age": range(20, 80, 3)})


@pytest.mark.parametrize("amounts", [False, True])
@pytest.mark.parametrize("catalogue", [False, True])
def test_a_slow_week_is_not_taken_for_the_arm_that_had_it(rng, amounts, catalogue):
    features = {"arm_features": {arm: {"price": at} for at, arm in enumerate(ARMS)}} if catalogue else None
    mab = bandit(options=features, period="week")
    for arms, bought, contexts in (week(rng, 1, 0.3, 0.08), week(rng, 2, 0.08, 0.08, share=0.95)):
        mab.partial_fit(arms, bought * rng.uniform(0.5, 1.5, len(arms)) if amounts else bought, contexts)
    assert gaps(mab, AGES).mean() == pytest.approx(0.08, abs=0.04)
    assert mab.predict_proba(AGES)["coupon"].mean() > 0.85
    now, before = (mab.posterior(rows).mean()["coupon"].mean() for rows in (AGES, AGES.assign(week=1)))
    assert (now, before) == pytest.approx((0.16, 0.38), abs=0.04)


def test_a_best_arm_that_changes_is_followed_and_the_future_is_less_sure(rng):
    mab = bandit(period="week")
    for label in range(8):
        mab.partial_fit(*week(rng, label, 0.3, 0.15 if label < 6 else -0.15, n_rows=1000))
    mab.refresh()
    assert gaps(mab, AGES).mean() < -0.05 and gaps(mab, AGES.assign(week=2)).mean() > 0.05
    spreads = [gaps(mab, AGES.assign(week=label)).std() for label in (7, 8, 20)]
    assert 1.5 * spreads[0] < spreads[1] < spreads[2] / 2


def test_an_arm_that_is_added_in_a_low_season_is_judged_within_it(rng):
    mab = bandit(period="week", refresh=100_000)
    mab.fit(*week(rng, 1, 0.5, 0.0))
    mab.add_arm("new")
    arms, rewards, contexts = week(rng, 2, 0.1, 0.15, n_rows=600)
    mab.partial_fit(np.where(arms == "coupon", "new", arms), rewards, contexts)
    assert mab.predict_proba(AGES)["new"].mean() > 0.8


@pytest.mark.parametrize(
    "labels",
    [
        [9, 10],
        ["9", "10"],
        ["2026-03-02", "2026-03-09"],
        ["2026-W09", "2026-W10"],
        list(pd.to_datetime(["2026-03-02", "2026-03-09"])),
        list(pd.to_datetime(["2026-03-02", "2026-03-09"]).date),
        list(pd.period_range("2026-03", periods=2, freq="M")),
        ["winter", "spring"],
    ],
)
def test_the_latest_period_is_by_value_or_else_the_last_to_appear(rng, labels):
    early, late = week(rng, labels[0], 0.7, 0, n_rows=300), week(rng, labels[1], 0.1, 0, n_rows=300)
    mab = bandit(period="week", n_chains=2)
    for rows in (early, late) if labels[0] == "winter" else (late, early):
        mab.partial_fit(*rows)
    for asked in ({"age": 40}, {"age": 40, "week": None}, {"age": 40, "week": labels[1]}, [[40]]):
        assert mab.posterior(asked).draws.mean() < 0.25
    assert mab.posterior({"age": 40, "week": labels[0]}).draws.mean() > 0.55


def test_a_late_result_keeps_its_period_and_a_row_without_one_is_in_the_latest(rng):
    mab, (arms, rewards, contexts) = bandit(period="week", n_chains=2), week(rng, 1, 0.5, 0, n_rows=100)
    mab.fit(arms, 0 * rewards, contexts, ids=range(100))
    mab.partial_fit(*week(rng, 2, 0.5, 0, n_rows=10))
    mab.partial_fit(arms, rewards, contexts.assign(week=3), ids=range(100))
    mab.partial_fit(["none"], [1], [{"age": 30}])
    stored = mab._implementation._bandit.learner.history.rows
    assert stored.contexts[:, 1].tolist() == [1] * 100 + [2] * 11 and stored.rewards[:100].any()


@pytest.mark.parametrize(("share", "base", "words"), [(1, 0.2, "only one arm"), (0.5, 1, "only successes")])
def test_a_period_that_tells_nothing_about_the_arms_is_warned_of(rng, share, base, words):
    mab = bandit(period="week", n_chains=1)
    with warnings.catch_warnings(action="error"):
        mab.fit(*week(rng, 1, 0.2, 0, n_rows=300))
        mab.partial_fit(*week(rng, 2, 0.2, 0, n_rows=50))
    with pytest.warns(UserWarning, match=words):
        mab.partial_fit(*week(rng, 3, base, 0, share, n_rows=50))


def trial(rng, n_people=300, n_rows=20):
    level, liking = rng.normal(0, 0.7, n_people), rng.normal(0, 0.5, n_people)
    person, arms = np.repeat(np.arange(n_people), n_rows), rng.integers(2, size=n_people * n_rows)
    rewards = rng.normal(level[person] + liking[person] * (arms - 0.5))
    return (arms, rewards, pd.DataFrame({"person": 10**17 + person, "x": rng.random(len(arms))})), liking


def test_people_past_the_trees_limit_get_their_effects_and_a_stranger_the_whole_spread(rng):
    (rows, liking), mab = trial(rng), bandit([0, 1], user="person")
    with warnings.catch_warnings(action="error"):
        mab.fit(*rows)
        draws = mab.posterior(pd.DataFrame({"person": 10**17 + np.arange(400), "x": 0.5})).draws
    effects = draws[:, :, 1] - draws[:, :, 0]
    low, high = np.quantile(effects[:, :300], [0.025, 0.975], axis=0)
    assert np.mean((low < liking) & (liking < high)) > 0.88
    assert np.corrcoef(effects[:, 254:300].mean(axis=0), liking[254:])[0, 1] > 0.55
    assert effects[:, 300].std() == pytest.approx(0.5, rel=0.3)
    assert draws[:, 300].mean(axis=1).std() == pytest.approx(0.7, rel=0.3)
    np.testing.assert_allclose(mab.posterior({"x": 0.5}).draws[:, 0], draws[:, 300], atol=1e-5)
    assert mab.feature_importances().index.tolist() == ["x"]


def test_an_undeclared_column_of_people_points_to_user_once(rng):
    (arms, rewards, contexts), _ = trial(rng, n_rows=2)
    mab, contexts = bandit([0, 1], n_chains=1), contexts.assign(person="p" + contexts["person"].astype(str))
    with pytest.warns(UserWarning, match="300 categories.* `user`"):
        mab.fit(arms, rewards, contexts)
    with warnings.catch_warnings(action="error"):
        mab.partial_fit([0], [0.0], [{"person": "new", "x": 0.5}])


@pytest.mark.parametrize("options", [{}, {"n_jobs": 2, "backend": "threading"}, {"background": True}])
def test_they_survive_files_windows_weights_and_other_workers(rng, tmp_path, options):
    (arms, rewards, contexts), _ = trial(rng, 30, 10)
    contexts = contexts.assign(day=np.arange(300) // 50)

    def fitted(options):
        mab = bandit([0, 1], options, user=0, period="day", window=250, n_chains=2, refresh="manual")
        mab.fit(arms[:200], rewards[:200], contexts[:200], weights=1 + arms[:200])
        mab.partial_fit(arms[200:], rewards[200:], contexts[200:])
        mab.refresh()
        return mab

    mab, expected = fitted(options), fitted({}).posterior(contexts).draws
    mab.save(tmp_path / "whole")
    mab.save(tmp_path / "served", rows=False)
    for same in (mab, pickle.loads(pickle.dumps(mab)), *map(MAB.load, tmp_path.iterdir())):
        np.testing.assert_array_equal(same.posterior(contexts).draws, expected)


def test_a_setting_that_cannot_have_them_says_what_to_change(rng):
    with pytest.raises(ValueError, match="encoding='shared'"):
        BARTForest.paper(period="week")
    with pytest.raises(ValueError, match="different columns"):
        BARTForest.tuned(period="week", user="week")
    with pytest.raises(ValueError, match=r"period='weak' is no column.*'week'"):
        bandit(period="weak").fit(*week(rng, 1, 0.2, 0, n_rows=20))
    with pytest.raises(ValueError, match="no date such as 2026-03-04"):
        bandit(period="week").fit(*week(rng, "3/2/2026", 0.2, 0, n_rows=20))


def test_an_evaluation_gives_a_forest_the_logs_people_and_periods(rng):
    (arms, rewards, contexts), _ = trial(rng, 40, 30)
    table = contexts.assign(
        arm=arms, reward=rewards, day=np.tile(pd.date_range("2026-03-01", periods=30), 40)
    )
    log = Log.from_frame(table.sort_values("day"), "arm", "reward", 0.5, ["x"], "person", period="day")
    mab = bandit([0, 1], user="person", period="day", n_chains=2, refresh="sqrt")
    result = evaluate(log, {"mine": mab, "fitted:mine": mab})
    assert result.summary["dr"].notna().all() and result.importances.index.tolist() == ["x"]


def test_a_comparison_shows_what_people_add(rng):
    person = rng.integers(20, size=400)
    table = pd.DataFrame({"x": rng.random(400), "person": person * 7919 % 101, "likes": person % 2})
    forest = BARTForest.tuned(user="person", n_chains=2, refresh="sqrt", **SMALL)
    policies = {"people": forest, "no-context": "no-context"}
    result = compare([Problem.from_table(table, "likes")], policies, rounds=400, reps=1, pilot=False)
    regret = result.summary().set_index("policy")["regret"]
    assert regret["people"] < regret["no-context"] / 2


def test_many_people_with_few_rows_each_still_show_how_much_they_differ(rng):
    (rows, _), mab = trial(rng, 12_000, 4), bandit([0, 1], user="person", n_burn=200)
    mab.fit(*rows)
    stranger = mab.posterior({"x": 0.5}).draws[:, 0]
    assert stranger.mean(axis=1).std() == pytest.approx(0.7, rel=0.15)
    assert np.diff(stranger).std() == pytest.approx(0.5, rel=0.3)
