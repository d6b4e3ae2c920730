"""Do the off-policy intervals hold the truth? A study on simulated logs of eight kinds.

python -m examples.ope_coverage [--logs 200] [--out out/ope_coverage] [--jobs -1]

Each log's result is stored under --out as it ends, so a second run goes on where the first one stopped.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

from examples.ope_logs import ARMS, KINDS, SMALL_FOREST
from mabwiser_bart.baselines import make_policy
from mabwiser_bart.ope import evaluate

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


def stored_log(kind, seed, folder):
    path = folder / f"{kind} {seed}.csv"
    if not path.exists():
        one_log(kind, seed).to_csv(unfinished := path.with_suffix(".unfinished"), index=False)
        unfinished.replace(path)
    return pd.read_csv(path)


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
    (folder := args.out / "logs").mkdir(parents=True, exist_ok=True)
    tasks = (joblib.delayed(stored_log)(kind, seed, folder) for seed in range(args.logs) for kind in KINDS)
    table = summarise(pd.concat(joblib.Parallel(args.jobs)(tasks), ignore_index=True))
    table = table.loc[list(KINDS)].round(3)
    table.to_csv(args.out / "ope_coverage.csv")
    print(table.to_string())
