"""Whether `tuned()` locks in, and whether its intervals hold with rare clicks and long-tailed amounts.

Each run is added to a CSV file as it ends, and a rerun resumes. The amounts are the claims in
car_claims.csv.gz, in the folder that MABWISER_BART_DATA names.
"""

import argparse
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from playing import problem_identity, stream
from real import read
from simulated import customers, rates, scores

from mabwiser_bart import MAB, BARTForest, LearningPolicy
from mabwiser_bart.compare import load_problem
from mabwiser_bart.compare.problem import draw_stream
from mabwiser_bart.compare.simulation import simulate
from mabwiser_bart.files.resumable import CsvStore, Task, key_of, run_all

LOG_ROWS, PROBES = 20_000, 200
RESULTS = Path(__file__).parent / "results" / "trust.csv"
FIELDS = {"check": str, "seed": int, "value": float}


def tuned(arms, seed):
    return MAB(list(arms), LearningPolicy.ThompsonSampling(), BARTForest.tuned(), seed=seed)


def played(drawn, seed):
    mab = tuned(drawn.arms, seed)
    simulate(lambda: mab, drawn)
    return mab


def low_click_rates(seed):
    """The least chance of the right arm after 20,000 rows."""
    mab = played(stream("low-click-rates", seed), seed)
    return np.diag(mab.predict_proba(pd.DataFrame({"kind": ["new", "returning"]}))).min()


def risky_region(seed):
    """The mean chance of the third arm inside its region, after 10,000 rows in batches of 10."""
    drawn = draw_stream(load_problem("risky-region"), 10_000, np.random.SeedSequence(seed), 10)
    inside = np.random.default_rng(seed).uniform([0.8, 0.8, 0, 0, 0, 0], 1, (PROBES, 6))
    return played(drawn, seed).predict_proba(inside).iloc[:, 2].mean()


def coverage(seed, base_rate, with_amounts):
    """On a randomised log. By turns the context does nothing, predicts, or changes the best arm."""
    rng = np.random.default_rng([seed, with_amounts])
    x = customers(8, rng, LOG_ROWS + PROBES)
    age, idle, _ = scores(x)
    of_customer = (seed % 3 > 0) * (0.3 * x["member"] - 0.3 * idle)
    shifts = rng.normal(0, 0.2, 3)
    crossing = (seed % 3 == 2) * np.array([0 * age, 0.25 * age, 0.5 * (x["device"] == "phone") - 0.25])
    truth = rates(base_rate, of_customer, *(shifts[:, None] + crossing))
    arms = rng.integers(3, size=LOG_ROWS)
    rewards = (rng.random(LOG_ROWS) < truth[np.arange(LOG_ROWS), arms]).astype(float)
    if with_amounts:
        amounts = read("car_claims").query("ClaimAmount > 0")["ClaimAmount"].to_numpy()
        rewards, truth = rewards * rng.choice(amounts, LOG_ROWS), truth * amounts.mean()
    mab = tuned(range(3), seed)
    mab.fit(arms, rewards, x[:LOG_ROWS])
    lower, upper = (end.to_numpy() for end in mab.posterior(x[LOG_ROWS:]).interval())
    return np.mean((lower <= truth[LOG_ROWS:]) & (truth[LOG_ROWS:] <= upper))


CHECKS = {
    "coverage-clicks": partial(coverage, base_rate=0.01, with_amounts=False),
    "coverage-amounts": partial(coverage, base_rate=0.068, with_amounts=True),
    "low-click-rates": low_click_rates,
    "risky-region": risky_region,
}


def key(check, seed):
    problem = problem_identity(check) if check == "low-click-rates" else check
    return key_of(problem, BARTForest.tuned(), seed, LOG_ROWS, PROBES)


def run(check, seed):
    return {"check": check, "seed": seed, "value": CHECKS[check](seed)}


def stored_runs(path=RESULTS):
    """Those of today's version and preset."""
    rows = CsvStore(path, FIELDS).records.values()
    current = [row for row in rows if row["key"] == key(row["check"], int(row["seed"]))]
    return pd.DataFrame(current, columns=list(FIELDS)).astype(FIELDS)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--checks", nargs="+", choices=CHECKS, default=list(CHECKS))
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--results", type=Path, default=RESULTS)
    args = parser.parse_args()
    plan = product(range(args.first_seed, args.first_seed + args.seeds), args.checks)
    tasks = [Task(key(check, seed), partial(run, check, seed)) for seed, check in plan]
    list(run_all(tasks, CsvStore(args.results, FIELDS), progress="runs"))
    values = stored_runs(args.results).groupby("check")["value"]
    print(
        values.agg(["count", "mean", "sem", "min"]).assign(
            under_1_percent=values.agg(lambda v: (v < 0.01).sum())
        )
    )


if __name__ == "__main__":
    main()
