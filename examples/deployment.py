"""A deployment's life on the Adult table, with its strings and gaps.

Offers stand in for arms: "standard" suits lower incomes and "premium" higher ones. Later a "study
loan" joins, which suits the young. The table comes from OpenML, or from MABWISER_BART_DATA.
"""

import argparse
import os
import tempfile
from collections import deque
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.datasets import fetch_openml

from mabwiser_bart import MAB, BARTForest, LearningPolicy

BATCH, DELAY = 50, 3  # rewards arrive three batches late


def adult() -> pd.DataFrame:
    if folder := os.environ.get("MABWISER_BART_DATA"):
        return pd.read_csv(Path(folder) / "adult.csv.gz")
    return fetch_openml("adult", version=2).frame


def serve(mab: MAB, people: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Decide for a batch at a time, and return the log."""
    waiting: deque[pd.DataFrame] = deque()
    log = []
    for first in range(0, len(people), BATCH):
        batch = people[first : first + BATCH]
        decided = mab.decide(batch.drop(columns="class"))
        suited = np.where(batch["class"].astype(str).str.startswith(">"), "premium", "standard")
        accepts = np.where(
            decided["arm"] == "study loan", 0.95 * (batch["age"] < 30), 0.6 * (decided["arm"] == suited)
        )
        log.append(decided.assign(reward=rng.binomial(1, accepts)))
        waiting.append(log[-1])
        while len(waiting) > (DELAY if first + BATCH < len(people) else 0):
            late = waiting.popleft()
            mab.partial_fit(late["arm"], late["reward"], people.loc[late.index].drop(columns="class"))
    return pd.concat(log)


def main(n_rows: int) -> tuple[pd.DataFrame, MAB]:
    rng = np.random.default_rng(0)
    people = adult().sample(n_rows, random_state=0)
    before, after = people[: n_rows // 2], people[n_rows // 2 :]

    mab = MAB(
        ["standard", "premium"],
        LearningPolicy.ThompsonSampling(),
        BARTForest.tuned(min_probability=0.01),
        n_jobs=-1,
    )
    log = serve(mab, before, rng)
    print(f"from a cold start: mean reward {log['reward'].mean():.3f}")

    mab.add_arm("study loan")
    with tempfile.TemporaryDirectory() as folder:
        mab.save(Path(folder) / "offers.bandit")
        mab = MAB.load(Path(folder) / "offers.bandit", resume=True)
    print("restarted:", mab)

    log = serve(mab, after, rng).join(people["age"])
    print(f"with the new arm: mean reward {log['reward'].mean():.3f}\n")
    print(pd.crosstab(log["age"].lt(30).rename("under 30"), log["arm"], normalize="index").round(2), "\n")
    print(mab.feature_importances().sort_values("study loan", ascending=False).head().round(2), "\n")
    print(mab.diagnostics()[["rows", "noise", "r_hat", "effective_draws"]].round(2))
    return log, mab


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=6000)
    main(parser.parse_args().rows)
