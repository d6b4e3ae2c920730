import numpy as np
import pandas as pd
import polars as pl
import pytest

from mabwiser_bart.ope import Log, evaluate

GOOD = {"actions": ["a", "b", "a"], "rewards": [1, 0, 1], "propensities": [0.5, 0.5, 0.5]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"propensities": [0.5, None, 0.5]}, "propensity at row 1 is missing"),
        ({"propensities": [0.5, 0.5, 0]}, "propensity at row 2 is 0.0"),
        ({"propensities": [30, 70, 0.5]}, r"row 0 is 30.0 \(and 1 more\).*above 1"),
        ({"propensities": 30}, "at most 1 .* not 30"),
        ({"propensities": "random"}, "'randomised' or 'estimated', not 'random'"),
        ({"allowed": [[True, False]] * 3}, "action at row 1 is 'b'; it is not among the arms allowed"),
        ({"allowed": [[True]] * 3}, r"shape \(rows, arms\)"),
        ({"allowed": [[1, 0.5]] * 3}, "only True and False"),
        ({"allowed": pd.DataFrame({"a": [True] * 3, "c": True})}, "none for 'b'"),
        ({"rewards": [1, np.inf, 0]}, "reward at row 1 is inf"),
        ({"rewards": [1, 0, "often"]}, "reward at row 2 is 'often'"),
        ({"rewards": [1, -1e200, 0]}, r"reward at row 1 is -1e\+200; that is too large"),
        ({"rewards": [1e-200, 0, 0]}, "rewards are too small"),
        ({"rewards": [1, 0]}, "3 actions but 2 reward"),
        ({"rewards": np.ones((3, 2))}, "one reward per row"),
        ({"actions": ["a", None, "b"]}, "action at row 1 is missing"),
        ({"actions": ["a", "a", "a"]}, "from 2 to 1,000 arms, not 1"),
        ({"actions": [1, "1", 2]}, "arms must differ"),
        ({"arms": ["a", "c"]}, "action at row 1 is 'b'; it is not among the arms"),
        ({"arms": range(1001)}, "not 1,001"),
        ({"contexts": [[1], [2]]}, "3 actions but 2 rows of contexts"),
        ({"clusters": ["u", "u", "u"]}, "one cluster"),
        ({"clusters": ["u", None, "v"]}, "cluster at row 1 is missing"),
    ],
)
def test_bad_logs_are_refused_with_cause_and_row(change, message):
    with pytest.raises(ValueError, match=message):
        Log(**GOOD | change)


def test_a_log_past_the_limit_is_refused():
    with pytest.raises(ValueError, match="over the limit"):
        Log(np.arange(100_001) % 1000, np.zeros(100_001), np.ones(100_001))


def test_arms_keep_their_types():
    assert Log(["b", 7, "a"], [True, False, True], [0.5] * 3).arms == [7, "a", "b"]
    assert list(map(type, Log(np.array([2, 1, 2]), [1, 0, 1], [0.5] * 3).arms)) == [int, int]


def test_frames_are_spoken_of_by_their_own_columns_and_rows():
    frame = pd.DataFrame(GOOD, index=[10, 11, 12]).assign(zero=[0.5, 0, 0.5])
    with pytest.raises(ValueError, match="row 11 of column 'zero'"):
        Log.from_frame(frame, "actions", "rewards", "zero")
    with pytest.raises(ValueError, match="did you mean 'rewards'"):
        Log.from_frame(frame, "actions", "reward", "propensities")
    with pytest.raises(ValueError, match="'rewards' is the reward"):
        Log.from_frame(frame, "actions", "rewards", "propensities", context=["rewards"])
    with pytest.raises(TypeError, match="from_frame"):
        evaluate(frame)


@pytest.mark.parametrize("stated", [0.25, np.float32(0.25), "1/4", "0.25", "25%", ["1/4", 0.25, "0.25"]])
def test_a_propensity_may_be_one_number_or_a_fraction(stated):
    assert Log(**GOOD | {"propensities": stated}).propensities.tolist() == [0.25] * 3


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame])
def test_a_frame_needs_no_context_and_a_columns_name_wins_over_a_keyword(kind):
    frame = kind(GOOD | {"randomised": [0.1] * 3, "offer": ["a", "b | a", "a|b|c"]})
    assert Log.from_frame(frame, "actions", "rewards", "randomised").propensities.tolist() == [0.1] * 3
    log = Log.from_frame(frame, "actions", "rewards", "randomized", allowed="offer")
    assert log.allowed.tolist() == [[True, False], [True, True], [True, True]]
    assert log.propensities.tolist() == [1, 0.5, 0.5]
