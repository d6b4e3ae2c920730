"""A comparison in words and as the report of `compare`: what was played, who led, and what regret means."""

import math
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from mabwiser_bart.compare import Comparison
from mabwiser_bart.compare.comparison import SIGNIFICANCE, fewest_replications
from mabwiser_bart.compare.experiment import Experiment
from mabwiser_bart.display.phrases import quoted
from mabwiser_bart.reports.report import Section, page_figure, print_sentences, print_table, write_report

_TIMINGS = ["cpu_seconds", "wall_seconds"]
_FALSE_LEADS = 0.05
_FEWEST_REPS = 3  # two counts of mistakes can be equal by luck, which looks like no noise
_REGRET = "Regret is the reward that a policy lost against always playing the best arm. Lower is better."
_MOST_LISTED = 30


def print_summary(result: Comparison, as_json: bool, answer: Sequence[str]) -> None:
    """The best policy first. JSON leaves the timings out, so that it is the same for the same seed."""
    table = _best_first(result)
    print_sentences([*answer, ""], sys.stderr if as_json else sys.stdout)
    if as_json:
        print_table(table.drop(columns=_TIMINGS), as_json=True)
    else:
        print_table(table.drop(columns=["rank", "cpu_seconds"]).rename(columns={"wall_seconds": "seconds"}))
        print("regret is the mean over the reps (replications), and sd its standard deviation.")


def _best_first(result: Comparison) -> pd.DataFrame:
    problems = list(result.runs["problem"].unique())
    table = result.summary().sort_values("rank", kind="stable")
    return table.sort_values("problem", key=lambda names: names.map(problems.index), kind="stable")


def answer_of(result: Comparison, meaning: Sequence[str] = ()) -> list[str]:
    leaders = [_leader(runs) for _, runs in result.runs.groupby("problem", sort=False)]
    return [*leaders, *(meaning or [_REGRET])]


def _leader(runs: pd.DataFrame) -> str:
    """It is called the best only if it beats each rival, on the streams that they shared."""
    regrets = runs.pivot(index="replication", columns="policy", values="regret")
    means = regrets.mean().sort_values(kind="stable")
    best, least = means.index[0], means.iloc[0]
    leaders = [name for name, mean in means.items() if math.isclose(mean, least)]
    rivals = [name for name in means.index if name not in leaders]
    opening = f"On {runs['problem'].iloc[0]},"
    amount = f"{_amount(least)} in {runs['rounds'].iloc[0]:,} decisions"
    runner_up = f"; next came {rivals[0]} with {_amount(means[rivals[0]])}" if rivals else ""
    if len(leaders) > 1:
        names = f"{', '.join(leaders[:-1])} and {leaders[-1]}"
        said = f"{opening} {names} tied, with a regret of {amount}{runner_up}."
        if np.allclose(regrets[leaders], regrets[[best]], rtol=1e-9, atol=0):
            return said + " The tie held in every replication." * (len(regrets) > 1)
        return f"{said} Single replications differed, so more `reps` than {len(regrets)} may break the tie."
    if not rivals:
        return f"{opening} {best} had a regret of {amount}."
    said = f"{opening} {best} had the lowest regret, {amount}{runner_up}."
    gaps = regrets[rivals].sub(regrets[best], axis=0)
    is_beaten = gaps.mean() > stats.t.isf(_FALSE_LEADS / 2, gaps.count() - 1) * gaps.sem()
    is_beaten &= gaps.count() >= _FEWEST_REPS
    if is_beaten.all():
        return f"{said} That lead is more than chance, by a paired t-test."
    tied = ", ".join(gaps.columns[~is_beaten])
    return f"{said} Its lead over {tied} may be chance; more `reps` than {len(regrets)} may tell."


def _amount(regret: float) -> str:
    if abs(regret) >= 100:
        return f"{regret:,.0f}"
    return np.format_float_positional(regret + 0.0, 3, fractional=False, trim="-")


def write_comparison(result: Comparison, folder: Path, notes: Sequence[str], answer: Sequence[str]) -> None:
    problems = result.runs["problem"].unique()
    brief = _best_first(result)[["problem"] * (len(problems) > 1) + ["policy", "regret", "sd"]]
    sections = [
        Section(
            "Final regret",
            "The best comes first. regret is the mean over the replications, and sd its standard deviation.",
            brief,
        ),
        Section("", table=result.summary(), csv="summary.csv", show_table=False),
        Section(
            "Regret by round",
            "The thick line ends lowest. A line that flattens has stopped making mistakes.",
            result.curves(),
            _figures([partial(result.plot_regret, problem) for problem in problems]),
            "curves.csv",
            show_table=False,
        ),
        Section(
            "Time by round",
            "Each run had one core.",
            figure=_figures([partial(result.plot_time, problem) for problem in problems]),
        ),
        *_pairwise(result),
        *_diagnostics(result),
        Section("Runs", "Each run, with its settings.", result.runs, csv="runs.csv", show_table=False),
    ]
    write_report(
        folder,
        f"Policies compared on {', '.join(problems)}",
        sections,
        notes,
        answer=answer,
    )


def _pairwise(result: Comparison) -> list[Section]:
    counts, ranks = result.win_tie_loss(), result.average_ranks()
    if counts.empty:
        return []
    caption = (
        "Problems won, tied and lost by the row's policy against the column's, by a Mann-Whitney test at "
        f"{SIGNIFICANCE} with Bonferroni's correction. It is stricter than the paired test at the top."
    )
    needed = fewest_replications(len(ranks))
    if result.summary()["reps"].max() < needed:
        caption += f" With fewer than {needed} replications it can hardly tell {len(ranks)} policies apart."
    counts["record"] = counts[["wins", "ties", "losses"]].astype(str).agg("-".join, axis=1)
    table = counts.pivot(index="policy", columns="rival", values="record")
    ranks = ranks.sort_values(kind="stable")
    table = table.loc[ranks.index, ranks.index]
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
    return [Section("Diagnostics", caption, table, _figures(panels), "diagnostics.csv", show_table=False)]


def _figures(plots: Sequence[Callable[..., object]]) -> list[Figure]:
    figures = [page_figure(3.8) for _ in plots]
    for plot, figure in zip(plots, figures, strict=True):
        plot(ax=figure.subplots())
    return figures


class Description(NamedTuple):
    notes: list[str]
    meaning: list[str]  # of the regret


def describe_labelled(frame: pd.DataFrame, label: str, rounds: int) -> Description:
    shares, rounds = frame[label].value_counts(normalize=True), min(rounds, len(frame))
    meaning = (
        f"Regret is the number of rows, out of {rounds:,}, on which a policy chose the wrong {label!r}. "
        f"Always choosing {shares.index[0]!r} would have about {rounds * (1 - shares.max()):,.0f}."
    )
    return Description(
        [f"Label: {label!r}. Context: {quoted(frame.columns.drop(label), _MOST_LISTED)}."], [meaning]
    )


def describe_experiment(experiment: Experiment, rounds: int) -> Description:
    counts, reward, reference = experiment.counts, experiment.reward_name, experiment.reference(rounds)
    notes = [
        f"Rows: {counts.sum():,}. Arms: {len(experiment.arms)}. Strata: {len(counts)}, each with at least "
        f"{counts.min():,} rows per arm. Context: {quoted(experiment.contexts.columns, _MOST_LISTED)}.",
        "Each arm's mean in each stratum is taken as the truth, which needs arms that were given at random.",
    ]
    lost = f"the extra {reward!r}" if experiment.minimise else f"the {reward!r} lost"
    meaning = [
        f"Regret is {lost} over {rounds:,} decisions, against always playing each stratum's best arm, which "
        f"totals {_amount(reference.best_total)}. Lower is better.",
        f"The experiment's own split of the arms has a regret of {_amount(reference.split_regret)}. The "
        f"best single arm, {reference.best_arm!r}, has {_amount(reference.best_arm_regret)}, but is known "
        "only in hindsight.",
    ]
    return Description(notes, meaning)


def describe_streams(seed: int, batch: int) -> str:
    batches = f" Rewards arrived in batches of {batch:,}." if batch > 1 else ""
    return f"All policies saw the same streams, from seed {seed}.{batches}"
