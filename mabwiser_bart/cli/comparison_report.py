"""A comparison as the printed table and the report of `compare` and `demo`."""

import argparse
import math
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from mabwiser_bart.cli.report import Section, print_table, write_report
from mabwiser_bart.compare import Comparison
from mabwiser_bart.compare.statistics import SIGNIFICANCE, fewest_replications

_TIMINGS = ["cpu_seconds", "wall_seconds"]
_PANEL_COLUMNS = 2


def print_summary(result: Comparison, args: argparse.Namespace, meaning: Sequence[str] = ()) -> None:
    """The best policy first. JSON leaves the timings out, so that it is the same for the same seed."""
    problems = list(result.runs["problem"].unique())
    table = result.summary().sort_values("rank", kind="stable")
    table = table.sort_values("problem", key=lambda names: names.map(problems.index), kind="stable")
    if args.json:
        print_table(table.drop(columns=_TIMINGS), as_json=True)
    else:
        print_table(table.drop(columns=["rank", "cpu_seconds"]).rename(columns={"wall_seconds": "seconds"}))
    if meaning:
        print("", *meaning, sep="\n", file=sys.stderr if args.json else sys.stdout)


def regret_figure(result: Comparison) -> Figure:
    return _panels([partial(result.plot_regret, problem) for problem in result.runs["problem"].unique()])


def write_comparison(result: Comparison, folder: Path, notes: Sequence[str]) -> None:
    problems = result.runs["problem"].unique()
    sections = [
        Section(
            "Final regret",
            "What each policy lost against always playing the best arm: the mean and the standard deviation "
            "over the replications. Lower is better.",
            result.summary(),
            csv="summary.csv",
        ),
        Section(
            "Regret by round", "", result.curves(), regret_figure(result), "curves.csv", show_table=False
        ),
        Section(
            "Time by round",
            "Each run had one core.",
            figure=_panels([partial(result.plot_time, problem) for problem in problems]),
        ),
        *_pairwise(result),
        *_diagnostics(result),
        Section("Runs", "Each run, with its settings.", result.runs, csv="runs.csv", show_table=False),
    ]
    write_report(folder, f"Policies compared on {', '.join(problems)}", sections, notes)


def _pairwise(result: Comparison) -> list[Section]:
    counts, ranks = result.win_tie_loss(), result.average_ranks()
    if counts.empty:
        return []
    caption = (
        "Problems won, tied and lost by the row's policy against the column's, by a Mann-Whitney test at "
        f"{SIGNIFICANCE} with Bonferroni's correction."
    )
    needed = fewest_replications(len(ranks))
    if result.summary()["reps"].max() < needed:
        caption += f" With fewer than {needed} replications it can hardly tell {len(ranks)} policies apart."
    counts["record"] = counts[["wins", "ties", "losses"]].astype(str).agg("-".join, axis=1)
    table = counts.pivot(index="policy", columns="rival", values="record").loc[ranks.index, ranks.index]
    table.insert(0, "average rank", ranks)
    return [Section("Wins, ties and losses", caption, table.reset_index(), csv="win_tie_loss.csv")]


def _diagnostics(result: Comparison) -> list[Section]:
    """Only `compare` asks for them, and it has one problem."""
    table = result.diagnostics().dropna(axis=1, how="all")
    if "interval_length" not in table:
        return []
    first = "calibration_error" if "coverage" in table else "interval_length"
    panels: list[Callable[..., object]] = [result.plot_coverage] if "coverage" in table else []
    panels += [
        partial(result.plot_diagnostic, name)
        for name in (first, "policy_change", "r_hat", "acceptance")
        if name in table
    ]
    if not result.inclusion().empty:
        panels.append(result.plot_inclusion)
    caption = "Measured on 40 fixed contexts. Coverage and calibration need a problem whose truth is known."
    return [Section("Diagnostics", caption, table, _panels(panels), "diagnostics.csv", show_table=False)]


def _panels(plots: Sequence[Callable[..., object]]) -> Figure:
    columns = min(len(plots), _PANEL_COLUMNS)
    rows = math.ceil(len(plots) / columns)
    figure = Figure(figsize=(2 + 4.5 * columns, 4 * rows), layout="constrained")
    for position, plot in enumerate(plots, start=1):
        plot(ax=figure.add_subplot(rows, columns, position))
    return figure
