"""`mabwiser-bart evaluate`: what policies would have earned on a log in a file."""

import argparse
import re
import warnings
from pathlib import Path

from mabwiser_bart import ope
from mabwiser_bart.bandit.deciding.constraints import Constraints, limits_choices
from mabwiser_bart.baselines import POLICY_NAMES
from mabwiser_bart.baselines.arm_features import names_using_features
from mabwiser_bart.baselines.registry import check_name
from mabwiser_bart.cli.arguments import (
    add_after_argument,
    add_features_argument,
    add_file_arguments,
    file_options,
    name_list,
    whole_number,
)
from mabwiser_bart.cli.constraints import add_constraint_arguments, arm_named, constraints_of
from mabwiser_bart.loop.scoring import on_log, with_arms_of
from mabwiser_bart.loop.table_model import TableModel
from mabwiser_bart.ope.design.propensities import ESTIMATED_WARNING
from mabwiser_bart.ope.estimating.fitted import PREFIX
from mabwiser_bart.ope.estimating.scores import is_reference
from mabwiser_bart.ope.evaluation import check_constraints
from mabwiser_bart.ope.log import screening_of
from mabwiser_bart.ope.log_file import Roles, read_log
from mabwiser_bart.ope.verdict.words import MODEL, SAVED_MODEL
from mabwiser_bart.reports.evaluation_report import EvaluationReport

DEFAULT_POLICIES = ["bfts", "bfts-tuned", "linucb", "lints", MODEL]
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
    add_after_argument(parser)
    add("--user", "--cluster", metavar="COL", help="the user, if one has several rows")
    add("--period", metavar="COL", help="the day or week, within which the arms are compared")
    add("--weight", metavar="COL", help="how many rows each row counts as")
    add("--skip-missing", action="store_true", help="leave out rows whose reward is still empty")
    add("--allowed", metavar="COL", help="the arms that were on offer, separated by |")
    add_features_argument(parser, "with its features, for bfts-tuned")
    add(
        "--policies",
        type=name_list,
        metavar="A,B",
        help=f"from {', '.join(POLICY_NAMES)}, each also as {PREFIX}NAME "
        f"(default: {MODEL}; --json and --out add {','.join(DEFAULT_POLICIES[:-1])}, without bfts past "
        f"{SHORT_LOG:,} rows)",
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


def run(args: argparse.Namespace) -> None:
    policies = [name.lower() for name in args.policies or [] if not is_reference(name)]
    for name in policies:
        check_name(name.removeprefix(PREFIX))
    model = _saved_model(args)
    named = args.context, args.user, args.allowed, args.period, args.weight, args.after
    roles = Roles(args.action, args.reward, args.propensity, *named)
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        log, table, features, frame, missing = read_log(
            args.log, file_options(args), roles, args.arm_features, args.skip_missing
        )
    log.notes = [*log.notes, *([missing.sentence()] if missing else [])]
    frozen = {}
    if model:
        log = with_arms_of(model, log)
        frozen[SAVED_MODEL] = on_log(
            model, log, table, args.log, file_options(args), model.context or args.context or []
        )
    constraints = constraints_of(args, log.arms)
    control = None if args.control is None else arm_named("--control", args.control, log.arms)
    policies = policies if args.policies else _default_policies(log, args, constraints)
    check_constraints(log, policies, constraints)
    table.print_readings()
    notes = _describe(log, args, policies)
    if features:
        features.print_readings()
        usable = names_using_features([name.removeprefix(PREFIX) for name in policies])
        users = [name for name in policies if name.removeprefix(PREFIX) in usable]
        notes.append(features.about_use(users, policies, len(log.arms)))
    cautions = [str(warning.message) for warning in caught]
    for caution in cautions:
        warnings.warn(caution, stacklevel=1)
    warnings.filterwarnings("ignore", re.escape(ESTIMATED_WARNING))  # told above
    evaluation = ope.evaluate(
        log,
        policies,
        frozen=frozen,
        constraints=constraints,
        control=control,
        arm_features=frame,
        n_replays=_replays(log, args),
        n_bootstrap=args.bootstrap,
        resample=args.resample,
        seed=args.seed,
        n_jobs=args.jobs,
        progress=True,
        correct_skew=not args.uncorrected,
        minimise=args.minimise,
    )
    report = EvaluationReport(evaluation)
    (report.print_records if args.json else report.print)(notes)
    if args.out is not None:
        title = f"Which policy is best on {args.log.name}?"
        report.write(args.out, title, notes, list(dict.fromkeys(cautions + evaluation.warnings)))


def _saved_model(args: argparse.Namespace) -> TableModel | None:
    model = args.model and TableModel.load(args.model)
    if model and model.has_costs != args.minimise:
        aim, advice = ("minimise", "add") if model.has_costs else ("maximise", "leave out")
        raise ValueError(f"{args.model} was fitted to {aim} its reward; {advice} --minimise")
    return model


def _default_policies(log: ope.Log, args: argparse.Namespace, constraints: Constraints | None) -> list[str]:
    """Replays take most of the time, and the answer hardly needs them. Programs that read records do."""
    is_about_replays = args.replays or args.uncorrected or args.resample == "log"
    if not (args.json or args.out or is_about_replays) or (constraints and limits_choices(constraints)):
        return [MODEL]
    return [name for name in DEFAULT_POLICIES if name != "bfts" or len(log) <= SHORT_LOG]


def _replays(log: ope.Log, args: argparse.Namespace) -> int:
    return args.replays or (SHORT_LOG_REPLAYS if len(log) <= SHORT_LOG and args.resample == "scores" else 1)


def _describe(log: ope.Log, args: argparse.Namespace, policies: list[str]) -> list[str]:
    n_users = screening_of(log).clusters.max() + 1
    units = f"{n_users:,} users" if n_users < len(log) else "rows"
    way = "resamples of" if args.resample == "scores" else "a replay on each resample of"
    replays = f"Replays of each learner: {_replays(log, args)}{' per resample' * (args.resample == 'log')}."
    return [
        f"{len(log):,} rows and {len(log.arms):,} arms. Intervals are 95%, from {way} the {units}.",
        *["Each row counts as another user; if users recur, give --user."]
        * (units == "rows" and not args.user),
        *[replays] * any(not name.startswith(PREFIX) for name in policies),
        f"Context columns: {', '.join(log.contexts.columns) or '(none)'}",
    ]
