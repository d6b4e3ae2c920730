"""Weeks of exports in the forms that users make them. Each decision's score tells which one it is."""

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart.cli.main import main

from .conftest import ROLES, learner_of

N_CUSTOMERS = 60
DAYS = ["2026-03-04", "2026-04-03", "2026-04-14", "2026-05-06", "2026-06-05", "2026-06-20"]


def customers(rng):
    signup = pd.Timestamp("2023-01-01") + pd.to_timedelta(rng.integers(0, 700, N_CUSTOMERS), "D")
    return pd.DataFrame(
        {
            "customer_id": [f"{number:05}" for number in range(1, N_CUSTOMERS + 1)],
            "signup": signup.strftime("%Y-%m-%d"),
            "age": rng.integers(18, 80, N_CUSTOMERS),
        }
    )


def results(people, rng):
    return people.assign(mail=rng.choice(["A", "B"], len(people)), spend=rng.binomial(1, 0.2, len(people)))


def by_a_spreadsheet(export):
    """It drops leading zeros, and writes dates in the local way."""
    days = pd.to_datetime(export["day"])
    return export.assign(customer_id=export["customer_id"].astype(int), day=days.dt.strftime("%d %b %Y"))


def held():
    learner = learner_of("m")
    rows, score = learner.history.rows, learner.schema.labels.index("score")
    arms = [learner.arm_list.arms[arm] for arm in rows.arms]
    return sorted(zip(rows.contexts[:, score].tolist(), arms, rows.rewards.tolist(), strict=True))


@pytest.mark.parametrize("seed", range(6))
def test_with_ids_the_model_holds_exactly_the_latest_version_of_each_decision(run, seed):
    rng = np.random.default_rng(seed)
    people, log, latest = customers(rng), pd.DataFrame(), {}
    for week, day in enumerate(DAYS):
        scores = (week * N_CUSTOMERS + rng.permutation(N_CUSTOMERS)) / 8
        log = pd.concat([log, results(people, rng).assign(day=day, score=scores)], ignore_index=True)
        log.loc[rng.random(len(log)) < 0.1, "spend"] = rng.integers(-1, 4)  # late purchases and refunds
        n_new, n_overlapping = N_CUSTOMERS, N_CUSTOMERS + rng.integers(1, 50)
        export = log[-rng.choice([n_new, n_overlapping, len(log)]) :]
        if rng.random() < 0.5:
            export = pd.concat([export, export.sample(5, random_state=rng)]).sample(frac=1, random_state=rng)
        latest |= {row.score: (row.score, row.mail, row.spend) for row in export.itertuples()}
        if week == 0:
            run(
                "fit",
                export,
                "--id",
                "customer_id,day",
                "--context",
                "age,score",
                "--overwrite",
                "--wait",
                "0",
            )
        for _ in range(rng.integers(1, 3)):
            run("update", by_a_spreadsheet(export) if rng.random() < 0.5 else export)
            assert held() == sorted(latest.values())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("columns", [["age"], ["customer_id", "age"], ["customer_id", "signup", "age"]])
def test_without_ids_a_new_week_is_added_whole_or_refused(run, capsys, seed, columns):
    rng = np.random.default_rng(seed)
    people, n_added = customers(rng)[columns], 0
    run("fit", results(people, rng), "--overwrite")
    for _ in range(5):
        week = results(people, rng)
        if rng.random() < 0.5:
            week = week.sample(rng.integers(40, N_CUSTOMERS), random_state=rng)
        week.to_csv("week.csv", index=False)
        before = learner_of("m").n_seen
        status = main(["update", "week.csv", *ROLES, "--model", "m", "--jobs", "1"])
        assert learner_of("m").n_seen - before == (0 if status else len(week))
        assert status == 0 or ("--id" in (err := capsys.readouterr().err) and "--keep-repeats" in err)
        n_added += status == 0
    assert n_added >= 3  # refusing them all would pass too


def test_cumulative_exports_add_each_row_once(run):
    rng = np.random.default_rng(0)
    log = pd.concat([results(customers(rng), rng).assign(day=day) for day in DAYS])
    run("fit", log[:N_CUSTOMERS], "--overwrite")
    for stop in range(2 * N_CUSTOMERS, len(log) + 1, N_CUSTOMERS):
        assert run.added(log[:stop]) == N_CUSTOMERS
    assert learner_of("m").n_seen == len(log)
