"""The steps of `fit` and `update`: reading a log for a new model or a saved one, and then learning it."""

import warnings
from collections.abc import Sequence

import numpy as np

from mabwiser_bart import MAB, BARTForest, LearningPolicy
from mabwiser_bart.bandit import limits
from mabwiser_bart.bandit.inputs import GivenRows
from mabwiser_bart.bandit.learning.row_ids import RowCounts
from mabwiser_bart.bandit.reward_checks import DominantRewardWarning
from mabwiser_bart.bart.sampler.parallel import Workers
from mabwiser_bart.contexts.periods import BY_FILE
from mabwiser_bart.held_warnings import held_warnings
from mabwiser_bart.loop.arm_changes import add_arms, read_features, remove_arms
from mabwiser_bart.loop.contexts import ContextColumns
from mabwiser_bart.loop.factors import with_factors
from mabwiser_bart.loop.new_rows import new_rows
from mabwiser_bart.loop.results import LogFile, ReadLog, Results
from mabwiser_bart.loop.table_model import TableModel
from mabwiser_bart.ope.log_checks import MAX_ARMS
from mabwiser_bart.tables.arm_names import ArmNames
from mabwiser_bart.tables.features_file import FeaturesFile
from mabwiser_bart.tables.table import read_table


@held_warnings()
def read_first_log(log: LogFile, window: int | None, seed: int) -> tuple[TableModel, ReadLog]:
    """With a model that has the log's arms, and no rows yet."""
    whole = read_table(log.path, log.options, [*log.roles, *log.ids, *log.context, log.user, log.period])
    table, missing = log.rows_to_learn(whole)
    played = table.labels(log.action).to_numpy()
    features = FeaturesFile(log.arm_features, log.options, table, log.action) if log.arm_features else None
    if features:
        played = features.respelled(played)
    logged = sorted(set(played))
    frame = features.with_new_arms(logged) if features else None
    arms = logged if frame is None else frame.index.tolist()
    most, flag = (limits.MAX_ARMS, "--arm-features") if features else (MAX_ARMS, "--action")
    if not 2 <= len(arms) <= most:
        raise ValueError(f"a model needs from 2 to {most:,} arms, not {len(arms):,}; check {flag}")
    user, period = (name and table.find(name) for name in (log.user, log.period))
    if {user, period} & set(map(table.find, log.roles)):
        raise ValueError("--user and --period cannot name the action, the reward or the weight")
    forest = BARTForest.tuned(window=window, user=user, period=period or BY_FILE)
    model = TableModel(MAB(arms, LearningPolicy.ThompsonSampling(), forest, seed, arm_features=frame))
    model.arm_readings = features.table.readings if features else {}
    rows = new_rows(model, log, table, played, None, features, missing)
    if not rows.results.weights.any():
        raise ValueError("every weight is zero, so there is nothing to learn from")
    return model, ReadLog(table, features, missing, rows)


@held_warnings()
def read_later_log(
    model: TableModel, log: LogFile, added: Sequence[str], removed: Sequence[str], are_new: bool
) -> ReadLog:
    """It changes the model's arms too, since the rows may have new ones."""
    model.learner.require_rows("learn")
    if model.needs_binarizer:
        raise ValueError("the model was saved with a binarizer, which is code; update it in Python")
    if model.learner.schema is None:  # Python saved it before its first rows
        columns, whole = None, read_table(log.path, log.options, [*log.roles, *log.ids, *log.context])
    else:
        columns = ContextColumns(model, log.path, log.options, [*log.roles, *log.ids], log.context)
        whole = columns.read_table()
    table, missing = log.rows_to_learn(whole)
    features = read_features(model, log, table)
    add_arms(model, added, features)
    remove_arms(model, removed, added)
    known = model.learner.arm_list.known
    flag = "--new-arms" if model.learner.arm_features is None else "--arm-features"
    positions = ArmNames(known).positions(table, log.action, f"correct it, or add it with {flag}")
    arms = np.fromiter(known, object)[positions]
    return ReadLog(
        table, features, missing, new_rows(model, log, table, arms, columns, features, missing, are_new)
    )


def learn(model: TableModel, results: Results, jobs: int, progress: bool) -> RowCounts:
    """Whatever the schedule says, the rows count in the next decision."""
    if not len(results.arms):
        return RowCounts(0)
    contexts = with_factors(model.learner, results.contexts, results.factors)
    given = GivenRows(
        results.arms,
        model.signed(results.rewards),
        contexts if contexts.shape[1] else None,
        results.weights,
        results.ids,
    )
    workers = Workers(jobs, model.mab.backend, progress)
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        counts = model.bandit.partial_fit(given, workers)
    for warning in caught:
        warnings.warn(_in_the_files_terms(warning.message, results), stacklevel=1)
    if model.learner.status["unfitted"].any():
        model.bandit.refresh(workers)
    if not (learner := model.learner).started:
        warnings.warn(
            "these rows do not finish the start, so decide hands out the arms in turn, whatever they earned, "
            f"until the model has {learner.end_of_start:,} rows; it has {learner.start_progress:,}. To use "
            "what it knows sooner, pass --best",
            stacklevel=1,
        )
    return counts


def _in_the_files_terms(warning: Warning | str, results: Results) -> Warning | str:
    if not isinstance(warning, DominantRewardWarning):
        return warning
    reward = results.rewards[warning.row]
    n_more = int((results.rewards == reward).sum()) - 1
    recurs = f" and on {n_more:,} more" if n_more else ""
    return (
        f"the reward {reward:g} on row {results.lines[warning.row]}{recurs} outweighs all others together, "
        "so it may decide which arm looks best; if it is a placeholder or a mistake, drop or correct it"
    )
