"""What `evaluate` takes from a campaign: its model as a policy, and the prices in its export."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from ..ledger.blocks import taken
from ..ledger.model import contexts_of
from ..ledger.places import Decider
from ..logs.arms import ArmNames
from ..logs.roles import columns_named_in, ledger_columns
from ..mab import mab_of
from ..ope.frozen import OwnReading
from ..ope.log import Log
from ..tables.table import Table
from .deciding import read_cells
from .options import Options


def with_arms_of(model: Decider, log: Log) -> Log:
    """The log with its arms as the model has them: Python's 7 is a file's "7"."""
    arms, named = model.bandit.learner.arm_list.arms, copy.copy(log)
    places = ArmNames(arms).pair([str(arm) for arm in log.arms])
    named.arms = [arm if at is None else arms[at] for arm, at in zip(log.arms, places, strict=True)]
    return named


def recorded_prices(table: Table, reward: str, log: Log) -> dict[str, Any]:
    """Each arm's latest cost and value in an export, as stored limits. A further outcome has no price."""
    names, prices = ledger_columns(table), dict[str, Any]()
    if table.find(reward) in columns_named_in(table, "later_columns"):
        return prices
    arms = pd.Index(log.arms).astype(str)[log.arm_indices]
    for column, limit, neutral in (("cost", "costs", 0), ("reward_value", "reward_value", 1)):
        if column in names:
            cells = table.numbers(names[column], may_have_gaps=True)
            cells = cells if log.table_rows is None else cells.iloc[log.table_rows]
            latest = cells.groupby(arms.to_numpy()).last().fillna(neutral)
            if (latest != neutral).any():
                prices[limit] = latest.to_dict()
    return prices


def on_log(model: Decider, log: Log, table: Table, options: Options) -> OwnReading:
    """The cells are read again as `decide` would read them, so the model needs none of the log's choices."""
    _, cells, settings = read_cells(table, model, options)
    rows = np.arange(len(table.rows)) if log.table_rows is None else log.table_rows
    contexts = contexts_of(model.bandit.learner, settings, taken(cells, rows), len(rows))
    return OwnReading(mab_of(model.bandit), contexts, settings.sign * log.rewards)
