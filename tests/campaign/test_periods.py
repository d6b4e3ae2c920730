import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import MAB
from mabwiser_bart.ope import Log, evaluate

from .conftest import learner_of


def week(seed, base, share, n_rows=3000):
    rng = np.random.default_rng(seed)
    mail = np.where(rng.random(n_rows) < share, "coupon", "none")
    spend = rng.binomial(1, base + 0.08 * (mail == "coupon"))
    return pd.DataFrame({"age": rng.integers(18, 80, n_rows), "mail": mail, "spend": spend})


def test_each_file_is_a_period_so_a_slow_week_does_not_cost_the_best_arm_its_place(run):
    run("fit", week(0, 0.3, 0.5), "--overwrite")
    assert run.record("update", week(1, 0.08, 0.95))["context"] == ["age"]
    assert (run.decided(week(2, 0, 0, 300)[["age"]])["arm"] == "coupon").mean() > 0.85
    assert MAB.load("m").posterior([[40]]).mean()["coupon"][0] == pytest.approx(0.16, abs=0.04)


@pytest.mark.parametrize("style", ["%Y-%m-%d %H:%M", "%d/%m/%Y", "%Y%m%d", "%d %b %Y"])
@pytest.mark.parametrize(
    ("step", "said"),
    [(1, "by day; 20 here, from 2026-03-04"), (7, "by week, from Monday; 20 here, from 2026-03-02")],
)
def test_dates_are_grouped_and_the_message_says_how(run, style, step, said):
    days = pd.Timestamp("2026-03-04 09:30") + pd.to_timedelta(np.arange(200) % 20 * step, "D")
    log = week(0, 0.3, 0.5, 200).assign(sent=days.strftime(style))
    assert f"Periods: 'sent' {said}" in run("fit", log, "--period", "sent", "--overwrite").out


def test_a_period_must_be_there_and_be_clear(run):
    log = week(0, 0.3, 0.5, 60)
    assert "day or the month first" in run.error(
        "fit", log.assign(day="3/4/2026"), "--period", "day", "--overwrite"
    )
    assert (
        "as they appear"
        in run("fit", log.assign(day=["may", "june"] * 30), "--period", "day", "--overwrite").out
    )
    assert "no column 'day'" in run.error("update", week(1, 0.3, 0.5, 60))
    assert len(run.decided(log[["age"]])) == 60


def test_a_person_is_known_again_after_a_spreadsheet_dropped_the_zeros(run):
    rng, person = np.random.default_rng(0), np.arange(1200) % 20
    mail = rng.choice(["A", "B"], 1200)
    spend = rng.normal(2.0 * ((mail == "A") == (person < 10)))
    log = pd.DataFrame({"who": [f"{at + 1:03}" for at in person], "mail": mail, "spend": spend})
    assert run.record("fit", log, "--user", "who", "--overwrite")["context"] == []
    assert (
        run.decided(pd.DataFrame({"who": range(1, 21)}), "--best")["arm"].tolist() == ["A"] * 10 + ["B"] * 10
    )
    assert "taken for a stranger" in run("decide", pd.DataFrame({"age": [30]})).err


def test_python_may_treat_such_a_model_as_one_without_periods(run):
    log = week(0, 0.3, 0.5, 300)
    run("fit", log, "--overwrite")
    mab = MAB.load("m")
    assert len(mab.predict(log["age"])) == len(mab.predict(log[["age"]].to_numpy())) == 300
    with pytest.warns(UserWarning, match="already learned"):
        evaluate(Log(log["mail"], log["spend"], 0.5, log[["age"]]), frozen={"mine": mab})
    mab.fit(log["mail"], log["spend"], log[["age"]])
    run("fit", log.drop(columns="age"), "--overwrite")
    assert MAB.load("m").predict() in mab.arms and len(MAB.load("m").predict([[1, 2], [3, 4]])) == 2


def stored_periods():
    return pd.factorize(learner_of("m").history.rows.calls)[0].tolist()


def test_a_reward_that_was_empty_at_first_joins_the_period_of_its_decision(run):
    log = week(0, 0.3, 0.5, 90).assign(id=[f"r{at}" for at in range(90)])
    early = log[:60].assign(spend=log["spend"].where(log.index < 40))
    assert "can favour the wrong arm" in run("fit", early, "--skip-missing", "--overwrite").err
    run("fit", early, "--id", "id", "--skip-missing", "--overwrite")
    run("update", log)
    assert stored_periods() == [0] * 60 + [1] * 30


def test_the_results_of_one_run_of_decide_share_a_period_whenever_they_come(run):
    run("fit", week(0, 0.3, 0.5, 30), "--overwrite")
    first, second = (
        run.decided(week(seed, 0, 0, 10)[["age"]], "--details")
        .rename(columns={"arm": "mail"})
        .assign(spend=1)
        for seed in (1, 2)
    )
    run("update", first[:4], "--force")
    run("update", pd.concat([second, first]))
    assert stored_periods() == [0] * 30 + [1] * 10 + [2] * 10


def test_arms_are_compared_within_an_undeclared_date_that_predicts_both_arm_and_reward(run):
    days = [week(0, 0.4, 0.2).assign(sent="2026-03-02"), week(1, 0.05, 0.9).assign(sent="2026-03-09")]
    log = pd.concat(days).sample(frac=1, random_state=0)
    assert "compared within 'sent' by day" in run("fit", log, "--overwrite").out
    assert (run.decided(log[:300])["arm"] == "coupon").mean() > 0.85
    born = pd.Timestamp("1980-01-01") + pd.to_timedelta(np.arange(3000) * 3, "D")
    assert "compared" not in run("fit", days[0].assign(sent=born), "--overwrite").out


def test_fit_names_a_ramp_and_people_that_were_not_declared(run):
    days = [week(day, 0.3, 0.2 + 0.15 * day, 150).assign(day=f"2026-03-0{day + 1}") for day in range(5)]
    log = pd.concat(days).assign(uid=[f"u{at % 50}" for at in range(750)])
    said = run("fit", log.sample(frac=1, random_state=0), "--overwrite").err
    assert "'uid' seems to name people" in said
    assert "change with time" in run("fit", log.drop(columns="day"), "--overwrite").err
    assert "warning" not in run("fit", log, "--period", "day", "--user", "uid", "--overwrite").err


def test_new_results_under_old_ids_are_refused_and_late_ones_are_not(run):
    log = week(0, 0.3, 0.5, 300).assign(id=[f"r{at}" for at in range(300)])
    run("fit", log.assign(spend=log["spend"] * (log.index % 3 == 0)), "--id", "id", "--overwrite")
    assert "warning" not in run("update", log).err
    assert "unrelated" in run.error("update", log.assign(spend=week(1, 0.3, 0.5, 300)["spend"]))
