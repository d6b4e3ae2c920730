"""Do the off-policy intervals hold the truth? And is a verdict right when the design is not told?

python -m benchmarks.ope_coverage [--logs 200] [--out out/ope_coverage] [--jobs -1]

Each log's result is stored under --out as it ends, so a second run goes on where the first one stopped.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.ope_designs import DESIGNS
from benchmarks.ope_logs import ARMS, KINDS, SMALL_FOREST
from mabwiser_bart import BARTForest
from mabwiser_bart.baselines import make_policy
from mabwiser_bart.files.resumable import FolderStore, Task, key_of, run_all
from mabwiser_bart.ope import Log, evaluate

POLICIES = {
    "bfts": partial(make_policy, "bfts", ARMS, refresh="sqrt", **SMALL_FOREST),
    "fitted:bfts-tuned": partial(
        make_policy, "bfts-tuned", ARMS, n_arm_trees=2, **SMALL_FOREST | {"n_draws": 10}
    ),
}


def one_log(kind, seed, policies=POLICIES):
    """Each interval on one log, beside its truth. On odd seeds the arms do nothing."""
    has_effect = seed % 2 == 0
    log, means, logging, arm_values = KINDS[kind](np.random.default_rng([seed, *kind.encode()]), has_effect)
    with warnings.catch_warnings(action="ignore"):
        result = evaluate(log, policies, seed=seed)
    # A single arm is held to its value over all contexts; another policy to that of the choices that it made.
    tables = {"logged": logging, **result.probabilities}
    truth = pd.Series(
        {name: (means * np.asarray(table)).sum(axis=1).mean() for name, table in tables.items()}
    )
    truth = pd.concat([truth, pd.Series(arm_values, [f"always:{arm}" for arm in ARMS])])
    if not has_effect:
        truth[:] = arm_values[0]
    best = truth[[f"always:{arm}" for arm in ARMS]].drop(list(result.reasons), errors="ignore").max()
    measures = {
        "value": (result.summary, truth),
        "gap": (result.gaps(), truth - truth["logged"]),
        "gap to best arm": (result.gaps("best-arm"), truth - best),
    }
    rows = [
        (kind, seed, has_effect, measure, estimator, policy, true[policy], *row[ends])
        for measure, (table, true) in measures.items()
        for estimator in ("snips", "dr")
        for ends in [[f"{estimator}_low", f"{estimator}_high"]]
        for policy, row in table.iterrows()
    ]
    columns = ["kind", "seed", "has_effect", "measure", "estimator", "policy", "truth", "low", "high"]
    return pd.DataFrame(rows, columns=columns)


def one_experiment(kind, seed):
    """With nothing declared, and then with the right flag. On odd seeds the arms are equal."""
    rng = np.random.default_rng([seed, *kind.encode()])
    table, effect, declared = DESIGNS[kind](rng, 0.05 * (seed % 2 == 0))

    def evaluated(**declared):
        with warnings.catch_warnings(action="ignore"):
            log = Log.from_frame(table, "arm", "reward", "randomised", **{"context": None} | declared)
            return evaluate(log, ["fitted:linucb"], seed=seed)

    untold = evaluated()
    told = evaluated(**declared) if declared else untold
    verdict = untold._judgement.verdict
    winner = verdict.best_arm if verdict.leads and not verdict.tied_arms else None
    low, high = told.gaps("always:a").loc["always:b", ["dr_low", "dr_high"]]
    record = {
        "verdict given": bool(verdict.leads),
        "wrong arm called best": winner is not None and (winner != "always:b" or not effect),
        "personalising recommended": verdict.personalising == "pays",
        "told: estimate given": not np.isnan(low),
        "told: interval holds": np.nan if np.isnan(low) else low <= effect <= high,
    }
    return pd.DataFrame([record], dtype=float).assign(kind=kind)


def stored(work, kinds, n_logs, folder, n_jobs=1):
    store = FolderStore(folder, ".csv", lambda table, file: table.to_csv(file, index=False), pd.read_csv)
    tasks = [
        Task(key_of(kind, seed, BARTForest.tuned()), partial(work, kind, seed))
        for seed in range(n_logs)
        for kind in kinds
    ]
    return pd.concat(run_all(tasks, store, n_jobs, "logs"), ignore_index=True)


def summarise(intervals):
    """Per kind and sort of policy, over SNIPS and DR: what was given, what held, and the false gains."""
    given = intervals["low"].notna()
    holds = (intervals["low"] - 1e-9 <= intervals["truth"]) & (intervals["truth"] <= intervals["high"] + 1e-9)
    measure = intervals["measure"]
    shares = {
        "given": given.where(measure == "value"),
        **{f"{name} holds": holds.where(given & (measure == name)) for name in measure.unique()},
        "false gain": (intervals["low"] > 0).where(given & (measure == "gap") & ~intervals["has_effect"]),
    }
    sorts = intervals["policy"].str.replace(r"^always:.*", "always:ARM", regex=True)
    return pd.DataFrame(shares).astype(float).groupby([intervals["kind"], sorts], sort=False).mean()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--logs", type=int, default=200, help="of each kind")
    parser.add_argument("--out", type=Path, default=Path("out/ope_coverage"))
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    running = args.logs, args.out / "logs", args.jobs
    tables = {"ope_designs": stored(one_experiment, DESIGNS, *running).groupby("kind", sort=False).mean()}
    print(tables["ope_designs"].round(3).to_string(), flush=True)
    tables["ope_coverage"] = summarise(stored(one_log, KINDS, *running)).loc[list(KINDS)]
    print(tables["ope_coverage"].round(3).to_string())
    for name, table in tables.items():
        table.round(3).to_csv(args.out / f"{name}.csv")
