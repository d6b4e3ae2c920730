"""Reading a log's rows for a model: which of them it should learn, and what it remembers of the file."""

import warnings

import numpy as np
import pandas as pd

from mabwiser_bart.contexts.periods import BY_FILE
from mabwiser_bart.loop.context_choice import choose_context
from mabwiser_bart.loop.contexts import ContextColumns
from mabwiser_bart.loop.factors import read_factors
from mabwiser_bart.loop.ids import Ids, first_ids, first_of_each_id, ids_like, later_ids
from mabwiser_bart.loop.repeats import NewFile, find_repeats, repeats_by_id
from mabwiser_bart.loop.results import LogFile, NewRows, Results
from mabwiser_bart.loop.table_model import TableModel
from mabwiser_bart.ope.design.columns import is_propensity_name
from mabwiser_bart.ope.design.screen import LATER
from mabwiser_bart.phrases import quoted
from mabwiser_bart.tables.details import leave_out_details
from mabwiser_bart.tables.features_file import FeaturesFile
from mabwiser_bart.tables.missing_rewards import MissingRewards
from mabwiser_bart.tables.reading.cells import loose_spelling
from mabwiser_bart.tables.roles import DECLARED_LATER
from mabwiser_bart.tables.table import Table


def new_rows(
    model: TableModel,
    log: LogFile,
    table: Table,
    arms: np.ndarray,
    columns: ContextColumns | None,
    features: FeaturesFile | None,
    missing: MissingRewards | None,
    are_new: bool = False,
) -> NewRows:
    """``columns`` is None for the model's first log. ``are_new`` declares that no row is a repeat."""
    results = Results.of(table, log, arms)
    if model.id_columns:
        ids = later_ids(table, log.ids, model.id_columns, model.learner, are_new)
    else:
        ids = first_ids(table, log.ids)
    factors, model.calendar, about_periods = read_factors(model.learner, table, model.calendar, is_log=True)
    if BY_FILE in factors and ids:
        empty = ids_like(ids, missing.rows) if missing else np.zeros(0, object)
        factors[BY_FILE], model.awaited = model.awaited.placing(ids, empty, factors[BY_FILE][0])
    elif BY_FILE in factors and missing:
        warnings.warn(
            "without --id or --period, a reward that is filled in later counts in the period of that later "
            "file, which can favour the wrong arm",
            stacklevel=1,
        )
    results = results._replace(factors=factors)
    if columns is None:
        named = [
            *(ids.columns.spellings if ids else []),
            *(str(label) for label in factors if label != BY_FILE),
        ]
        contexts = choose_context(table, log, results, named, features)
        model.context, model.readings = (
            list(contexts),
            table.readings,
        )  # later files may spell names otherwise
    else:
        contexts = columns.of(table)
        _tell_of_other_columns(model, log, table, ids is not None)
    results = results.with_contexts(contexts, table, log)
    model.reward = model.reward or table.find(log.reward)
    model.weight = model.weight or (log.weight and table.find(log.weight))
    if ids is None:
        is_first, is_learned = (
            np.ones(len(arms), bool),
            _learned_without_ids(model, log, table, results, are_new),
        )
    else:
        results, model.id_columns = results._replace(ids=ids.values), ids.columns
        is_first = first_of_each_id(results, ids.columns.flag)
        is_learned = _learned_before_ids(model, log, table, results, ids, is_first & (not are_new))
    n_copies, n_learned = int((~is_first).sum()), int(is_learned.sum())
    return NewRows(results.take(is_first & ~is_learned), n_copies, n_learned, about_periods)


def _new_file(model: TableModel, log: LogFile, table: Table, results: Results) -> NewFile:
    # Other outcomes may be filled in between one export and the next.
    later = [
        name for name, reading in model.readings.items() if reading.get("reason") in (LATER, DECLARED_LATER)
    ]
    left_out = [table.find(log.action), table.find(log.reward), *later]
    return NewFile.of(results, table, left_out, model.learner.n_refits)


def _learned_without_ids(
    model: TableModel, log: LogFile, table: Table, results: Results, are_new: bool
) -> np.ndarray:
    """(row,). The model then remembers the others."""
    new = _new_file(model, log, table, results)
    repeats = find_repeats(new, [] if are_new else model.learned)
    model.learned = model.learned + repeats.learned if are_new else repeats.learned
    return repeats.rows


def _learned_before_ids(
    model: TableModel, log: LogFile, table: Table, results: Results, ids: Ids, is_asked: np.ndarray
) -> np.ndarray:
    """(row,). A decision that a later refresh made cannot be among the rows of an earlier file."""
    first = ids.earliest_refresh
    earlier = [old for old in model.learned if first is None or first <= old.refresh]
    is_learned = np.zeros(len(is_asked), bool)
    if earlier and (is_asked := is_asked & ~ids.are_stored(model.learner)).any():
        new = _new_file(model, log, table, results).take(is_asked)
        is_learned[is_asked] = repeats_by_id(new, earlier, list(ids.columns.spellings))
    return is_learned


def _tell_of_other_columns(model: TableModel, log: LogFile, table: Table, has_ids: bool) -> None:
    reward = table.find(log.reward)
    if model.reward and loose_spelling(reward) != loose_spelling(model.reward):
        kind = "cost" if model.has_costs else "reward"
        warnings.warn(f"the model's {kind} is {model.reward!r}, and {reward!r} is taken for it", stacklevel=1)
    if model.weight in table.names and not log.weight:
        warnings.warn(f"each row counts once, since --weight {model.weight!r} was not given", stacklevel=1)
    if model.learner.history.ids is not None and not (model.id_columns or has_ids):
        warnings.warn("the model's rows have ids, and without --id these cannot replace them", stacklevel=1)
    leave_out_details(table)
    unused = pd.Index(table.names).difference(list(table.readings), sort=False)
    for name in unused:
        table.leave_out(name, "not used by the model")
    known = set(map(loose_spelling, model.readings))
    if new := [name for name in unused if not (loose_spelling(name) in known or is_propensity_name(name))]:
        warnings.warn(f"the model does not use {quoted(new)}; to change its context, fit again", stacklevel=1)
