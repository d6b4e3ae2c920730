"""Rows' weights are checked, and stay with their rows."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import MAB, LearningPolicy
from mabwiser_bart.mab import bandit_of
from tests.problems import bandit, logged


def stored(mab):
    return bandit_of(mab, "the test").learner.history.rows


def test_weights_follow_their_rows_through_windows_removed_arms_and_files(tmp_path):
    mab, weights = bandit(window=6, initial_pulls=50), np.arange(1.0, 10)
    mab.fit(list("abc") * 3, weights, weights[:, None], weights=pd.Series(weights))
    mab.remove_arm("b")
    mab.partial_fit(["b", "a"], [5, 0.5], [[0], [0]], weights=[5, 0.5])
    mab.partial_fit(["c"], [1], [[0]])
    mab.save(tmp_path / "mab")
    for rows in map(stored, (mab, MAB.load(tmp_path / "mab"), pickle.loads(pickle.dumps(mab)))):
        assert rows.weights.tolist() == rows.rewards.tolist() == [4, 6, 7, 9, 0.5, 1]


def test_rows_of_the_first_format_have_weight_one():
    assert set(stored(MAB.load(Path(__file__).parents[2] / "storage/files/1-tuned.bandit")).weights) == {1}


@pytest.mark.parametrize("form", [list, pd.DataFrame])
def test_a_row_of_weight_zero_leaves_no_trace(form, tmp_path):
    calls = []
    policy = LearningPolicy.ThompsonSampling(lambda arm, reward: calls.append(arm) or 1)
    skipping, plain = bandit(policy=policy), bandit(policy=policy)
    skipping.partial_fit(["a"], [1], [[1, 2, 3]], weights=[0])
    skipping.partial_fit(["?", "a", "b"], [None, 1, 0], form([["new"], ["red"], [np.inf]]), weights=[0, 1, 0])
    assert calls == ["a"]
    plain.partial_fit(["a"], [1], form([["red"]]))
    skipping.save(tmp_path / "skipping")
    plain.save(tmp_path / "plain")
    assert (tmp_path / "skipping").read_bytes() == (tmp_path / "plain").read_bytes()


@pytest.mark.parametrize("bad", [-1, np.nan, np.inf, None, "2", pd.NA, 10**400])
def test_a_bad_weight_is_named_by_its_row(bad):
    mab = bandit()
    with pytest.raises(ValueError, match=r"weights must be .* row 2 is"):
        mab.partial_fit(*logged(3), weights=[1, 0, bad])
    assert not len(stored(mab).arms)


@pytest.mark.parametrize(
    ("arm", "reward", "cell"), [("?", 1, 0), ("a", None, 0), ("a", "x", 0), ("a", 1, np.inf), ("a", 1, "x")]
)
def test_errors_count_skipped_rows_too(arm, reward, cell):
    with pytest.raises(ValueError, match="row 2"):
        bandit().fit(["a", "a", arm], [1, 1, reward], [[0], [0], [cell]], weights=[0, 1, 1])


def test_weights_need_one_value_per_row_and_the_forest():
    with pytest.raises(ValueError, match="one value per row, 3, not 2"):
        bandit().fit(*logged(3), weights=[1, 1])
    stock = MAB([0, 1], LearningPolicy.UCB1())
    for learn in (stock.fit, stock.partial_fit):
        with pytest.raises(TypeError, match="weights needs"):
            learn([0], [1], weights=[1])
