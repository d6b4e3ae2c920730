"""`--arm-features` on every command."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import MAB, BARTForest, LearningPolicy
from mabwiser_bart.campaign import deciding
from mabwiser_bart.cli import campaign
from mabwiser_bart.cli.main import main

from .conftest import save_as_m

GENRES = ["jazz", "rock", "folk"]
FANS = pd.DataFrame({"taste": GENRES})
FLAG = ["--arm-features", "items.csv"]
FIT = ["--overwrite", *FLAG]


def items(n_items=30):
    at = np.arange(n_items)
    columns = {"title": [f"song {k}" for k in at], "mail": [f"{k:03}" for k in at]}
    return pd.DataFrame(columns | {"genre": np.resize(GENRES, n_items), "price": 1.5 + at % 4})


def sales(n_rows=600, n_played=27, seed=0):
    """Users like their genre. The arms have lost their zeros, and their features were joined on."""
    rng = np.random.default_rng(seed)
    at, taste = rng.integers(n_played, size=n_rows), rng.choice(GENRES, n_rows)
    chosen = items(n_played).iloc[at]
    spend = (taste == chosen["genre"].to_numpy()) + rng.normal(0, 0.2, n_rows)
    joined = {"genre": chosen["genre"].to_numpy(), "cost": [f"{price:.2f}" for price in chosen["price"]]}
    return pd.DataFrame({"taste": taste, "mail": at, "spend": spend} | joined)


def write(frame):
    frame.to_csv("items.csv", index=False)


@pytest.fixture
def fitted(run):
    write(items())
    return run("fit", sales(), *FIT)


def test_fit_adds_the_new_arms_and_decide_gives_them_to_their_fans(run, fitted):
    assert "3 arms, '027', '028', '029'" in fitted.out and "Context columns: taste\n" in fitted.out
    assert "Arm features: genre, price" in fitted.out and "30 rows of arm features" in fitted.err
    assert "'cost' (the arm's feature)" in fitted.err and "gives away" not in fitted.err
    offers = FANS.assign(offer="27|28|29")
    assert run.decided(offers, "--best", "--allowed", "offer")["arm"].tolist() == ["027", "028", "029"]


def test_arms_take_the_files_spelling_and_logs_may_have_either(run):
    write(items())
    log = sales().assign(offer=lambda frame: frame["mail"].astype(str) + "|29")
    assert "'offer' is left out as the arms on offer" in run("fit", log, *FIT).err
    assert MAB.load("m").arms == items()["mail"].tolist()
    offers = FANS.assign(offer=["9|10", "009|010", "9|29"])
    assert run.decided(offers, "--best", "--allowed", "offer")["arm"].tolist() == ["009", "010", "029"]
    assert run.added(log) == run.added(log.assign(mail=log["mail"].map("{:03}".format))) == 0
    write(items(31))
    assert run.added(sales(4, seed=1).assign(mail=["9", "009", "30", "030"]), *FLAG, "--new-arms", "30") == 4
    assert MAB.load("m").arms == items(31)["mail"].tolist()


def test_decide_lists_the_most_chosen_first_and_counts_the_rest(run, fitted, monkeypatch):
    monkeypatch.setattr(campaign, "_ARMS_SHOWN", 2)
    table = pd.DataFrame({"taste": "jazz", "offer": [1, 5, 5, 20, 20, 20]})
    _, first, second, *rest = run("decide", table, "--allowed", "offer", "--to", "out.csv").out.splitlines()
    assert (first.split()[:2], second.split()[:2]) == (["020", "3"], ["005", "2"])
    assert rest == ["1 more arm got 1 row.", "27 arms got no rows."]


def test_a_copy_is_known_in_a_log_that_plays_each_arm_once_and_a_namesake_stays(run):
    write(items().drop(columns="title").rename(columns={"mail": "sku"}))
    log = items().drop(columns="title").assign(spend=np.sin(np.arange(30)), price=np.cos(np.arange(30)))
    printed = run("fit", log, *FIT)
    assert "Context columns: price\n" in printed.out and "other values for 'price'" in printed.err
    assert "'genre' repeats the chosen arm's" in run("fit", log, *FIT, "--context", "genre").err


@pytest.mark.parametrize(
    ("features", "message"),
    [
        (items()[1:], "lacks the arm '0'"),
        (items().iloc[[*range(30), 4]], "rows 6 and 32 of column 'mail' both have the arm '004'"),
        (items()[:0], "no rows"),
        (pd.DataFrame(), "empty"),
        (items()[["mail"]], "no column of features"),
        (items()[["mail", "title"]], "left out: 'title'"),
        (items().rename(columns={"mail": "sku"}), "name it 'mail'"),
        (items().assign(price=["cheap", *range(29)]), "row 2 of column 'price'"),
    ],
)
def test_a_bad_file_is_one_line_and_changes_nothing(run, features, message):
    write(features)
    before = Path("m").read_bytes()
    error = run.error("fit", sales(), *FIT)
    assert message in error and "items.csv" in error and Path("m").read_bytes() == before


def test_two_arms_do_not_share_a_row_and_the_file_is_not_overwritten(run):
    write(pd.DataFrame({"mail": ["A", "b"], "size": [1, 2]}))
    log = pd.DataFrame({"mail": ["A", "a", "b"], "spend": [1, 2, 3]})
    assert "lacks the arm 'a'" in run.error("fit", log, *FIT)
    assert "would overwrite" in run.error("fit", log, *FIT, "--model", "items.csv")


def test_update_adds_a_files_new_arms_and_reads_it_as_the_first(run):
    write(items().assign(genre=np.resize([1, 2, 3], 30)))
    assert "no arm features" in run.error("update", sales().assign(region=1, score=1), *FLAG)
    assert "'colour'" in run.error("fit", sales(), *FIT, "--categorical", "colour")
    run("fit", sales(), *FIT, "--categorical", "genre", "--context", "taste")
    write(pd.DataFrame({"Price": [2.5, 3, None], "mail": [1, 30, 31], "genre": [2, 2, 3]}))
    printed = run("update", sales(), *FLAG)
    assert "Added nothing" in printed.out and "2 new arms: '030', '031'" in printed.out
    assert MAB.load("m").best_arm(FANS[1:], ["030", "031"]) == ["030", "031"]
    assert run.added(sales(20, seed=1).assign(mail=31)) == 20


def test_update_refuses_what_does_not_fit_the_features(run, fitted):
    before, log = Path("m").read_bytes(), sales(20, seed=1)
    advice = "so put the new arm 'x' and its features in a file, and pass that as --arm-features"
    assert advice in run.error("update", log, "--new-arms", "x")
    assert "add it with --arm-features" in run.error("update", log.assign(mail="x"))
    assert "needs a row in items.csv" in run.error("update", log, *FLAG, "--new-arms", "x")
    for features, message in [
        (items(33).assign(price=9), "'000' has 9 for 'price', and the model has 1.5"),
        (items(33).assign(genre="ska"), "'000' has 'ska' for 'genre', and the model has 'jazz'"),
        (items(33).assign(genre=None), "has nothing for 'genre'"),
        (items(33).drop(columns="price"), "lacks 'price'"),
        (items(33).assign(size=1), "no feature 'size'"),
    ]:
        write(features)
        assert message in run.error("update", log, *FLAG)
    assert Path("m").read_bytes() == before


def test_a_bandit_from_python_keeps_numbers_as_arms_and_its_removed_arms_away(run):
    features, log = items()[["genre", "price"]], sales()
    mab = MAB(list(range(30)), LearningPolicy.ThompsonSampling(), BARTForest.tuned(), arm_features=features)
    mab.fit(log["mail"], log["spend"], log[["taste"]])
    for arm in (3, 4):
        mab.remove_arm(arm)
    save_as_m(mab)
    write(items(31).drop(columns="title"))
    run("update", sales(20, seed=1), *FLAG, "--new-arms", "4")
    assert MAB.load("m").arms == [0, 1, 2, *range(5, 31), 4]


def test_decide_takes_fewer_rows_at_a_time_with_more_arms(run, monkeypatch):
    write(items(2500))
    run("fit", sales(), *FIT)
    offers = [f"{k}|{k + 1000}|{k + 2000}" for k in range(30)]
    table = pd.DataFrame({"taste": GENRES * 10, "id": range(30), "offer": offers})
    flags = ["--key", "id", "--allowed", "offer"]
    whole = run.decided(table, *flags)
    assert (whole["arm"].astype(int) % 1000).tolist() == list(range(30))
    monkeypatch.setattr(deciding, "_BLOCK_CELLS", 7 * 2500)
    pd.testing.assert_frame_equal(run.decided(table, *flags).iloc[:, :-1], whole.iloc[:, :-1])
    shares = run("decide", table, *flags, "--to", "out.csv").out
    assert shares.count("\n") == 32 and shares.endswith("\n2,470 arms got no rows.\n")


def test_evaluate_gives_them_to_the_forest_and_keeps_its_tables_short(run, capsys):
    pytest.importorskip("obp")
    write(items())
    sales(900).to_csv("log.csv", index=False)
    roles = ["--action", "mail", "--reward", "spend", "--propensity", "1/27", "--replays", "1"]
    policies = ["--policies", "fitted:bfts-tuned,no-context", "--bootstrap", "50", "--jobs", "1"]
    assert main(["evaluate", "log.csv", *roles, *policies, *FLAG, "--out", "out"]) == 0
    out = capsys.readouterr().out
    assert "used by fitted:bfts-tuned; the other policies run without them. Left out: 3 of" in out
    assert out.count("\nalways:") == 10 and "leave out 17 more" in out and "columns: taste\n" in out
    assert len(pd.read_csv("out/summary.csv")) == 30
    shares = pd.read_csv("out/importances.csv", index_col=0)["fitted:bfts-tuned"]
    assert shares.index.tolist() == ["taste", "genre", "price"] and shares["genre"] > 0.3


@pytest.mark.parametrize(
    "roles", [["--label", "mail"], ["--action", "mail", "--reward", "spend", "--strata", "taste"]]
)
def test_compare_gives_them_to_the_forest(run, capsys, roles):
    write(items())
    sales(900, 6).to_csv("log.csv", index=False)
    flags = ["--policies", "bfts-tuned,lints", "--rounds", "60", "--batch", "20", "--reps", "1", "--no-pilot"]
    assert main(["compare", "log.csv", *roles, *flags, "--jobs", "1", "--json", *FLAG]) == 0
    printed = capsys.readouterr()
    assert "used by bfts-tuned; the other" in printed.err
    assert "'genre' and 'cost' (the arm's feature)" in printed.err
    assert {record["policy"] for record in json.loads(printed.out)} == {"bfts-tuned", "lints"}
    write(items()[1:])
    assert main(["compare", "log.csv", *roles, *FLAG]) == 2
    assert capsys.readouterr().err.count("\n") == 1
