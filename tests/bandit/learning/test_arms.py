import numpy as np
import pytest

from tests.problems import (
    ARMS,
    bandit,
    both_presets,
    every_variant,
    expected,
    fitted,
    future,
    logged,
    noisy,
    play,
    probes,
)


def with_newcomer(value):
    return lambda arm, row, rng: value + rng.normal(0, 0.2) if arm == "new" else noisy(arm, row, rng)


@every_variant
def test_a_good_new_arm_wins_and_a_bad_one_fades(variant):
    for value, low, high in ((1.3, 0.9, 1), (0.0, 0, 0.05)):
        mab = fitted(variant, 3000)
        mab.add_arm("new")
        choices, _ = play(mab, 600, with_newcomer(value), batch=5)
        assert low <= (choices[-200:] == "new").mean() <= high


@both_presets
@pytest.mark.parametrize(("value", "low", "high"), [(1.1, 0.8, 1), (0.2, 0, 0.05)])
def test_the_same_holds_after_a_hundred_thousand_rows(variant, value, low, high):
    mab = fitted(variant, 100_000, n_burn=40, refresh="log")
    others = mab.posterior(probes()).draws
    mab.add_arm("new")
    choices, _ = play(mab, 2000, with_newcomer(value), batch=10)
    assert low <= (choices[-500:] == "new").mean() <= high
    assert np.array_equal(mab.posterior(probes()).draws[:, :, :3], others), "the new arm is refitted alone"


@both_presets
def test_a_new_arm_with_more_clicks_wins_though_its_first_rewards_are_zero(variant):
    rng, rates = np.random.default_rng(0), {"a": 0.02, "b": 0.02, "c": 0.03, "new": 0.1}
    mab = bandit(variant)
    mab.fit(ARMS * 10_000, rng.random(30_000) < [rates[arm] for arm in ARMS * 10_000], probes(30_000))
    mab.add_arm("new")
    assert 0.15 < mab.predict_proba(probes()).mean()["new"] < 0.85
    mab.partial_fit(["new"] * 16, [0] * 16, probes(16))
    choices, _ = play(mab, 2000, lambda arm, _, rng: rng.random() < rates[arm], batch=10)
    assert (choices[-500:] == "new").mean() > 0.5


@every_variant
def test_an_arm_absent_from_the_logs_is_explored_without_taking_all_traffic(variant):
    decisions, rewards, contexts = logged(600)
    mab = bandit(variant, [*ARMS, "absent"])
    mab.fit(decisions, 5000 + 100 * rewards, contexts)
    assert mab.cold_arms == ["absent"]
    assert 0.05 < mab.predict(probes(1000)).count("absent") / 1000 < 0.7


def test_a_new_arm_starts_from_the_shape_that_the_others_share():
    rng = np.random.default_rng(0)
    mab, contexts = bandit("tuned"), rng.random((900, 3))
    mab.fit(ARMS * 300, np.sin(6 * contexts[:, 0]) + rng.normal(0, 0.1, 900), contexts)
    mab.add_arm("new")
    assert np.abs(mab.posterior(probes()).mean()["new"] - np.sin(6 * probes()[:, 0])).max() < 0.2


@every_variant
def test_a_late_reward_for_a_removed_arm_does_no_harm(variant):
    late, on_time, whole = (fitted(variant, refresh=40) for _ in range(3))
    for mab in (late, on_time):
        mab.remove_arm("a")
    late.partial_fit(["a"], [1e6], probes(1))
    late.partial_fit(["a", "b"], [1e6, 0.5], probes(2))
    on_time.partial_fit(["b"], [0.5], probes(2)[1:])
    assert np.array_equal(late.posterior(probes()).draws, whole.posterior(probes()).draws[:, :, 1:])
    assert late.arms == ["b", "c"] and future(late) == future(on_time)
    assert np.corrcoef(late.posterior(probes()).mean()["b"], expected(probes())["b"])[0, 1] > 0.7


@every_variant
def test_all_arms_may_go_and_others_come(variant):
    mab = fitted(variant)
    for arm in ARMS:
        mab.remove_arm(arm)
    with pytest.raises(ValueError, match="no arms"):
        mab.predict(probes())
    mab.add_arm("b")
    assert mab.predict(probes(2)) == ["b", "b"] and mab.cold_arms == ["b"]
    mab.add_arm("a")
    choices, contexts = play(mab, 400, noisy, batch=5)
    assert (choices == expected(contexts).idxmax(axis=1))[-100:].mean() > 0.7


@both_presets
def test_warm_start_borrows_from_the_nearest_arm_until_its_own_rows_arrive(variant):
    mab = fitted(variant, 900)
    mab.add_arm("like b")
    mab.add_arm("unlike")
    features = {"a": [1, 0, 0], "b": [0, 1, 0], "c": [1, 0.1, 0], "like b": [0, 1, 0.01], "unlike": [0, 0, 1]}
    mab.warm_start(features, 0.5)
    assert mab.cold_arms == ["unlike"]
    for _ in range(2):
        assert np.abs(mab.posterior(probes()).mean()["like b"] - expected(probes())["b"]).mean() < 0.1
        mab.refresh()
    mab.partial_fit(["like b"] * 100, np.random.default_rng(0).normal(2, 0.1, 100), probes(100))
    mab.refresh()
    assert np.abs(mab.posterior(probes()).mean()["like b"] - 2).mean() < 0.1


def test_arms_keep_their_types():
    arms = [1, "1", 2.5, ("x", 0)]
    mab = bandit(arms=arms)
    mab.fit(arms * 10, np.arange(40) % 4, probes(40))
    assert mab.predict(probes(1)) == ("x", 0)
    assert mab.predict_proba(probes()).columns.tolist() == list(mab.predict_expectations(probes(1))) == arms
    assert mab.decide(probes(1), [1])["arm"].tolist() == [1]
