"""A campaign's status, printed or as a page."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from mabwiser_bart.campaign.status import Status, figures
from mabwiser_bart.display.palette import plot_text, policy_colours, styled_axes
from mabwiser_bart.reports.report import (
    Headline,
    Section,
    bars_figure,
    page_figure,
    print_sentences,
    print_table,
    write_report,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ARMS = 8
_MOST_LINES = 40
_CAPTION = (
    "A reward is the mean of the rows that got the arm, with its 95% interval. The model gives arms to "
    "different people, so use evaluate to compare arms."
)


def print_status(status: Status, as_json: bool) -> None:
    print_sentences(status.lines, sys.stderr if as_json else sys.stdout)
    if as_json:
        print(json.dumps(status.records(), indent=2))
    elif len(status.periods):
        print()
        print_table(status.periods.tail(_MOST_LINES))
        print_sentences(
            [_CAPTION + " These are the latest lines; --json has all." * (len(status.periods) > _MOST_LINES)]
        )


def write_status(status: Status, name: str, folder: Path) -> None:
    write_report(folder, **status_page(status, name))


def status_page(status: Status, name: str) -> dict[str, Any]:
    table, sections = status.periods, []
    for title, lines in {
        "This needs attention": status.attention,
        "Other outcomes": status.about_outcomes,
        "Results": status.about_results,
    }.items():
        sections += [Section(title, lines=lines)] if lines else []
    if len(table):
        figure = arms_over_periods(table, status.settings.reward or "reward")
        sections.append(Section("The arms by period", _CAPTION, figure=figure))
        sections.append(Section("The latest periods", table=table.tail(_MOST_LINES), is_folded=True))
        sections.append(Section("", table=table, csv="periods.csv", show_table=False))
    sections.append(Section("How it was set up", lines=status.set_up, is_folded=True))
    return {
        "title": f"How is {name} doing?",
        "sections": sections,
        "headline": _headline(status),
        "notes": status.earnings if status.gain else [],
    }


def _headline(status: Status) -> Headline:
    gain, settings = status.gain, status.settings
    needs = "Something below needs attention." if status.attention else "Nothing needs attention."
    if gain is None:
        return Headline("No earnings to show yet", next(iter(status.earnings), ""), needs)
    control, verb = repr(settings.control), "saves" if settings.minimise else "earns"
    action = (
        f"It {verb} more than {control}"
        if gain.low > 0
        else f"It does worse than {control}"
        if gain.high < 0
        else f"It is too early to say that it beats {control}"
    )
    total = [each * gain.n_decisions for each in (gain.over_control, gain.low, gain.high)]
    return Headline(
        action,
        f"The gain is {figures(gain)} per decision, and {figures(gain, gain.n_decisions)} in total, after "
        "any costs.",
        f"This rests on {gain.n_decisions:,} decisions. {needs}",
        bars_figure({"Total gain": total}, f"Over giving everyone {control}", "Total gain"),
        gain.low > 0 and not status.attention,
    )


def arms_over_periods(table: pd.DataFrame, reward: str) -> "list[Figure]":
    """The shares, and the rewards, of the arms with most rows."""
    from matplotlib.ticker import MaxNLocator, PercentFormatter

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
