"""`mabwiser-bart evaluate`: what policies would have earned on a log in a file."""

import argparse
import re
import warnings

from mabwiser_bart import ope
from mabwiser_bart.bandit.deciding.constraints import Constraints, limits_choices
from mabwiser_bart.baselines.arm_features import names_using_features
from mabwiser_bart.baselines.registry import check_name
from mabwiser_bart.cli.arguments import (
    file_options,
)
from mabwiser_bart.cli.constraints import arm_named, constraints_of
from mabwiser_bart.loop.scoring import on_log, with_arms_of
from mabwiser_bart.loop.table_model import TableModel
from mabwiser_bart.names import MODEL, PREFIX, REPLAYED_POLICIES, SHORT_LOG, SHORT_LOG_REPLAYS
from mabwiser_bart.ope.design.propensities import ESTIMATED_WARNING
from mabwiser_bart.ope.estimating.scores import is_reference
from mabwiser_bart.ope.evaluation import check_constraints
from mabwiser_bart.ope.log import Roles, screening_of
from mabwiser_bart.ope.log_file import read_log
from mabwiser_bart.ope.verdict.words import SAVED_MODEL
from mabwiser_bart.reports.evaluation_report import EvaluationReport


def run(args: argparse.Namespace) -> None:
    policies = [name.lower() for name in args.policies or [] if not is_reference(name)]
    for name in policies:
        check_name(name.removeprefix(PREFIX))
    model = _saved_model(args)
    roles = Roles(*(getattr(args, name) for name in Roles._fields))
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        log, table, features, frame = read_log(
            args.log,
            file_options(args),
            roles,
            context=args.context or (),
            after=args.after,
            propensity_of=args.propensity_of,
            arm_features=args.arm_features,
            skip_missing=args.skip_missing,
        )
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
        title = f"What {args.log.name} shows"
        report.write(args.out, title, notes, list(dict.fromkeys(cautions + evaluation.warnings)))


def _saved_model(args: argparse.Namespace) -> TableModel | None:
    model = args.model and TableModel.load(args.model)
    if model and model.has_costs != args.minimise:
        aim, advice = ("minimise", "add") if model.has_costs else ("maximise", "leave out")
        raise ValueError(f"{args.model} was fitted to {aim} its reward; {advice} --minimise")
    return model


def _default_policies(log: ope.Log, args: argparse.Namespace, constraints: Constraints | None) -> list[str]:
    """Replays take most of the time, and the answer hardly needs them."""
    is_about_replays = args.replays or args.uncorrected or args.resample == "log"
    if not is_about_replays or (constraints and limits_choices(constraints)):
        return [MODEL]
    return [*(name for name in REPLAYED_POLICIES if name != "bfts" or len(log) <= SHORT_LOG), MODEL]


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
        * (units == "rows" and not args.user and log.table_rows is None),
        *[replays] * any(not name.startswith(PREFIX) for name in policies),
        f"Context columns: {', '.join(log.contexts.columns) or '(none)'}",
    ]
