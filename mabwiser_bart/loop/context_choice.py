"""Which columns of its first log a model takes for the context."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from mabwiser_bart.loop.results import LogFile, Results
from mabwiser_bart.ope.design.columns import unread_columns
from mabwiser_bart.ope.design.dependence import Assignment
from mabwiser_bart.ope.design.propensities import arm_shares
from mabwiser_bart.ope.design.screen import Declared, Screening, screen
from mabwiser_bart.tables.details import leave_out_details
from mabwiser_bart.tables.features_file import FeaturesFile
from mabwiser_bart.tables.reading.cells import plain
from mabwiser_bart.tables.roles import leave_out_later
from mabwiser_bart.tables.table import Table

_SURE = 1e-3  # the chance of so strong a link to the arm
_OFFERS = "the arms on offer"


def choose_context(
    table: Table, log: LogFile, results: Results, named: Sequence[str], features: FeaturesFile | None
) -> pd.DataFrame:
    """The columns of --context, or else those that `evaluate` would pick. ``named`` have other roles."""
    unseen = [*map(table.find, log.roles), *leave_out_details(table)]
    unseen += leave_out_later(table, log.after, [*log.context, log.user, log.period])
    taken = [*unseen, *map(table.find, named)]
    for name in [] if log.context else _lists_of_arms(table, taken, results.arms):
        taken.append(name)
        table.leave_out(name, _OFFERS)
        warnings.warn(f"column {name!r} is left out as {_OFFERS}; if not, name it in --context", stacklevel=1)
    taken += features.leave_out_copies(log.context) if features else []
    factors = {table.find(name) for name in (log.user, log.period) if name}
    context = [name for name in log.context if table.find(name) not in factors]
    if log.context and not context:
        taken = table.names
    contexts = table.features(context, without=taken)
    rewards = pd.Series(results.rewards, name=table.find(log.reward))
    people = (
        pd.factorize(results.factors[table.find(log.user)], use_na_sentinel=False)[0] if log.user else None
    )
    told = Declared(list(contexts) if log.context else (), users=people)
    others = pd.DataFrame(unread_columns(table, [*contexts, *unseen, *factors]))
    arms = pd.factorize(results.arms)[0]
    found = screen(pd.concat([contexts, others], axis=1), list(contexts), arms, rewards, told)
    for caution in [*found.warnings, *_undeclared(found, log, arms)]:
        warnings.warn(caution, stacklevel=1)
    for column, reason in found.left_out.items():
        table.leave_out(str(column), reason)
    for name in pd.Index(table.names).difference(list(table.readings), sort=False):
        table.leave_out(name, "not in --context")
    return contexts[found.context]


def _undeclared(found: Screening, log: LogFile, arms: np.ndarray) -> Iterator[str]:
    """What the log shows of its design, and the model will not know."""
    risk = "so the model may take its effect for the arms'"
    if found.units and found.units.column is not None and not log.user:
        yield f"column {found.units.column!r} seems to name people or groups; declare it with --user"
    outside = [name for name in found.undecided if name not in found.context]
    for name in outside:
        is_date = found.columns[name].is_date
        if found.predictors.get(name, 1) < _SURE and not (is_date and log.period):
            flag = "--period" if is_date else "--context if it was known before, or else in --after"
            yield f"the arms differ in {name!r}, which is no context, {risk}; name it in {flag}"
    assignment = Assignment(arms, arm_shares(arms, None), found.clusters)
    if not (log.period or found.predictors or assignment.is_sorted_by_arm) and assignment.drifts():
        yield f"the arms' shares change with time along the log, {risk}; name the day or week in --period"


def _lists_of_arms(table: Table, taken: Sequence[str], arms: np.ndarray) -> list[str]:
    """The columns that `evaluate` is told of by --allowed."""
    found, top = [], table.as_typed().head(1000)
    for position, name in enumerate(table.names):
        offers = [[arm.strip() for arm in cell.split("|")] for cell in top.iloc[:, position]]
        if (
            name not in taken
            and max(map(len, offers)) > 1
            and all(plain(str(arm)) in map(plain, row) for arm, row in zip(arms, offers, strict=False))
        ):
            found.append(name)
    return found
