"""Periods that nobody declared, and declared ones in any order."""

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import MAB, Prior
from mabwiser_bart.bandit.learning.history import Batch
from mabwiser_bart.bandit.learning.refit import call_periods
from mabwiser_bart.contexts.periods import across_years, in_order
from mabwiser_bart.mab import bandit_of
from tests.bandit.learning.test_periods_and_people import AGES, bandit, gaps, week


def calls_of(rng, sizes):
    """A good week at even shares, and then a slow one that is nearly all on the better arm."""
    weeks = [week(rng, 0, base, 0.03, share, 8000) for base, share in ((0.25, 0.5), (0.05, 0.95))]
    arms, rewards, contexts = (np.concatenate(parts) for parts in zip(*weeks, strict=True))
    return [
        (arms[rows], rewards[rows], contexts[rows, :1])
        for rows in np.split(np.arange(16_000), 16_000 // sizes)
    ]


@pytest.mark.parametrize("size", [8000, 40])
@pytest.mark.parametrize("settings", [{}, {"prior": Prior(empty_leaves=True)}])
def test_a_slow_week_is_not_blamed_on_the_arm_that_had_it(size, settings, tmp_path):
    mab = bandit(refresh="manual", **settings)
    for rows in calls_of(np.random.default_rng(0), size):
        mab.partial_fit(*rows)
    mab.refresh()
    mab.save(tmp_path / "mab")
    mab = MAB.load(tmp_path / "mab")
    assert gaps(mab, AGES.to_numpy()).mean() == pytest.approx(0.03, abs=0.02)
    assert mab.posterior(AGES.to_numpy()).mean()["coupon"].mean() == pytest.approx(0.08, abs=0.025)


@pytest.mark.parametrize("by", ["arm", "reward"])
def test_the_order_of_rows_in_a_call_makes_no_periods(by):
    arms, rewards, contexts = week(np.random.default_rng(0), 0, 0.1, 0.1)
    order, mab = np.argsort(arms if by == "arm" else rewards), bandit()
    mab.fit(arms[order], rewards[order], contexts[["age"]].iloc[order])
    assert mab.posterior(AGES).mean().mean().tolist() == pytest.approx([0.2, 0.1], abs=0.025)


@pytest.mark.parametrize("first", [0, 1])
def test_successes_and_failures_may_come_in_calls_of_their_own(first):
    rng, mab = np.random.default_rng(0), bandit(refresh="manual")
    for _ in range(3):
        arms, rewards, contexts = week(rng, 0, 0.1, 0.1)
        for rows in (rewards == first, rewards != first):
            mab.partial_fit(arms[rows], rewards[rows], contexts[["age"]][rows])
    mab.refresh()
    assert mab.posterior(AGES).mean().mean().tolist() == pytest.approx([0.2, 0.1], abs=0.025)


def test_an_arm_that_is_refitted_alone_is_compared_within_its_periods():
    rng, mab = np.random.default_rng(0), bandit(["a", "thin"], refresh=10**6)
    for level, n_thin in ((5, 20), (0, 0)):
        arms = ["a"] * 1000 + ["thin"] * n_thin
        mab.partial_fit(arms, rng.normal(level, 0.5, len(arms)), rng.random((len(arms), 1)))
    mab.refresh()
    mab.partial_fit(["thin"] * 20, rng.normal(0, 0.5, 20), rng.random((20, 1)))
    assert bandit_of(mab, "the test").learner.reward_model.fit.own_models
    assert mab.posterior(rng.random((20, 1))).mean()["thin"].mean() == pytest.approx(0, abs=0.4)


@pytest.mark.parametrize(
    ("sizes", "expected"),
    [
        ([1] * 250, [100, 150]),
        ([60, 60, 500, 5], [120, 505]),
        ([30, 400, 400], [30, 400, 400]),
        ([1] * 64_000, [1000] * 64),
    ],
)
def test_small_calls_are_pooled_and_periods_stay_few(sizes, expected):
    n_rows = sum(sizes)
    calls, rewards = np.repeat(np.arange(len(sizes)), sizes), np.random.default_rng(0).random(n_rows)
    periods = call_periods(Batch(np.zeros(n_rows), rewards, np.zeros((n_rows, 0)), np.ones(n_rows), calls), 2)
    assert np.unique(periods, return_counts=True)[1].tolist() == expected


@pytest.mark.parametrize("names", [[3, 4, 5, 6], [51, 52, 1, 2], ["week 8", "week 9", "week 10", "week 11"]])
def test_a_window_keeps_the_latest_periods_and_their_ids_however_rows_come(names):
    rng, mab = np.random.default_rng(0), bandit(period="week", window=60)
    when = rng.permutation(120) // 30
    frame = pd.DataFrame({"when": when, "week": np.array(names, object)[when]})
    arms = rng.choice(mab.arms, 120)
    for rows in (slice(100), slice(100, None)):
        mab.partial_fit(arms[rows], rng.random(120)[rows], frame[rows], ids=np.arange(120)[rows])
    mab.partial_fit(arms, when + 10, frame, ids=np.arange(120))
    rows = bandit_of(mab, "the test").learner.history.rows
    assert rows.contexts[:, 0].tolist() == [2] * 30 + [3] * 30 == (rows.rewards - 10).tolist()


@pytest.mark.parametrize(
    ("length", "calls", "expected"),
    [
        (53, [[47, 52], [1, 8]], [54, 61]),
        (53, [[2, 52, 1, 50]], [55, 52, 54, 50]),
        (53, [[52], [2], [52]], [52]),
        (53, [[52], [2], [51, 52, 1, 2, 3]], [51, 52, 54, 55, 56]),
        (53, [[52], [2], [30]], [83]),
        (53, [range(1, 31), [2]], [2]),
        (53, [range(1, 52), range(1, 53)], list(range(1, 53))),
        (53, [[50], [104], [3]], [3]),
        (12, [[11, 12], [1]], [13]),
        (0, [[52], [1]], [1]),
    ],
)
def test_week_1_follows_week_52_and_a_late_row_stays_where_it_was(length, calls, expected):
    latest = None
    for numbers in calls:
        counted, latest = across_years(np.array(numbers, float), length, latest)
    assert counted.tolist() == expected


def test_only_names_that_show_their_order_are_sorted():
    assert in_order(["January", "December", "February"]) == ["December", "January", "February"]
    assert in_order(["W1", "W52"]) == ["W52", "W1"] and in_order(["spring", "week 1"]) == []
