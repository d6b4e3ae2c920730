import numpy as np
import pandas as pd
import pytest

from mabwiser_bart.compare import Comparison
from mabwiser_bart.compare.comparison import fewest_replications


def comparison(**problems):
    return Comparison(
        {"problem": problem, "policy": policy, "replication": replication, "regret": regret, "rounds": 1}
        for problem, policies in problems.items()
        for policy, regrets in policies.items()
        for replication, regret in enumerate(regrets)
    )


def apart(n_policies, reps):
    return {f"p{index}": 100 * index + np.arange(reps) for index in range(n_policies)}


def test_summary_ranks_and_normalised_regret():
    result = comparison(one={"a": [1, 3], "b": [4, 8], "c": [6, 6]}, two={"a": [30], "b": [10], "c": [20]})
    first = result.summary().iloc[0]
    assert (first["regret"], first["sd"], first["reps"]) == (2, pytest.approx(2**0.5), 2)
    assert result.average_ranks().to_dict() == {"a": 2, "b": 1.75, "c": 2.25}
    assert result.normalised_regret().to_dict() == {"a": 2, "b": 2, "c": 2.5}


def test_a_policy_with_no_regret_is_normalised_to_one():
    assert list(comparison(one={"a": [0], "b": [1]}).normalised_regret()) == [1, np.inf]


def test_wins_ties_and_losses_are_counted_over_problems():
    low, high = np.arange(6), np.arange(6) + 10
    problems = {
        "w": (low, high),
        "x": (low, high),
        "y": (high, low),
        "z": (low, low + 0.5),
        "same": ([1] * 6, [1] * 6),
    }
    table = comparison(**{name: {"a": a, "b": b} for name, (a, b) in problems.items()}).win_tie_loss()
    expected = pd.DataFrame([["a", "b", 2, 2, 1], ["b", "a", 1, 2, 2]], columns=table.columns)
    pd.testing.assert_frame_equal(table, expected)


@pytest.mark.parametrize("n_policies", [2, 3, 6, 9])
def test_more_policies_need_more_replications_to_differ(n_policies):
    needed = fewest_replications(n_policies)
    assert comparison(one=apart(n_policies, needed)).win_tie_loss()["ties"].sum() == 0
    assert comparison(one=apart(n_policies, needed - 1)).win_tie_loss()["wins"].sum() == 0


def test_one_policy_has_no_rivals():
    assert comparison(one=apart(1, 3)).win_tie_loss().empty


def test_a_repeated_regret_does_not_turn_a_clear_win_into_a_tie():
    regrets = {policy: np.maximum(runs, runs[1]) for policy, runs in apart(9, fewest_replications(9)).items()}
    assert comparison(one=regrets).win_tie_loss()["ties"].sum() == 0
