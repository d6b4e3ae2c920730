"""Every command takes its table from wherever the user keeps it."""

import pandas as pd

from .conftest import shop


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
