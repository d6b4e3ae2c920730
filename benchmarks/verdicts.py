"""Is the verdict of `evaluate` right? A study on simulated experiments whose answer is known.

python -m benchmarks.verdicts [--logs 100] [--policy fitted:linucb] [--kinds KIND ...] [--out out/verdicts]

Each log's result is stored under --out as it ends, so a second run goes on where the first one stopped.
"""

import argparse
import json
import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from mabwiser_bart import BARTForest
from mabwiser_bart.files.resumable import FolderStore, Task, key_of, run_all
from mabwiser_bart.ope import Log, evaluate

ARMS = np.array(["mail", "none", "push"])
N_ROWS = 3000
SEGMENTS = [  # about 40% of the users each
    (["member"], lambda table: table["member"] == 1),
    (["age"], lambda table: table["age"] < 43),
    (["region"], lambda table: table["region"].isin(["north", "west"])),
    (["age", "member"], lambda table: (table["age"] >= 35) & (table["member"] == 0)),
]


class Kind(NamedTuple):
    """What mail and push add to the chance of a click, outside the segment and inside it."""

    outside: tuple[float, float]
    inside: tuple[float, float]
    rows_per_user: int = 1  # a user keeps one arm, and has a taste of their own for it


KINDS = {
    "one arm is best": Kind((0.05, 0.0), (0.15, 0.13)),
    "all arms are equal": Kind((0.0, 0.0), (0.0, 0.0)),
    "one arm is best, 10 rows per user": Kind((0.05, 0.0), (0.15, 0.13), 10),
    "a segment": Kind((0.2, 0.0), (0.0, 0.2)),
    "a segment, half the effect": Kind((0.1, 0.0), (0.0, 0.1)),
}


def experiment(kind, seed, n_rows=N_ROWS):
    """A log, the columns that define its segment, and the segment's rows."""
    rng, (outside, inside, rows_per_user) = np.random.default_rng([seed, *kind.encode()]), KINDS[kind]
    n_users = n_rows // rows_per_user
    table = pd.DataFrame(
        {
            "age": rng.integers(18, 80, n_users),
            "member": rng.binomial(1, 0.4, n_users),
            "region": rng.choice(["north", "south", "east", "west", "centre"], n_users),
            "spend": rng.lognormal(3, 1, n_users),
            "visits": rng.poisson(3, n_users),
        }
    )
    columns, rule = SEGMENTS[seed % len(SEGMENTS)]
    is_inside, played = rule(table).to_numpy(), rng.integers(3, size=n_users)
    effects = np.insert(np.where(is_inside[:, None], inside, outside), 1, 0, axis=1)
    chances = 0.1 + 0.15 * (table["spend"] > 20).to_numpy() + effects[np.arange(n_users), played]
    if rows_per_user > 1:
        chances = rng.beta(3 * chances, 3 * (1 - chances))
    users = np.repeat(np.arange(n_users), rows_per_user)
    clicks = rng.random(len(users)) < chances[users]
    return Log(ARMS[played[users]], clicks, 1 / 3, table.iloc[users], users), columns, is_inside[users]


def one_log(kind, seed, policy="fitted:linucb"):
    """A segment is named if the segments beat every arm, use its columns, and give 90% of rows their arm."""
    log, columns, is_inside = experiment(kind, seed)
    with warnings.catch_warnings(action="ignore"):
        verdict = evaluate(log, [policy], n_bootstrap=200, seed=seed)._judgement.verdict
    right, parts = np.where(is_inside, "push", "mail"), verdict.segments.parts
    n_right = sum((right[part.rows] == part.arm).sum() for part in parts)
    has_columns = set(columns) <= {name for part in parts for name in part.columns}
    has_segment = KINDS[kind].inside[1] > KINDS[kind].inside[0]
    is_arm_sure = bool(verdict.leads) and not verdict.tied_arms
    is_wrong = verdict.best_arm != "always:mail" or not any(KINDS[kind].outside)
    return {
        "personalise": verdict.personalising == "pays",
        "does not pay": verdict.personalising == "does not pay",
        "segment named": bool(verdict.segments.gain.low > 0 and has_columns and n_right >= 0.9 * len(log)),
        "wrong arm called best": is_arm_sure and is_wrong and not has_segment,
    }


def stored(kinds, n_logs, policy, folder, n_jobs=1):
    store = FolderStore(
        folder, ".json", lambda record, file: file.write(json.dumps(record).encode()), json.load
    )
    plan = [(kind, seed, policy) for seed in range(n_logs) for kind in kinds]
    tasks = [Task(key_of(*each, BARTForest.tuned()), partial(one_log, *each)) for each in plan]
    records = zip(plan, run_all(tasks, store, n_jobs, "logs"), strict=True)
    return pd.DataFrame(
        {"policy": policy, "kind": kind, "logs": 1} | record for (kind, *_), record in records
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--logs", type=int, default=100, help="of each kind")
    parser.add_argument("--policy", default="fitted:linucb")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--out", type=Path, default=Path("out/verdicts"))
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    records = stored(args.kinds, args.logs, args.policy, args.out / "logs", args.jobs)
    table = records.groupby(["policy", "kind"], sort=False).sum()
    table.to_csv(args.out / "verdicts.csv")
    print(table.to_string())
