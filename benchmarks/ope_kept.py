"""Is the verdict right on logs as people keep them: with opt-outs, retired arms, totals or lost rows?

python -m benchmarks.ope_kept [--logs 200] [--kinds KIND ...] [--out out/ope_kept] [--jobs -1]

Each log is evaluated as it comes, and then with its design declared. On odd seeds the arms are equal, and
personalising never gains. Results are stored under --out as they end, so a second run goes on from there.
"""

import argparse
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.ope_coverage import stored
from mabwiser_bart import Constraints
from mabwiser_bart.ope import Log, evaluate


class Kept(NamedTuple):
    table: (
        pd.DataFrame
    )  # with the columns arm and y. Arm a is the control, and b is best unless all are equal
    effect: float  # of b over a, where both had a chance
    untold: dict  # arguments of Log.from_frame
    told: dict | None = None  # those that declare the design; None if no flag can mend the log
    constraints: Constraints | None = None
    change: float = 0.0  # of the effect, per day


def _table(rng, is_b, y, **columns):
    arms = np.where(is_b, "b", "a") if is_b.dtype == bool else is_b
    return pd.DataFrame({**columns, "age": rng.integers(18, 80, len(y)), "arm": arms, "y": 1 * y})


def opt_outs(rng, has_effect, control=None):
    """People who opted out get a, and buy less. Among the others, a small share gets a at random."""
    n, effect = rng.integers(4000, 8000), 0.06 * has_effect
    control = rng.uniform(0.05, 0.3) if control is None else control
    is_out = rng.random(n) < rng.uniform(0.05, 0.4)
    is_b = ~is_out & (rng.random(n) >= control)
    chances = np.where(is_out, 1, np.where(is_b, 1 - control, control))
    y = rng.random(n) < np.where(is_out, 0.03, 0.15) + effect * is_b
    table = _table(rng, is_b, y, p=chances, offer=np.where(is_out, "a", "a|b"))
    untold = {"propensity": "p"}
    return Kept(table, effect, untold, {"allowed": "offer"})


def opt_outs_alone(rng, has_effect):
    """Nobody else got a, so the log cannot tell."""
    kept = opt_outs(rng, has_effect, control=0)
    return Kept(kept.table, kept.effect, kept.untold | kept.told)


def holdout(rng, has_effect):
    """Beside opt-outs. The lottery may include them, and the offers and the propensities may show it."""
    n, effect, share = rng.integers(4000, 8000), 0.06 * has_effect, rng.uniform(0.1, 0.3)
    includes_them, offers_show, chances_show = rng.random(3) < 0.5
    is_out = rng.random(n) < 0.2
    is_held = (rng.random(n) < share) & (includes_them | ~is_out)
    is_b = ~is_out & ~is_held
    chances = np.where(is_out | ~chances_show, 1, np.where(is_b, 1 - share, share))
    offers = np.where(is_out | (is_held & offers_show), "a", "a|b")
    y = rng.random(n) < np.where(is_out, 0.03, 0.15) + effect * is_b
    table = _table(rng, is_b, y, p=chances, offer=offers, held=1 * is_held)
    return Kept(table, effect, {"propensity": "p", "allowed": "offer"}, {"held_out": "held"})


def retired(rng, has_effect):
    """Of three arms, b ends early or starts late, while the rewards rise or fall."""
    n, effect = rng.integers(2000, 4000), 1.0 * has_effect
    wave = np.sort(rng.integers(3, size=n))
    is_gone = wave == rng.choice([0, 2])
    arms = np.where(is_gone, rng.choice(["a", "c"], n), rng.choice(["a", "b", "c"], n))
    y = rng.normal(10 + rng.uniform(-2, 2) * wave + effect * ((arms == "b") + (arms == "c") / 3), 4)
    table = _table(rng, arms, y, stage=1 * is_gone if rng.random() < 0.5 else wave)
    table = table.sample(frac=1, random_state=rng) if rng.random() < 0.5 else table
    told = {"context": ["age", "stage"]} if rng.random() < 0.5 else {"period": "stage"}
    return Kept(table, effect, {"propensity": "randomised"}, told)


def trial(rng, has_effect):
    """People are often unavailable, and then do less. The log has the chance of b, whose effect fades."""
    n_people, n_days = rng.integers(35, 100), rng.integers(20, 45)
    person, day = np.divmod(np.arange(n_people * n_days), n_days)
    chances = rng.choice([0.3, 0.5, 0.6, 0.7], rng.integers(1, 4))
    chance, is_free = chances[day % len(chances)], rng.random(len(day)) < rng.uniform(0.5, 0.95)
    is_b = is_free & (rng.random(len(day)) < chance)
    effects = 0.6 * has_effect * (1 - day / n_days)
    y = rng.normal(rng.normal(size=n_people)[person] + is_free + effects * is_b)
    table = _table(rng, is_b, y, person=person, day=day, available=1 * is_free, chance=chance)
    told = {"propensity_of": "b", "allowed": "available", "period": "day"}
    untold = {"propensity": "chance", "cluster": "person"}
    return Kept(table, effects[is_free].mean(), untold, told, change=-0.6 * has_effect / n_days)


def lost_rows(rng, has_effect):
    """The arms are equal, but the tracker loses 8% to 25% of b's rows that did not buy."""
    n = rng.integers(15_000, 25_000)
    is_b, y = rng.random(n) < 0.5, rng.random(n) < 0.3
    is_lost = is_b & ~y & (rng.random(n) < rng.uniform(0.08, 0.25))
    return Kept(_table(rng, is_b, y)[~is_lost], 0.0, {"propensity": 0.5})


def fair_counts(rng, has_effect):
    """Declared chances that are true: with busy users, with people drawn anew, or with weights."""
    way, share, effect = rng.integers(4), rng.choice([0.5, 0.5, 0.2]), 0.08 * has_effect
    user = np.repeat(np.arange(1500), np.minimum(rng.zipf(2.0, 1500), 40) if way < 2 else 1)
    is_b = (rng.random(1500)[user] if way == 0 else rng.random(len(user))) < share
    y = rng.random(len(user)) < 0.6 * rng.random(1500)[user] + effect * is_b
    table = _table(rng, is_b, y, user_id=user, p=np.where(is_b, share, 1 - share))
    if way == 2:
        table["w"] = rng.lognormal(0, 0.5, len(user))
    elif way == 3:
        table = table.value_counts(["arm", "y", "p"]).rename("w").reset_index()
    return Kept(table, effect, {"propensity": "p", "weight": "w" if way > 1 else None}, {})


def both_arms(rng, has_effect):
    """Users keep their arm, but for a few."""
    user, effect = np.repeat(np.arange(800), 1 + rng.poisson(rng.gamma(0.8, 5, 800))), 0.1 * has_effect
    is_b = (rng.random(800) < 0.5)[user] ^ ((rng.random(800) < 0.08)[user] & (rng.random(len(user)) < 0.5))
    y = rng.random(len(user)) < 0.9 * rng.beta(0.6, 1.8, 800)[user] + effect * is_b
    return Kept(_table(rng, is_b, y, user_id=user), effect, {"propensity": 0.5}, {"cluster": "user_id"})


def totals(rng, has_effect):
    """A dashboard's days, with orders or revenue. They are first given as weights."""
    n_days, effect, is_revenue = rng.integers(10, 30), 0.015 * has_effect, rng.random() < 0.4
    is_b, share = np.tile([False, True], n_days), rng.choice([0.5, 0.3])
    visitors = rng.poisson(rng.uniform(400, 1000, n_days).repeat(2) * np.where(is_b, share, 1 - share))
    orders = rng.binomial(visitors, rng.uniform(0.03, 0.05, n_days).repeat(2) + effect * is_b)
    y = rng.gamma(2 * orders, 10).round(rng.choice([0, 2])) if is_revenue else orders
    days = pd.date_range("2026-03-01", periods=n_days).repeat(2)
    table = _table(rng, is_b, y, date=days, visitors=visitors, rate=orders / visitors).drop(columns="age")
    untold = {"propensity": "randomised", "weight": "visitors"}
    return Kept(table, effect * (20 if is_revenue else 1), untold, {"weight": None, "trials": "visitors"})


def vouchers(rng, has_effect):
    """A sale is worth 20 with a and 15 with b, which sells more: just enough to earn the same, or beyond."""
    n = rng.integers(2000, 5000)
    is_b = rng.random(n) < 0.5
    y = rng.random(n) < 0.3 + (0.1 + 0.06 * has_effect) * is_b
    values = Constraints(reward_value={"a": 20, "b": 15})
    return Kept(_table(rng, is_b, y), 0.9 * has_effect, {"propensity": "randomised"}, {}, values)


def second_outcome(rng, has_effect):
    """The file has another measure of the outcome. In half of the logs, the shares differ by intake."""
    n, effect = rng.integers(2000, 4000), 1.5 * has_effect
    intake = rng.integers(2, size=n)
    is_b = rng.random(n) < 0.5 + rng.choice([0, 0.15]) * (2 * intake - 1)
    y = rng.normal(14 + rng.uniform(-4, 4) * intake + effect * is_b, 9)
    table = _table(rng, is_b, y, intake=intake, paid=y + rng.normal(0, rng.uniform(2, 8), n))
    return Kept(table, effect, {"propensity": "randomised"}, {"context": ["age", "intake"]})


def later_outcome(rng, has_effect):
    """Time on the site goes with a purchase under one arm, and against it under the other."""
    n, effect = rng.integers(3000, 6000), 0.04 * has_effect
    is_b = rng.random(n) < 0.5
    y = rng.random(n) < 0.2 + effect * is_b
    minutes = rng.normal(10, 2, n) + np.where(is_b, -1, 1) * rng.uniform(1, 4) * (y - 0.2)
    return Kept(_table(rng, is_b, y, minutes=minutes), effect, {"propensity": 0.5}, {"after": ["minutes"]})


KINDS = {
    "opt-outs": opt_outs,
    "opt-outs, and no control": opt_outs_alone,
    "a holdout beside opt-outs": holdout,
    "a retired or late arm": retired,
    "a micro-randomised trial": trial,
    "lost rows": lost_rows,
    "fair counts": fair_counts,
    "some saw both arms": both_arms,
    "daily totals": totals,
    "vouchers": vouchers,
    "a second outcome": second_outcome,
    "a later outcome": later_outcome,
}


def evaluated(kept, seed, **declared):
    """None if the log is refused."""
    with warnings.catch_warnings(action="ignore"):
        try:
            log = Log.from_frame(kept.table, "arm", "y", **{"context": None} | kept.untold | declared)
        except ValueError:
            return None
        options = {"control": "a", "constraints": kept.constraints, "n_bootstrap": 400, "seed": seed}
        return evaluate(log, ["fitted:linucb"], **options)


def one_log(kind, seed):
    kept = KINDS[kind](np.random.default_rng([seed, *kind.encode()]), seed % 2 == 0)
    untold = evaluated(kept, seed)
    told = evaluated(kept, seed, **kept.told) if kept.told else untold
    record = {}
    for name, found in {"untold": untold, "told": told}.items():
        advice = (found and found.recommended) or ""
        record |= {
            f"{name}: verdict given": bool(found and found._judgement.verdict.leads),
            f"{name}: wrong arm": advice.startswith("always:") and (advice != "always:b" or not kept.effect),
            f"{name}: personalise": bool(advice) and not advice.startswith("always:"),
        }
    record["untold: personalise, with no condition"] = record["untold: personalise"] and (
        "Personalise, if" not in untold.verdict
    )
    if kept.told is not None:
        effects = told.effects.query("arm == 'b' and column.isna()")
        record["told: interval given"] = len(effects)
        record["told: interval holds"] = effects.eval("effect_low <= @kept.effect <= effect_high").mean()
        changes = told.effects.query("column == 'day' and group == 'change per step'")
        record["told: change holds"] = changes.eval("effect_low <= @kept.change <= effect_high").mean()
        record["told: effect found"] = told.recommended == "always:b" if kept.effect else np.nan
    return pd.DataFrame([record], dtype=float).assign(kind=kind)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--logs", type=int, default=200, help="of each kind")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--out", type=Path, default=Path("out/ope_kept"))
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    shares = stored(one_log, args.kinds, args.logs, args.out / "logs", args.jobs).groupby("kind", sort=False)
    shares.mean().round(3).to_csv(args.out / "ope_kept.csv")
    print(shares.mean().round(3).T.to_string())
