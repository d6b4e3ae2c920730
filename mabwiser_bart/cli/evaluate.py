"""`mabwiser-bart evaluate`: what policies would have earned on a log in a file."""

import argparse
import re
import sys
import warnings
from functools import partial
from pathlib import Path

import pandas as pd

from mabwiser_bart import ope
from mabwiser_bart.baselines import POLICY_NAMES
from mabwiser_bart.baselines.arm_features import names_using_features
from mabwiser_bart.baselines.registry import check_name
from mabwiser_bart.cli.arguments import (
    add_features_argument,
    add_file_arguments,
    file_options,
    name_list,
    whole_number,
)
from mabwiser_bart.extras import require
from mabwiser_bart.ope.context_columns import LeakWarning, honest_columns
from mabwiser_bart.ope.design.propensities import ESTIMATED, ESTIMATED_WARNING, RANDOMISED, for_all_rows
from mabwiser_bart.ope.estimating.fitted import PREFIX
from mabwiser_bart.ope.estimating.scores import is_reference
from mabwiser_bart.ope.verdict.judging import reach_verdict
from mabwiser_bart.reports.evaluation_report import EvaluationReport
from mabwiser_bart.tables.features_file import FeaturesFile
from mabwiser_bart.tables.table import Table, read_table

DEFAULT_POLICIES = ["bfts", "bfts-tuned", "linucb", "lints", "fitted:bfts-tuned"]
# On a short log, the luck of one replay is as large as the gaps between good policies. On a long one,
# a replay of the paper's algorithm is slow.
SHORT_LOG, SHORT_LOG_REPLAYS = 50_000, 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("log", type=Path, metavar="LOG", help="CSV, TSV, xlsx, Parquet or JSON Lines; rows in time order")
    add("--action", required=True, metavar="COL", help="the arm that was played")
    add("--reward", required=True, metavar="COL", help="what it earned")
    add("--minimise", action="store_true", help="the reward is a cost")
    add(
        "--propensity",
        required=True,
        metavar="COL",
        help="the chance that this arm had: a column, a number such as 1/3, randomised or estimated",
    )
    add("--context", type=name_list, metavar="A,B", help="what was known before (default: the other columns)")
    add("--cluster", metavar="COL", help="the user, if one has several rows")
    add("--allowed", metavar="COL", help="the arms that were on offer, separated by |")
    add_features_argument(parser, "with its features, for bfts-tuned")
    add(
        "--policies",
        type=name_list,
        metavar="A,B",
        help=f"from {', '.join(POLICY_NAMES)}, each also as {PREFIX}NAME "
        f"(default: {','.join(DEFAULT_POLICIES)}, without bfts past {SHORT_LOG:,} rows)",
    )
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
    add_file_arguments(parser)


def run(args: argparse.Namespace) -> None:
    policies = [name.lower() for name in args.policies or [] if not is_reference(name)]
    for name in policies:
        check_name(name.removeprefix(PREFIX))
    # Warnings wait until the log is known to be sound, so that a mistake in it is told in one line.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        table, features, log = _read_log(args)
        frame = features.of_arms(log.arms) if features else None
    require("obp.ope", "ope")
    table.print_readings()
    policies = policies if args.policies else _default_policies(log)
    notes = _describe(log, args, policies)
    if features:
        features.print_readings()
        usable = names_using_features([name.removeprefix(PREFIX) for name in policies])
        users = [name for name in policies if name.removeprefix(PREFIX) in usable]
        notes.append(features.about_use(users, policies, len(log.arms)))
    doubts = list(dict.fromkeys(str(warning.message) for warning in caught))
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=1)
    warnings.filterwarnings("ignore", re.escape(ESTIMATED_WARNING))  # told above
    evaluation = ope.evaluate(
        log,
        policies,
        arm_features=frame,
        n_replays=_replays(log, args),
        n_bootstrap=args.bootstrap,
        resample=args.resample,
        seed=args.seed,
        n_jobs=args.jobs,
        progress=sys.stderr.isatty(),
        correct_skew=not args.uncorrected,
        minimise=args.minimise,
    )
    verdict = reach_verdict(evaluation, log, args.seed, trust_learners=args.resample == "scores")
    report = EvaluationReport(
        evaluation, verdict, table.find(args.reward), len(log), _conditions(log, caught)
    )
    (report.print_records if args.json else report.print)(notes)
    if args.out is not None:
        title = f"Which policy is best on {args.log.name}?"
        report.write(args.out, title, notes, list(dict.fromkeys(doubts + evaluation.warnings)))


def _default_policies(log: ope.Log) -> list[str]:
    return [name for name in DEFAULT_POLICIES if name != "bfts" or len(log) <= SHORT_LOG]


def _read_log(args: argparse.Namespace) -> tuple[Table, FeaturesFile | None, ope.Log]:
    roles = [args.action, args.reward, args.cluster, args.allowed]
    could_be_stated = _is_stated(args.propensity)
    expected = roles + (args.context or []) + [args.propensity] * (not could_be_stated)
    table = read_table(args.log, file_options(args), expected=expected)
    action, reward, cluster, offers = (name and table.find(name) for name in roles)
    try:
        propensity = table.find(args.propensity)
    except ValueError as error:
        if not could_be_stated:
            raise ValueError(f"{error} (--propensity also takes a number, randomised or estimated)") from None
        propensity = None
    named = list(filter(None, [action, reward, propensity, cluster, offers]))
    if len(set(named)) < len(named):
        raise ValueError(
            "--action, --reward, --propensity, --cluster and --allowed must name different columns"
        )
    columns = {action: table.labels(action), reward: table.numbers(reward)}
    if propensity:
        columns[propensity] = table.numbers(propensity)
    features = (
        FeaturesFile(args.arm_features, file_options(args), table, action) if args.arm_features else None
    )
    of_arm = features.leave_out_copies(args.context) if features else []
    contexts = table.features(args.context, without=[*named, *of_arm])
    frame = pd.DataFrame(dict(contexts.items()) | columns)
    for name in filter(None, [cluster, offers]):
        frame[name] = table.labels(name).astype("category")
    stated = None if propensity else for_all_rows(args.propensity)
    log_with = partial(
        ope.Log.from_frame, frame.set_axis(table.rows), action, reward, cluster=cluster, allowed=offers
    )
    if stated is None:
        bare = log_with(propensity, context=list(contexts))
    else:  # propensities that rest on the context wait until it is chosen
        with warnings.catch_warnings(action="ignore"):
            bare = log_with(RANDOMISED if stated == ESTIMATED else stated)
    kept = honest_columns(
        contexts,
        bare.arm_indices,
        bare.rewards,
        bare.cluster_indices,
        None if stated == ESTIMATED else bare.propensities,
        were_named=bool(args.context),
        keep_causes=stated == ESTIMATED,
    )
    for name in contexts.columns.difference(kept, sort=False):
        table.leave_out(name, "seems written after the decision")
    return table, features, log_with(propensity or stated, context=kept)


def _is_stated(propensity: str) -> bool:
    """Whether it is a number or a keyword. One out of range is refused once no column has that name."""
    try:
        return for_all_rows(propensity) is not None
    except ValueError:
        return True


def _replays(log: ope.Log, args: argparse.Namespace) -> int:
    return args.replays or (SHORT_LOG_REPLAYS if len(log) <= SHORT_LOG and args.resample == "scores" else 1)


def _describe(log: ope.Log, args: argparse.Namespace, policies: list[str]) -> list[str]:
    units = f"{log.n_clusters:,} clusters" if args.cluster else "rows"
    way = "resamples of" if args.resample == "scores" else "a replay on each resample of"
    replays = f"Replays of each learner: {_replays(log, args)}{' per resample' * (args.resample == 'log')}."
    return [
        f"{len(log):,} rows and {len(log.arms):,} arms. Intervals are 95%, from {way} the {units}.",
        *["Each row counts as another user; if users recur, give --cluster."] * (not args.cluster),
        *[replays] * any(not name.startswith(PREFIX) for name in policies),
        f"Context columns: {', '.join(log.contexts.columns) or '(none)'}",
    ]


def _conditions(log: ope.Log, caught: list[warnings.WarningMessage]) -> list[str]:
    """What the answer rests on, and the log cannot show."""
    leaks = [each.message.column for each in caught if isinstance(each.message, LeakWarning)]
    said = [
        f"All this is wrong unless {name!r} was known before the decision, and it seems not to have been: "
        "take it out of --context."
        for name in leaks
        if name in log.contexts
    ]
    if log.propensity_source == ESTIMATED:
        said.append("All this holds only if nothing but the context drove the logged choices.")
    return said
