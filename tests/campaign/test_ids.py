from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import MAB

from .conftest import learner_of, shop


def stored_rewards():
    return learner_of("m").history.rows.rewards


def counts(record):
    return record["added"], record["replaced"], record["unchanged"]


def week_of(run, customers, *flags):
    run("decide", customers, "--details", "--to", "mailing.csv", *flags)
    return pd.read_csv("mailing.csv", dtype=str).rename(columns={"arm": "mail"})


CUSTOMERS = shop(30, 1)[["order_id", "region", "score"]]


def test_a_late_purchase_replaces_its_row_with_no_declaration(run):
    week = week_of(run, CUSTOMERS).assign(spend=0.0)
    assert counts(run.record("update", week)) == (30, 0, 0)
    week.loc[[3, 7], "spend"] = 25.0, -5.0
    assert "0 added, 2 replaced, 28 unchanged" in run("update", week).out
    assert stored_rewards()[200:].tolist() == week["spend"].tolist()
    assert run.record("update", week)["context"] == ["region", "score"]


@pytest.mark.parametrize("flags", [[], ["--key", "order_id"], ["--best"]])
def test_two_runs_before_one_update_keep_their_own_ids(run, flags):
    first, second = (week_of(run, CUSTOMERS, *flags) for _ in range(2))
    pd.testing.assert_frame_equal(first.drop(columns="decision_id"), second.drop(columns="decision_id"))
    assert [run.added(week.assign(spend=0)) for week in (first, second)] == [30, 30]


def test_details_show_each_arms_expected_reward_and_are_never_context(run):
    week = week_of(run, CUSTOMERS)
    shown = week[["expected_reward_007", "expected_reward_12"]].astype(float)
    np.testing.assert_allclose(shown, MAB.load("m").posterior(CUSTOMERS).mean(), rtol=1e-5)
    refitted = run.record("fit", week.assign(spend=np.arange(30) % 4), "--overwrite")
    assert refitted["context"] == ["region", "score"]


def test_the_model_remembers_its_id_columns(run):
    run("fit", shop(50)[:40], "--id", "order_id,day", "--overwrite")
    assert counts(run.record("update", shop(50))) == (10, 0, 40)
    assert counts(run.record("update", shop(50, day="2026-01-03"))) == (50, 0, 0)
    assert "--id order_id,day, which this file lacks" in run.error("update", shop(5).drop(columns="day"))


def test_an_id_twice_counts_once_if_equal_and_is_named_if_not(run):
    week, before = shop(10, 1), Path("m").read_bytes()
    message = run.error("update", pd.concat([week, week[2:3].assign(spend=9)]), "--id", "order_id")
    assert (
        "rows 4 and 12 have the same id" in message
        and "sum them" in message
        and Path("m").read_bytes() == before
    )
    assert run.added(pd.concat([week, week[2:5]]), "--id", "order_id") == 10


def test_rows_that_were_learned_without_ids_are_neither_doubled_nor_silently_kept(run):
    log = shop(200)
    assert run.added(pd.concat([log, shop(5, 1)]), "--id", "order_id") == 5
    log.loc[5, "spend"] = 9
    assert "fit again with --id" in run.error("update", log, "--id", "order_id")


def test_ids_that_have_lost_digits_are_refused(run):
    week = shop(2, 1).assign(order_id=["1.23457E+17", "1.23458E+17"])
    assert "lost digits" in run.error("update", week, "--id", "order_id")


def test_an_id_that_has_left_the_window_does_not_come_back_as_new(run):
    log = shop(60)
    assert "keeps the latest 40" in run("fit", log, "--id", "order_id", "--window", "40", "--overwrite").out
    printed = run("update", log.assign(spend=log["spend"] + 1)).out
    assert "0 added, 60 replaced" in printed
    np.testing.assert_allclose(stored_rewards(), log["spend"][20:] + 1)


def test_rewards_that_are_still_empty_can_wait(run):
    week = shop(20, 1).assign(mail=["007", "12"] * 10)
    early = week.assign(spend=week["spend"].mask(week.index.isin([0, 2, 4, 5])))
    assert "--skip-missing" in run.error("update", early, "--id", "order_id")
    printed = run("update", early, "--id", "order_id", "--skip-missing").out
    assert "Added 16 rows" in printed and "30" in printed and "10" in printed.split("Left out")[1]
    assert counts(run.record("update", week)) == (4, 0, 16)
