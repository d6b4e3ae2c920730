"""Each command's own flags."""

import argparse
from collections.abc import Callable
from pathlib import Path

from mabwiser_bart.cli.flags.groups import (
    add_after_argument,
    add_constraint_arguments,
    add_context_argument,
    add_features_argument,
    add_file_arguments,
    add_id_argument,
    add_log_arguments,
    add_model_argument,
)
from mabwiser_bart.cli.flags.values import name_list, whole_number
from mabwiser_bart.names import (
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
    add(
        "--rounds", type=whole_number(1), default=2000, metavar="N", help="decisions in a run (default: 2000)"
    )
    add("--reps", type=whole_number(1), default=2, metavar="N", help="replications (default: 2)")
    parser.epilog = f"Without --out, the plot and the report go to {DEMO_FOLDER}."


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
    add("--model", type=Path, metavar="FILE", help="also score this saved model, as decide would use it")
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


def _fit(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_log_arguments(parser)
    add_id_argument(parser)
    add_model_argument(parser, "the file to write")
    add(
        "--context",
        type=name_list,
        default=[],
        metavar="A,B",
        help="what was known before (default: the rest)",
    )
    add_after_argument(parser)
    add("--user", metavar="COL", help="the person, who then gets effects of their own")
    add("--period", metavar="COL", help="the day or week (default: each file is a period of its own)")
    add("--window", type=whole_number(1), metavar="N", help="keep only the latest N rows (default: all)")
    add_features_argument(parser, "with its features; arms that the log lacks are added")
    add("--overwrite", action="store_true", help="replace the model's file if it exists")
    add_file_arguments(parser)


def _decide(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("table", type=Path, metavar="TABLE", help="one row per decision, with the model's context columns")
    add_model_argument(parser, "the file that fit wrote")
    add("--key", metavar="COL", help="an id; its arm then does not depend on the order of the rows")
    add("--to", type=Path, metavar="FILE", help="the CSV file to write (default: standard output)")
    add("--details", action="store_true", help="add decision_id, for update, and each arm's expected reward")
    add("--best", action="store_true", help="give each row its best arm, and explore nothing")
    add("--allowed", metavar="COL", help="the arms that are on offer, separated by |")
    add_context_argument(parser)
    add_constraint_arguments(parser, "the table's rows")
    add_file_arguments(parser)


def _update(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_log_arguments(parser)
    add_id_argument(parser)
    add_model_argument(parser, "the file to change")
    add("--new-arms", type=name_list, default=[], metavar="A,B", help="arms to add to the model")
    add(
        "--remove-arms",
        action="extend",
        type=name_list,
        default=[],
        metavar="A,B",
        help="arms to remove from it",
    )
    add_features_argument(parser, "for a model that has features; its new arms are added")
    add("--keep-repeats", action="store_true", help="add rows even if they seem to have been learned before")
    add_context_argument(parser)
    add_file_arguments(parser)


def _status(parser: argparse.ArgumentParser) -> None:
    add_model_argument(parser, "the file that fit wrote")


OWN_FLAGS: dict[str, Callable[[argparse.ArgumentParser], None]] = {
    "demo": _demo,
    "compare": _compare,
    "evaluate": _evaluate,
    "fit": _fit,
    "decide": _decide,
    "update": _update,
    "status": _status,
}
