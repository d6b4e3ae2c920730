"""`BARTForest.tuned()` with one piece taken out at a time. Runs are stored, so a rerun resumes."""

import argparse
from dataclasses import replace
from pathlib import Path

import pandas as pd
from scipy.stats import gmean

from mabwiser_bart import BARTForest
from mabwiser_bart.compare import compare

PROBLEMS = [
    *("friedman", "friedman-sparse-disjoint", "linear", "magic", "mushroom", "page-blocks"),
    *("rare-clicks", "long-tailed-revenue", "similar-arms", "risky-region"),
]
PRIOR = BARTForest.tuned().prior
WITHOUT = {
    "nothing": {},
    "shared trees": {"encoding": "separate", "n_trees": 50},
    "own trees": {"n_arm_trees": 0, "n_trees": 50},
    "linear term": {"prior": replace(PRIOR, linear=False)},
    "empty leaves": {"prior": replace(PRIOR, empty_leaves=False)},
    "whitening": {"prior": replace(PRIOR, whiten=False)},
    "heavy tails": {"prior": replace(PRIOR, heavy_tails=False)},
    "robust scale": {"reward_scale": "range"},
    "spread": {"spread": 1},
    "fast moves": {"moves": "paper"},
    "priors for events, and two parts": {"likelihood": "gaussian"},
    "optimistic chances": {"chances": "counted"},
    "warm, frequent refreshes": {"warm_burn": None, "refresh": "log"},
}


def ablation(
    problems: list[str], rounds: int, reps: int, store: Path, pieces: list[str], **settings: object
) -> pd.DataFrame:
    """Mean regret over that of `tuned()`: one row per piece taken out, one column per problem."""
    policies = {piece: BARTForest.tuned(**settings, **WITHOUT[piece]) for piece in ["nothing", *pieces]}
    summary = compare(problems, policies, rounds=rounds, reps=reps, seed=1, store=store).summary()
    regret = summary.pivot(index="policy", columns="problem", values="regret").loc[list(policies), problems]
    ratios = regret / regret.loc["nothing"]
    # Whether a run finds the risky region swings its regret tenfold, which would drown the other problems.
    steady = ratios.drop(columns="risky-region", errors="ignore")
    return ratios.assign(**{"geometric mean": gmean(steady, axis=1)}).rename_axis("without")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", default=PROBLEMS)
    parser.add_argument("--pieces", nargs="+", choices=WITHOUT, default=list(WITHOUT))
    parser.add_argument("--rounds", type=int, default=5000)
    parser.add_argument("--reps", type=int, default=3)
    parser.add_argument("--store", type=Path, default=Path("out", "ablation"))
    print(ablation(**vars(parser.parse_args())).round(2).to_string())
