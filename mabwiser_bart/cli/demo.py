"""`mabwiser-bart demo`: a short comparison that needs no download."""

import argparse
import sys
from pathlib import Path

from mabwiser_bart.cli.arguments import whole_number
from mabwiser_bart.cli.comparison_report import print_summary, regret_figure, write_comparison
from mabwiser_bart.compare import compare

PROBLEMS = ("friedman", "breast-cancer")
FOLDER = Path("out", "demo")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--rounds", type=whole_number(1), default=2000, metavar="N", help="decisions in a run (default: 2000)"
    )
    add("--reps", type=whole_number(1), default=2, metavar="N", help="replications (default: 2)")
    parser.epilog = f"Without --out, the plot and the report go to {FOLDER}."


def run(args: argparse.Namespace) -> None:
    folder = args.out or FOLDER
    folder.mkdir(parents=True, exist_ok=True)
    print(
        "BFTS beside MABWiser's policies. Regret is reward lost against the best arm: lower is better.",
        file=sys.stderr,
    )
    result = compare(
        PROBLEMS, rounds=args.rounds, reps=args.reps, seed=args.seed, n_jobs=args.jobs, progress=True
    )
    print_summary(result, args)
    regret_figure(result).savefig(folder / "regret.png", dpi=130)
    print(f"wrote {folder / 'regret.png'}", file=sys.stderr)
    write_comparison(result, folder, ["These runs are short; docs/results.md has those of 10,000 rounds."])
