"""The steps of `decide`: reading a table for a model, and giving each row an arm."""

from hashlib import blake2b
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from mabwiser_bart.bandit.deciding import choice
from mabwiser_bart.bandit.deciding.constrained.allocation import Prices, allocate, choose_within
from mabwiser_bart.bandit.deciding.constraints import Constraints, ties_rows
from mabwiser_bart.bandit.explaining.best_arm import best_arms, offered_means
from mabwiser_bart.bandit.explaining.intervals import posterior_draws
from mabwiser_bart.bandit.learning.learner import Learner
from mabwiser_bart.bart.posterior.fitted_model import row_blocks
from mabwiser_bart.held_warnings import held_warnings
from mabwiser_bart.loop.contexts import ContextColumns
from mabwiser_bart.loop.decision_ids import decision_ids, has_decision_ids
from mabwiser_bart.loop.factors import read_factors, with_factors
from mabwiser_bart.loop.table_model import TableModel
from mabwiser_bart.ope.log_checks import MAX_ARMS
from mabwiser_bart.progress import progress_bar
from mabwiser_bart.tables import details
from mabwiser_bart.tables.arm_names import ArmNames, Offers
from mabwiser_bart.tables.reading.cells import loose_spelling
from mabwiser_bart.tables.table import FileOptions, Table

_BLOCK_ROWS, _BLOCK_CELLS = 20_000, 2_000_000  # a cell is one row's score of one arm


class ReadTable(NamedTuple):
    """A table that has proved sound, and is yet to be decided."""

    table: Table
    contexts: pd.DataFrame
    keys: np.ndarray | None
    allowed: Offers | None


class Decisions(NamedTuple):
    positions: np.ndarray  # (row,) of the arms
    cells: pd.DataFrame  # the table as it was typed, and the added columns
    renamed: dict[str, str]  # the table's own columns that made room for those
    prices: Prices | None


@held_warnings()
def read_rows_to_decide(
    model: TableModel,
    path: Path,
    options: FileOptions,
    key: str | None,
    allowed: str | None,
    context: list[str],
) -> ReadTable:
    columns = ContextColumns(model, path, options, [key, allowed], context)
    table = columns.read_table()
    factors = read_factors(model.learner, table, model.calendar, is_log=False).values
    return ReadTable(
        table,
        with_factors(model.learner, columns.of(table), factors),
        table.labels(key).to_numpy() if key else None,
        ArmNames(model.mab.arms).offers(table, allowed) if allowed else None,
    )


def decide(
    model: TableModel,
    rows: ReadTable,
    seed: int,
    best: bool,
    with_details: bool,
    constraints: Constraints | None = None,
) -> Decisions:
    cells, learner, arms = rows.table.as_typed(), model.learner, model.mab.arms
    is_streamed = rows.keys is None and (not best or constraints is not None)
    digest = _digest(cells) if is_streamed or with_details else 0
    if is_streamed:  # with one stream for all tables, every table's first row would have the same luck
        model.bandit.stream = model.bandit.stream.branched(seed, digest, learner.n_refits)
    with_means = with_details and len(arms) <= MAX_ARMS
    positions, probabilities, means, prices = _choose(model, rows, best, with_means, constraints)
    added = {details.ARM: np.fromiter(arms, object)[positions], details.PROBABILITY: probabilities}
    if with_details:
        added[details.DECISION_ID] = np.array(
            decision_ids(learner, [seed, digest], [positions, probabilities]), object
        )
        added[details.MODEL] = np.full(len(cells), f"{details.REFRESH}{learner.n_refits}", object)
    if with_means:
        prefix = details.EXPECTED_COST if model.has_costs else details.EXPECTED_REWARD
        added |= {f"{prefix}{arm}": column for arm, column in zip(arms, model.signed(means).T, strict=True)}
    names = _names_with_room(rows.table, list(cells.columns), list(added))
    renamed = {old: new for old, new in zip(cells.columns, names, strict=True) if old != new}
    return Decisions(
        positions, pd.concat([cells.set_axis(names, axis=1), pd.DataFrame(added)], axis=1), renamed, prices
    )


def _digest(cells: pd.DataFrame) -> int:
    digest = blake2b(digest_size=16)
    for _, column in cells.items():
        digest.update("\n".join(column.tolist()).encode(errors="replace"))
    return int.from_bytes(digest.digest())


def _choose(
    model: TableModel, table: ReadTable, best: bool, with_means: bool, constraints: Constraints | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, Prices | None]:
    """Each row's arm, as a position, the chance that it had, (row, arm) the expected rewards, and prices."""
    _, contexts, keys, allowed = table
    n_rows, n_arms = len(contexts), len(model.mab.arms)
    arms, probabilities = np.empty(n_rows, np.int64), np.ones(n_rows)
    means = np.empty((n_rows, n_arms * with_means))
    step, prices = min(_BLOCK_ROWS, _BLOCK_CELLS // max(n_arms, 1)), None
    if constraints and ties_rows(constraints):
        step = max(n_rows, 1)
    with progress_bar("deciding", n_rows, "row", delay=1, leave=False) as progress:
        for first in range(0, n_rows, step):
            rows = slice(first, first + step)
            block = contexts[rows] if contexts.shape[1] else contexts[rows].to_numpy(float)
            request, _ = model.bandit.request(
                block, allowed and allowed.mask(rows), None if keys is None else keys[rows]
            )
            if constraints:
                known = offered_means(request.learner, request.contexts, request.allowed) if best else None
                allocation = allocate(request, constraints, known)
                arms[rows], prices = choose_within(request, allocation), allocation.prices()
                probabilities[rows] = allocation.probabilities()[np.arange(len(block)), arms[rows]]
            elif best:
                arms[rows] = best_arms(request.learner, request.contexts, request.allowed)
            else:
                arms[rows], _, shares = choice.choose(request, with_probabilities=True)
                probabilities[rows] = shares[np.arange(len(block)), arms[rows]]
            if with_means:
                means[rows] = _expected_rewards(request.learner, request.contexts)
            progress.update(len(block))
    return arms, probabilities, means, prices


def _expected_rewards(learner: Learner, contexts: np.ndarray) -> np.ndarray:
    """(row, arm), missing before the first fit."""
    means = np.full((len(contexts), len(learner.status)), np.nan)
    if (fitted := learner.reward_model) is not None:
        for rows in row_blocks(len(contexts), fitted.n_arms * fitted.n_draws):
            means[rows] = posterior_draws(learner, contexts[rows]).mean(axis=0)
    return means


def _names_with_room(table: Table, header: list[str], added: list[str]) -> list[str]:
    """Earlier decisions' details move aside too, or `update` would take the new results for theirs."""
    stale = details.detail_columns(table) if has_decision_ids(table) else []
    taken = {loose_spelling(name) for name in (*added, *stale) if not name.startswith(details.DISPLACED)}
    names = list(header)
    for position, name in enumerate(header):
        if loose_spelling(name) in taken:
            others = (details.DISPLACED + name + f"_{number}" * (number > 1) for number in count(1))
            names[position] = next(other for other in others if other not in names)
    return names
