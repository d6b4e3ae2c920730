"""The flags. They import no large library, so that `--help` and a mistyped flag are answered at once."""

import argparse
import csv
from argparse import ArgumentTypeError
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

from mabwiser_bart.display.names import (
    DECIMAL_MARKS,
    DEFAULT_POLICIES,
    DEFAULT_REPS,
    DEFAULT_ROUNDS,
    DEMO_FOLDER,
    MODEL,
    POLICY_NAMES,
    PREFIX,
    PROBLEM_NAMES,
    REPLAYED_POLICIES,
    SHORT_LOG,
    SHORT_LOG_REPLAYS,
)


def _demo(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--rounds", type=whole_number(24), default=48_000, metavar="N", help="customers (default: 48000)")
    add("--reps", type=whole_number(1), default=1, metavar="N", help="campaigns to average (default: 1)")
    parser.epilog = f"Without --out, the report goes to {DEMO_FOLDER}."


def _compare(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "source",
        nargs="+",
        metavar="PROBLEM|TABLE",
        help=f"a file with a label column, an experiment's file, or one of: {', '.join(PROBLEM_NAMES)}",
    )
    add("--label", metavar="COL", help="the table's column of classes, each an arm (default: the last)")
    add(
        "--context",
        type=name_list,
        metavar="A,B",
        help="the table's columns to decide from (default: all others, but for an experiment's outcomes)",
    )
    add_features_argument(parser, "with its features, for bfts-tuned")
    add(
        "--policies",
        type=name_list,
        metavar="A,B",
        help=f"any of {', '.join(POLICY_NAMES)} (default: {','.join(DEFAULT_POLICIES)}, and no-context "
        "on an experiment)",
    )
    add(
        "--rounds",
        type=whole_number(1),
        default=DEFAULT_ROUNDS,
        metavar="N",
        help=f"decisions in a run, at most one per row of a labelled table (default: {DEFAULT_ROUNDS})",
    )
    add(
        "--batch",
        type=whole_number(1),
        default=1,
        metavar="N",
        help="decisions made before their rewards arrive (default: 1)",
    )
    add(
        "--reps",
        type=whole_number(1),
        default=DEFAULT_REPS,
        metavar="N",
        help=f"replications (default: {DEFAULT_REPS})",
    )
    add("--no-pilot", action="store_true", help="leave the baselines at their default settings")
    add("--diagnostics", action="store_true", help="add calibration, mixing and stability to the report")
    add = parser.add_argument_group("to play a randomised experiment as a bandit").add_argument
    add("--action", metavar="COL", help="the arm that each row got")
    add("--reward", metavar="COL", help="what it earned")
    add("--strata", type=name_list, metavar="A,B", help="columns that split the rows into a few large groups")
    add("--minimise", action="store_true", help="the reward is a cost")
    add_file_arguments(parser)


def _evaluate(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_log_arguments(parser)
    add(
        "--propensity",
        required=True,
        metavar="COL",
        help="the chance that this arm had: a column, a number such as 1/3, randomised or estimated",
    )
    add("--context", type=name_list, metavar="A,B", help="what was known before (default: the other columns)")
    add_after_argument(parser)
    add("--user", "--cluster", metavar="COL", help="the user, if one has several rows")
    add("--period", metavar="COL", help="the day or week, within which the arms are compared")
    add("--allowed", metavar="COL", help="the arms on offer, separated by |; or 0/1 for whether available")
    add("--propensity-of", metavar="ARM", help="the propensity is this arm's chance, whichever arm was given")
    add("--held-out", metavar="COL", help="0/1 for the rows that a lottery kept on the control")
    add("--trials", metavar="COL", help="a row's reward is the total of this many decisions")
    add_features_argument(parser, "with its features, for bfts-tuned")
    add(
        "--policies",
        type=name_list,
        metavar="A,B",
        help=f"from {', '.join(POLICY_NAMES)}, each also as {PREFIX}NAME "
        f"(default: {MODEL}; any flag about replays adds {','.join(REPLAYED_POLICIES)}, "
        f"which take much longer, without bfts past {SHORT_LOG:,} rows)",
    )
    add("--model", metavar="PLACE", help="also score this saved model, as decide would use it")
    add("--control", metavar="ARM", help="the arm over which gains are measured")
    add("--bootstrap", type=whole_number(0), metavar="N", help="resamples (default: 1000, or 30 of the log)")
    add(
        "--replays",
        type=whole_number(1),
        metavar="N",
        help=f"replays to average (default: {SHORT_LOG_REPLAYS}, or 1 past {SHORT_LOG:,} rows)",
    )
    add(
        "--resample",
        choices=["scores", "log"],
        default="scores",
        help="'log' replays each resample, as the paper does, which flatters learners (default: scores)",
    )
    add("--uncorrected", action="store_true", help="replay in the logger's proportions, as the paper does")
    add_constraint_arguments(parser, "the log's rows")
    add_file_arguments(parser)


def _first_settings(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_model_argument(parser)
    add_id_argument(parser)
    add("--user", metavar="COL", help="the person, who then gets effects of their own")
    add("--period", metavar="COL", help="the day or week (default: each run or file is a period)")
    add("--window", type=whole_number(1), metavar="N", help="learn only from the latest N rows")
    add_features_argument(parser, "with its features; arms that are only there are added")
    add("--overwrite", action="store_true", help="replace the model of an existing campaign")
    add_campaign_arguments(parser)


def _start(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--arms", type=name_list, default=[], metavar="A,B", help="what there is to choose from"
    )
    add_context_argument(parser, "the columns to decide from; numbers, unless they are in --categorical")
    add_role_arguments(parser, are_required=False)
    _first_settings(parser)


def _fit(parser: argparse.ArgumentParser) -> None:
    add_log_arguments(parser)
    add_context_argument(parser, "what was known before (default: the rest)")
    add_after_argument(parser)
    _first_settings(parser)


def _decide(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("table", nargs="+", metavar="TABLE", help="one row per decision, with the model's context columns")
    add_model_argument(parser)
    add("--key", metavar="COL", help="the person or account (default: the campaign's key)")
    add("--to", type=Path, metavar="FILE", help="the CSV file to write (default: standard output)")
    add("--dry-run", action="store_true", help="record nothing")
    add("--details", action="store_true", help="add the refresh that decided, and each arm's expected reward")
    add("--best", action="store_true", help="give each row its best arm, and explore nothing")
    add("--allowed", metavar="COL", help="the arms that are on offer, separated by |")
    add_context_argument(parser, "for a model that Python fitted on unnamed columns: those columns, in order")
    add_time_and_force(parser)
    add_constraint_arguments(parser, "the table's rows")
    add_file_arguments(parser)


def _update(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_log_arguments(parser, is_required=False)
    add_id_argument(parser)
    add_model_argument(parser)
    add_context_argument(parser, "columns to add to the context")
    add("--new-arms", action="extend", type=name_list, default=[], metavar="A,B", help="arms to add")
    add("--remove-arms", action="extend", type=name_list, default=[], metavar="A,B", help="arms to remove")
    add_features_argument(parser, "for a model that has features; its new arms are added")
    add("--keep-repeats", action="store_true", help="add rows even if they seem to have been learned before")
    add_campaign_arguments(parser)


def _serve(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_model_argument(parser)
    add(
        "--host",
        default="127.0.0.1",
        help="any other than loopback needs MABWISER_BART_TOKEN (default: 127.0.0.1)",
    )
    add("--port", type=whole_number(0), default=8000, metavar="N", help="(default: 8000)")
    add("--workers", type=whole_number(1), default=1, metavar="N", help="processes that answer (default: 1)")
    add("--refresh-every", default="60s", metavar="60s", help="how often the learner refits (default: 60s)")


def _export(parser: argparse.ArgumentParser) -> None:
    add_model_argument(parser)
    parser.add_argument(
        "--to", type=Path, metavar="FILE", help="the file to write (default: standard output)"
    )
    parser.add_argument("--key", metavar="K", help="only this person's rows")


def _forget(parser: argparse.ArgumentParser) -> None:
    add_model_argument(parser)
    parser.add_argument("--key", required=True, metavar="K", help="the person, as the key's column has them")


def add_file_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `file_options` reads."""
    add = parser.add_argument_group("reading the table").add_argument
    add("--query", metavar="SQL", help="the rows to read, if the table's place is a database's URL")
    add("--encoding", metavar="NAME", help="the text's encoding, such as cp1252")
    add("--decimal", choices=DECIMAL_MARKS, help="the decimal mark in numbers such as 1,234")
    add("--sheet", metavar="A,B", help="the workbook's sheets")
    add("--categorical", type=name_list, default=[], metavar="A,B", help="columns whose numbers are names")


def add_features_argument(parser: argparse.ArgumentParser, purpose: str) -> None:
    parser.add_argument("--arm-features", metavar="FILE", help=f"one row per arm, {purpose}")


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
    formats = "CSV, xlsx, Parquet or JSON files, a Parquet folder, or a database's URL; rows in time order"
    parser.add_argument("log", nargs="+" if is_required else "*", metavar="LOG", help=formats)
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


def whole_number(least: int) -> Callable[[str], int]:
    """An argument type for whole numbers from ``least`` up."""

    def parse(text: str) -> int:
        if not text.strip().isdecimal() or int(text) < least:
            raise ArgumentTypeError(f"needs a whole number of at least {least}, not {text!r}")
        return int(text)

    return parse


def job_count(text: str) -> int:
    """A number of cores, as joblib counts them."""
    if not text.removeprefix("-").isdecimal() or int(text) == 0:
        raise ArgumentTypeError(f"needs a number of cores, or -1 for all, not {text!r}")
    return int(text)


def name_list(text: str) -> list[str]:
    """Names between commas, each once. Double quotes protect a name that holds a comma."""
    names = [name.strip() for name in next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True))]
    if not any(names):
        raise ArgumentTypeError("needs at least one name")
    return list(dict.fromkeys(filter(None, names)))


def values_by_arm(form: str, parse: Callable[[str], Any]) -> Callable[[str], list[tuple[str, Any]]]:
    def parse_all(text: str) -> list[tuple[str, Any]]:
        try:
            items = [item.rsplit("=", 1) for item in name_list(text)]
            return [(arm.strip(), parse(value.strip())) for arm, value in items]
        except (ValueError, InvalidOperation):
            raise ArgumentTypeError(f"needs the form {form}, not {text!r}") from None

    return parse_all


def share(text: str) -> float:
    return float(Decimal(text.removesuffix("%")) / (100 if text.endswith("%") else 1))


def count_or_share(text: str) -> int | float:
    return int(text) if text.isdecimal() else share(text)


def low_and_high(text: str) -> tuple[float, float]:
    low, high = text.split(":")
    return share(low.strip() or "0"), share(high.strip() or "1")


OWN_FLAGS: dict[str, Callable[[argparse.ArgumentParser], None]] = {
    "demo": _demo,
    "compare": _compare,
    "evaluate": _evaluate,
    "start": _start,
    "fit": _fit,
    "decide": _decide,
    "update": _update,
    "status": add_model_argument,
    "serve": _serve,
    "export": _export,
    "undo": add_model_argument,
    "forget": _forget,
}
