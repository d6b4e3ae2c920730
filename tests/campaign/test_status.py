import json
from pathlib import Path

import pandas as pd
import pytest

from mabwiser_bart import MAB
from mabwiser_bart.cli.main import main

from .conftest import save_as_m, shop


def status(capsys, *flags):
    capsys.readouterr()
    assert main(["status", "--model", "m", *flags]) == 0
    return capsys.readouterr().out


def test_it_gives_each_arms_share_and_reward_by_period(run, capsys):
    week = shop(100, 1)
    run("update", week)
    table = pd.DataFrame(json.loads(status(capsys, "--json")))[2:].set_index("arm")
    assert table["reward"].to_dict() == pytest.approx(week.groupby("mail")["spend"].mean().to_dict())
    assert table["share"].to_dict() == pytest.approx(week["mail"].value_counts(normalize=True).to_dict())
    assert (table["reward_low"] < table["reward"]).all() and (table["reward"] < table["reward_high"]).all()
    printed = status(capsys, "--out", "out")
    assert "300 rows" in printed and "Nothing was found" in printed and "'region' and 'score'" in printed
    assert Path("out/report.html").read_text(encoding="utf-8").count("<img") == 2


def test_a_broken_feed_is_warned_of_at_once_and_stays_in_the_status(run, capsys):
    week = shop(100, 1).assign(mail="12", region="").eval("score = 100 * score")
    for command, *flags in (("decide", "--dry-run"), ("update",)):
        said = run(command, week, *flags).err
        assert said.count("'score' is now about") == said.count("'region' is now empty") == 1
    printed = status(capsys)
    assert "'score' is now about" in printed and "'007' had no rows in the latest period" in printed


def test_costs_are_shown_as_costs_and_a_file_for_servers_has_a_status_too(run, capsys):
    run("fit", shop(60), "--minimise", "--overwrite")
    assert all(record["reward"] > 3 for record in json.loads(status(capsys, "--json")))
    save_as_m(MAB.load("m"), rows=False)
    assert "saved without its 60 rows" in status(capsys, "--out", "out")
