"""Play catalogues with and without features, and against rivals. docs/catalogues.md has the method.

Each run is stored as it ends, and is repeated only if its problem, the preset or the version has changed.
"""

import argparse
import time
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from catalogue_findings import PILOT_SEED, report
from catalogue_runs import FIELDS, RESULTS, key
from players import PLAYERS
from worlds import BATCH, REAL, SIMULATED

from mabwiser_bart.files.resumable import CsvStore, Task, run_all

FORESTS = ["tuned", "tuned:features=noise", "tuned:features=none"]
RIVALS = {
    "crosses": [
        f"crosses:alpha={a}:ridge={r}" for a, r in product((1, 0.5, 0.2, 0.05), (1, 3, 10, 100, 1000))
    ],
    "lints": [f"lints:alpha={a}:ridge={r}" for a, r in product((0.5, 0.25, 0.1), (0.3, 3, 30))],
    "vw": [f"vw:gamma={g}:rate={r}" for g, r in product((30, 1000), (0.02, 0.1, 0.5, 2, 8, 32))],
}


def play(world, player):
    """The regret, against the best item on offer to each user."""
    regret = 0.0
    for first, listed in zip(range(0, len(world.users), BATCH), world.listed, strict=True):
        rows = np.arange(first, min(first + BATCH, len(world.users)))
        offered = np.isin(world.items.index, listed) & ~np.isnan(world.expected[rows])
        player.stock(listed)
        items = player.choose(rows, offered)
        player.learn(rows, items, world.rewards[rows, items])
        best = np.where(offered, world.expected[rows], -np.inf).max(axis=1)
        regret += (best - world.expected[rows, items]).sum()
    return regret


def run(problem, policy, seed):
    name, *parts = policy.split(":")
    settings = {
        setting: text if text.isalpha() else float(text)
        for setting, text in (part.split("=") for part in parts)
    }
    world, start = (SIMULATED | REAL)[problem](np.random.default_rng([seed, 17])), time.process_time()
    regret = play(world, PLAYERS[name](world, seed, **settings))
    figures = {"regret": round(regret, 1), "cpu_seconds": round(time.process_time() - start, 1)}
    return {"problem": problem, "policy": policy, "seed": seed} | figures


def regrets(store, problem, policies, seed):
    tasks = [Task(key(problem, policy, seed), partial(run, problem, policy, seed)) for policy in policies]
    return [float(record["regret"]) for record in run_all(tasks, store)]


def policies_of(store, problem, names):
    """Each rival plays at the setting that did best in a pilot."""
    if problem in SIMULATED:
        return FORESTS if "tuned" in names else []
    return [
        RIVALS[name][np.argmin(regrets(store, problem, RIVALS[name], PILOT_SEED))] if name in RIVALS else name
        for name in names
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="*", choices=[*SIMULATED, *REAL], default=[*SIMULATED, *REAL])
    parser.add_argument("--players", nargs="+", choices=PLAYERS, default=list(PLAYERS))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--results", type=Path, default=RESULTS)
    args = parser.parse_args()
    store = CsvStore(args.results, FIELDS)
    for seed, problem in product(range(args.seeds), args.problems):
        regrets(store, problem, policies_of(store, problem, args.players), seed)
    print(*(table.to_string() for table in report(args.results).values()), sep="\n\n")


if __name__ == "__main__":
    main()
