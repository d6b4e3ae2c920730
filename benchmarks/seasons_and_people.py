"""What do `period=` and `user=` gain? Regret in worlds that move, and in trials whose people come back.

python -m benchmarks.seasons_and_people [--seeds 30] [--out out/seasons_and_people] [--jobs -1]
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.mixed_model import MixedThompson
from benchmarks.trials import TRIALS, play_trial
from mabwiser_bart import MAB, BARTForest, LearningPolicy
from mabwiser_bart.files.resumable import CsvStore, Task, key_of, run_all

N_WEEKS, N_ROWS = 16, 1500
RATES, WEEKS = np.array([0.10, 0.12, 0.14]), np.arange(N_WEEKS)[:, None]
WORLDS = {  # (week, arm) rates
    "nothing moves": RATES + 0 * WEEKS,
    "the base rate slumps": RATES + 0.08 - 0.13 * (WEEKS >= 3),
    "the best arm changes": np.where(WEEKS < N_WEEKS // 2, RATES, RATES[::-1]),
}
DELAYS = [0.4, 0.3, 0.2, 0.1]  # the shares of purchases that come 0 to 3 weeks late


def forest(arms, seed, **settings):
    return MAB(list(arms), LearningPolicy.ThompsonSampling(), BARTForest.tuned(**settings), seed)


def play_weeks(world, has_period, is_late, seed):
    """Each week's choices are made at once, and all results so far are then fed by id."""
    rng, rates = np.random.default_rng([seed, 1]), WORLDS[world]
    n_rows, week_of_row = N_WEEKS * N_ROWS, np.repeat(np.arange(N_WEEKS), N_ROWS)
    table = pd.DataFrame({"age": rng.integers(18, 80, n_rows), "member": rng.choice(["y", "n"], n_rows)})
    luck, known_from = rng.random(n_rows), week_of_row + is_late * rng.choice(len(DELAYS), n_rows, p=DELAYS)
    mab, arms = forest(range(3), seed, period="week" if has_period else None), np.zeros(n_rows, int)
    learned = table.assign(week=week_of_row) if has_period else table
    for week in range(N_WEEKS):
        arms[week_of_row == week] = mab.predict(table[week_of_row == week])
        rows = np.flatnonzero((week - len(DELAYS) < week_of_row) & (week_of_row <= week))
        bought = (luck < rates[week_of_row, arms]) & (known_from <= week)
        if week + 1 < N_WEEKS:
            mab.partial_fit(arms[rows], 1 * bought[rows], learned.iloc[rows], ids=rows)
    return {"regret": float((rates.max(axis=1)[week_of_row] - rates[week_of_row, arms]).sum())}


def quietly(work, *arguments):
    with warnings.catch_warnings(action="ignore"):
        return work(*arguments)


def runs():
    """The problem, the policy, and the function of a seed that plays it."""
    for world, is_late in [*((world, False) for world in WORLDS), ("nothing moves", True)]:
        problem = "purchases come late" if is_late else world
        for has_period in (False, True):
            yield (
                problem,
                "period=" if has_period else "tuned()",
                partial(play_weeks, world, has_period, is_late),
            )
    policies = {
        "tuned()": partial(forest, [0, 1]),
        "user=": partial(forest, [0, 1], user="person"),
        **{f"mixed model, spread {spread}": partial(MixedThompson, spread) for spread in (1.0, 0.5, 0.1)},
    }
    for trial in TRIALS:
        for name, policy in policies.items():
            yield trial, name, partial(play_trial, trial, policy)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--only", default="", help="a part of the problem's and the policy's names")
    parser.add_argument("--out", type=Path, default=Path("out/seasons_and_people"))
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    measures = ["regret", "people held", "strangers held"]
    plan = [(seed, *run) for seed in range(args.seeds) for run in runs() if args.only in " ".join(run[:2])]
    tasks = [
        Task(key_of(problem, policy, seed, BARTForest.tuned()), partial(quietly, play, seed))
        for seed, problem, policy, play in plan
    ]
    records = pd.DataFrame(run_all(tasks, CsvStore(args.out / "runs.csv", measures), args.jobs, "runs"))
    labels = pd.DataFrame([each[1:3] for each in plan], columns=["problem", "policy"])
    grouped = labels.join(records[measures].apply(pd.to_numeric)).groupby(["problem", "policy"], sort=False)
    table = grouped.mean().assign(standard_error=grouped["regret"].sem()).round(3)
    table.to_csv(args.out / "seasons_and_people.csv")
    print(table.to_string())
