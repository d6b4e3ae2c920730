"""Flags that several commands take."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mabwiser_bart.cli.flags.values import count_or_share, low_and_high, name_list, share, values_by_arm
from mabwiser_bart.display.names import DECIMAL_MARKS


def add_file_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `file_options` reads."""
    add = parser.add_argument_group("when the file is ambiguous").add_argument
    add("--encoding", metavar="NAME", help="the text's encoding, such as cp1252")
    add("--decimal", choices=DECIMAL_MARKS, help="the decimal mark in numbers such as 1,234")
    add("--sheet", metavar="NAME", help="the workbook's sheet")
    add("--categorical", type=name_list, default=[], metavar="A,B", help="columns whose numbers are names")


def add_features_argument(parser: argparse.ArgumentParser, purpose: str) -> None:
    parser.add_argument("--arm-features", type=Path, metavar="FILE", help=f"one row per arm, {purpose}")


def add_model_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--model", required=True, metavar="PLACE", help="the campaign's file, or its URL")


def add_after_argument(parser: argparse.ArgumentParser) -> None:
    purpose = "columns that were written after the decision"
    parser.add_argument("--after", action="extend", type=name_list, default=[], metavar="A,B", help=purpose)


def add_context_argument(parser: argparse.ArgumentParser, purpose: str) -> None:
    parser.add_argument("--context", type=name_list, default=[], metavar="A,B", help=purpose)


def add_role_arguments(parser: argparse.ArgumentParser, are_required: bool) -> None:
    add = parser.add_argument
    add("--action", required=are_required, metavar="COL", help="the arm that was played")
    add("--reward", required=are_required, metavar="COL", help="what it earned")
    add("--minimise", action="store_true", help="the reward is a cost")
    add("--weight", metavar="COL", help="how many rows each row counts as")


def add_log_arguments(parser: argparse.ArgumentParser, is_required: bool = True) -> None:
    formats = "CSV, TSV, xlsx, Parquet or JSON Lines; rows in time order"
    parser.add_argument("log", type=Path, nargs=None if is_required else "?", metavar="LOG", help=formats)
    add_role_arguments(parser, is_required)
    parser.add_argument("--skip-missing", action="store_true", help="leave out rows whose reward is empty")


def add_time_and_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--at", metavar="TIME", help="the time, such as 2026-03-04T09:30 (default: now)")
    parser.add_argument("--force", action="store_true", help="go ahead after a refusal")


def add_campaign_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("what the campaign remembers").add_argument
    add("--key", metavar="COL", help="the person or account that a row is about")
    add("--control", metavar="ARM", help="what gains are measured against; it brings a holdout of 10%%")
    add("--wait", metavar="21d", help="how long a result can take; also s, m and h")
    add("--default-reward", type=float, metavar="R", help="the reward where none came within the wait")
    add(
        "--outcomes",
        action="extend",
        type=name_list,
        default=[],
        metavar="A,B",
        help="further results to watch, such as unsubscribes",
    )
    add_time_and_force(parser)
    add_constraint_arguments(parser, "a run's rows")
    add_file_arguments(parser)


def add_constraint_arguments(parser: argparse.ArgumentParser, rows: str) -> None:
    add = parser.add_argument_group("costs and limits").add_argument

    def add_by_arm(flag: str, form: str, parse: Callable[[str], Any], help: str) -> None:
        add(flag, type=values_by_arm(form, parse), action="extend", default=[], metavar=form, help=help)

    add_by_arm("--cost", "ARM=C,...", float, "what an arm costs (default: 0)")
    add(
        "--reward-value",
        type=_one_value_or_by_arm,
        action="extend",
        default=[],
        metavar="V|ARM=V,...",
        help="what a reward of 1 is worth, with any arm or with each (default: 1)",
    )
    add("--budget", type=float, metavar="B", help=f"the most that {rows} may cost together")
    add_by_arm(
        "--capacity", "ARM=N,...", count_or_share, f"the most of {rows} that get an arm, as 500 or 30%%"
    )
    add_by_arm("--bounds", "ARM=LOW:HIGH,...", low_and_high, "an arm's least and greatest chance on any row")
    add_by_arm("--holdout", "ARM=10%", share, "the share of the keys that always gets this arm")


def _one_value_or_by_arm(text: str) -> list[tuple[str | None, float]]:
    """A value for all arms has None for its arm."""
    try:
        return [(None, float(text))]
    except ValueError:
        return list(values_by_arm("V or ARM=V,...", float)(text))


def add_id_argument(parser: argparse.ArgumentParser) -> None:
    purpose = "the columns that identify a decision"
    parser.add_argument("--id", action="extend", type=name_list, default=[], metavar="A,B", help=purpose)
