"""Which columns of its first log a model takes for the context."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import InputError
from ..ledger.blocks import Columns
from ..ledger.settings import Settings
from ..logs.arms import FeaturesFile
from ..logs.assignment import Assignment, arm_shares
from ..logs.roles import leave_out_details, leave_out_later
from ..logs.screen import Declared, Screening, screen, unread_columns
from ..tables.cells import plain
from ..tables.table import Table
from .columns import as_columns
from .feed_reading import action_in
from .options import Options

_SURE = 1e-3  # the chance of so strong a link to the arm
_OFFERS = "the arms on offer"


def choose_context(
    table: Table, settings: Settings, options: Options, features: FeaturesFile | None
) -> tuple[Settings, Columns]:
    """The columns that the user names, or else those that `evaluate` would pick."""
    action, reward = (
        table.find(action_in(table, settings, options)),
        table.find(options.reward or settings.reward or "reward"),
    )
    rewards = table.numbers(reward, may_have_gaps=True).fillna(
        np.nan if settings.default_reward is None else settings.default_reward
    )
    played, named = table.texts(action), options.context
    results = [table.find(name) for name in (settings.weight, *settings.outcomes) if name and table.has(name)]
    unseen = [action, reward, *results, *leave_out_details(table)]
    unseen += leave_out_later(table, options.after, [*named, settings.user, settings.period])
    factors = [table.find(name) for name in (settings.user, settings.period) if name]
    key = [table.find(settings.key)] if settings.key and table.has(settings.key) else []
    taken = [*unseen, *factors, *key, *map(table.find, options.id)]
    for name in [] if named else _lists_of_arms(table, taken, played):
        taken.append(name)
        table.leave_out(name, _OFFERS)
        warnings.warn(f"column {name!r} is left out as {_OFFERS}; if not, name it in `context`", stacklevel=1)
    taken += features.leave_out_copies(named) if features else []
    context = [name for name in named if table.find(name) not in factors]
    contexts = table.features(context, without=table.names if named and not context else taken)
    if both := [name for name in (action, reward, *results) if name in contexts]:
        raise InputError(f"{both[0]!r} is in the context, so it cannot be the action, the weight or a result")
    is_given, person = rewards.notna().to_numpy(), settings.user or next(iter(key), None)
    people = pd.factorize(table.texts(person)[is_given])[0] if person else None
    others = pd.DataFrame(unread_columns(table, [*contexts, *unseen, *factors, *key]))
    arms, evidence = pd.factorize(played[is_given])[0], pd.concat([contexts, others], axis=1)
    told = Declared(list(contexts) if named else (), users=people)
    found = screen(
        evidence[is_given].reset_index(drop=True),
        list(contexts),
        arms,
        rewards[is_given].reset_index(drop=True),
        told,
    )
    for caution in [*found.warnings, *_undeclared(found, settings, arms)]:
        warnings.warn(caution, stacklevel=1)
    for column, reason in found.left_out.items():
        table.leave_out(str(column), reason)
    chosen = list(map(str, found.context))
    return replace(settings, context=chosen, readings=table.readings), as_columns(contexts[chosen])


def _undeclared(found: Screening, settings: Settings, arms: np.ndarray) -> Iterator[str]:
    """What the log shows of its design, and the model will not know. It finds dates by itself."""
    risk = "so the model may take its effect for the arms'"
    if found.units and found.units.column is not None and not (settings.user or settings.key):
        yield f"column {found.units.column!r} seems to name people or groups; declare it with `user`"
    for name in found.undecided:
        if (
            name not in found.context
            and found.predictors.get(name, 1) < _SURE
            and not found.columns[name].is_date
        ):
            yield (
                f"the arms differ in {name!r}, which is no context, {risk}; name it in `context` if it was "
                "known before, or else in `after`"
            )
    assignment = Assignment(arms, arm_shares(arms, None), found.clusters)
    if not (settings.period or found.predictors or assignment.is_sorted_by_arm) and assignment.drifts():
        yield f"the arms' shares change with time along the log, {risk}; name the day or week in `period`"


def _lists_of_arms(table: Table, taken: Sequence[str], arms: np.ndarray) -> list[str]:
    """The columns that `evaluate` takes as ``allowed``."""
    found = []
    for name in table.names:
        offers = [[arm.strip() for arm in cell.split("|")] for cell in table.texts(name, slice(1000))]
        if (
            name not in taken
            and max(map(len, offers)) > 1
            and all(plain(str(arm)) in map(plain, row) for arm, row in zip(arms, offers, strict=False))
        ):
            found.append(name)
    return found
