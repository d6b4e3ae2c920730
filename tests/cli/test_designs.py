"""Experiments whose design the command is not told, with the right answer to each."""

import json

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import MAB
from mabwiser_bart.cli.main import main
from mabwiser_bart.ope import Log, evaluate

ROLES = ["--action", "arm", "--reward", "bought", "--jobs", "1"]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(command, table, *flags, code=0):
        table.to_csv("log.csv", index=False)
        own = ["--model", "m", "--overwrite"]
        if command == "evaluate":
            own = ["--propensity", "randomised", "--policies", "fitted:linucb"]
        assert main([command, "log.csv", *ROLES, *own, "--json", *flags]) == code
        out, err = capsys.readouterr()
        records = pd.DataFrame(json.loads(out or "[]"))
        return records.set_index("policy") if "policy" in records else records, err

    return run


def mailed(rng, is_mailed, base, effect=0.0, **columns):
    n_rows = len(is_mailed)
    bought = 1 * (rng.random(n_rows) < base + effect * is_mailed)
    arms = np.where(is_mailed, "mail", "none")
    return pd.DataFrame({**columns, "age": rng.integers(18, 80, n_rows), "arm": arms, "bought": bought})


def by_region(rng, n_rows=6000):
    is_south = rng.random(n_rows) < 0.5
    chance = np.where(is_south, 0.2, 0.8)
    columns = {"region": np.where(is_south, "south", "north"), "chance_of_mail": chance}
    return mailed(rng, rng.random(n_rows) < chance, np.where(is_south, 0.5, 0.1), 0.05, **columns)


def gap(records):
    return records.loc["always:mail", "dr"] - records.loc["always:none", "dr"]


def test_unequal_shares_get_a_question_and_each_answer_its_verdict(run, rng):
    table = by_region(rng).drop(columns="chance_of_mail")
    records, said = run("evaluate", table)
    assert not records["recommended"].any() and records["dr"].notna().tolist().count(True) == 1
    assert "no verdict" in said and "--context age,region" in said and "--after region" in said
    records, said = run("evaluate", table, "--context", "age,region")
    assert gap(records) == pytest.approx(0.05, abs=0.03) and "give everyone 'mail'" in said
    assert gap(run("evaluate", table, "--after", "region")[0]) < -0.1


def test_a_declared_context_keeps_its_figures_but_gets_no_verdict_while_another_column_matters(run, rng):
    records, said = run("evaluate", by_region(rng).drop(columns="chance_of_mail"), "--context", "age")
    assert not records["recommended"].any() and "--after region" in said
    assert records.loc["always:mail", "dr_low"] < 0.35 < records.loc["always:mail", "dr_high"]


def test_readings_that_agree_give_the_verdict_with_an_interval_that_covers_both(rng):
    is_south = rng.random(6000) < 0.5
    is_mailed = rng.random(6000) < np.where(is_south, 0.65, 0.35)
    table = mailed(rng, is_mailed, np.where(is_south, 0.4, 0.1), 0.2, region=np.where(is_south, "s", "n"))

    def result(**declared):
        return evaluate(Log.from_frame(table, "arm", "bought", "randomised", **{"context": None} | declared))

    both, before, after = (
        each.gaps("always:none").loc["always:mail"]
        for each in (result(), result(context=["age", "region"]), result(after=["region"]))
    )
    assert before["dr_high"] < after["dr_low"]
    assert (
        both["dr_low"] == pytest.approx(before["dr_low"], abs=0.005) and both["dr_high"] >= after["dr_high"]
    )
    assert result().verdict.startswith("The best single arm is 'mail'") and "'region'" in result().verdict


def test_one_arms_chance_on_every_row_is_used_as_that(run, rng):
    records, said = run("evaluate", by_region(rng), "--propensity", "chance_of_mail")
    assert gap(records) == pytest.approx(0.05, abs=0.03) and "chance of 'mail' on every row" in said


@pytest.mark.parametrize("name", ["branch", "shop_id"])
@pytest.mark.parametrize("effect", [0, 0.3])
def test_groups_that_got_one_arm_are_the_units(run, rng, name, effect):
    group = np.repeat(rng.permutation(40), 40)
    table = mailed(rng, group % 2 == 0, rng.uniform(0.1, 0.6, 40)[group], effect, **{name: 1000 + 7 * group})
    records, said = run("evaluate", table)
    assert f"Each {name!r} keeps one arm, so it is taken for the user" in said
    assert ("give everyone 'mail'" if effect else "cannot tell it from") in said
    pd.testing.assert_frame_equal(records, run("evaluate", table, "--user", name)[0])


@pytest.mark.parametrize("style", ["%Y-%m-%d", "%d/%m/%Y", "%Y%m%d"])
def test_a_ramp_is_found_by_its_dates_in_any_order(run, rng, style):
    day = rng.integers(28, size=6000)
    dates = (pd.Timestamp("2026-03-01") + pd.to_timedelta(day, "D")).strftime(style)
    table = mailed(rng, rng.random(6000) < 0.1 + day / 35, 0.05 + day / 100, day=dates)
    assert "add --period day" in run("evaluate", table)[1]
    records, said = run("evaluate", table, "--period", "day")
    assert abs(gap(records)) < 0.025 and "cannot tell it from" in said


def test_one_busy_user_counts_as_one(run, rng):
    table = mailed(rng, rng.random(2000) < 0.5, 0.15, user_id=[f"u{at}" for at in range(2000)])
    busy = table[:1].assign(user_id="busy", arm="mail", bought=1)
    records, said = run("evaluate", pd.concat([table, *[busy] * 150]).sample(frac=1, random_state=0))
    assert "'user_id'" in said and "taken for the user" in said and "cannot tell it from" in said
    assert records["dr"].notna().all() and "'age'" not in said.split("left out")[1]


def test_a_column_that_differs_between_the_arms_personalises_once_it_is_declared(run, rng):
    age = rng.integers(18, 80, 3000)
    place = age.argsort().argsort()
    is_mailed = np.where(place % 11 == 0, age >= 50, place % 2 == 0)  # uneven by 5 standard errors
    table = mailed(rng, is_mailed, 0.3, np.where(age >= 50, 0.2, -0.2)).assign(age=age)
    records, said = run("evaluate", table)
    assert not records["recommended"].any() and "If so, add --context age;" in said
    records, said = run("evaluate", table, "--context", "age")
    assert records.loc["fitted:linucb", "recommended"] and "Personalise: " in said


def test_a_strong_predictor_that_the_arms_do_not_move_stays(run, rng):
    has_app = rng.random(2000) < 0.6
    table = mailed(rng, rng.random(2000) < 0.5, 0.3 * has_app, 0.05 * has_app, has_app=1 * has_app)
    assert "Context columns: has_app, age" in run("evaluate", table)[1]
    assert run("fit", table)[0]["context"][0] == ["has_app", "age"]


@pytest.mark.parametrize("command", ["evaluate", "fit"])
def test_a_column_named_like_the_reward_gets_a_warning_until_it_is_declared(run, rng, command):
    table = mailed(rng, rng.random(500) < 0.5, 0.3)
    table["bought_day_7"] = 1 * (rng.random(500) < 0.2 + 0.3 * table["bought"])
    assert "'bought_day_7' looks like the reward" in run(command, table)[1]
    said = run(command, table, "--after", "bought_day_7")[1]
    assert "warning" not in said and "'bought_day_7' (in --after)" in said
    assert "cannot also be known" in run(command, table, "--after", "age", "--context", "age", code=2)[1]


def test_fit_leaves_out_what_evaluate_does(run, rng):
    is_mailed = rng.random(2000) < 0.5
    opened, visited = is_mailed & (rng.random(2000) < 0.4), rng.random(2000) < 0.4 + 0.3 * is_mailed
    later = {"opened": 1 * opened, "voucher": 5 * is_mailed, "visited": 1 * visited}
    scores = {"logged_probability": 0.5, "churn_probability": rng.uniform(0.01, 1, 2000).round(2)}
    table = mailed(rng, is_mailed, 0.4 * visited, 0, **later, **scores)
    assert "Context columns: churn_probability, age" in run("evaluate", table)[1]
    assert run("fit", table)[0]["context"][0] == ["churn_probability", "age"]
    assert MAB.load("m").predict_proba(table[:200].assign(opened=0))["mail"].mean() > 0.9


def test_fit_keeps_what_the_logger_may_have_chosen_by_and_names_it(run, rng):
    records, said = run("fit", by_region(rng, 600))
    assert records["context"][0] == ["region", "age"] and "the arms differ in 'region'" in said


TOTALS = pd.DataFrame({"arm": list("AABB"), "bought": [1, 0, 1, 0], "rows": [200, 9800, 1000, 9000]})


def test_totals_count_as_their_rows(run):
    records, said = run("evaluate", TOTALS, "--weight", "rows")
    assert records.loc[["always:A", "always:B"], "snips"].tolist() == pytest.approx([0.02, 0.1])
    width = records.loc["always:B", "dr_high"] - records.loc["always:B", "dr_low"]
    assert width == pytest.approx(2 * 1.96 * np.sqrt(0.09 / 10_000), rel=0.15) and "'B'" in said
    run("fit", TOTALS, "--weight", "rows")
    assert MAB.load("m").predict_proba()["B"][0] > 0.95


def test_rates_are_refused_and_survey_weights_add_no_certainty(run, rng):
    rates = pd.DataFrame({"arm": list("AB"), "bought": [0.02, 0.1], "rows": 10_000})
    assert "--trials" in run("evaluate", rates, "--weight", "rows", code=2)[1]
    table = mailed(rng, rng.random(1000) < 0.5, 0.3)
    plain, weighted = run("evaluate", table)[0], run("evaluate", table.assign(w=40.5), "--weight", "w")[0]
    np.testing.assert_allclose(weighted["dr_high"][-2:], plain["dr_high"][-2:], atol=0.01)


def test_lost_outcomes_are_left_out_on_request_with_each_arms_share(run, rng):
    table = mailed(rng, np.arange(400) % 2 == 0, 0.3).sample(frac=1, random_state=0)
    table["bought"] = table["bought"].mask(table.index.isin(range(0, 80, 2)))
    assert "--skip-missing" in run("evaluate", table, code=2)[1]
    assert "'mail' 20.0% (40 of 200), 'none' 0.0%" in run("evaluate", table, "--skip-missing")[1]
