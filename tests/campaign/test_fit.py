from pathlib import Path

import numpy as np
import pytest

from mabwiser_bart import MAB
from mabwiser_bart.cli.main import _parser
from mabwiser_bart.cli.options import file_options
from mabwiser_bart.compare.files import read_experiment
from mabwiser_bart.tables.sources import read_table

from .conftest import shop

IN_01 = {"region": "01", "score": 0.5}


def test_python_opens_the_model(run):
    mab = MAB.load("m")
    assert mab.arms == ["007", "12"] and mab.best_arm([IN_01, IN_01 | {"region": "X"}]) == ["007", "12"]


def test_a_model_is_replaced_only_on_request_and_a_log_never(run):
    before = Path("m").read_bytes()
    assert "--overwrite" in run.error("fit", shop(30))
    assert "overwrite the log" in run.error("fit", "table.csv", "--model", "./table.csv", "--overwrite")
    assert Path("m").read_bytes() == before
    assert run.record("fit", "table.csv", "--overwrite")["rows"] == 30


def test_outcomes_and_the_loggers_columns_are_no_context_unless_named(run):
    log = shop(200).assign(probability=0.5, offer="007|12", tax=lambda frame: frame["spend"] / 5)
    assert run.record("fit", log, "--overwrite")["context"] == ["region", "score"]
    assert "'tax' gives away" in run("fit", log, "--overwrite", "--context", "region,tax").err
    assert MAB.load("m").feature_importances().index.tolist() == ["region", "tax"]


def test_a_cost_is_minimised_from_then_on(run):
    assert "--minimise contradicts" in run.error("update", shop(20, 1), "--minimise")
    run("fit", shop(100), "--overwrite", "--minimise")
    assert run.added(shop(300, 1)) == 300 and run.added(shop(10, 2), "--minimise") == 10
    mab = MAB.load("m")
    assert mab.best_arm(IN_01) == "12"
    assert mab.posterior(IN_01).mean()["12"][0] == pytest.approx(-3, abs=0.3)
    with pytest.warns(UserWarning, match="negated costs"):
        mab.partial_fit(["12"], [3.0], [IN_01])


def test_weights_count(run):
    honest, reversed_ = (
        shop(100).assign(n=20),
        shop(300, 1).assign(spend=lambda frame: 7 - frame["spend"], n=1),
    )
    run("fit", honest, "--overwrite", "--weight", "n")
    assert run.added(honest) == 0
    assert "each row counts once" in run("update", reversed_.drop(columns="n")).err
    assert MAB.load("m").best_arm(IN_01) == "007"
    run("update", reversed_.assign(n=100), "--keep-repeats")
    assert MAB.load("m").best_arm(IN_01) == "12"
    assert "weight of zero" in run("update", shop(4, 2).assign(n=[1, 0, 1, 1]), "--weight", "n").out


def test_a_log_without_context_or_with_few_rows_gives_a_model(run):
    log = shop(6)[["mail", "spend"]].assign(mail=["a", "b"] * 3, spend=[0, 5, 0.1, 5.1, 0.2, 5.2])
    assert run.record("fit", log, "--overwrite")["context"] == []
    assert run.decided(shop(3), "--best")["arm"].tolist() == ["b"] * 3
    assert run.decided(shop(3), "--key", "order_id")["probability"].tolist() == [0.5] * 3
    assert run.added(log.assign(spend=1)) == 6


@pytest.mark.parametrize(
    ("change", "flags", "message"),
    [
        ({"mail": "one"}, [], "from 2 to"),
        ({"spend": np.nan}, [], "column 'spend' is missing in every row"),
        ({}, ["--context", "score,spend"], "'spend' is in the context"),
        ({}, ["--weight", "spend"], "different columns"),
        ({"n": -1}, ["--weight", "n"], "row 2 of column 'n' is -1"),
        ({"n": 0}, ["--weight", "n"], "every weight is zero"),
        ({}, ["--model", "nowhere/m"], "folder does not exist"),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(run, change, flags, message):
    Path("m").unlink()
    assert message in run.error("fit", shop(30).assign(**change), *flags)
    assert not Path("m").exists()


def test_hillstroms_other_outcomes_are_no_context(run, data_folder):
    path, roles = str(data_folder / "hillstrom.csv.gz"), ["--action", "segment", "--reward", "visit"]
    context = run.record("fit", path, *roles, "--overwrite")["context"]
    argv = ["compare", path, *roles, "--strata", "mens,womens"]
    args = _parser().parse_args(argv)
    with pytest.warns(UserWarning, match="gives away the reward"):
        table = read_table(path, file_options(args))
        experiment = read_experiment(table, "segment", "visit", strata=args.strata)
    assert context == list(experiment.contexts)
    assert {"recency", "history", "womens"} <= set(context) and not {"conversion", "spend"} & set(context)


@pytest.mark.parametrize("slip", ["Coupon", "coupon."])
def test_a_slip_in_an_arms_name_makes_no_new_arm(run, slip):
    log = shop(30).assign(mail=["coupon", "none"] * 14 + ["none", slip])
    assert "spell them alike" in run.error("fit", log, "--overwrite")
