import json
import re
import shlex
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import MAB, BARTForest
from mabwiser_bart.cli.main import main

PAGE = Path(__file__).parents[2] / "docs" / "tutorial.md"


def test_the_tutorial_leads_from_an_experiment_to_the_right_mails(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace, records = {}, {}
    for language, block in re.findall(r"^```(python|sh)\n(.*?)^```", PAGE.read_text(), re.DOTALL | re.M):
        if language == "python":
            exec(block, namespace)
            continue
        _, *argv = shlex.split(block)
        assert main([*argv, "--jobs", "1", "--json"]) == 0
        records[argv[0]] = json.loads(capsys.readouterr().out)
    assert list(records) == ["evaluate", "fit", "decide", "update", "status"]
    assert (
        0 < records["status"][0]["over_control_low"] < 0.9 * 0.25 < records["status"][0]["over_control_high"]
    )
    fitted = next(record for record in records["evaluate"] if record["policy"] == "fitted:bfts-tuned")
    assert fitted["over_best_arm_dr_low"] > 0 and fitted["over_best_arm_dr"] == pytest.approx(0.12, abs=0.04)
    assert records["fit"][0]["context"] == ["member", "age"]
    mailing = pd.read_csv("mailing.csv", dtype=str)
    assert mailing["customer_id"][0] == "003000"
    assert np.mean(mailing["arm"] == np.where(mailing["member"] == "yes", "newsletter", "coupon")) > 0.9 * 0.9
    assert MAB.load("mail.campaign").diagnostics()["rows"].sum() == 4000


def follow(name, folder, monkeypatch, capsys):
    """The page's variables, and what each of its commands printed. Few trees keep it quick."""
    monkeypatch.chdir(folder)
    monkeypatch.setattr(BARTForest, "tuned", partial(BARTForest.tuned, n_trees=8, n_arm_trees=8, n_burn=40))
    namespace, printed = {}, []
    text = PAGE.with_name(name).read_text()
    for language, block in re.findall(r"^```(python|sh)\n(.*?)^```", text, re.DOTALL | re.M):
        if language == "python":
            exec(block, namespace)
        for line in block.splitlines() * (language == "sh"):
            assert main([*shlex.split(line)[1:], "--jobs", "1"]) == 0
            printed.append(capsys.readouterr())
    return namespace, printed


@pytest.mark.usefixtures("undrawn")
def test_the_campaign_keeps_its_budget_and_is_told_what_it_earned(tmp_path, monkeypatch, capsys):
    namespace, (plan, _, decided, early, late, status, _, earned) = follow(
        "tutorial-campaign.md", tmp_path, monkeypatch, capsys
    )
    assert "would gain" in plan.out.splitlines()[0] and "months_away" in plan.out.split("Who gets what")[1]
    assert Path("plan/gain_curve.csv").exists() and "1 more would add about" in decided.err
    mailed = namespace["mailing"].query("arm == 'catalogue'")
    assert "model has 4,000 rows" in early.out and "model has 14,000 rows" in late.out
    assert 5600 < 2 * len(mailed) <= 6000
    truth = (16 * (mailed["months_away"] / 24) ** 2 - 2).sum() / 10_000
    own, low, high = map(float, re.match(r".*?has earned (\S+) \((\S+) to (\S+)\)", status.out).groups())
    assert 0 < low < truth < high and truth == pytest.approx(2.4, abs=0.2)
    evaluated = float(re.match(r".*what was done gained (\S+) per row in 'net value'", earned.out)[1])
    assert evaluated == pytest.approx(own, abs=(high - low) / 10) and "best single arm:" not in earned.out


def test_the_forest_beats_the_linear_policy_that_it_replaces(tmp_path, monkeypatch, capsys):
    namespace, _ = follow("tutorial-mabwiser.md", tmp_path, monkeypatch, capsys)
    assert namespace["mab"].best_arm([[25.0], [52.0], [75.0]]) == ["mail", "call", "mail"]


def test_the_trial_passes_its_audit_and_finds_the_effects(tmp_path, monkeypatch, capsys):
    namespace, _ = follow("tutorial-trial.md", tmp_path, monkeypatch, capsys)
    groups = ["available", "is_dry is 'True'", "is_dry is 'False'"]
    effects = namespace["result"].effects.set_index("group").loc[groups]
    value, low, high = effects[["effect", "effect_low", "effect_high"]].to_numpy().T
    assert (abs(value - [520, 1000, -200]) < high - low).all() and (low[:2] > 0).all()
    late = namespace["trial"].query("is_available and day >= 10")
    assert ((late["arm"] == "message") == late["is_dry"]).mean() > 0.7
