from functools import partial

import numpy as np
import pandas as pd
import pytest
from mabwiser.mab import MAB, LearningPolicy

from mabwiser_bart import BARTForest
from mabwiser_bart.baselines import make_policy
from mabwiser_bart.compare import Comparison, Problem, compare, load_problem
from mabwiser_bart.compare.simulation import best_settings, pilot_streams
from tests.compare.conftest import SMALL_FOREST, Always

STEP = Problem.from_function(
    lambda x: np.column_stack([0 * x[:, 0], 0 * x[:, 0] + 2]), 2, noise=50, name="step"
)
short = partial(compare, "linear", rounds=60, reps=2, pilot=False)


def regrets(result):
    return result.runs.set_index(["policy", "replication"])["regret"].to_dict()


def lines(folder):
    return (folder / "runs.csv").read_text().splitlines()


def test_regret_is_measured_on_expected_rewards():
    result = compare(STEP, {"worse": partial(Always, 0), "better": partial(Always, 1)}, rounds=100, reps=2)
    assert list(result.summary()["regret"]) == [200, 0]
    curve = result.select(policies="worse").curves()
    assert (curve["regret"] == 2 * curve["round"]).all() and curve["round"].max() == 100


def test_policies_see_identical_streams_that_differ_between_replications():
    seen = {"one": [], "other": []}

    def build(label, arms, seed):
        seen[label].append([])
        return Always(0, arms, seed, seen[label][-1])

    compare(STEP, {label: partial(build, label) for label in seen}, rounds=30, reps=2)
    assert seen["one"][-2:] == seen["other"][-2:]
    assert len(seen["one"][-1]) == 30 and seen["one"][-1] != seen["one"][-2]


def test_a_result_depends_on_the_seed_but_not_on_jobs_or_company():
    alone = regrets(short(["lints"]))
    assert alone.items() <= regrets(short(["knearest", "lints"], n_jobs=2)).items()
    assert alone != regrets(short(["lints"], seed=1))


def test_diagnostics_change_no_decision():
    policies = {"bfts": SMALL_FOREST, "lints": "lints"}
    plain, probed = (short(policies, rounds=260, reps=1, diagnostics=flag) for flag in (False, True))
    assert regrets(plain) == regrets(probed)
    assert plain.diagnostics().empty and len(probed.diagnostics()) == 4


def test_a_mab_is_a_template_and_stays_untouched():
    mab = MAB(["not", "these"], LearningPolicy.LinUCB(alpha=1.0))
    result = compare("linear", {"mine": mab, "fixed": partial(Always, 0)}, rounds=200, reps=2)
    assert list(result.average_ranks()) == [1, 2]
    assert "LinUCB(alpha=1.0" in result.runs["settings"][0] and mab.arms == ["not", "these"]


def test_an_interrupted_study_resumes_where_it_stopped(tmp_path):
    class Interrupting(Always):
        def predict(self, context):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        short(
            {"lints": "lints", "stop": lambda arms, seed: Interrupting(0, arms, seed) if seed else 0},
            store=tmp_path,
        )
    before = lines(tmp_path)
    resumed = short(["lints", "linucb"], store=tmp_path)
    assert len(before) == 2 and lines(tmp_path)[:2] == before and len(lines(tmp_path)) == 5
    assert regrets(resumed) == regrets(short(["lints", "linucb"])) == regrets(Comparison.load(tmp_path))


def test_a_line_cut_short_is_run_again(tmp_path):
    whole = short(["lints"], store=tmp_path)
    path = tmp_path / "runs.csv"
    path.write_bytes(path.read_bytes()[:-5])
    assert len(Comparison.load(tmp_path).runs) == 1
    assert regrets(short(["lints"], store=tmp_path)) == regrets(whole) == regrets(Comparison.load(tmp_path))


def test_other_settings_or_data_are_never_served_from_the_store(tmp_path):
    table = pd.DataFrame({"x": np.arange(40.0), "y": ["a", "b"] * 20})
    variants = [
        (table, partial(make_policy, "lints", alpha=1)),
        (table, partial(make_policy, "lints", alpha=2)),
        (table.assign(x=table["x"] % 2), partial(make_policy, "lints", alpha=2)),
        (table, BARTForest(n_trees=2, n_chains=1, n_burn=5, n_draws=5)),
        (table, BARTForest(n_trees=3, n_chains=1, n_burn=5, n_draws=5)),
    ]
    for frame, policy in variants * 2:
        compare(Problem.from_table(frame, "y"), {"same label": policy}, reps=1, store=tmp_path)
    assert len(lines(tmp_path)) == 1 + len(variants)
    assert "n_trees=3" in Comparison.load(tmp_path).runs["settings"].item()


def test_a_foreign_file_in_the_store_is_left_alone(tmp_path):
    (tmp_path / "runs.csv").write_text("my,own\n1,2\n")
    with pytest.raises(ValueError, match="not a file of stored results"):
        short(["lints"], store=tmp_path)
    assert lines(tmp_path) == ["my,own", "1,2"]


def test_the_pilots_choice_is_used_and_stored(tmp_path):
    piloted = short(["linucb"], pilot=True, store=tmp_path)
    chosen = pd.read_csv(tmp_path / "pilots.csv")["settings"].item()
    alpha = float(chosen.strip("}").split(":")[1])
    assert regrets(piloted) == regrets(short({"linucb": partial(make_policy, "linucb", alpha=alpha)}))
    assert piloted.runs["settings"][0] == f"linucb(alpha={alpha})"


def test_the_pilot_explores_little_where_there_is_no_noise():
    problem = Problem.from_function(lambda x: x, 2, noise=0)
    assert best_settings("lints", pilot_streams(problem, 200, np.random.SeedSequence(0)))["alpha"] <= 0.1


def test_too_few_rounds_to_learn_are_warned_of():
    with pytest.warns(UserWarning, match="never start to learn"):
        short(["lints"], rounds=15)


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ({"problems": "freedman"}, ValueError, "no problem 'freedman'"),
        ({"problems": ["linear", load_problem("linear")]}, ValueError, "each with its own name"),
        ({"problems": pd.DataFrame({"a": [1]})}, TypeError, "Problem.from_table"),
        ({"policies": ["ucb"]}, ValueError, "no policy 'ucb'"),
        ({"policies": []}, ValueError, "policies is empty"),
        ({"policies": [SMALL_FOREST]}, TypeError, "dict from a label"),
        ({"policies": {"x": 3}}, TypeError, "a policy is a name"),
        (
            {"policies": {"x": lambda arms, seed: Always(0, ["stranger"], seed)}},
            ValueError,
            "chose 'stranger'",
        ),
        ({"rounds": 0}, ValueError, "rounds must be at least 1"),
        ({"reps": 1.5}, TypeError, "reps must be an integer"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, error, cause):
    with pytest.raises(error, match=cause):
        compare(**{"problems": "linear", "policies": ["lints"], "rounds": 30} | arguments)
