"""A user's file as a log."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from mabwiser_bart.held_warnings import held_warnings
from mabwiser_bart.ope.design.columns import unread_columns
from mabwiser_bart.ope.design.propensities import for_all_rows
from mabwiser_bart.ope.log import Log, Roles, log_of_frame, screening_of
from mabwiser_bart.tables.arm_names import ArmNames
from mabwiser_bart.tables.details import leave_out_details
from mabwiser_bart.tables.features_file import FeaturesFile
from mabwiser_bart.tables.missing_rewards import numbers_with_gaps, rows_with_arms, rows_with_rewards
from mabwiser_bart.tables.roles import leave_out_later
from mabwiser_bart.tables.table import FileOptions, Table, read_table


class LogOfFile(NamedTuple):
    log: Log
    table: Table
    features: FeaturesFile | None
    feature_frame: pd.DataFrame | None


@held_warnings()
def read_log(
    path: Path,
    options: FileOptions,
    given: Roles,
    *,
    context: Sequence[str] = (),
    after: Sequence[str] = (),
    propensity_of: str | None = None,
    arm_features: Path | None = None,
    skip_missing: bool = False,
) -> LogOfFile:
    could_be_stated, surely_columns = _is_stated(given.propensity), given._replace(propensity=None)
    table = read_table(path, options, [*(surely_columns if could_be_stated else given), *context])
    table, about_arms = rows_with_arms(table, given.action, skip_missing)
    table, missing = rows_with_rewards(table, given.action, given.reward, skip_missing)
    roles = Roles(*(name and table.find(name) for name in surely_columns))
    try:
        roles = roles._replace(propensity=table.find(given.propensity))
    except ValueError as error:
        if not could_be_stated:
            raise ValueError(f"{error} (--propensity also takes a number, randomised or estimated)") from None
    named = list(filter(None, roles._replace(period=None)))
    if len(set(named)) < len(named) or roles.period in (roles.action, roles.reward):
        twice = next(name for name in roles if name and roles.count(name) > 1)
        raise ValueError(f"column {twice!r} is given two roles, but the flags must name different columns")
    columns = {roles.action: table.labels(roles.action)}
    columns |= {name: table.numbers(name) for name in (roles.reward, roles.weight, roles.trials) if name}
    if roles.propensity:
        columns[roles.propensity] = numbers_with_gaps(table, roles.propensity)
    features = FeaturesFile(arm_features, options, table, roles.action) if arm_features else None
    unseen = features.leave_out_copies(context) if features else []
    unseen = [*unseen, *leave_out_later(table, after, [roles.user, roles.allowed, roles.period, *context])]
    unseen += [name for name in leave_out_details(table) if name != roles.period]
    contexts = table.features(context, without=[*roles, *unseen])
    for name in filter(None, [roles.user, roles.allowed, roles.held_out]):
        columns[name] = table.labels(name).astype("category")
    others = unread_columns(table, [*contexts, *named, *unseen])
    if roles.period and roles.period not in contexts:
        others[roles.period] = table.labels(roles.period)
    frame = pd.DataFrame(others | dict(contexts.items()) | columns).set_axis(table.rows)
    roles = roles._replace(propensity=roles.propensity or for_all_rows(given.propensity))
    arms = frame[roles.action].unique().tolist()
    if propensity_of is not None and (at := ArmNames(arms).find(propensity_of)) is not None:
        propensity_of = arms[at]
    log = log_of_frame(frame, roles, list(contexts), bool(context), propensity_of)
    log.notes = [*log.notes, *about_arms, *([missing.sentence()] if missing else [])]
    for name in contexts.columns.difference(log.contexts.columns, sort=False):
        table.leave_out(name, screening_of(log).left_out.get(name, "another total"))
    return LogOfFile(log, table, features, features.of_arms(log.arms) if features else None)


def _is_stated(propensity: str) -> bool:
    """Whether it is a number or a keyword. One out of range is refused once no column has that name."""
    try:
        return for_all_rows(propensity) is not None
    except ValueError:
        return True
