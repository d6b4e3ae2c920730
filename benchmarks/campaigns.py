"""Campaigns played week by week: late purchases, the earnings' interval, and honest feeds.

python -m benchmarks.campaigns late|earnings|honest [--runs N] [--jobs N]
"""

import argparse
import json
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.experiments.real import read
from mabwiser_bart import BARTForest, Campaign, InputError
from mabwiser_bart.files.resumable import FolderStore, Task, key_of, run_all

ARMS = ["none", "coupon", "letter"]
EXPERIMENTS = [
    ("hillstrom", "segment", "spend", ["recency", "history", "channel"]),
    ("hillstrom", "segment", "visit", ["recency", "mens"]),
    ("hillstrom", "segment", "conversion", ["mens", "womens"]),
    ("charity", "arm", "amount", ["hpa", "freq", "red0"]),
    ("charity", "arm", "gave", ["red0"]),
    ("stroke", "arm", "independent", ["AGE", "RCONSC", "COUNTRY"]),
    ("insurance", "TREATMENT", "PURCHASE", ["N_OPEN_REV_ACTS"]),
    ("drinkless", "subversion", "primary_outcome", ["age", "gender"]),
]
WAYS = ["by id", "purchases only", "no purchase yet", "whole rows"]


def monday(week: float) -> pd.Timestamp:
    return pd.Timestamp("2100-01-04") + pd.Timedelta(weeks=week)


def customers(rng: np.random.Generator, count: int) -> pd.DataFrame:
    cells = {
        "age": rng.integers(18, 80, count),
        "member": rng.integers(0, 2, count),
        "noise": rng.random(count),
    }
    return pd.DataFrame({"who": [f"c{number}" for number in range(count)]} | cells)


def rates(people: pd.DataFrame) -> np.ndarray:
    """(row, arm)."""
    base = 0.03 + people["age"] / 2000
    return np.column_stack(
        [base, base + 0.05 * (people["age"] < 40) - 0.01, base + 0.04 * people["member"] - 0.01]
    )


def late(place: Path, seed: int, weeks: int = 26, size: int = 2000) -> dict[str, float]:
    """Purchases come at once, or up to three weeks late with that wait declared."""
    record = {}
    for name, wait in (("prompt", 0), ("late", 3)):
        rng, regret, feeds = np.random.default_rng(seed), 0.0, []
        options = {"context": ["age", "member", "noise"], "wait": f"{7 * wait}d", "default_reward": 0}
        campaign = Campaign.start(place.with_name(name), ARMS, seed=seed, **options)
        for week in range(weeks):
            run = campaign.decide(people := customers(rng, size), at=monday(week))
            own = (every := rates(people))[np.arange(size), pd.Index(ARMS).get_indexer(run["arm"])]
            regret += (every.max(axis=1) - own).sum()
            run["due"] = week + wait * rng.random(size)
            feeds.append(run[rng.random(size) < own][["decision_id", "due"]].assign(reward=1))
            campaign.update(pd.concat(feeds).query(f"due <= {week + 1}"), at=monday(week + 1))
        record[f"{name} regret"] = regret
        run = campaign.decide(people := customers(rng, 20_000), details=True, dry_run=True)
        chosen = np.arange(len(run)), pd.Index(ARMS).get_indexer(run["arm"])
        learned = run[[f"expected_reward_{arm}" for arm in ARMS]].to_numpy()[chosen]
        record[f"{name} rate over truth"] = learned.mean() / rates(people)[chosen].mean()
    return record


def earnings(place: Path, seed: int, weeks: int = 12, size: int = 1000) -> dict[str, float]:
    """The same people every week, each with a habit of their own, in good and bad weeks.

    In every other campaign a purchase has a skewed amount, and in every third the arms do nothing.
    """
    rng, has_amounts, effect = np.random.default_rng(seed), seed % 2, float(seed % 3 > 0)
    people, habit, gains, has_missed = customers(rng, size), rng.gamma(2, 0.5, size), [], False
    every = habit[:, None] * (effect * rates(people) + (1 - effect) * rates(people)[:, :1])
    campaign = Campaign.start(
        place, ARMS, context=["age", "member"], key="who", control="none", cost={"coupon": 0.005}, seed=seed
    )
    for week in range(weeks):
        run, season = campaign.decide(people, at=monday(week)), rng.uniform(0.5, 1.5)
        own = season * every[np.arange(size), pd.Index(ARMS).get_indexer(run["arm"])]
        gains.append((own - season * every[:, 0] - 0.005 * (run["arm"] == "coupon")).mean())
        amounts = rng.lognormal(-0.5, 1, size) if has_amounts else 1
        campaign.update(
            run[["decision_id"]].assign(reward=(rng.random(size) < own) * amounts), at=monday(week + 0.9)
        )
        gain = campaign.status().gain
        has_missed |= not gain.low <= np.mean(gains) <= gain.high
    return {
        "missed": float(has_missed),
        "error": gain.over_control - np.mean(gains),
        "width": gain.high - gain.low,
    }


def honest(place: Path, seed: int, weeks: int = 10) -> dict[str, float]:
    """Each decision gets the result of a real person who had its arm. Weeks have 20 to 3,000 rows."""
    rng, (name, action, reward, context) = np.random.default_rng(seed), EXPERIMENTS[seed % len(EXPERIMENTS)]
    way, table = WAYS[seed // len(EXPERIMENTS) % len(WAYS)], read(name)[[action, reward, *context]]
    table = table.dropna(subset=reward).astype({action: str}).sample(frac=1, random_state=rng)
    sizes = np.exp(rng.uniform(np.log(20), np.log(min(3000, len(table) // (weeks + 2))), weeks + 1)).astype(
        int
    )
    first, *later = (
        table[end - size : end] for size, end in zip(sizes + 100, np.cumsum(sizes + 100), strict=True)
    )
    options = {"default_reward": 0} if way == "purchases only" else {}
    campaign = Campaign.fit(
        place, first, action=action, reward=reward, context=context, at=monday(0), **options
    )
    n_refused = n_skipped = 0
    for week, rows in enumerate(later):
        feeds = [rows[100:]]
        if way != "whole rows":
            run = campaign.decide(rows[100:][context], at=monday(week))
            for arm, own in run.groupby("arm"):
                run.loc[own.index, reward] = rng.choice(table[reward][table[action] == arm], len(own))
            final = run[["decision_id", reward]]
            feeds = {"by id": [final], "purchases only": [final[final[reward] != 0]]}.get(
                way, [final.assign(**{reward: 0}), final]
            )
        for feed in feeds:
            try:
                done = campaign.update(feed, at=monday(week + 1))
                n_skipped += bool(done.repeated and way == "whole rows")
            except InputError as error:
                print(f"{name}, {way}, seed {seed}: {error}")
                n_refused += 1
    return {"weeks": weeks, "refused": n_refused, "skipped": n_skipped}


def one_run(study: str, seed: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        return STUDIES[study](Path(folder) / "campaign", seed)


STUDIES = {"late": late, "earnings": earnings, "honest": honest}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--out", type=Path, default=Path("out/campaigns"))
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    store = FolderStore(
        args.out, ".json", lambda record, file: file.write(json.dumps(record).encode()), json.load
    )
    tasks = [
        Task(key_of(args.study, seed, BARTForest.tuned()), partial(one_run, args.study, seed))
        for seed in range(args.runs)
    ]
    print(
        pd.DataFrame(run_all(tasks, store, args.jobs, args.study)).agg(["sum", "mean", "sem"]).T.to_string()
    )
