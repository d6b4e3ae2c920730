"""A model's arms over its periods."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from mabwiser_bart.palette import plot_text, policy_colours, styled_axes
from mabwiser_bart.reports.report import page_figure

MOST_ARMS = 8


def arms_over_periods(table: pd.DataFrame, reward: str) -> list[Figure]:
    """The shares, and the rewards, of the arms with most rows."""
    periods = pd.Index(table["period"].unique())
    table = table.assign(arm=table["arm"].astype(str), place=periods.get_indexer(table["period"]))
    colours = policy_colours(table.groupby("arm")["rows"].sum().nlargest(MOST_ARMS).index.tolist())
    figures = [page_figure(3.4), page_figure(3.4)]
    shares, rewards = (styled_axes(figure.subplots()) for figure in figures)
    for at, (arm, colour) in enumerate(colours.items()):
        own = table[table["arm"] == arm]
        look: dict[str, Any] = {"color": colour, "marker": "o", "markersize": 4, "label": plot_text(arm)}
        places = own["place"] + 0.3 * (at - (len(colours) - 1) / 2) / len(colours)
        shares.plot(own["place"], own["share"], **look)
        rewards.plot(places, own["reward"], **look)
        rewards.vlines(places, own["reward_low"], own["reward_high"], colour, linewidth=1)
    shares.set(ylabel="Share of the rows", ylim=(0, 1.02))
    shares.yaxis.set_major_formatter(PercentFormatter(1))
    rewards.set_ylabel(f"{plot_text(reward)} per row,\nwith 95% interval")
    ticks = {int(tick) for tick in MaxNLocator(4, integer=True).tick_values(0, max(len(periods) - 1, 1))}
    shown = sorted(ticks & set(range(len(periods))))
    for ax in (shares, rewards):
        ax.set(xlabel="Period", xlim=(-0.5, len(periods) - 0.5))
        ax.set_xticks(shown, [plot_text(periods[tick]) for tick in shown])
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, columnspacing=1)
    return figures
