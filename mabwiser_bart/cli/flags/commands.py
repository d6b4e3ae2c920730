"""Each command's own flags."""

import argparse
from collections.abc import Callable
from pathlib import Path

from mabwiser_bart.cli.flags.groups import (
    add_after_argument,
    add_campaign_arguments,
    add_constraint_arguments,
    add_context_argument,
    add_features_argument,
    add_file_arguments,
    add_id_argument,
    add_log_arguments,
    add_model_argument,
    add_role_arguments,
    add_time_and_force,
)
from mabwiser_bart.cli.flags.values import name_list, whole_number
from mabwiser_bart.display.names import (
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
    add("table", type=Path, metavar="TABLE", help="one row per decision, with the model's context columns")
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
