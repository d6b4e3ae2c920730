"""Logs as people keep them, each with its right value or a refusal that names the cause."""

import html
import json

import numpy as np
import pandas as pd
import pytest

from benchmarks import ope_kept
from mabwiser_bart.cli.main import main
from mabwiser_bart.ope import Log, evaluate

FLAGS = "--action arm --reward y --policies fitted:linucb --bootstrap 100 --jobs 1 --json"
TRIAL = "chance --user person --propensity-of b --allowed available"


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(table, flags, code=0):
        table.to_csv("log.csv", index=False)
        assert main(["evaluate", "log.csv", *FLAGS.split(), "--propensity", *flags.split()]) == code
        out, err = capsys.readouterr()
        return err if code else (pd.DataFrame(json.loads(out)).set_index("policy"), err)

    return run


def recommended(records):
    return records.index[records["recommended"]].tolist()


def holds(records, truth, arm="b"):
    return records.loc[f"always:{arm}", "effect_low"] < truth < records.loc[f"always:{arm}", "effect_high"]


def test_people_who_opted_out_are_no_holdout(run, rng):
    flags = "p --allowed offer --control a"
    records, said = run(ope_kept.opt_outs_alone(rng, False).table, flags)
    assert records["over_control"].isna().all() and not recommended(records) and "--held-out" in said
    records, _ = run(ope_kept.opt_outs(rng, False, control=0.02).table, flags)
    assert holds(records, 0) and records.loc["logged", "over_control_low"] < 0


@pytest.mark.parametrize("seed", range(6))
def test_a_holdout_is_measured_however_the_log_shows_its_lottery(run, seed):
    table = ope_kept.holdout(np.random.default_rng(seed), True).table
    records, _ = run(
        table.assign(held=np.where(table["held"], "yes", "no")), "p --allowed offer --held-out held"
    )
    assert holds(records, 0.06) and records.loc["always:b", "effect_high"] < 0.13


def test_a_retired_arm_is_judged_where_it_ran(run, rng):
    late = np.arange(3000) >= 2000
    arms = np.where(late, rng.choice(["a", "c"], 3000), rng.choice(["a", "b", "c"], 3000))
    y = rng.normal(10 + 9 * late + 3 * (arms == "b") + (arms == "c"), 4)
    table = pd.DataFrame({"late": 1 * late, "age": rng.integers(60, size=3000), "arm": arms, "y": y})
    records, said = run(table, "randomised --context late,age")
    assert recommended(records) == ["always:b"] and holds(records, 3) and holds(records, 1, "c")
    assert "Where late is 0 (2,000 rows, 67%)" in said and "'c' leads" in said and "warning" not in said
    assert records.loc["fitted:linucb", "over_best_arm_dr_low"] <= 0  # b, and then c, is no personalising
    assert "If so, add --context age,late" in run(table.sample(frac=1, random_state=0), "randomised")[1]
    table["p"] = np.where(late, 1 / 2, 1 / 3)
    assert recommended(run(table.sample(frac=1, random_state=0), "p --period late")[0]) == ["always:b"]
    records, said = run(table.drop(columns="late"), "p")
    assert holds(records, 3) and not recommended(records) and "does not say why" in said


def test_a_trial_gets_its_effect_when_available_and_how_that_changes(run, rng):
    kept = ope_kept.trial(rng, True)
    table = kept.table.assign(home=rng.integers(2, size=len(kept.table)))
    table["y"] += (table["arm"] == "b") * (table["home"] - 0.5)
    records, said = run(table, "chance --user person")
    assert not recommended(records) and "--user" not in said
    assert "--propensity-of" in said or "depends on 'available'" in said
    table["chance"] = table["chance"].where(table["available"] == 1)
    table["available"] = np.where(table["available"], "Yes", "No")
    flags = f"{TRIAL} --control a --period day --context home"
    records, said = run(table, flags)
    assert holds(records, kept.effect) and "When available" in said
    changes = pd.DataFrame(records.loc["always:b", "effect_by_group"]).query("group == 'change per step'")
    truths = [-0.6 / (table["day"].max() + 1), 1]
    assert changes["column"].tolist() == ["day", "home"] and "per step of 'home'" in said
    assert (abs(changes["effect"] - truths) < changes["effect_high"] - changes["effect_low"]).all()
    table.loc[table.index[table["available"] == "No"][0], "arm"] = "b"
    assert "must have the control" in run(table, flags, code=2)


def test_giving_an_arm_whenever_it_is_available_is_not_personalising(run, rng):
    table = ope_kept.trial(rng, True).table
    records, _ = run(table, TRIAL)
    assert recommended(records) == ["always:b"] and "the user's decision" in str(
        records["effect_by_group"].tolist()
    )
    assert "the control is 'b'" in run(table, "0.5 --allowed available --control b", code=2)


def test_counts_that_contradict_the_chances_give_no_winner(run, rng):
    table = ope_kept.lost_rows(rng, False).table
    tally = table.value_counts(["arm", "y"]).rename("n").reset_index()
    for log, flags in [(table, "0.5"), (tally, "0.5 --weight n")]:
        records, said = run(log, flags)
        assert not recommended(records) and f"'b' has {(table['arm'] == 'b').sum():,}" in said


@pytest.mark.parametrize("flags", ["0.5 --user user", "0.5 --weight user"])
def test_busy_users_and_weights_are_no_mismatch(run, rng, flags):
    sizes = rng.integers(1, 40, 400)
    table = pd.DataFrame({"user": np.arange(400), "arm": ["a", "b"] * 200, "y": rng.integers(2, size=400)})
    table = table.assign(user=sizes) if "weight" in flags else table.loc[table.index.repeat(sizes)]
    table = table.sample(frac=1, random_state=0)
    assert run(table, flags)[0]["dr"].notna().tolist().count(True) >= 3


def test_users_who_saw_both_arms_are_counted_unless_all_are_drawn_anew(run, rng):
    table = ope_kept.both_arms(rng, False).table
    n_both = (table.groupby("user_id")["arm"].nunique() > 1).sum()
    for flags in ("0.5", "0.5 --user user_id"):
        said = run(table, flags)[1]
        assert f"{n_both} of 800 saw both" in said and "keeps one arm" not in said
    assert "saw both" not in run(table.assign(arm=rng.choice(["a", "b"], len(table))), "0.5")[1]


def test_rows_with_no_arm_are_left_out_on_request(run, rng):
    table = pd.DataFrame({"arm": rng.choice(["a", "b", ""], 600)})
    table["y"] = (1.0 * (rng.random(600) < 0.3 + 0.4 * (table["arm"] == "b"))).where(table["arm"] != "")
    table["age"] = rng.integers(18, 80, 600)
    assert "is empty (and" in (said := run(table, "randomised", code=2)) and "--skip-missing" in said
    records, said = run(table, "randomised --skip-missing --control a")
    assert holds(records, 0.4) and f"Left out {(table['arm'] == '').sum()} rows with no arm." in said


@pytest.mark.parametrize("worth", [1, 20, 19.99])
def test_totals_are_trials_and_no_weights(run, rng, worth):
    visitors = rng.poisson([300, 700] * 14)
    orders = rng.binomial(visitors, 0.04)
    days = pd.date_range("2026-03-01", periods=14).repeat(2)
    table = pd.DataFrame({"day": days, "arm": ["a", "b"] * 14, "n": visitors, "y": worth * orders})
    table["rate"] = orders / visitors
    assert "--trials" in run(table, "randomised --weight n", code=2)
    records, said = run(table, "randomised --trials n --control a")
    assert holds(records, 0) and not recommended(records) and "'rate' (another total)" in said
    assert records.loc["logged", "dr"] == pytest.approx(table["y"].sum() / visitors.sum())
    width = records.loc["always:b", "effect_high"] - records.loc["always:b", "effect_low"]
    assert width == pytest.approx(worth * 3.92 * np.sqrt(0.04 * 0.96 * (1 / 4200 + 1 / 9800)), rel=0.5)
    assert "looks like a rate" in run(table.assign(y=table["rate"]), "randomised --trials n", code=2)


def test_totals_too_large_to_hold_keep_their_certainty(run, monkeypatch):
    monkeypatch.setattr("mabwiser_bart.ope.log.MOST_ROWS", 50_000)
    table = pd.DataFrame({"arm": ["a", "b"], "n": 10**6, "y": [200_000, 203_000]})
    records, _ = run(table, "0.5 --trials n --control a")
    low, high = records.loc["always:b", ["effect_low", "effect_high"]]
    assert low < 0.003 < high and high - low == pytest.approx(3.92 * np.sqrt(0.32 / 10**6), rel=0.25)
    assert "at least 8 rows" in run(table.assign(y=table["y"] + 0.5), "0.5 --trials n", code=2)


def test_vouchers_are_judged_by_their_value(run, rng):
    table = pd.DataFrame({"arm": rng.choice(["a", "b"], 3000)})
    table["y"] = 1 * (rng.random(3000) < np.where(table["arm"] == "b", 0.42, 0.3))
    assert recommended(run(table, "0.5")[0]) == ["always:b"]
    records, _ = run(table, "0.5 --reward-value a=20,b=10 --control a")
    assert recommended(records) == ["always:a"] and holds(records, 4.2 - 6)


def test_a_second_outcome_neither_hides_an_effect_nor_passes_for_a_context(run, rng):
    table = pd.DataFrame({"arm": rng.choice(["a", "b"], 2000)})
    table["y"] = rng.normal(0.1 * (table["arm"] == "b"))
    bare = run(table, "0.5")[0]
    records, said = run(table.assign(paid=table["y"] + rng.normal(0, 0.3, 2000)), "0.5")
    assert records.loc["always:b", "dr"] == bare.loc["always:b", "dr"] or "depends on 'paid'" in said
    assert "'paid' looks like the reward" in said
    signs = np.where(table["arm"] == "b", 1, -1)  # equally distributed under both arms
    records, said = run(table.assign(minutes=signs * (table["y"] - 0.05) + rng.normal(size=2000)), "0.5")
    assert "Personalise, if 'minutes' was known before the decision" in said
    assert records["recommended_if"].dropna().tolist() == ["'minutes' was known before the decision"]
    assert records.loc["always:b", "dr"] == bare.loc["always:b", "dr"]


def test_messages_about_amounts_lists_and_one_huge_reward_are_true_and_come_once(run, rng):
    table = pd.DataFrame({"arm": rng.uniform(0, 30, 300).round(), "y": rng.normal(size=300)})
    said = run(table, "randomised")[1]
    assert "group them into a few ranges" in said and "would tell" not in said
    likes = ["|".join(rng.choice(list("abcdefghijkl"), 4, replace=False)) for _ in range(600)]
    table = pd.DataFrame({"likes": rng.choice(likes, 1000), "arm": rng.choice(["a", "b"], 1000)})
    table["y"] = rng.normal(size=1000)
    table.loc[500, "y"] = 25_000
    said = run(table, "0.5 --policies fitted:bfts-tuned")[1]
    huge, lists = [line for line in said.splitlines() if line.startswith("warning")]
    assert "25000 at row 502" in huge and "give each value a 0/1 column" in lists


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("has_effect", "headline"), [(True, "Give &#39;b&#39; wherever"), (False, "No winner")]
)
def test_the_text_the_page_the_records_and_python_say_one_thing(run, rng, tmp_path, has_effect, headline):
    table = ope_kept.trial(rng, has_effect).table.round(4)
    records, said = run(table, f"{TRIAL} --out out")
    log = Log.from_frame(table, "arm", "y", "chance", None, "person", allowed="available", propensity_of="b")
    found, page = (
        evaluate(log, ["fitted:linucb"], n_bootstrap=100),
        (tmp_path / "out/report.html").read_text(),
    )
    assert found.verdict in said and all(line in html.unescape(page) for line in found.verdict.splitlines())
    assert recommended(records) == ["always:b"] * has_effect and f"<h2>{headline}" in page
    assert found.recommended == ("always:b" if has_effect else None)


def test_the_study_runs():
    record = ope_kept.one_log("vouchers", 0)
    assert record["told: interval given"].item() == 1 and not record["untold: wrong arm"].item()
