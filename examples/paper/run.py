"""Run the study behind docs/results.md. It takes hours, and goes on from the runs already in results/."""

import argparse
from pathlib import Path

from protocol import CORE_TABLES, DEPLOYMENTS, PAPER, RESULTS, SEED
from sensitivity import settings

from mabwiser_bart.baselines import POLICY_NAMES
from mabwiser_bart.compare import compare

REPS = {"baselines": 4, "bfts": 12, "bfts-tuned": 12, "sensitivity": 1}


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=REPS)
    parser.add_argument("--problems", nargs="+", help="only these")
    parser.add_argument("--reps", type=int, help=f"replications (default: {REPS})")
    parser.add_argument("--rounds", type=int, default=10_000)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--results", type=Path, default=RESULTS, help="folder of the stored runs")
    args = parser.parse_args(argv)
    if args.part == "sensitivity":
        study, problems, policies = "sensitivity", CORE_TABLES, settings()
    else:
        baselines = [name for name in POLICY_NAMES if not name.startswith("bfts")]
        study, problems = "benchmark", [*PAPER, *DEPLOYMENTS]
        policies = baselines if args.part == "baselines" else [args.part]
    result = compare(
        args.problems or problems,
        policies,
        rounds=args.rounds,
        reps=args.reps or REPS[args.part],
        seed=SEED,
        diagnostics=study == "benchmark",
        store=args.results / study,
        n_jobs=args.jobs,
        progress=True,
    )
    print(result)


if __name__ == "__main__":
    main()
