"""Plots of one problem. Each takes a long frame with one row per run and step."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mabwiser_bart.display.palette import plot_text, policy_colours, styled_axes
from mabwiser_bart.errors import InputError

AXIS_LABELS = {
    "regret": "Cumulative regret",
    "wall_seconds": "Wall-clock seconds",
    "coverage": "Coverage of 95% intervals",
    "interval_length": "Mean length of 95% intervals",
    "calibration_error": "Expected calibration error",
    "policy_change": "Policy change (total variation)",
    "r_hat": "Median R-hat",
    "r_hat_mean": "Mean R-hat",
    "acceptance": "Share of moves accepted",
    "share": "Share of an arm's importance",
}


def by_round(table: pd.DataFrame, measure: str, ax: Axes | None) -> Axes:
    ax = _bands(table, "round", measure, ax)
    ax.set_xlabel("Round")
    ax.set_xlim(left=0)
    return ax


def inclusion_frontier(table: pd.DataFrame, ax: Axes | None) -> Axes:
    ax = _bands(table, "features", "share", ax)
    ax.set(xlabel="Most used features", ylim=(0, 1.02))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return ax


def coverage_frontier(table: pd.DataFrame, ax: Axes | None) -> Axes:
    table, ax = _prepared(table, "coverage", ax)
    for own, style in _by_policy(table):
        path = own.groupby("round")[["interval_length", "coverage"]].mean()
        ax.plot(path["interval_length"], path["coverage"], marker=".", **style)
        ax.plot(*path.iloc[-1], marker="o", markersize=8, color=style["color"])
    ax.axhline(0.95, color="black", linestyle="--", linewidth=0.8, label="nominal")
    ax.set(xlabel=AXIS_LABELS["interval_length"], xscale="log", ylim=(0, 1.03))
    ax.legend(title="large dot: last round", fontsize="small", title_fontsize="small")
    return ax


def _bands(table: pd.DataFrame, step: str, measure: str, ax: Axes | None) -> Axes:
    table, ax = _prepared(table, measure, ax)
    last = table[table[step] == table[step].max()]
    leader = last.groupby("policy")[measure].mean().idxmin() if measure == "regret" else None
    for own, style in _by_policy(table):
        values, is_leader = own.groupby(step)[measure], own["policy"].iloc[0] == leader
        mean, sd = values.mean(), values.std().fillna(0)
        style |= {"linewidth": 2.8, "zorder": 3} if is_leader else {"linewidth": 1.3}
        ax.plot(mean.index, mean, marker="." if len(mean) < 10 else None, **style)
        alpha = 0.25 if is_leader else 0.07 if leader else 0.15
        ax.fill_between(
            mean.index, (mean - sd).clip(lower=0), mean + sd, color=style["color"], alpha=alpha, lw=0
        )
    ax.legend(title="mean ± SD", fontsize="small", title_fontsize="small")
    return ax


def _prepared(table: pd.DataFrame, measure: str, ax: Axes | None) -> tuple[pd.DataFrame, Axes]:
    table = table.dropna(subset=measure)
    if table.empty:
        raise InputError(
            f"no run has {measure!r}: it needs diagnostics=True and a policy that has it, and coverage and "
            "calibration need a simulated problem"
        )
    ax = styled_axes(ax)
    ax.set(title=plot_text(table["problem"].iloc[0]), ylabel=AXIS_LABELS[measure])
    return table, ax


def _by_policy(table: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    for policy, colour in policy_colours(table["policy"].unique()).items():
        yield table[table["policy"] == policy], {"color": colour, "label": plot_text(policy)}
