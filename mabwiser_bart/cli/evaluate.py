"""`mabwiser-bart evaluate`: what policies would have earned on a log in a file."""

import argparse
import re
import warnings
from dataclasses import replace

import pandas as pd

from mabwiser_bart import ope
from mabwiser_bart.bandit.deciding.constraints import Constraints, limits_choices
from mabwiser_bart.baselines.registry import check_name, names_using_features
from mabwiser_bart.campaign.columns import naming_by
from mabwiser_bart.campaign.options import FILE, Options, arm_named, with_limits
from mabwiser_bart.campaign.scoring import on_log, recorded_prices, with_arms_of
from mabwiser_bart.cli.options import (
    file_options,
    limits_of,
    name_of_source,
)
from mabwiser_bart.cli.terminal import tell_lines, with_flags
from mabwiser_bart.display.names import MODEL, PREFIX, REPLAYED_POLICIES, SHORT_LOG, SHORT_LOG_REPLAYS
from mabwiser_bart.errors import InputError, held_warnings
from mabwiser_bart.ledger.places import Decider, learned_at
from mabwiser_bart.ledger.settings import constraints_of
from mabwiser_bart.logs.arms import FeaturesFile
from mabwiser_bart.logs.roles import (
    PROBABILITY,
    columns_named_in,
    leave_out_details,
    leave_out_later,
    ledger_columns,
    rows_of_export,
    rows_with_arms,
    rows_with_rewards,
)
from mabwiser_bart.logs.screen import unread_columns
from mabwiser_bart.ope.evaluation import check_constraints
from mabwiser_bart.ope.log import Log, Roles, log_of_frame, screening_of
from mabwiser_bart.ope.propensities import ESTIMATED_WARNING, for_all_rows
from mabwiser_bart.ope.scores import is_reference
from mabwiser_bart.ope.words import SAVED_MODEL
from mabwiser_bart.reports.evaluation_report import EvaluationReport
from mabwiser_bart.tables.sources import read_table
from mabwiser_bart.tables.table import Table


def run(args: argparse.Namespace) -> None:
    policies = [name.lower() for name in args.policies or [] if not is_reference(name)]
    for name in policies:
        check_name(name.removeprefix(PREFIX))
    model = _saved_model(args)
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        log, table, features, frame = _read_log(args, model)
    frozen = {}
    if model:
        log = with_arms_of(model, log)
        frozen[SAVED_MODEL] = on_log(model, log, table, _options(args))
    limits = with_limits(recorded_prices(table, args.reward, log), Options(**limits_of(args)), log.arms)
    constraints = constraints_of(limits, log.arms)
    control = None if args.control is None else arm_named("control", args.control, log.arms)
    policies = policies if args.policies else _default_policies(log, args, constraints)
    check_constraints(log, policies, constraints)
    tell_lines(table.summary())
    notes = _describe(log, args, policies)
    if features:
        tell_lines(features.summary())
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
    report = EvaluationReport(evaluation, with_flags)
    (report.print_records if args.json else report.print)(notes)
    if args.out is not None:
        title = f"Which {table.find(args.action)!r} is best? From {name_of_source(args.log)}"
        report.write(args.out, title, notes, list(dict.fromkeys(cautions + evaluation.warnings)))


@held_warnings()
def _read_log(
    args: argparse.Namespace, model: Decider | None
) -> tuple[Log, Table, FeaturesFile | None, pd.DataFrame | None]:
    """The log, the table that it was read from, and the arms' features as a file and as a frame."""
    given = Roles(*(getattr(args, name) for name in Roles._fields))
    options = replace(file_options(args), remembered_encoding=model.settings.encoding if model else None)
    context, propensity_of = args.context or (), args.propensity_of
    could_be_stated, surely_columns = _is_stated(given.propensity), given._replace(propensity=None)
    expected = [*(surely_columns if could_be_stated else given), *context]
    table = read_table(args.log, options, expected, arm_columns=[given.action])
    table, given, about_export = _as_an_export(table, given)
    surely_columns = given._replace(propensity=None)
    table, about_arms = rows_with_arms(table, given.action, args.skip_missing)
    table, missing = rows_with_rewards(table, given.action, given.reward, args.skip_missing)
    roles = Roles(*(name and table.find(name) for name in surely_columns))
    try:
        roles = roles._replace(propensity=table.find(given.propensity))
    except ValueError as error:
        if not could_be_stated:
            raise InputError(f"{error} (--propensity also takes a number, randomised or estimated)") from None
    named = list(filter(None, roles._replace(period=None)))
    if len(set(named)) < len(named) or roles.period in (roles.action, roles.reward):
        twice = next(name for name in roles if name and roles.count(name) > 1)
        raise InputError(f"column {twice!r} is given two roles, but the flags must name different columns")
    columns = {roles.action: table.labels(roles.action)}
    columns |= {name: table.numbers(name) for name in (roles.reward, roles.weight, roles.trials) if name}
    if roles.propensity:
        columns[roles.propensity] = table.numbers(roles.propensity, may_have_gaps=True)
    features = FeaturesFile(args.arm_features, options, table, roles.action) if args.arm_features else None
    unseen = features.leave_out_copies(context) if features else []
    unseen = [
        *unseen,
        *leave_out_later(table, args.after, [roles.user, roles.allowed, roles.period, *context]),
    ]
    unseen += [name for name in leave_out_details(table) if name != roles.period]
    contexts = table.features(context, without=[*roles, *unseen])
    for name in filter(None, [roles.user, roles.allowed, roles.held_out]):
        columns[name] = table.labels(name).astype("category")
    others = unread_columns(table, [*contexts, *named, *unseen])
    if roles.period and roles.period not in contexts:
        others[roles.period] = table.labels(roles.period)
    frame = pd.DataFrame(others | dict(contexts.items()) | columns).set_axis(table.rows)
    roles = roles._replace(propensity=roles.propensity or for_all_rows(given.propensity))
    if propensity_of is not None:
        propensity_of = arm_named("propensity_of", propensity_of, frame[roles.action].unique().tolist())
    log = log_of_frame(frame, roles, list(contexts), bool(context), propensity_of)
    log.notes = [*log.notes, *about_export, *about_arms, *([missing.sentence()] if missing else [])]
    for name in contexts.columns.difference(log.contexts.columns, sort=False):
        table.leave_out(name, screening_of(log).left_out.get(name, "another total"))
    return log, table, features, features.of_arms(log.arms) if features else None


def _as_an_export(table: Table, roles: Roles) -> tuple[Table, Roles, list[str]]:
    """A campaign's export says which rows are final, who was held out, and what was on offer."""
    if not (names := ledger_columns(table)):
        return table, roles, []
    final = rows_of_export(table)
    if (
        table.has(PROBABILITY)
        and table.has(roles.propensity)
        and (has_chance := final.texts(roles.propensity) != "").any()
    ):
        final = final.take(has_chance)
    if "held_out" in names and (final.texts(names["held_out"]) == "1").any():
        roles = roles._replace(held_out=roles.held_out or names["held_out"])
    if (
        "arms_on_offer" in names
        and len(offers := set(final.texts(names["arms_on_offer"]))) > 1
        and "" not in offers
    ):
        roles = roles._replace(allowed=roles.allowed or names["arms_on_offer"])
    if people := columns_named_in(table, "key_column"):
        roles = roles._replace(user=roles.user or people[0])
    n_left_out = len(table.rows) - len(final.rows)
    note = (
        f"Left out {n_left_out:,} of the export's rows that have not matured, were withdrawn, or have no "
        "probability."
    )
    return final, roles, [note] if n_left_out else []


def _is_stated(propensity: str) -> bool:
    """Whether it is a number or a keyword. One out of range is refused once no column has that name."""
    try:
        return for_all_rows(propensity) is not None
    except ValueError:
        return True


def _options(args: argparse.Namespace) -> Options:
    return Options(context=args.context or (), **{name: getattr(args, name) for name in FILE})


def _saved_model(args: argparse.Namespace) -> Decider | None:
    model = args.model and learned_at(args.model, naming_by(args.log, _options(args)))
    if model and model.settings.minimise != args.minimise:
        aim, advice = ("maximise", "leave out") if args.minimise else ("minimise", "add")
        raise InputError(f"the model was fitted to {aim} its reward; {advice} --minimise")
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
    units = f"{n_users:,} {'users' if log.table_rows is None else 'groups'}" if n_users < len(log) else "rows"
    way = "resamples of" if args.resample == "scores" else "a replay on each resample of"
    replays = f"Replays of each learner: {_replays(log, args)}{' per resample' * (args.resample == 'log')}."
    return [
        f"{len(log):,} rows and {len(log.arms):,} arms. Intervals are 95%, from {way} the {units}.",
        *["Each row counts as another user; if users recur, give --user."]
        * (units == "rows" and not log.knows_users and log.table_rows is None),
        *[replays] * any(not name.startswith(PREFIX) for name in policies),
        f"Context columns: {', '.join(log.contexts.columns) or '(none)'}",
    ]
