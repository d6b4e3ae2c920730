import html
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart.cli.main import main

ARMS = ["007", "<b>$5 or $10</b>", "none"]
ROLES = ["--action", "arm", "--reward", "click", "--propensity", "chance"]


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    arms = rng.choice(ARMS, 600, p=[0.25, 0.25, 0.5])
    return pd.DataFrame(
        {
            "user": np.arange(600) // 6,
            "age": rng.integers(18, 80, 600),
            "=town": rng.choice(["NA", "Zürich", ""], 600),
            "arm": arms,
            "click": (rng.random(600) < np.where(arms == "007", 0.7, 0.3)).astype(int),
            "chance": np.where(arms == "none", 0.5, 0.25),
        }
    )


@pytest.fixture
def run(tmp_path, capsys):
    def run(frame, *flags):
        frame.to_csv(tmp_path / "log.csv", index=False)
        code = main(
            ["evaluate", str(tmp_path / "log.csv"), *ROLES, "--policies", "lints", "--jobs", "1", *flags]
        )
        return code, *capsys.readouterr()

    return run


def test_json_is_only_records_and_the_same_for_the_same_seed(run, frame):
    code, out, _ = run(frame, "--json", "--cluster", "USER")
    records = {record["policy"]: record for record in json.loads(out)}
    assert code == 0
    assert list(records) == ["lints", "logged", *(f"always:{arm}" for arm in ARMS)]
    assert records["logged"]["snips"] == pytest.approx(frame["click"].mean())
    assert records["always:007"]["snips"] == pytest.approx(frame["click"][frame["arm"] == "007"].mean())
    assert all(
        each["snips_low"] < min(each["snips"], each["dr"]) < each["snips_high"] for each in records.values()
    )
    assert run(frame, "--json", "--cluster", "user")[1] == out
    assert run(frame, "--json", "--cluster", "user", "--seed", "1")[1] != out


def test_replays_are_not_mentioned_if_nothing_was_replayed(run, frame):
    code, out, _ = run(frame, "--policies", "fitted:linucb", "--bootstrap", "0")
    assert code == 0 and "fitted:linucb" in out and "Replays" not in out


def test_a_short_log_is_replayed_three_times_by_default(run, frame):
    by_default, three, one = (run(frame, *flags)[1] for flags in ([], ["--replays", "3"], ["--replays", "1"]))
    assert by_default == three and "Replays of each learner: 3." in three
    assert three.split("\nlints")[-1].split("\n")[0] != one.split("\nlints")[-1].split("\n")[0]


def test_the_default_policies_give_a_table_csv_files_and_a_page(run, frame, tmp_path, capsys):
    frame.head(120).to_csv(tmp_path / "log.csv", index=False)
    command = ["evaluate", str(tmp_path / "log.csv"), *ROLES, "--jobs", "1"]
    assert main([*command, "--out", str(tmp_path / "out")]) == 0
    out, err = capsys.readouterr()
    assert main([*command, "--json"]) == 0
    records, said = capsys.readouterr()
    summary = pd.read_csv(tmp_path / "out/summary.csv", index_col="policy")
    assert list(summary.index[:2]) == ["fitted:bfts-tuned", "logged"]
    assert [record["dr"] for record in json.loads(records)] == pytest.approx(summary["dr"].tolist())
    assert f"{summary.loc['fitted:bfts-tuned', 'snips']:.4f}" in out and out.split("\n\n")[0] in said
    assert "'=town" in (tmp_path / "out/importances.csv").read_text()
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert page.count("<img") == 7
    assert "<b>" not in page
    assert "too thin" in err and "too thin" in page


@pytest.mark.parametrize(
    "flags", [["--bootstrap", "0"], ["--resample", "log", "--bootstrap", "3"], ["--replays", "2"]]
)
def test_other_ways_to_resample_write_a_report(run, frame, tmp_path, flags):
    assert run(frame, "--out", str(tmp_path), *flags)[0] == 0
    summary = pd.read_csv(tmp_path / "summary.csv", index_col="policy")
    assert summary.loc["lints", "snips"] > summary.loc["logged", "snips"]
    assert summary["snips_low"].isna().all() == ("0" in flags)


def test_the_context_is_printed_and_a_leak_is_left_out_unless_it_is_named(run, frame):
    leaky = frame.assign(revenue=frame["click"] * 9.99, sent=frame["arm"] != "none")
    _, out, err = run(leaky, "--cluster", "user")
    assert "Context columns: age, =town\n" in out
    assert "'revenue' gives away the reward: it is left out" in err
    assert "'sent' gives away the action" in err
    _, out, err = run(leaky, "--context", "age,revenue")
    assert "Context columns: age, revenue\n" in out
    assert "'revenue' gives away the reward" in err


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("chance", "", "row 7 of column 'chance' is missing"),
        ("chance", 0, "propensity at row 7 of column 'chance' is 0.0"),
        ("chance", 25, "propensity at row 7 of column 'chance' is 25.0; a chance cannot be above 1"),
        ("click", "maybe", "row 7 of column 'click' is not a number: 'maybe'"),
        ("click", 1e200, "reward at row 7 of column 'click' is 1e+200; that is too large to evaluate"),
        ("age", "forty", "row 7 of column 'age' is not a number"),
        ("arm", "", "row 7 of column 'arm' is empty"),
    ],
)
def test_a_bad_cell_exits_2_with_one_line_that_names_its_row(run, frame, column, value, message):
    frame = frame.astype(object).assign(day="2024-01-01")  # its warning must not come before the error
    frame.loc[5, column] = value
    code, out, err = run(frame)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--reward", "clicks"], "no column 'clicks'; did you mean 'click'?"),
        (["--context", "age,click"], "'click' is the reward"),
        (["--reward", "chance"], "must name different columns"),
        (["--policies", "linucb,bart"], "no policy 'bart'"),
        (["--propensity", "3/2"], "at most 1"),
        (["--propensity", "random"], "also takes a number, randomised or estimated"),
        (["--policies", ","], "needs at least one name"),
        (["--bootstrap", "-3"], "--bootstrap: needs a whole number"),
        (["--jobs", "0"], "--jobs: needs a number of cores"),
        (["--out", __file__], "--out needs a folder"),
        (["--encoding", "klingon"], "--encoding klingon is unknown"),
    ],
)
def test_a_bad_flag_exits_2_with_one_line(run, frame, flags, message):
    code, out, err = run(frame, *flags)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_a_missing_file_or_command_exits_2(tmp_path, capsys):
    assert main(["evaluate", str(tmp_path / "absent.csv"), *ROLES]) == 2
    assert "absent.csv: No such file" in capsys.readouterr().err
    assert main([]) == 2
    assert "required: COMMAND" in capsys.readouterr().err


def test_the_command_needs_neither_obp_nor_torch(run, frame, tmp_path):
    here = run(frame, "--json", "--replays", "1")[1]
    script = (
        "import sys; sys.modules['obp'] = None; from mabwiser_bart.cli.main import main; "
        "sys.exit(main() or 'torch' in sys.modules)"
    )
    flags = [*ROLES, "--policies", "lints", "--jobs", "1", "--json", "--replays", "1"]
    done = subprocess.run(
        [sys.executable, "-c", script, "evaluate", tmp_path / "log.csv", *flags], capture_output=True
    )
    assert done.returncode == 0 and json.loads(done.stdout) == json.loads(here)


@pytest.mark.usefixtures("undrawn")
def test_the_terminal_and_the_page_start_with_the_answer(run, frame, tmp_path):
    _, out, err = run(frame, "--policies", "fitted:linucb", "--user", "user", "--out", str(tmp_path))
    first, second, third = out.split("\n\n")[0].splitlines()
    assert first.startswith("On this evidence, give everyone '007': 'click' averages 0.")
    assert second.startswith("Personalising with fitted:linucb was not shown") and third.endswith(
        "would tell."
    )
    table = out.split("the best first:\n")[1].splitlines()[1:6]
    values = [float(line.split()[-5]) for line in table]
    assert values == sorted(values, reverse=True)
    page = html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert page.index("Give everyone '007'") < page.index("<img") < page.index(first) < page.index("snips")
    assert err.startswith("Read 600 rows.\n  numbers: 'click'")


@pytest.mark.usefixtures("undrawn")
def test_who_gets_what_follows_a_reward_or_a_cost(run, frame, tmp_path):
    suits = frame["arm"] == np.where(frame["age"] < 50, "007", "none")
    frame = frame.assign(click=(np.random.default_rng(1).random(600) < 0.1 + 0.8 * suits) * 1)
    flags = "--policies", "fitted:linucb", "--out", str(tmp_path)
    for logged, extra, better in [
        (frame, [], "higher"),
        (frame.eval("click = 7 - click"), ["--minimise"], "lower"),
    ]:
        out = run(logged, *flags, *extra)[1]
        assert out.startswith("Personalise, if 'age' and '=town' were known before the decision: with")
        assert f"fitted:linucb, 'click' is {better} than" in out
        assert "The best arm differs by segment" in out and "change the best arm: 'age'." in out
        segments = pd.read_csv(tmp_path / "segments.csv", dtype={"arm": str}).set_index("arm")
        assert segments.loc["007", "segment"].startswith("age is under") and segments["rows"].sum() == 600
        summary = pd.read_csv(tmp_path / "summary.csv", index_col="policy")
        assert summary.loc["logged", "snips"] == pytest.approx(logged["click"].mean())
        assert list(summary.index[summary["recommended"]]) == ["fitted:linucb"]


@pytest.mark.parametrize(
    ("change", "flags", "said"),
    [
        ({"click": 0}, [], "cannot tell which policy is best: all rewards are equal"),
        ({"chance": 0.9}, [], "cannot tell which policy is best"),
        ({}, ["--bootstrap", "0"], "no verdict without intervals"),
        ({}, ["--policies", "logged"], "add fitted:bfts-tuned to --policies"),
        ({}, [], "includes the cost of learning"),
        (dict.fromkeys(["user", "age", "=town"]), [], "there is no context column"),
        ({"paid": lambda rows: rows["click"] * 5}, ["--context", "paid"], "wrong unless 'paid' was known"),
        ({"chance": 1}, ["--propensity", "estimated"], "holds only if nothing but the context"),
    ],
)
def test_an_answer_that_is_missing_or_conditional_says_why(run, frame, change, flags, said):
    code, out, _ = run(frame.assign(**change).dropna(axis=1), "--replays", "1", *flags)
    assert code == 0 and said in out.split("\n\n")[0] and "nan" not in out


@pytest.mark.parametrize(
    ("name", "roles", "opening", "later", "values"),
    [
        (
            "hillstrom",
            "segment visit 1/3",
            "everyone 'Mens E-Mail': 'visit' averages 0.18",
            "conversion spend",
            {"always:Mens E-Mail": 0.1828, "always:No E-Mail": 0.1062},
        ),
        (
            "charity",
            "arm gave propensity",
            "beats 'control', but this log cannot tell it from 'match3'",
            "amount",
            {},
        ),
        ("insurance", "TREATMENT PURCHASE randomised", "Personalise, if 'N_OPEN_REV_ACTS'", "", {}),
        ("stroke", "arm independent propensity", "but this log cannot tell it from", "", {}),
        (
            "drinkless",
            "subversion primary_outcome prob_B ID",
            "beats 'Z', but this log cannot tell it from 'X'",
            "message outcome_24hour prob_A treatment",
            {"logged": 0.0902, "always:Y": 0.1308},
        ),
    ],
)
def test_real_experiments_get_their_known_verdicts_and_lose_only_their_later_outcomes(
    data_folder, capsys, name, roles, opening, later, values
):
    pairs = zip(["--action", "--reward", "--propensity", "--cluster"], roles.split(), strict=False)
    flags = [*(word for pair in pairs for word in pair), "--policies", "fitted:linucb", "--jobs", "1"]
    assert main(["evaluate", str(data_folder / f"{name}.csv.gz"), *flags]) == 0
    out, err = capsys.readouterr()
    assert opening in out.splitlines()[0] and "no estimate" not in err
    assert ("No column was shown to change the best arm" in out) == (name != "insurance")
    assert sorted(line.split("'")[1] for line in err.splitlines() if "gives away" in line) == later.split()
    assert ("'alive' settles some rows' reward" in err) == (name == "stroke")  # the arms do not move it
    for policy, snips in values.items():
        assert float(out.split(f"\n{policy} ")[1].split()[0]) == pytest.approx(snips, abs=1e-4)


@pytest.mark.parametrize("propensity", ["randomised", "estimated"])
def test_an_experiment_needs_no_propensity_column(run, frame, propensity):
    code, out, err = run(
        frame.drop(columns="chance").assign(title=frame["arm"] + "!"), "--propensity", propensity, "--json"
    )
    record = next(each for each in json.loads(out) if each["policy"] == "always:007")
    assert code == 0 and record["snips_low"] < 0.7 < record["snips_high"]
    assert "'title' gives away the action: it is left out" in err
    assert err.count("nothing else drove") == (propensity == "estimated")


@pytest.mark.usefixtures("undrawn")
def test_a_missing_estimate_has_its_reason_in_the_terminal_the_json_and_the_page(run, frame, tmp_path):
    is_closed = (frame["age"] < 40).to_numpy()
    frame = frame.assign(offer=np.where(is_closed, "|".join(ARMS[1:]), "|".join(ARMS)))
    frame = frame[~is_closed | (frame["arm"] != "007")].drop(columns="chance")
    flags = "--propensity", "randomised", "--allowed", "offer"
    records = {each["policy"]: each for each in json.loads(run(frame, *flags, "--json")[1])}
    reason = records["always:007"]["reason"]
    assert records["always:007"]["snips"] is None and "never tried there" in reason
    assert records["lints"]["reason"] is None and records["lints"]["over_best_arm_dr_low"] < 0
    assert records["always:007"]["recommended"] and records["always:007"]["effect_low"] > 0.2
    assert reason in run(frame, *flags, "--out", str(tmp_path))[1]
    assert reason in (tmp_path / "report.html").read_text(encoding="utf-8")
