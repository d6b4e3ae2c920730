import json

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import Campaign
from mabwiser_bart.cli.main import main
from mabwiser_bart.ledger.contents import Contents

N_PEOPLE, WEEKS = 3000, 4
PEOPLE = pd.DataFrame({"who": [f"c{number}" for number in range(N_PEOPLE)], "cost": np.arange(N_PEOPLE) % 2})
VALUE, COST = 10, 1


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    """Mail adds 0.4 for one half, and unsubscribes for all. The last week is still awaited."""
    rng, true_gain = np.random.default_rng(0), []
    campaign = Campaign.start(
        tmp_path_factory.mktemp("played") / "m",
        ["mail", "none"],
        context=["cost"],
        key="who",
        control="none",
        reward="bought",
        outcomes=["left", "called"],
        cost={"mail": COST},
        reward_value=VALUE,
        wait="5d",
        default_reward=0,
    )
    for week in range(WEEKS + 1):
        monday = pd.Timestamp("2126-03-04") + pd.Timedelta(weeks=week)
        run = campaign.decide(PEOPLE, at=monday)
        is_mailed, luck = run["arm"] == "mail", rng.random((3, N_PEOPLE))
        run = run.assign(
            bought=luck[0] < 0.1 + 0.4 * is_mailed * run["cost"],
            left=luck[1] < 0.01 + 0.1 * is_mailed,
            called=luck[2] < 0.05,
        )
        campaign.update(
            run.query("bought or left or called")[["decision_id", "bought", "left", "called"]],
            at=monday + pd.Timedelta(days=6 if week < WEEKS else 1),
        )
        true_gain.append((is_mailed * (0.4 * VALUE * run["cost"] - COST)).mean())
    return campaign, np.mean(true_gain[:WEEKS])


def test_status_begins_with_the_gain_after_costs_and_flags_the_outcome_that_got_worse(played):
    status, truth = played[0].status(), played[1]
    assert 0 < status.gain.low < truth < status.gain.high and status.gain.n_decisions == WEEKS * N_PEOPLE
    assert str(status).startswith("Over giving everyone 'none', it has earned") and status.awaited == N_PEOPLE
    assert status.attention == ["The outcome 'left' has become worse."]
    assert status.periods["period"].unique().tolist() == [
        "2126-03-04",
        "2126-03-11",
        "2126-03-18",
        "2126-03-25",
    ]


def test_the_command_gives_the_same_as_a_record_and_a_page(played, capsys, tmp_path):
    assert main(["status", "--model", str(played[0].place), "--json", "--out", str(tmp_path)]) == 0
    record, gain = json.loads(capsys.readouterr().out)[0], played[0].status().gain
    assert record["policy"] == "logged"
    assert [record[f"over_control{end}"] for end in ("", "_low", "_high")] == [
        gain.over_control,
        gain.low,
        gain.high,
    ]
    assert "Keep going: the campaign beats" in (tmp_path / "report.html").read_text("utf-8")


def test_status_and_decide_do_not_read_the_ledger(played, monkeypatch):
    monkeypatch.setattr(Contents, "read", None)
    assert played[0].status().gain and len(played[0].decide(PEOPLE[:5], dry_run=True)) == 5


def test_the_export_has_each_decision_under_the_users_names(played):
    log, own = played[0].log(), played[0].log("c1")
    assert list(log)[:8] == ["decision_id", "who", "cost", "arm", "probability", "bought", "left", "called"]
    assert log["matured"].tolist() == [1] * WEEKS * N_PEOPLE + [0] * N_PEOPLE
    held = log.groupby("who")["held_out"].mean()
    assert set(held) == {0, 1} and held.mean() == pytest.approx(0.1, abs=0.02)
    assert set(log["arm"][log["held_out"] == 1]) == {"none"} and log["control_probability"].min() >= 0.1
    assert log["ledger_cost"].equals(1.0 * COST * (log["arm"] == "mail"))
    assert len(own) == WEEKS + 1 and own["expected_reward"].iloc[-1] == pytest.approx(0.5, abs=0.06)


def test_evaluate_and_fit_read_the_export_as_it_is(played, capsys, tmp_path):
    export, roles = str(tmp_path / "e.csv"), ["--action", "arm", "--reward", "bought", "--jobs", "1"]
    assert main(["export", "--model", str(played[0].place), "--to", export]) == 0
    assert (
        main(
            [
                "evaluate",
                export,
                *roles,
                "--propensity",
                "probability",
                "--control",
                "none",
                "--json",
            ]
        )
        == 0
    )
    printed = capsys.readouterr()
    assert "Left out 3,000 of the export's rows" in printed.err and "Context columns: cost\n" in printed.err
    records, gain = {each["policy"]: each for each in json.loads(printed.out)}, played[0].status().gain
    assert records["always:none"]["dr"] == pytest.approx(0.1 * VALUE, abs=0.03 * VALUE)
    assert records["logged"]["dr"] == pytest.approx(gain.mean)  # after the costs that were recorded
    other = ["--reward", "left", "--propensity", "probability", "--policies", "logged", "--skip-missing"]
    assert main(["evaluate", export, *roles, *other]) == 0 and "net value" not in capsys.readouterr().out
    assert main(["fit", export, *roles, "--model", str(tmp_path / "m"), "--json"]) == 0
    record = json.loads(capsys.readouterr().out)[0]
    assert record["rows"] == WEEKS * N_PEOPLE and record["context"] == ["cost"]


def test_without_a_key_each_decision_draws_its_own_lot(tmp_path):
    campaign = Campaign.start(tmp_path / "m", ["a", "b"], control="a")
    for _ in range(2):
        campaign.decide({"row": range(4000)})
    first, second = campaign.log()["held_out"].to_numpy().reshape(2, -1)
    assert first.mean() == pytest.approx(0.1, abs=0.02) and (first * second).mean() < 0.02


def test_stored_limits_apply_and_those_of_a_run_replace_them_for_that_run(tmp_path):
    campaign = Campaign.start(tmp_path / "m", ["a", "b"], bounds={"a": (0, 0.2)})
    shares = [
        (campaign.decide({"row": range(2000)}, **own)["arm"] == "a").mean()
        for own in ({}, {"bounds": {"a": (0.9, 1)}}, {})
    ]
    campaign.update(bounds={"a": (0.7, 0.7)})
    shares.append((campaign.decide({"row": range(2000)})["arm"] == "a").mean())
    assert shares == pytest.approx([0.2, 0.9, 0.2, 0.7], abs=0.04)
