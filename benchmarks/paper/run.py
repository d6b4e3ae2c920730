"""Run the study behind docs/results.md. It takes hours, and goes on from the runs already in results/."""

import argparse
from pathlib import Path

from protocol import BASELINES, CORE_TABLES, DEPLOYMENTS, FORESTS, PAPER, RESULTS, SEED
from sensitivity import settings

from mabwiser_bart.compare import compare

PARTS = {  # the folder of its runs, problems, policies and replications
    "forests": ("benchmark", PAPER, FORESTS, 12),
    "forests-deployments": ("benchmark", DEPLOYMENTS, FORESTS, 12),
    "baselines": ("benchmark", PAPER, BASELINES, 12),
    "baselines-deployments": ("benchmark", DEPLOYMENTS, BASELINES, 4),
    "sensitivity": ("sensitivity", CORE_TABLES, settings(), 1),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS, help="default: all")
    parser.add_argument("--problems", nargs="+", help="instead of each part's own")
    parser.add_argument("--reps", type=int, help="instead of each part's own number of replications")
    parser.add_argument("--rounds", type=int, default=10_000)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--results", type=Path, default=RESULTS, help="folder of the stored runs")
    args = parser.parse_args()
    # The parts take turns, so that every table has a first replication before any has a second.
    turns = [(reps, part) for part in args.parts for reps in range(1, (args.reps or PARTS[part][-1]) + 1)]
    for reps, part in sorted(turns, key=lambda turn: turn[0]):
        folder, problems, policies, _ = PARTS[part]
        print(f"{part}, replication {reps}", flush=True)
        compare(
            args.problems or problems,
            policies,
            rounds=args.rounds,
            reps=reps,
            seed=SEED,
            diagnostics=folder == "benchmark",
            store=args.results / folder,
            n_jobs=args.jobs,
            progress=True,
        )


if __name__ == "__main__":
    main()
