"""Which columns of its first log a model takes for the context."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mabwiser_bart.loop.results import LogFile, Results
from mabwiser_bart.ope.design.screen import Declared, screen
from mabwiser_bart.tables.details import leave_out_details
from mabwiser_bart.tables.features_file import FeaturesFile
from mabwiser_bart.tables.reading.cells import plain
from mabwiser_bart.tables.roles import leave_out_later
from mabwiser_bart.tables.table import Table

_OFFERS = "the arms on offer"


def choose_context(
    table: Table, log: LogFile, results: Results, named: Sequence[str], features: FeaturesFile | None
) -> pd.DataFrame:
    """The columns of --context, or else those that `evaluate` would pick. ``named`` have other roles."""
    taken = [*map(table.find, (*log.roles, *named)), *leave_out_details(table)]
    taken += leave_out_later(table, log.after, [*log.context, log.user, log.period])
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
    found = screen(contexts, list(contexts), pd.factorize(results.arms)[0], rewards, told)
    for caution in found.warnings:
        warnings.warn(caution, stacklevel=1)
    for column, reason in found.left_out.items():
        table.leave_out(str(column), reason)
    for name in pd.Index(table.names).difference(list(table.readings), sort=False):
        table.leave_out(name, "not in --context")
    return contexts[found.context]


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
