"""`mabwiser-bart demo`: the loop on a simulated experiment, then a short race. It needs no download."""

import argparse
import sys
from contextlib import redirect_stdout
from pathlib import Path

from mabwiser_bart.cli.demo_loop import show_loop
from mabwiser_bart.compare import compare
from mabwiser_bart.display.names import DEMO_FOLDER
from mabwiser_bart.reports.comparison_report import print_summary, write_comparison, write_regret_figure

PROBLEMS = ("friedman", "breast-cancer")


def run(args: argparse.Namespace) -> None:
    folder = args.out or Path(DEMO_FOLDER)
    folder.mkdir(parents=True, exist_ok=True)
    with redirect_stdout(sys.stderr if args.json else sys.stdout):
        print("1. The loop\n")
        show_loop(args.seed)
        print(
            "\n2. The race\n\n"
            "bfts-tuned is BARTForest.tuned(), which fit uses; bfts is BARTForest.paper(), the paper's own.\n"
            "The others are MABWiser's policies. The seconds leave out compilation.\n",
            flush=True,
        )
    result = compare(
        PROBLEMS, rounds=args.rounds, reps=args.reps, seed=args.seed, n_jobs=args.jobs, progress=True
    )
    print_summary(result, args.json)
    write_regret_figure(result, folder / "regret.png")
    write_comparison(result, folder, ["These runs are short; docs/results.md has those of 10,000 rounds."])
