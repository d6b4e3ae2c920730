"""What the scripts here share: the paper's protocol, their command line, and their output."""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from mabwiser_bart import BARTForest
from mabwiser_bart.baselines import POLICY_NAMES
from mabwiser_bart.compare import Comparison, compare

SEED = 42
RESULTS = Path(__file__).parent / "results"
SYNTHETIC = [
    *("friedman", "friedman2", "friedman3", "friedman-sparse", "friedman-sparse-disjoint"),
    *("friedman-heteroscedastic", "linear", "synbart"),
]
CORE_TABLES = ["adult", "magic", "mushroom", "shuttle"]
TABLES = [*CORE_TABLES, "covertype", "eeg-eye-state", "gas-drift", "mnist", "page-blocks"]
DEPLOYMENTS = ["rare-clicks", "long-tailed-revenue", "similar-arms", "risky-region"]
PAPER = [*SYNTHETIC, *TABLES]
FORESTS = ["bfts", "bfts-tuned"]
BASELINES = ["linucb", "lints", "xgboostts", "rfts", "neuralts", "knearest", "treebandit"]
QUICK_FOREST = {"n_trees": 10, "n_chains": 2, "n_burn": 10, "n_draws": 20}


def stored_benchmark():
    """Without `tuned()` while any problem's latest runs of it are those of an earlier preset."""
    result = Comparison.load(RESULTS / "benchmark")
    presets = set(result.runs.loc[result.runs["policy"] == "bfts-tuned", "settings"])
    return result if presets == {repr(BARTForest.tuned())} else without_tuned(result)


def without_tuned(result):
    """For tables of plain means. It has fewer streams than the rest, so tuned.py pairs its runs."""
    return result.select(policies=[name for name in result.runs["policy"].unique() if name != "bfts-tuned"])


def benchmark(args):
    """The stored runs, or with --quick a miniature of them that needs no data."""
    if not args.quick:
        return stored_benchmark()
    forests = {"bfts": BARTForest.paper(**QUICK_FOREST), "bfts-tuned": BARTForest.tuned(**QUICK_FOREST)}
    policies = forests | {name: name for name in ("linucb", "knearest")}
    problems = ["friedman-sparse-disjoint", "linear", "risky-region"]
    return compare(
        problems, policies, rounds=250, reps=2, pilot=False, diagnostics=True, store=args.out / "quick"
    )


def main(report, description, results=benchmark, argv=None):
    """Print the tables of `report`, and save its figures."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="use a miniature study, not the stored results")
    parser.add_argument("--out", type=Path, default=Path("out", "paper"), help="folder for the figures")
    args = parser.parse_args(argv)
    args.out.mkdir(parents=True, exist_ok=True)
    for name, item in report(results(args)).items():
        if isinstance(item, Figure):
            item.savefig(args.out / f"{name}.png", dpi=100)
            print(f"wrote {args.out / name}.png")
        else:
            print(f"\n{name}\n\n{markdown(item)}\n")


def groups(result, **problems):
    """For each named list of problems, the runs that there are, with the policies in their usual order."""
    for name, wanted in problems.items():
        if present := [problem for problem in wanted if problem in set(result.runs["problem"])]:
            chosen = result.select(present)
            yield name, chosen.select(present, [p for p in POLICY_NAMES if p in set(chosen.runs["policy"])])


def grid(result, plot, columns=3):
    """A panel for each problem, drawn by `plot(problem, ax)`, over one legend."""
    problems = result.runs["problem"].unique()
    columns = min(columns, len(problems))
    rows = -(-len(problems) // columns)
    figure = Figure(figsize=(max(3.5 * columns, 7), 2.7 * rows + 0.8), layout="constrained")
    lines = {}
    for position, problem in enumerate(problems, start=1):
        ax = plot(problem, figure.add_subplot(rows, columns, position))
        lines |= {line.get_label(): line for line in ax.get_legend_handles_labels()[0]}
        title = ax.get_legend().get_title().get_text()
        ax.get_legend().remove()
    figure.legend(lines.values(), lines, title=title, loc="outside lower center", ncols=5, frameon=False)
    return figure


def markdown(table):
    if table is None:
        return "Not run yet."
    if isinstance(table, str):
        return table
    table = table.reset_index().astype(object)
    cells = [["" if pd.isna(cell) else str(cell) for cell in row] for row in table.to_numpy()]
    rows = [list(map(str, table.columns)), ["---", *["--:"] * (table.shape[1] - 1)], *cells]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def formatted(table, style):
    return table.map(lambda value: format(value, style), na_action="ignore")
