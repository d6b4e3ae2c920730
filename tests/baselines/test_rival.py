import copy

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import BARTForest
from mabwiser_bart.baselines import POLICY_NAMES, make_policy, pilot_grid

BASELINES = [name for name in POLICY_NAMES if not name.startswith("bfts")]
ARMS = ["a", "b"]


def small(name, seed=0):
    return make_policy(name, ARMS, seed, **({"n_trees": 10} if name in ("xgboostts", "rfts") else {}))


def messy(n_rows):
    """A table with strings and gaps, and the arm that pays on each row."""
    rng = np.random.default_rng(1)
    colour = rng.choice(["red", "green", None], n_rows)
    size = np.where(rng.random(n_rows) < 0.2, np.nan, rng.random(n_rows))
    frame = pd.DataFrame({"colour": colour, "size": size, "when": 1.7e9 + rng.random(n_rows), "one": 1})
    return frame, np.where(colour == "red", "a", "b")


def play(policy, frame, best):
    chosen = []
    for row, wanted in zip(frame.to_numpy()[:, None], best, strict=True):
        chosen.append(policy.predict(row))
        policy.partial_fit(chosen[-1:], [chosen[-1] == wanted], row)
    return np.array(chosen)


@pytest.mark.parametrize("name", [name for name in BASELINES if name != "no-context"])
def test_learns_from_nothing_on_strings_and_gaps(name):
    frame, best = messy(400)
    assert (play(small(name), frame, best) == best)[-100:].mean() > 0.8


@pytest.mark.parametrize("name", BASELINES)
def test_same_seed_gives_same_decisions(name):
    frame, best = messy(40)
    assert list(play(small(name, 3), frame, best)) == list(play(small(name, 3), frame, best))


@pytest.mark.parametrize("name", BASELINES)
def test_return_shapes_are_mabwisers(name):
    frame, best = messy(60)
    policy = small(name)
    policy.fit(ARMS * 30, best == ARMS * 30, frame)
    assert policy.predict(frame[:1]) in ARMS
    assert len(policy.predict(frame[:3])) == 3
    assert list(policy.predict_expectations(frame[:1])) == ARMS
    assert [list(row) for row in policy.predict_expectations(frame[:2])] == [ARMS, ARMS]


@pytest.mark.parametrize("name", BASELINES)
def test_equal_rewards_and_an_arm_without_rows_give_finite_scores(name):
    frame, _ = messy(20)
    policy = small(name)
    policy.fit(["a"] * 20, [0] * 20, frame)
    assert np.isfinite(list(policy.predict_expectations(frame[:1]).values())).all()


@pytest.mark.parametrize("name", BASELINES)
def test_every_setting_of_the_pilot_grid_builds(name):
    for settings in pilot_grid(name, binary_rewards=True):
        policy = make_policy(name, ARMS, **settings)
        assert {key: getattr(policy, key) for key in settings} == settings


@pytest.mark.parametrize("name", ["linucb", "lints", "no-context"])
def test_beliefs_about_many_rows_are_those_about_each(name, rows):
    policy = make_policy(name, range(3))
    policy.fit(*rows)
    one_by_one = np.concatenate([policy.belief(rows[2][[row]]) for row in range(5)], axis=1)
    np.testing.assert_allclose(policy.belief(rows[2][:5]), one_by_one)


def test_arms_are_handed_out_in_turn_before_any_data():
    policy = make_policy("linucb", ["x", "y", "z"])
    assert [*policy.predict(np.zeros((4, 2))), policy.predict([[0, 0]])] == list("xyzxy")


def test_fit_forgets_earlier_rows(rows):
    fresh, used = make_policy("linucb", range(3)), make_policy("linucb", range(3))
    used.fit([0] * 20, [9] * 20, [["other columns"]] * 20)
    for policy in (fresh, used):
        policy.fit(*rows)
    assert used.predict_expectations(rows[2][:2]) == fresh.predict_expectations(rows[2][:2])


@pytest.mark.parametrize(
    ("decisions", "rewards", "contexts", "cause"),
    [
        (["c"], [1], [["blue", 1, 1, 1]], "'c', which is not among the arms"),
        (["a"], [np.nan], [["blue", 1, 1, 1]], "missing.*first at row 0"),
        (["a"], [1, 2], [["blue", 1, 1, 1]], "1 decisions but 2 rewards"),
        (["a", "b"], [1, 2], [["blue", 1, 1, 1]], "2 decisions but 1 rows"),
        (["a"], [1], [["blue", 1, 1]], "3 columns, but earlier ones had 4"),
        (["a"], [1], [["blue", np.inf, 1, 1]], "'size', row 0: the value is infinite"),
        (["a"], [1], [["blue", "big", 1, 1]], "'big' is in a column of numbers"),
        (["a"], [1], pd.DataFrame({"colour": ["blue"]}), "missing ..size'"),
        (["a"], [1], [[], []], "2 rows of contexts"),
    ],
)
def test_bad_rows_are_refused_and_change_nothing(decisions, rewards, contexts, cause):
    frame, best = messy(60)
    policy = small("lints")
    policy.fit(ARMS * 15, best[:30] == "a", frame[:30])
    untouched = copy.deepcopy(policy)
    with pytest.raises(ValueError, match=cause):
        policy.partial_fit(decisions, rewards, contexts)
    assert list(play(policy, frame, best)) == list(play(untouched, frame, best))


def test_unknown_name_lists_the_known():
    with pytest.raises(ValueError, match="no policy 'ucb'; choose from bfts, bfts-tuned, linucb"):
        make_policy("ucb", ARMS)


def test_bfts_names_give_the_real_bandit():
    assert make_policy("bfts", ARMS, n_trees=7).neighborhood_policy == BARTForest.paper(n_trees=7)
    assert make_policy("bfts-tuned", ARMS).neighborhood_policy == BARTForest.tuned()


@pytest.mark.parametrize(
    ("name", "setting"),
    [
        ("lints", "l2_lambda"),
        ("neuralts", "l2_lambda"),
        ("knearest", "k"),
        ("rfts", "n_trees"),
        ("squarecb", "gamma_scale"),
        ("squarecb", "learning_rate"),
    ],
)
def test_an_invalid_setting_is_named(name, setting):
    with pytest.raises(ValueError, match=f"{setting} must be"):
        make_policy(name, ARMS, **{setting: 0})
