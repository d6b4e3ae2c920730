"""How often intervals hold the truth on simulated campaigns: python intervals.py [FILE of stored runs]"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from mabwiser_bart import MAB, BARTForest, Constraints, LearningPolicy, ope
from mabwiser_bart.files.resumable import CsvStore, Task, key_of, run_all
from mabwiser_bart.ope import evaluation as evaluating
from mabwiser_bart.ope.judging import earnings_of

ARMS, COSTS = ["none", "mail", "call"], {"mail": 0.02, "call": 0.08}
N_LOGS, N_BATCHES, BATCH = 200, 4, 1000
CAPS, HOLDOUT = {"mail": 0.3, "call": 0.1}, ("none", 0.1)
DESIGNS = {
    "experiment": Constraints(costs=COSTS, capacity=CAPS),
    "capped": Constraints(costs=COSTS, capacity=CAPS),
    "capped, bounded": Constraints(costs=COSTS, capacity=CAPS, bounds=dict.fromkeys(ARMS, (0.05, 0.8))),
    "holdout, capped": Constraints(costs=COSTS, capacity=CAPS, holdout=HOLDOUT),
    "forced holdout": Constraints(),
}
FIELDS = ["design", "seed", "half-width", "gain", "percent", "fitted", "control", "curve"]


def rates(x):
    lifts = [0 * x["age"], 0.08 + 0.2 * x["age"], 0.05 + 0.4 * x["visits"] ** 2]
    return 0.1 + 0.1 * x[["visits"]].to_numpy() + np.column_stack(lifts)


def small_bandit(seed):
    forest = BARTForest.tuned(n_trees=10, n_arm_trees=10, n_chains=4, n_burn=50)
    return MAB(list(ARMS), LearningPolicy.ThompsonSampling(), forest, seed)


def campaign(design, seed, n_batches=N_BATCHES, batch=BATCH):
    """A bandit's own log, and each row's true rates. It had learned from one earlier batch, at random."""
    rng, mab, parts = np.random.default_rng(seed), small_bandit(seed), []
    for number in range(n_batches + 1):
        x = pd.DataFrame(rng.random((batch, 2)), columns=["age", "visits"])
        offers = np.ones((batch, 3), bool)
        if number and design.startswith("forced"):
            is_held = rng.random(batch) < HOLDOUT[1]
            offers[is_held, 1:] = False
        keys = number * batch + np.arange(batch)
        rows = mab.decide(x, offers, keys=keys, constraints=DESIGNS[design] if number else None)
        if design == "experiment":
            rows = pd.DataFrame({"arm": rng.choice(ARMS, batch), "probability": 1 / 3})
        bought = rng.random(batch) < rates(x)[np.arange(batch), pd.Index(ARMS).get_indexer(rows["arm"])]
        mab.partial_fit(rows["arm"], 1 * bought, x)
        parts.append((x.join(rows).assign(bought=1 * bought), offers))
    frame, offers = pd.concat([p[0] for p in parts[1:]]), np.vstack([p[1] for p in parts[1:]])
    x, held = frame[["age", "visits"]], None if offers.all() else ~offers[:, 1]
    log = ope.Log(frame["arm"], frame["bought"], frame["probability"], x, arms=ARMS, held_out=held)
    return log, rates(x)


def holds(low, high, truth):
    """1 or 0, or missing where there is no interval."""
    return np.where(np.isnan(low), np.nan, (low - 1e-9 <= truth) & (truth <= high + 1e-9))


def run(design, seed):
    log, truth = campaign(design, seed)
    limits, points = DESIGNS[design], []
    net = truth - [limits.costs.get(arm, 0) for arm in ARMS]
    original = evaluating.curve_points
    evaluating.curve_points = lambda *given: points.extend(original(*given)) or points  # to score them truly
    try:
        policies = {"fitted:small": small_bandit}
        found = ope.evaluate(log, policies, constraints=limits, control="none", n_bootstrap=300, seed=seed)
    finally:
        evaluating.curve_points = original
    summary, base = found.summary, net[:, 0].mean()
    earned = net[np.arange(len(log)), log.arm_indices].mean() - base
    fitted = (found.probabilities["fitted:small"].to_numpy() * net).sum(axis=1).mean() - base
    ends = summary[["over_control_low", "over_control_high"]]
    relative = earnings_of(found, "logged", "always:none").relative
    result = {
        "gain": holds(*ends.loc["logged"], earned),
        "percent": holds(relative.low, relative.high, earned / base) if relative else np.nan,
        "fitted": holds(*ends.loc["fitted:small"], fitted),
        "control": holds(*summary.loc["always:none", ["dr_low", "dr_high"]], base),
        "half-width": np.ptp(ends.loc["logged"]) / 2,
    }
    curve = np.full(11, np.nan)
    if not found.gain_curve.empty:
        true_curve = np.array([(point.table * net).sum(axis=1).mean() - base for point in points])
        curve = holds(found.gain_curve["gain_low"], found.gain_curve["gain_high"], true_curve)
    return {name: float(value) for name, value in result.items()} | {
        "design": design,
        "seed": seed,
        "curve": curve[1:],
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    plan = [(design, seed) for seed in range(N_LOGS) for design in DESIGNS]
    tasks = [Task(key_of(each, BARTForest.tuned()), run, lambda each=each: each) for each in plan]
    runs = pd.DataFrame(run_all(tasks, CsvStore(Path(sys.argv[1]) if sys.argv[1:] else None, FIELDS)))
    runs = runs.join(runs.pop("curve").str.split(expand=True).add_prefix("curve ")).drop(
        columns=["key", "seed"]
    )
    table = runs.set_index("design").astype(float).groupby("design")
    print(
        "Share that hold the truth:",
        table.mean().round(3).T,
        "Logs with an interval:",
        table.count().T,
        sep="\n",
    )
