import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart.campaign import deciding

from .conftest import shop


@pytest.mark.parametrize(
    "flags",
    [
        ["--cost", "mail=0.15"],
        ["--capacity", "mail=50%"],
        ["--cost", "mail=2", "--reward-value", "99", "--budget", "1000"],
        ["--reward-value", "mail=10,none=24"],
    ],
)
def test_those_whom_a_mail_moves_most_get_it(run, flags):
    rng = np.random.default_rng(0)
    age, is_mailed = rng.integers(20, 80, 4000), rng.random(4000) < 0.5
    bought = rng.random(4000) < 0.1 + is_mailed * np.where(age >= 50, 0.3, 0.05)
    log = pd.DataFrame({"age": age, "mail": np.where(is_mailed, "mail", "none"), "spend": 1 * bought})
    run("fit", log, "--overwrite")
    decided = run.decided(pd.DataFrame({"age": 20 + np.arange(1000) * 60 // 1000}), *flags)
    assert np.mean((decided["arm"] == "mail") == (decided["age"].astype(int) >= 50)) > 0.9


def test_limits_hold_over_the_whole_table_in_any_order(run, monkeypatch):
    monkeypatch.setattr(deciding, "_BLOCK_ROWS", 50)
    table = shop(600, 1).drop(columns=["mail", "spend"]).sort_values("region")
    flags = ["--key", "order_id", "--capacity", "007=100", "--bounds", "12=0.05:", "--holdout", "12=10%"]
    decided = run.decided(table, *flags)
    assert 85 <= (decided["arm"] == "007").sum() <= 100
    assert (decided["region"][decided["arm"] == "007"] == "01").mean() > 0.95
    assert decided.iloc[:, :-1].equals(
        run.decided(table[::-1], *flags).iloc[::-1, :-1].reset_index(drop=True)
    )
    said = run("decide", table, "--best", "--capacity", "007=100", "--cost", "007=0.25").err
    assert float(re.search(r"100 rows .* one more would add about ([\d.]+),", said)[1]) == pytest.approx(
        0.75, abs=0.3
    )
    assert "These decisions cost 25." in said


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--capacity", "007=3,12=3"], "cannot hold together"),
        (["--capacity", "007=1,000"], "ARM=N"),
        (["--capacity", "007=1", "--capacity", "007=2"], "twice"),
        (["--cost", "post=1"], "--cost names the arm 'post'"),
        (["--reward-value", "007=3"], "but not for '12'"),
        (["--reward-value", "3", "--reward-value", "007=3"], "one number, or else"),
        (["--budget", "5"], "--budget needs --cost"),
        (["--holdout", "12=10%"], "--holdout needs --key"),
        (["--holdout", "12=10", "--key", "order_id"], "holdout's share"),
    ],
)
def test_bad_limits_are_refused_before_anything_is_written(run, flags, cause):
    assert cause in run.error("decide", shop(20), "--to", "out.csv", *flags)
    assert not Path("out.csv").exists()


def test_a_saved_model_is_scored_under_a_capacity_but_not_on_its_own_rows(run):
    flags = ["--propensity", "1/2", "--policies", "logged", "--control", "12", "--bootstrap", "50", "--json"]
    log = shop(1500, 2).astype({"spend": object})
    log.loc[:9, "spend"] = None
    found = run("evaluate", log, *flags, "--capacity", "007=20%", "--skip-missing", "--context", "score")
    model = json.loads(found.out)[0]
    assert model["policy"] == "model" and model["over_control"] == pytest.approx(0.2, abs=0.06)
    assert "already learned" in json.loads(run("evaluate", shop(200), *flags).out)[0]["reason"]
    assert "leave out --minimise" in run.error("evaluate", log, *flags, "--minimise")
