import json

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart.cli.main import main
from mabwiser_bart.reports.comparison_report import _leader

QUICK = ["--policies", "linucb,treebandit", "--rounds", "120", "--reps", "2", "--no-pilot", "--jobs", "1"]


@pytest.fixture
def table(tmp_path):
    rng = np.random.default_rng(0)
    plan = rng.choice(["none", "<b>$a$", "007"], 200)
    frame = pd.DataFrame(
        {"Best Plan": plan, "hint": np.char.add("x", plan), "age": rng.normal(40, 9, 200).round(2)}
    )
    frame.loc[::9, "age"] = np.nan
    frame.to_csv(tmp_path / "plans.csv", index=False)
    frame.to_csv(tmp_path / "european.csv", index=False, sep=";", decimal=",", encoding="utf-16")
    return tmp_path / "plans.csv"


def records(capsys, *arguments):
    assert main(["compare", *map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_json_is_the_same_for_the_same_seed_and_has_no_timings(capsys):
    first = records(capsys, "friedman", *QUICK)
    assert first == records(capsys, "friedman", *QUICK) != records(capsys, "friedman", *QUICK, "--seed", 1)
    assert {row["policy"] for row in first} == {"linucb", "treebandit"}
    assert list(first[0]) == ["problem", "policy", "regret", "sd", "rank", "reps", "rounds"]


def test_a_table_is_learned_however_it_was_saved(capsys, table):
    plain = records(capsys, table, "--label", "best plan", *QUICK)
    european = records(capsys, table.with_name("european.csv"), "--label", "Best Plan", *QUICK)
    blind = records(capsys, table, "--label", "Best Plan", "--context", "age", *QUICK)
    assert [row["regret"] for row in plain] == [row["regret"] for row in european]
    assert plain[0]["regret"] < 30 < blind[0]["regret"]


def test_the_answer_comes_first_and_says_what_regret_means_for_the_table(capsys, table):
    flags = ["--label", "Best Plan", *QUICK, "--policies", "no-context,linucb"]
    assert main(["compare", str(table), *flags, "--reps", "4"]) == 0
    out, err = capsys.readouterr()
    leader, meaning = out.splitlines()[:2]
    assert leader.startswith("On plans.csv, linucb had the lowest regret") and "more than chance" in leader
    wrong = 120 * (1 - pd.read_csv(table)["Best Plan"].value_counts().max() / 200)
    assert "out of 120, on which a policy chose the wrong 'Best Plan'" in meaning
    assert meaning.endswith(f"about {wrong:.0f}.") and "'age' (23 missing)" in err
    assert main(["compare", str(table), *flags, "--reps", "1"]) == 0
    assert "may be chance" in capsys.readouterr().out


def test_policies_that_never_got_to_learn_tie(capsys):
    assert main(["compare", "linear", *QUICK, "--batch", "1000"]) == 0
    answer = capsys.readouterr().out.splitlines()[0]
    assert "linucb and treebandit tied" in answer and answer.endswith("The tie held in every replication.")


def test_a_tie_of_the_means_alone_may_be_broken():
    columns = {"policy": list("aabbcc"), "replication": [0, 1] * 3, "regret": [1, 3, 3, 1, 5, 5]}
    assert _leader(pd.DataFrame(columns).assign(problem="one", rounds=9)) == (
        "On one, a and b tied, with a regret of 2 in 9 decisions; next came c with 5. "
        "Single replications differed, so more `reps` than 2 may break the tie."
    )


def test_out_holds_the_report_and_a_second_run_repeats_nothing(capsys, tmp_path):
    arguments = ["linear", *QUICK, "--diagnostics", "--out", tmp_path]
    printed = records(capsys, *arguments)
    stored = (tmp_path / "store" / "runs.csv").read_text()
    assert records(capsys, *arguments) == printed and (tmp_path / "store" / "runs.csv").read_text() == stored
    assert sorted(pd.read_csv(tmp_path / "summary.csv")["regret"]) == pytest.approx(
        [row["regret"] for row in printed]
    )
    assert {path.stem for path in tmp_path.glob("*.csv")} == {
        "summary",
        "curves",
        "win_tie_loss",
        "diagnostics",
        "runs",
    }
    assert (tmp_path / "report.html").read_text().count("data:image/png") >= 4


def test_one_policy_and_one_replication_make_a_report(capsys, table, tmp_path):
    arguments = [table, "--label", "Best Plan", *QUICK, "--policies", "lints", "--reps", 1, "--diagnostics"]
    assert records(capsys, *arguments, "--out", tmp_path / "out")[0]["sd"] is None
    assert "Best Plan" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["freedman"], "neither a file nor one of the problems"),
        (["friedman", "--label", "x"], "are for a table"),
        (["friedman", "--policies", "ucb"], "no policy 'ucb'"),
        (["friedman", "--rounds", "0"], "--rounds"),
        (["friedman", "--diagnostics"], "need --out"),
        (["TABLE", "--label", "best plam"], "did you mean 'Best Plan'"),
        (["TABLE", "--label", "hint", "--context", "hint"], "cannot be in --context"),
    ],
)
def test_a_mistake_exits_2_with_one_line(capsys, table, arguments, cause):
    assert main(["compare", *(str(table) if word == "TABLE" else word for word in arguments)]) == 2
    out, err = capsys.readouterr()
    assert not out and cause in err and err.count("\n") == 1


def test_a_label_with_thousands_of_values_is_refused(capsys, tmp_path):
    pd.DataFrame({"x": np.arange(4000) % 7, "price": np.arange(4000) * 1.5}).to_csv(
        tmp_path / "t.csv", index=False
    )
    assert main(["compare", str(tmp_path / "t.csv")]) == 2
    assert "'price' has 4,000 distinct values" in capsys.readouterr().err
