import os
import pickle
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from mabwiser_bart import MAB
from mabwiser_bart.ledger.places import locked
from mabwiser_bart.storage import archive

from .conftest import ROLES, learner_of, save_as_m, shop

BARE = ["region", "score", "mail", "spend"]


def by_a_spreadsheet(frame):
    """Zeros and digits go, and dates take the local form."""
    rounded = {name: frame[name].map("{:.9f}".format) for name in ("score", "spend")}
    codes = {
        name: frame[name].str.replace(r"^0+\B", "", regex=True) for name in ("order_id", "mail", "region")
    }
    return frame.assign(day="3/1/2026", **rounded, **codes)


@pytest.mark.parametrize(
    "again",
    [
        shop(200),
        by_a_spreadsheet(shop(200)),
        shop(200).assign(day="1 Mar 26 00:00", note="checked").iloc[:, ::-1],
        shop(200)[BARE].sort_values("score"),
    ],
)
def test_the_log_of_fit_adds_nothing_in_any_form(run, again):
    before = Path("m").read_bytes()
    printed = run("update", again).out
    assert "Added nothing" in printed and f"Skipped {len(again)} rows that it had already" in printed
    assert Path("m").read_bytes() == before


def test_another_locale_or_spelling_of_names_changes_nothing(run):
    week = shop(30, 1)
    week.rename(columns=str.upper).to_csv("abroad.csv", sep=";", decimal=",", index=False)
    assert [run.added("abroad.csv"), run.added(week), run.added("abroad.csv")] == [30, 0, 0]


def test_another_outcome_filled_in_later_makes_no_row_new(run):
    run("fit", shop(100).assign(tax=lambda log: (log["spend"] * 100).astype(int)), "--overwrite")
    assert [run.added(shop(30, 1).assign(tax=tax)) for tax in (0, 1)] == [30, 0]


def test_a_workbook_of_the_same_rows_adds_nothing(run):
    shop(200).assign(day=pd.Timestamp("2026-03-01")).to_excel("log.xlsx", index=False)
    assert run.added("log.xlsx") == 0


@pytest.mark.parametrize("part", [shop(200)[BARE][50:60], shop(200)[::40], shop(200)[BARE][150:]])
def test_a_part_of_an_earlier_file_is_refused(run, part):
    assert "--keep-repeats" in run.error("update", part)


def test_a_grown_file_adds_its_new_rows_and_a_rolling_one_needs_ids_and_dates(run):
    week = shop(100, 1)[BARE]
    assert [run.added(week[:stop]) for stop in (2, 40, 60, 60)] == [2, 38, 20, 0]
    assert "--id" in run.error("update", week[45:80])


def test_logs_of_few_kinds_of_row_lose_none_and_repeat_none(run):
    days = [shop(60, seed)[BARE].assign(score=0, spend=lambda day: day["spend"] > 4) for seed in range(1, 9)]
    assert [run.added(day) for day in days] == [60] * 8
    assert run.added(pd.concat(days[:3])) == run.added(days[7]) == 0
    large = shop(3000, 9)[BARE].assign(score=0, spend=lambda day: day["spend"] > 4)
    assert [run.added(large), run.added(large.sort_values("spend"))] == [3000, 0]
    assert run.added(pd.concat([days[3], days[4].assign(region="X")])) == 60


@pytest.mark.parametrize("columns", [BARE, ["order_id", *BARE], slice(None)])
def test_an_export_with_a_few_late_results_is_refused(run, columns):
    log, before = shop(200).loc[:, columns], Path("m").read_bytes()
    log.loc[[3, 100, 198], "spend"] = 9
    message = run.error("update", log)
    assert "--id" in message and "--keep-repeats" in message and Path("m").read_bytes() == before
    assert run.added(log, "--keep-repeats") == 200


def test_arms_can_be_removed_but_not_all_of_them(run):
    assert "only" in run.error("update", shop(10, 1), "--remove-arms", "gift")
    assert "without an arm" in run.error("update", shop(10, 1), "--remove-arms", "007,12")
    assert run.record("update", shop(10, 1), "--remove-arms", "7")["arms"] == ["12"]
    assert set(run.decided(shop(10, 2)[["region", "score"]])["arm"]) == {"12"}


def test_a_column_that_the_model_does_not_use_is_named(run):
    assert "does not use" not in run("update", shop(10, 1)).err
    assert "the model does not use 'tenure'" in run("update", shop(10, 2).assign(tenure=3)).err


def test_an_arm_that_a_spreadsheet_would_run_stays_text_and_is_still_known(run):
    log = shop(60).assign(mail=["=1+1", "-10%"] * 30)
    run("fit", log, "--overwrite")
    run("decide", shop(40, 1)[["region", "score"]], "--to", "out.csv")
    decided = pd.read_csv("out.csv", dtype=str)
    assert set(decided["arm"]) == {"'=1+1", "-10%"}
    record = run.record("update", decided.rename(columns={"arm": "mail"}).assign(spend=3))
    assert record["added"] == 40 and record["arms"] == ["-10%", "=1+1"]


def test_control_characters_in_names_never_reach_the_terminal(run):
    log = shop(60).assign(mail=["a\x1b[2J", "b\x07"] * 30).rename(columns={"score": "sc\x1b]0;ore"})
    printed = [run("fit", log, "--overwrite"), run("decide", log, "--to", "out.csv")]
    printed.append(run("update", log.assign(mail="c\x1b[H"), code=2))
    text = "".join(each.out + each.err for each in printed)
    assert "\\x1b" in text and not set("\x1b\x07") & set(text)


def test_a_bandit_that_python_saved_stays_one_and_knows_its_rows(run):
    mab = pickle.loads(pickle.dumps(MAB.load("m")))
    mab.partial_fit(["12"], [3], [{"region": "X", "score": 0.1}])
    with pytest.raises(ValueError, match="cannot be saved over a campaign"):
        mab.save("m")
    save_as_m(mab)
    assert run.added(shop(200)) == 0 and run.added(shop(10, 2)) == 10
    assert archive.is_archive(Path("m")) and learner_of("m").n_seen == 211
    assert "cannot keep --wait" in run.error("update", shop(10, 3), "--wait", "3d")
    log = shop(20, 1)
    mab.fit(log["mail"], log["spend"], log[["score"]])
    mab.save("m")
    assert run.added(shop(200)) == 200


@pytest.mark.parametrize("share", [0.02, 0.3, 0.6, 0.95])
def test_a_campaign_that_is_cut_short_is_named_as_damaged(run, share):
    whole = Path("m").read_bytes()
    Path("m").write_bytes(whole[: int(share * len(whole))])
    assert "m is damaged" in run.error("update", shop(5, 1))


def test_a_changed_byte_in_the_ledger_is_noticed(run):
    whole, reward = Path("m").read_bytes(), shop(200)["spend"][[5]].to_numpy().tobytes()
    Path("m").write_bytes(whole.replace(reward, bytes(8)))
    assert "wrong checksum" in run.error("update", shop(5, 1))


def test_an_unknown_arm_is_refused_until_it_is_added(run):
    week, before = shop(10, 1).assign(mail=["7"] * 9 + ["gift"]), Path("m").read_bytes()
    assert "row 11 of column 'mail' has the arm 'gift'" in run.error("update", week)
    assert Path("m").read_bytes() == before
    assert run.record("update", week, "--new-arms", "gift")["arms"] == ["007", "12", "gift"]


def start_update(seed):
    shop(10, seed).to_csv(f"{seed}.csv", index=False)
    program = "import sys; from mabwiser_bart.cli.main import main; sys.exit(main())"
    arguments = ["update", f"{seed}.csv", *ROLES, "--model", "m", "--jobs", "1"]
    return subprocess.Popen([sys.executable, "-c", program, *arguments], stderr=subprocess.PIPE, text=True)


def test_two_updates_at_once_lose_no_rows(run):
    with locked("m"):
        updates = [start_update(seed) for seed in (1, 2)]
        assert all(update.stderr.readline().startswith("Waiting") for update in updates)
    for update in updates:
        update.communicate()
    assert [update.returncode for update in updates] == [0, 0]
    assert MAB.load("m").diagnostics()["rows"].sum() == 220


@pytest.mark.skipif(os.name == "nt", reason="needs signals")
def test_a_kill_leaves_the_model_whole_and_unlocked(run):
    with start_update(1) as update:
        next(line for line in update.stderr if line.startswith("Learning"))
        update.send_signal(signal.SIGKILL)
    assert run.record("update", "1.csv")["rows"] == 210
