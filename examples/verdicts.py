"""Is the verdict of `evaluate` right? A study on simulated experiments whose answer is known.

python -m examples.verdicts [--logs 100] [--policy fitted:linucb] [--kinds KIND ...] [--out out/verdicts]

Each log's result is stored under --out as it ends, so a second run goes on where the first one stopped.
"""

import argparse
import json
import warnings
from pathlib import Path
from typing import NamedTuple

import joblib
import numpy as np
import pandas as pd

from mabwiser_bart.ope import Log, evaluate
from mabwiser_bart.ope.verdict.judging import reach_verdict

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
        verdict = reach_verdict(evaluate(log, [policy], n_bootstrap=200, seed=seed), log, seed)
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


def stored_log(kind, seed, policy, folder):
    path = folder / f"{policy.replace(':', ' ')} {kind} {seed}.json"
    if not path.exists():
        (unfinished := path.with_suffix(".unfinished")).write_text(json.dumps(one_log(kind, seed, policy)))
        unfinished.replace(path)
    return {"policy": policy, "kind": kind, "logs": 1} | json.loads(path.read_text())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--logs", type=int, default=100, help="of each kind")
    parser.add_argument("--policy", default="fitted:linucb")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--out", type=Path, default=Path("out/verdicts"))
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    (folder := args.out / "logs").mkdir(parents=True, exist_ok=True)
    plan = [(kind, seed, args.policy, folder) for seed in range(args.logs) for kind in args.kinds]
    records = joblib.Parallel(args.jobs)(joblib.delayed(stored_log)(*each) for each in plan)
    table = pd.DataFrame(records).groupby(["policy", "kind"], sort=False).sum()
    table.to_csv(args.out / "verdicts.csv")
    print(table.to_string())
