"""Every command takes its table from wherever the user keeps it."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
import sqlalchemy as sa

from mabwiser_bart import Campaign
from mabwiser_bart.cli.main import main
from mabwiser_bart.errors import InputError
from mabwiser_bart.tables.sources import FileOptions, read_table

from ..postgres import PASSWORD
from .conftest import ROLES, shop

QUERY = ["--query", "SELECT * FROM log WHERE mail LIKE '%' AND mail <> ':x' ORDER BY order_id;"]


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request, run):
    is_sqlite = request.param == "sqlite"
    url = "sqlite:///a shop.db" if is_sqlite else request.getfixturevalue("postgresql")
    engine = sa.create_engine(url.replace("postgresql:", "postgresql+psycopg:"), poolclass=sa.NullPool)
    shop(60, seed=1).to_sql("log", engine, index=False)
    return url


def test_a_campaign_remembers_the_encoding_and_still_reads_what_decide_wrote(run):
    shop(60).replace({"X": "Zürich", "12": "café"}).to_csv("old.csv", index=False, encoding="cp1252")
    assert "--encoding cp1252" in run.error("fit", "old.csv", "--overwrite")
    run("fit", "old.csv", "--overwrite", "--context", "region", "--encoding", "cp1252")
    run("decide", "old.csv", "--to", "mailing.csv")
    mailing = pd.read_csv("mailing.csv", dtype=str)
    assert set(mailing["region"]) == {"01", "2", "Zürich"}
    assert set(run.decided("mailing.csv", "--dry-run")["region"]) == {"01", "2", "Zürich"}
    later = shop(30, seed=1).replace({"X": "Zürich", "12": "café"})
    later.to_csv("later.csv", index=False, encoding="cp1252")
    assert run.added("later.csv") == 30


def test_a_query_gives_what_a_file_gives_and_its_password_goes_nowhere(run, url, capsys):
    from_file = run.decided(shop(60, seed=1), "--dry-run").drop(columns="decision_id")
    pd.testing.assert_frame_equal(
        run.decided(url, *QUERY, "--dry-run").drop(columns="decision_id"), from_file
    )
    said = [*run("update", url, *QUERY)]
    assert "Added 60 rows" in said[0] and run.added("table.csv") == 0
    said += run("fit", url, *QUERY, "--overwrite")
    flags = [
        "--propensity",
        "0.5",
        "--policies",
        "no-context",
        "--bootstrap",
        "20",
        "--out",
        "out",
        "--jobs",
        "1",
    ]
    assert main(["evaluate", url, *QUERY, *ROLES, *flags]) == 0
    said += capsys.readouterr()
    assert "From a query" in Path("out/report.html").read_text()
    assert PASSWORD not in "".join(said)
    assert not any(PASSWORD.encode() in path.read_bytes() for path in Path().rglob("*") if path.is_file())


def test_no_mistake_shows_the_password_or_changes_the_database(url, capsys):
    for words, cause in [
        ([url], "needs --query"),
        ([url, "--query", "SELECT * FROM lgo"], "lgo"),
        ([url, "--query", "DROP TABLE log"], "cannot read the query"),
        ([url + "-absent", *QUERY], "cannot read the query"),
        ([url, "other.csv", *QUERY], "--query takes one"),
        (["log.csv", *QUERY, url], "unrecognized arguments"),
        ([url, *QUERY, f"--window=klingon://ann:{PASSWORD}@127.0.0.1"], "whole number"),
        ([url, *QUERY, "--arm-features", url], "must be a file"),
        ([f"klingon://ann:{PASSWORD}@127.0.0.1/db", *QUERY], "driver for klingon"),
        ([f"klingon://ann:x@{PASSWORD}@127.0.0.1/db", *QUERY], "as %40"),
        ([f"klingon://ann:{PASSWORD}/db", *QUERY], "must be like"),
    ]:
        assert main(["fit", *words, *ROLES, "--model", "new", "--traceback"]) == 2
        said = capsys.readouterr().err
        assert cause in said and PASSWORD not in said
    assert len(read_table(url, FileOptions(query=QUERY[1])).rows) == 60
    assert not Path("a shop.db-absent").exists()


def test_a_databases_own_types_keep_their_values(postgresql):
    query = """SELECT 12345678901234567890::numeric AS id, 0.1::real AS x, true AS y,
        DATE '2026-03-01' AS day, '{"age": 30}'::jsonb AS person, NULL::int AS gap, 'a'::bytea AS tag"""
    table = read_table(postgresql, FileOptions(query=query))
    assert {name: table.texts(name)[0] for name in table.names} == {
        "id": "12345678901234567890",
        "x": "0.1",
        "y": "true",
        "day": "2026-03-01",
        "person.age": "30",
        "gap": "",
        "tag": "a",
    }


def test_python_takes_a_query_and_a_file_per_arm(run):
    with closing(sqlite3.connect("shop.db")) as database:
        shop(20).to_sql("log", database, index=False)
    campaign = Campaign("m")
    assert len(campaign.decide("sqlite:///shop.db", query="SELECT * FROM log")) == 20
    for arm, rows in (log := shop(40, seed=2)).groupby("mail"):
        rows.drop(columns="mail").to_csv(f"{arm}.csv", index=False)
    assert campaign.update(["007.csv", "12.csv"]).added == 40
    assert campaign.log()["mail"][-40:].tolist() == sorted(log["mail"])
    with pytest.raises(InputError, match="`query` needs a database"):
        campaign.update(query="SELECT 1")


def test_results_by_id_in_several_files_get_no_arm_from_their_names(run):
    results = run.decided(shop(20, seed=3))[["decision_id", "spend"]]
    results[:8].to_csv("12.csv", index=False)
    results[8:].to_csv("007.csv", index=False)
    assert Campaign("m").update(["12.csv", "007.csv"]).added == 20
