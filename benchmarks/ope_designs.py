"""Simulated experiments whose design the evaluation is not told, each with the flag that would tell it."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Experiment(NamedTuple):
    table: pd.DataFrame  # with the columns arm and reward, in no order
    effect: float  # of arm b over arm a, the same for everyone
    declared: dict  # arguments of Log.from_frame


def _shuffled(rng, effect, declared, **columns):
    table = pd.DataFrame(columns).sample(frac=1, random_state=rng).reset_index(drop=True)
    table = table.assign(arm=np.where(table["arm"], "b", "a"), age=rng.integers(18, 80, len(table)))
    return Experiment(table, effect, declared)


def unequal_shares(rng, effect):
    """Two to eight regions, whose shares of b differ by little or by much, and rise with their rates."""
    n_regions, n_rows = rng.integers(2, 9), rng.integers(1500, 5000)
    region = rng.integers(n_regions, size=n_rows)
    level = np.linspace(-1, 1, n_regions)[region] * rng.choice([-1, 1])
    arm = rng.random(n_rows) < 0.5 + rng.uniform(0.03, 0.35) * level
    reward = 1 * (rng.random(n_rows) < 0.35 - rng.uniform(-0.25, 0.25) * level + effect * arm)
    names = np.array(list("nsewabcd"))[region]
    return _shuffled(rng, effect, {"context": ["age", "region"]}, region=names, arm=arm, reward=reward)


def clusters(rng, effect):
    """Whole schools get one arm, and differ in their level. Their column is not named like an id."""
    n_schools = rng.integers(24, 100)
    school = np.repeat(np.arange(n_schools), rng.integers(10, 60, n_schools))
    arm = rng.permutation(np.arange(n_schools) % 2)[school]
    reward = 0.5 + rng.normal(0, 0.1, n_schools)[school] + rng.normal(0, 0.3, len(school)) + effect * arm
    codes = rng.choice(np.arange(1000, 9999), n_schools, replace=False)[school]
    names = codes if rng.random() < 0.5 else np.char.add("s", codes.astype(str))
    return _shuffled(rng, effect, {"cluster": "school"}, school=names, arm=arm, reward=reward)


def ramp(rng, effect):
    """The share of b grows day by day, while the rate rises or falls."""
    n_days, n_rows = rng.integers(7, 40), rng.integers(2000, 6000)
    day = rng.integers(n_days, size=n_rows)
    time, first_share = day / (n_days - 1), rng.uniform(0.1, 0.45)
    arm = rng.random(n_rows) < first_share + (rng.uniform(0.5, 0.9) - first_share) * time
    reward = 1 * (rng.random(n_rows) < 0.3 + rng.uniform(-0.2, 0.3) * time + effect * arm)
    dates = (pd.Timestamp("2026-03-01") + pd.to_timedelta(day, "D")).strftime("%Y-%m-%d")
    return _shuffled(rng, effect, {"period": "day"}, day=dates, arm=arm, reward=reward)


def repeated_rows(rng, effect):
    """Users keep their arm and their habit, and some have many rows."""
    n_users = rng.integers(400, 1500)
    user = np.repeat(np.arange(n_users), np.minimum(rng.zipf(2.0, n_users), 40))
    arm, habit = rng.integers(2, size=n_users)[user], 0.9 * rng.beta(0.5, 1, n_users)[user]
    reward = 1 * (rng.random(len(user)) < habit + effect * arm)
    ids = np.char.add("u", user.astype(str))
    return _shuffled(rng, effect, {"cluster": "user_id"}, user_id=ids, arm=arm, reward=reward)


def fair(rng, effect):
    """Thirty columns of all sorts, several of which predict the reward and none the arm."""
    n_rows = rng.integers(500, 5000)
    columns = {f"number_{i}": rng.normal(size=n_rows).round(2) for i in range(12)}
    columns |= {f"flag_{i}": 1 * (rng.random(n_rows) < rng.uniform(0.02, 0.5)) for i in range(6)}
    columns |= {f"count_{i}": rng.poisson(rng.uniform(0.2, 5), n_rows) for i in range(3)}
    columns |= {f"kind_{i}": rng.choice(list("abcdefghijklmnopqrst")[: 2 + 3 * i], n_rows) for i in range(6)}
    columns["customer_id"] = np.arange(n_rows) + 5000
    columns["joined"] = np.datetime64("2024-01-01") + rng.integers(700, size=n_rows)
    score = columns["number_0"] + columns["number_1"] / 2 + 2 * columns["flag_0"] + (columns["kind_1"] == "a")
    arm = rng.integers(2, size=n_rows)
    reward = 1 * (rng.random(n_rows) < 0.9 / (1 + np.exp(1 - score)) + effect * arm)
    return _shuffled(rng, effect, {}, **columns, arm=arm, reward=reward)


DESIGNS = {
    "unequal shares by stratum": unequal_shares,
    "clusters": clusters,
    "a ramp in shuffled order": ramp,
    "repeated rows": repeated_rows,
    "fair, with 30 columns": fair,
}
