import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import MAB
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
    assert list(records) == ["evaluate", "fit", "decide", "update"]
    fitted = next(record for record in records["evaluate"] if record["policy"] == "fitted:bfts-tuned")
    assert fitted["over_best_arm_dr_low"] > 0 and fitted["over_best_arm_dr"] == pytest.approx(0.12, abs=0.04)
    assert records["fit"][0]["context"] == ["member", "age"]
    mailing = pd.read_csv("mailing.csv", dtype=str)
    assert mailing["customer_id"][0] == "003000"
    assert np.mean(mailing["arm"] == np.where(mailing["member"] == "yes", "newsletter", "coupon")) > 0.9
    assert MAB.load("mail.bandit").diagnostics()["rows"].sum() == 4000
