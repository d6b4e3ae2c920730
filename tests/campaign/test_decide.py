import io
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import MAB, BARTForest, LearningPolicy
from mabwiser_bart.campaign import deciding
from mabwiser_bart.cli.main import main

from .conftest import save_as_m, shop


def customers(n_rows, seed=1):
    return shop(n_rows, seed).drop(columns=["mail", "spend"])


def undecided():
    """Each arm's chance is near a half."""
    mab = MAB(["007", "12"], LearningPolicy.EpsilonGreedy(0.9), BARTForest.tuned())
    log = shop(40)
    mab.fit(log["mail"], log["spend"], log[["region", "score"]])
    save_as_m(mab)
    return mab


def without_ids(text):
    return re.sub(r"[,;](decision_id|d[0-9a-f]{16}-\d+)\n", "\n", text)


def test_cells_come_back_as_typed_and_codes_stay_codes(run):
    Path("t.csv").write_text('Order Id,note,Region,score\n007,"é, ""b""",2,0.50\n08,NA,2,1e-1\n', "utf-8")
    assert without_ids(run("decide", "t.csv", "--best").out) == (
        'Order Id,note,Region,score,arm,probability\n007,"é, ""b""",2,0.50,12,1.0\n08,NA,2,1e-1,12,1.0\n'
    )


def test_semicolons_and_decimal_commas_stay(run):
    shop(60).to_csv("log.csv", sep=";", decimal=",", index=False)
    run("fit", "log.csv", "--overwrite")
    Path("t.csv").write_text("region;score\n01;0,250\n")
    assert (
        without_ids(run("decide", "t.csv", "--best").out)
        == "region;score;arm;probability\n01;0,250;007;1,0\n"
    )


def test_keyed_decisions_are_pythons_whatever_the_blocks(run, monkeypatch):
    monkeypatch.setattr(deciding, "_BLOCK_ROWS", 7)
    mab, table = undecided(), customers(40)
    expected, decided = mab.decide(table, keys=table["order_id"]), run.decided(table, "--key", "order_id")
    assert decided["arm"].tolist() == expected["arm"].tolist() and decided["arm"].nunique() == 2
    np.testing.assert_allclose(decided["probability"], expected["probability"])


def test_without_keys_each_table_has_its_own_luck(run):
    undecided()
    table, before = customers(400).assign(region="01", score=0.5), Path("m").read_bytes()
    first = run.decided(table)["arm"]
    assert run.decided(table)["arm"].equals(first) and Path("m").read_bytes() == before
    for other in (run.decided(table.assign(day="2026-03-02")), run.decided(table, "--seed", "1")):
        assert np.mean(other["arm"] == first) == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("flags", [[], ["--best"]])
def test_only_allowed_arms_are_given(run, flags):
    table = customers(3).assign(region="01", offer=["12", "12 | 007", "7"])
    decided = run.decided(table, "--allowed", "offer", *flags)
    assert decided["arm"].tolist() == ["12", "007", "007"] and decided["probability"][0] == 1
    message = run.error("decide", table.assign(offer=["12", "12|13", "12"]), "--allowed", "offer")
    assert "row 3 of column 'offer' has the arm '13'" in message


def test_the_output_feeds_update_and_evaluate_though_the_input_had_its_names(run, capsys):
    log = shop(100).rename(columns={"score": "probability", "region": "arm"})
    mab = MAB(["007", "12"], LearningPolicy.EpsilonGreedy(0.9), BARTForest.tuned())
    mab.fit(log["mail"][:40], log["spend"][:40], log[["arm", "probability"]][:40])
    save_as_m(mab)
    table = (
        log.drop(columns="mail")
        .assign(spend=log["spend"] + 0.1)
        .rename(columns={"probability": "Probability"})
    )
    results = pd.read_csv(io.StringIO(run("decide", table).out), dtype=str)
    assert results["input_arm"].tolist() == log["arm"].tolist()
    assert run.added(results, "--action", "arm") == 100
    stored = MAB.load("m")._implementation.bandit_for("").learner.history.rows.contexts
    np.testing.assert_allclose(stored[40:, 1], log["probability"])
    roles = ["--action", "arm", "--reward", "spend", "--propensity", "probability"]
    assert main(["evaluate", "table.csv", *roles, "--policies", "no-context", "--jobs", "1"]) == 0
    assert "input_arm_2" in run.decided(results)


def test_to_writes_a_file_but_never_over_an_input(run):
    counts = json.loads(run("decide", customers(20), "--to", "out.csv", "--json").out)
    written = pd.read_csv("out.csv", dtype=str)["arm"].value_counts()
    assert {record["arm"]: record["rows"] for record in counts} == written.to_dict()
    Path("link").hardlink_to("m")
    assert "overwrite the table" in run.error("decide", "table.csv", "--to", "./table.csv")
    assert "overwrite the model" in run.error("decide", "table.csv", "--to", "link")
    assert "writes CSV" in run.error("decide", "table.csv", "--to", "out.xlsx")


def test_mistakes_name_their_cause(run):
    assert "no column 'region'" in run.error("decide", customers(5).drop(columns="region"))
    assert "row 2 of column 'score'" in run.error("decide", customers(5).assign(score="high"))
    assert "no model file" in run.error("decide", "table.csv", "--model", "other")
    assert "not a saved bandit" in run.error("decide", "table.csv", "--model", "table.csv")


def test_a_python_model_with_unnamed_columns_and_numbered_arms_serves(run):
    log = shop(100)
    mab = MAB([7, 12], LearningPolicy.ThompsonSampling(), BARTForest.tuned(), background=True)
    log["is_01"] = (log["region"] == "01").astype(int)
    mab.fit(log["mail"].astype(int), log["spend"], log[["is_01", "score"]].to_numpy())
    save_as_m(mab)
    assert "--context" in run.error("decide", log)
    decided = run.decided(log, "--context", "is_01,score", "--best")
    assert decided["arm"].tolist() == np.where(log["is_01"], 7, 12).tolist()
    log["spend"] += 0.1
    assert run.added(log[["is_01", "score", "mail", "spend"]]) == 100
    assert run.added(log.assign(mail="3"), "--new-arms", "3") == 100 and MAB.load("m").arms == [7, 12, 3]


def test_python_models_that_cannot_learn_here_still_decide(run):
    save_as_m(MAB.load("m"), rows=False)
    assert len(run.decided(customers(5))) == 5 and "rows=False" in run.error("update", shop(5, 1))
    MAB(["007", "12"], LearningPolicy.ThompsonSampling(lambda arm, reward: 1), BARTForest.tuned()).save("m")
    assert len(run.decided(customers(5))) == 5 and "binarizer" in run.error("update", shop(5, 1))


def test_a_model_without_rows_starts_from_its_first_update(run):
    save_as_m(MAB(["007", "12"], LearningPolicy.ThompsonSampling(), BARTForest.tuned()))
    assert set(run.decided(customers(4))["probability"]) == {0.5}
    assert "no best arm" in run.error("decide", "table.csv", "--best")
    assert run.record("update", shop(50))["context"] == ["region", "score"] and run.added("table.csv") == 0


def test_a_closed_pipe_is_quiet_and_nothing_imports_torch(run):
    customers(5000).to_csv("t.csv", index=False)
    program = (
        "import sys\n"
        "from mabwiser_bart.cli.main import main\n"
        "code = main(['decide', 't.csv', '--model', 'm'])\n"
        "sys.exit(1 if {'torch', 'obp'} & set(sys.modules) else code)"
    )
    with subprocess.Popen([sys.executable, "-c", program], stdout=-1, stderr=-1, text=True) as process:
        assert process.stdout.readline().startswith("order_id")
        process.stdout.close()
        assert "error" not in process.stderr.read().lower()
    assert process.returncode == 141


@pytest.mark.parametrize("flags", [[], ["--key", "order_id", "--holdout", "007=10%"]])
def test_a_table_of_many_blocks_gets_the_same_arms_on_any_cores_at_their_chances(run, monkeypatch, flags):
    monkeypatch.setattr(deciding, "_BLOCK_ROWS", 50)
    people = shop(2000).drop(columns=["mail", "spend"]).assign(region="X", score=0.5)
    flags = [*flags, "--dry-run", "--bounds", "007=0.3:0.7"]
    one, two = (run.decided(people, *flags, "--jobs", jobs)[["arm", "probability"]] for jobs in "12")
    is_first = (one["arm"] == "007").to_numpy()
    assert one.equals(two) and is_first.mean() == pytest.approx(one["probability"][is_first].mean(), abs=0.04)
    assert len(np.unique(is_first.reshape(-1, 50), axis=0)) == 40
