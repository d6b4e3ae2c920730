import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import MAB, Campaign
from mabwiser_bart.mab import bandit_of
from mabwiser_bart.storage import archive

from .conftest import learner_of
from .released import FOLDER, MODELS, bare, orders

FILES = sorted(path for path in FOLDER.glob("*.bandit") if path.stem[2:] in MODELS)


@pytest.fixture(params=FILES, ids=lambda path: path.stem)
def saved(request, run):
    shutil.copy(request.param, "m")
    return request.param


def test_a_saved_model_knows_the_files_that_it_learned(run, saved):
    name = saved.stem.partition("-")[2]
    flags, tables = MODELS[name]
    assert [run.added(table) for table in tables] == [0] * len(tables)
    record = run.record("update", bare(60, 130) if name == "costs" else orders(80, 120))
    assert record["added"] == 20 and record["minimise"] == ("--minimise" in flags)


def test_a_model_becomes_a_campaign_with_its_holdout_and_its_awaited_decisions(run):
    shutil.copy(FOLDER / "3-awaited.bandit", "m")
    before, people = learner_of("m"), orders(0, 200).drop(columns=["mail", "spend"])
    flags = ["--key", "order_id", "--holdout", "007=20%"]
    run("decide", people, *flags, "--dry-run")
    assert Path("m").read_bytes() == (FOLDER / "3-awaited.bandit").read_bytes()
    run("decide", people, *flags)
    log = Campaign("m").log()
    assert (
        log["order_id"][log["held_out"] == 1].tolist()
        == json.loads((FOLDER / "3-awaited.json").read_text())["held_out"]
    )
    after = learner_of("m")
    for old, new in zip(before.history.rows[:4], after.history.rows[:4], strict=True):
        np.testing.assert_array_equal(old, new)
    assert after.salt == before.salt and set(after.history.ids.values) == set(before.history.ids.values)
    results = pd.read_csv(FOLDER / "3-awaited.csv", dtype=str).rename(columns={"arm": "mail"})
    run("update", results)
    periods = learner_of("m").history.rows.contexts[:, after.schema.period]
    assert len(periods) == 60 + len(results) > after.n_seen and set(periods[60:]) == {2}


@pytest.mark.parametrize("name", ["3-declared", "3-catalogue"])
def test_its_posterior_and_its_rows_stay_as_they_were(run, name):
    shutil.copy(FOLDER / f"{name}.bandit", "m")
    before, people = MAB.load("m"), orders(0, 20).assign(person="p1")
    decided, rows = run.decided(people, "--details"), learner_of("m").history.rows
    assert archive.is_database(Path("m")) and len(decided) == 20
    np.testing.assert_array_equal(rows.contexts, bandit_of(before, "a test").learner.history.rows.contexts)
    np.testing.assert_array_equal(MAB.load("m").posterior(people).draws, before.posterior(people).draws)
    assert run.added(orders(150, 200).assign(person="p1", n=1)) == 50


def test_a_saved_campaign_has_its_ledger_and_takes_the_results_that_it_awaits(run):
    shutil.copy(FOLDER / "4-awaited.campaign", "m")
    then, campaign = pd.read_csv(FOLDER / "4-awaited.csv", dtype={"mail": str}), Campaign("m")
    for name in ("mail", "spend", "probability", "held_out", "score"):
        assert campaign.log()[name].tolist() == pytest.approx(then[name].tolist(), nan_ok=True)
    campaign.update(then[-20:][["decision_id"]].assign(spend=orders(80, 100)["spend"].to_numpy()))
    assert campaign.bandit.diagnostics()["rows"].sum() == 100
