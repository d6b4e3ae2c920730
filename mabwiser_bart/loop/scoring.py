"""A saved model as a policy that `evaluate` can score."""

import copy
from pathlib import Path

import pandas as pd

from mabwiser_bart.loop.deciding import read_rows_to_decide
from mabwiser_bart.loop.table_model import TableModel
from mabwiser_bart.ope.estimating.frozen import OwnReading
from mabwiser_bart.ope.log import Log
from mabwiser_bart.tables.arm_names import ArmNames
from mabwiser_bart.tables.table import FileOptions, Table


def with_arms_of(model: TableModel, log: Log) -> Log:
    """The log with its arms as the model has them: Python's 7 is a file's "7"."""
    arms, named = model.mab.arms, copy.copy(log)
    places = ArmNames(arms).pair([str(arm) for arm in log.arms])
    named.arms = [arm if at is None else arms[at] for arm, at in zip(log.arms, places, strict=True)]
    return named


def on_log(
    model: TableModel, log: Log, table: Table, path: Path, options: FileOptions, context: list[str]
) -> OwnReading:
    """The file is read again as `decide` would read it, so the model needs none of the log's choices."""
    read = read_rows_to_decide(model, path, options, None, None, context)
    rows = pd.Index(read.table.rows).get_indexer(table.rows)
    rows = rows if log.table_rows is None else rows[log.table_rows]
    return OwnReading(model.mab, read.contexts.iloc[rows].reset_index(drop=True), model.signed(log.rewards))
