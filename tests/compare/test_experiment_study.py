"""The study in benchmarks/experiments."""

import importlib
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import BARTForest
from mabwiser_bart.baselines import make_policy
from mabwiser_bart.files.data_folder import in_data_folder

FOLDER = Path(__file__).parents[2] / "benchmarks" / "experiments"


@pytest.fixture
def module(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    return importlib.import_module


def test_each_simulated_experiments_rewards_have_the_means_that_it_claims(module):
    playing = module("playing")
    for name in playing.SIMULATED:
        streams = [playing.stream(name, seed) for seed in range(3)]
        errors = np.vstack([stream.rewards - stream.expected for stream in streams])
        assert (np.abs(errors.mean(axis=0)) < 4 * errors.std(axis=0) / np.sqrt(len(errors))).all(), name


def test_the_arm_with_large_orders_is_the_best_and_has_the_fewest_buyers(module):
    stream = module("playing").stream("large-orders", 0)
    assert set(stream.expected.argmax(axis=1)) == {(stream.rewards > 0).mean(axis=0).argmin()}


def test_the_study_resumes_and_stores_what_play_gives(module, tmp_path, capsys):
    path = tmp_path / "runs.csv"
    for seeds in "233":
        arguments = ["--policies", "no-context:alpha=1", "--problems", "flat-clicks", "--seeds", seeds]
        module("study").main([*arguments, "--results", str(path)])
    build = partial(make_policy, "no-context", alpha=1)
    regrets = [module("playing").play("flat-clicks", build, seed) for seed in range(3)]
    assert list(pd.read_csv(path)["regret"]) == pytest.approx(regrets)
    assert f"| 3 | {np.mean(regrets):.1f} ± " in capsys.readouterr().out


def test_a_forests_runs_are_stored_under_its_settings(module):
    key = partial(module("study").key, "stroke", seed=0)
    assert key("bfts:n_trees=7") != key("bfts") == key(f"bfts:n_trees={BARTForest.paper().n_trees}")


def test_the_ratios_standard_error_is_its_spread_over_repeated_studies(module):
    rng = np.random.default_rng(0)
    studies = []
    for _ in range(300):
        shared = rng.normal(10, 2, 50)
        own, other = (pd.Series(factor * shared + rng.normal(0, 1, 50)) for factor in (0.7, 1))
        studies.append(module("regret_table").ratio(own.where(own.index < 30), other))
    ratios, errors = np.transpose(studies)
    assert ratios.mean() == pytest.approx(0.7, abs=0.01)
    assert errors.mean() == pytest.approx(ratios.std(), rel=0.12)


def test_each_problem_has_its_own_best_rival_and_only_rivals_can_be_it(module):
    regrets = {
        "one": {"lints": 4, "no-context": 8, "bfts": 1},
        "two": {"lints": 9, "no-context": 3, "bfts": 3},
    }
    runs = pd.DataFrame(
        {"problem": problem, "policy": policy, "seed": seed, "regret": regret * (0.5 + seed)}
        for problem, own in regrets.items()
        for policy, regret in own.items()
        for seed in range(2)
    )
    table = module("regret_table").summary(runs)
    assert list(table.query("policy == 'bfts'")["best_rival"]) == ["lints", "no-context"]
    assert module("regret_table").geometric_means(table).loc["bfts", "ratio"] == pytest.approx(0.5)


def test_the_docs_set_each_problem_beside_its_best_rival(module):
    findings = module("findings")
    runs = pd.DataFrame(
        {"problem": problem, "policy": policy, "seed": seed, "regret": regret * (1 + seed)}
        for problem, ours in (("won", 1), ("lost", 16))
        for policy, regret in (("lints", 8), ("bfts-tuned", ours))
        for seed in range(3)
    )
    table = findings.against_rivals(findings.summary(runs))
    assert table.loc["`won`"].tolist() == ["2.0 ± 0.6", "3", 3, "`lints`", "16.0 ± 4.6", "0.12 ± 0.00"]
    half = findings.summary(runs.query("problem == 'won' or policy == 'lints'"))
    assert findings.against_rivals(half).loc["`lost`", "`tuned()`"] == "not run"


def test_the_docs_count_the_runs_that_locked_in(module):
    table = module("findings").checks(pd.DataFrame({"check": "risky-region", "value": [0.002, 0.998]}))
    assert table.loc["`risky-region`"].tolist()[1:] == ["0.500 ± 0.498", "0.002", "2", "1"]
    assert list(table["mean"]).count("not run") == len(module("trust").CHECKS) - 1


@pytest.mark.parametrize("name", ["hillstrom-visits", "hillstrom-spend", "charity", "stroke", "upworthy"])
def test_a_stored_run_on_a_real_experiment_can_be_repeated(module, name):
    if in_data_folder(f"{name.partition('-')[0]}.csv.gz") is None:
        pytest.skip("the experiment's file is not in the data folder")
    study, policy = module("study"), "lints:alpha=0.2"
    stored = study.stored_runs(study.CsvStore(study.RESULTS, study.FIELDS), [name], [], 1)
    regret = stored.query("policy == @policy")["regret"].iloc[0]
    assert study.run(name, policy, 0)["regret"] == pytest.approx(regret, rel=1e-5)
