"""A user's file as a log."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from mabwiser_bart.held_warnings import held_warnings
from mabwiser_bart.ope.design.columns import unread_columns
from mabwiser_bart.ope.design.propensities import for_all_rows
from mabwiser_bart.ope.log import Log, log_of_frame, screening_of
from mabwiser_bart.tables.details import leave_out_details
from mabwiser_bart.tables.features_file import FeaturesFile
from mabwiser_bart.tables.missing_rewards import MissingRewards, rows_with_rewards
from mabwiser_bart.tables.roles import leave_out_later
from mabwiser_bart.tables.table import FileOptions, Table, read_table


@dataclass(frozen=True)
class Roles:
    """The columns that the user has named."""

    action: str
    reward: str
    propensity: str  # or a number or keyword
    context: Sequence[str] | None = None
    user: str | None = None
    allowed: str | None = None
    period: str | None = None
    weight: str | None = None
    after: Sequence[str] = ()


class LogOfFile(NamedTuple):
    log: Log
    table: Table
    features: FeaturesFile | None
    feature_frame: pd.DataFrame | None
    missing: MissingRewards | None


@held_warnings()
def read_log(
    path: Path, options: FileOptions, roles: Roles, arm_features: Path | None, skip_missing: bool
) -> LogOfFile:
    given = [roles.action, roles.reward, roles.user, roles.allowed, roles.period, roles.weight]
    could_be_stated = _is_stated(roles.propensity)
    expected = [*given, *(roles.context or []), *[roles.propensity] * (not could_be_stated)]
    table = read_table(path, options, expected)
    table, missing = rows_with_rewards(table, roles.action, roles.reward, skip_missing)
    action, reward = table.find(roles.action), table.find(roles.reward)
    user, offers, period, weight = (name and table.find(name) for name in given[2:])
    try:
        propensity = table.find(roles.propensity)
    except ValueError as error:
        if not could_be_stated:
            raise ValueError(f"{error} (--propensity also takes a number, randomised or estimated)") from None
        propensity = None
    named = list(filter(None, [action, reward, propensity, user, offers, weight]))
    if len(set(named)) < len(named) or period in (action, reward):
        raise ValueError(
            "--action, --reward, --propensity, --user, --period, --weight and --allowed must name different "
            "columns"
        )
    columns = {action: table.labels(action)}
    columns |= {name: table.numbers(name) for name in (reward, propensity, weight) if name}
    features = FeaturesFile(arm_features, options, table, action) if arm_features else None
    unseen = features.leave_out_copies(roles.context) if features else []
    unseen = [*unseen, *leave_out_later(table, roles.after, [user, offers, period, *(roles.context or [])])]
    unseen += [name for name in leave_out_details(table) if name != period]
    contexts = table.features(roles.context, without=[*named, *unseen, period])
    columns |= {name: table.labels(name).astype("category") for name in (user, offers) if name}
    others = unread_columns(table, [*contexts, *named, *unseen])
    if period and period not in contexts:
        others[period] = table.labels(period)
    frame = pd.DataFrame(others | dict(contexts.items()) | columns).set_axis(table.rows)
    chances = propensity or for_all_rows(roles.propensity)
    declared, candidates = (list(contexts), None) if roles.context else ([], list(contexts))
    log = log_of_frame(frame, action, reward, chances, declared, user, offers, period, weight, candidates)
    for name, reason in screening_of(log).left_out.items():
        table.leave_out(str(name), reason)
    return LogOfFile(log, table, features, features.of_arms(log.arms) if features else None, missing)


def _is_stated(propensity: str) -> bool:
    """Whether it is a number or a keyword. One out of range is refused once no column has that name."""
    try:
        return for_all_rows(propensity) is not None
    except ValueError:
        return True
