"""`mabwiser-bart status`: what a model holds, and anything that needs attention."""

import argparse
import sys

from mabwiser_bart.loop.status import status_of
from mabwiser_bart.loop.table_model import TableModel
from mabwiser_bart.reports.report import Section, print_sentences, print_table, write_report
from mabwiser_bart.reports.status_plots import arms_over_periods

_MOST_LINES = 40
_CAPTION = (
    "A reward is the mean of the rows that got the arm, with its 95% interval. The model gives arms to "
    "different people, so use evaluate to compare arms."
)


def run(args: argparse.Namespace) -> None:
    headline, attention, set_up, table, reward = status_of(TableModel.load(args.model))
    answer = [
        headline,
        *(["This needs attention:"] if attention else ["Nothing was found that needs attention."]),
    ]
    lines = [*answer, *(f"  {line}" for line in attention), "", *set_up]
    print_sentences(lines, sys.stderr if args.json else sys.stdout)
    latest = table.tail(_MOST_LINES)
    caption = _CAPTION + " These are the latest lines; --json has all." * (len(latest) < len(table))
    if args.json:
        print_table(table, as_json=True)
    elif len(table):
        print()
        print_table(latest)
        print_sentences([caption])
    if args.out is not None:
        sections = [Section("How it was set up", lines=set_up)]
        if len(table):
            sections.insert(
                0, Section("The arms by period", _CAPTION, figure=arms_over_periods(table, reward))
            )
            sections.append(Section("The latest periods", table=latest))
            sections.append(Section("", table=table, csv="periods.csv", show_table=False))
        write_report(args.out, f"How is {args.model.name} doing?", sections, answer=[*answer, *attention])
