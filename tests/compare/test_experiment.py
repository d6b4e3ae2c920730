import numpy as np
import pandas as pd
import pytest

from mabwiser_bart.compare import Problem, compare
from mabwiser_bart.compare.problem import draw_stream


@pytest.fixture
def trial():
    """Mail raises spending in the north and lowers it in the south. Arms and regions are of unequal size."""
    rng = np.random.default_rng(0)
    region = rng.choice(["north", "south"], 1200, p=[0.7, 0.3])
    sent = rng.choice(["mail", "none"], 1200, p=[0.25, 0.75])
    spend = rng.exponential(np.where((sent == "mail") == (region == "north"), 3, 1))
    return pd.DataFrame({"id": range(1200), "region": region, "sent": sent, "spend": spend}, index=[7] * 1200)


def problem(table, **changes):
    roles = {"action": "sent", "reward": "spend", "strata": ["region"], "context": ["id", "region"]}
    return Problem.from_experiment(table, **roles | changes)


def stream(table, rounds=20_000, **changes):
    return draw_stream(problem(table, **changes), rounds, np.random.SeedSequence(0))


def test_rewards_are_real_ones_of_the_persons_stratum_and_the_truth_is_their_mean(trial):
    drawn = stream(trial)
    people = drawn.table["id"].to_numpy()
    assert list(drawn.table["region"]) == list(trial["region"].iloc[people])
    assert (drawn.table["region"] == "north").mean() == pytest.approx(0.7, abs=0.03)
    for (region, arm), cell in trial.groupby(["region", "sent"])["spend"]:
        at = (drawn.table["region"] == region).to_numpy(), drawn.arms.index(arm)
        assert set(drawn.rewards[at]) == set(cell)
        np.testing.assert_allclose(drawn.expected[at], cell.mean())


def test_a_reward_is_not_the_persons_own(trial):
    drawn = stream(trial)
    own = trial["spend"].to_numpy()[drawn.table["id"]]
    assert (drawn.rewards == own[:, None]).mean() < 0.01


def test_policies_see_only_the_context(trial):
    assert stream(trial, 10, context="id").contexts.shape == (10, 1)


def test_a_cost_is_a_negated_reward(trial):
    cost, negated = stream(trial, minimise=True), stream(trial.assign(spend=-trial["spend"]))
    assert cost.fingerprint == negated.fingerprint


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_the_columns_types_change_nothing(trial, dtype):
    typed = trial.astype({"region": dtype, "sent": dtype, "spend": "Float64"})
    assert stream(typed, 200).fingerprint == stream(trial, 200).fingerprint


def test_the_context_pays_where_the_best_arm_differs_by_stratum(trial):
    result = compare(problem(trial), ["lints", "no-context"], rounds=2000, batch=100, reps=2, pilot=False)
    regret = result.summary().set_index("policy")["regret"]
    assert regret["lints"] < 400 < 900 < regret["no-context"]


def test_many_gaps_are_a_stratum_and_a_few_are_left_out_with_a_warning(trial):
    many = trial.assign(region=trial["region"].where(trial["id"] >= 300))
    assert len(np.unique(stream(many).expected, axis=0)) == 3
    few = trial.assign(region=trial["region"].where(trial["id"] >= 9))
    with pytest.warns(UserWarning, match="left out 9 rows with no 'region'"):
        assert stream(few).table["id"].min() == 9


@pytest.mark.parametrize(
    ("columns", "changes", "cause"),
    [
        ({"region": lambda t: t["region"].where(t["id"] >= 3, "west")}, {}, "region='west' has too few rows"),
        ({"copy": lambda t: t["sent"]}, {"strata": ["region", "copy"]}, "too few rows of the arm .*: 0,"),
        ({"region": lambda t: t["region"].where(t["id"] >= 62)}, {}, r"region=\(missing\) has too few"),
        ({}, {"strata": "id"}, "1,200 different numbers.*add a column.*above and below 599.5"),
        ({}, {"strata": []}, "strata must name at least one"),
        ({}, {"strata": ["regoin"]}, "did you mean 'region'"),
        ({}, {"strata": ["sent"]}, "the action 'sent' cannot be in the strata"),
        ({}, {"context": ["spend"]}, "the reward 'spend' cannot be in"),
        ({}, {"reward": "sent"}, "must be different columns"),
        ({"sent": "mail"}, {}, "at least two arms"),
        ({"sent": lambda t: t["sent"].where(t["id"] != 5, "Mail")}, {}, "the arm 'Mail'.*too few rows: 1,"),
        ({"sent": lambda t: t["sent"].where(t["id"] != 5)}, {}, "1 missing values .first at row 5"),
        ({"spend": lambda t: t["spend"].where(t["id"] != 5, np.inf)}, {}, "not finite.*row 5"),
        ({"spend": lambda t: t["spend"].where(t["id"] != 5, -1e200)}, {}, "too large to play.*row 5"),
        ({"spend": lambda t: t["spend"] * 1e-200}, {}, "too small to play"),
        ({"spend": "yes"}, {}, "not finite numbers"),
        ({"day": pd.Timestamp("2020-01-01")}, {"context": ["day"]}, "holds dates"),
    ],
)
def test_a_table_that_cannot_be_played_is_refused_with_the_cause(trial, columns, changes, cause):
    with pytest.raises(ValueError, match=cause):
        problem(trial.assign(**columns), **changes)
