"""A saved model as a policy that `evaluate` can score."""

import copy

import numpy as np

from ..ledger.blocks import taken
from ..ledger.model import contexts_of
from ..ledger.places import Decider
from ..logs.arms import ArmNames
from ..mab import mab_of
from ..ope.estimating.frozen import OwnReading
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


def on_log(model: Decider, log: Log, table: Table, options: Options) -> OwnReading:
    """The cells are read again as `decide` would read them, so the model needs none of the log's choices."""
    _, cells, settings = read_cells(table, model, options)
    rows = np.arange(len(table.rows)) if log.table_rows is None else log.table_rows
    contexts = contexts_of(model.bandit.learner, settings, taken(cells, rows), len(rows))
    return OwnReading(mab_of(model.bandit), contexts, settings.sign * log.rewards)
