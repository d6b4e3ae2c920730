"""Whether a policy has already learned rows of a log."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from mabwiser.mab import MAB as StockMAB
from scipy import stats
from scipy.spatial import KDTree

from .. import BARTForest
from ..baselines.rival import Rival
from ..contexts.table import as_table
from ..logs.assignment import excess
from ..mab import bandit_of
from .log import Log, assignment_of
from .player import Rows, player_of

LEARNED = (
    "it has already learned rows of this log, which flatters it; use rows that it has not seen, an unfitted "
    "copy, or fitted:NAME"
)
_Z = 4.0
_SURPRISE = 12  # minus the log of the chance of a false alarm
_LONGEST_RUN = 4096
_MIN_ROWS = 50  # fewer could have the same totals by chance
_MIN_EXPECTED = 5
_MOST_COLUMNS, _MOST_SEARCHES = 6, 5000  # for nearest rows, which are slow to find in many columns


class _Memory(NamedTuple):
    """What a policy keeps of what it learned: rows, or totals, or nothing that can be read."""

    is_fitted: bool
    arms: Sequence[Any] = ()  # one per stored row
    rewards: Any = None
    contexts: Any = None
    encode: Callable[[Rows], np.ndarray] = np.asarray  # from the player's rows to the form of `contexts`
    has_weights: bool = False  # a stored row may then sum up many logged ones
    totals: dict[Any, np.ndarray] | None = None  # by arm: sums of the squared context, and context * reward


def _memory_of(policy: Any) -> _Memory:
    """The only place that looks inside policies."""
    if isinstance(getattr(policy, "neighborhood_policy", None), BARTForest):
        learner = bandit_of(policy, "evaluate").learner
        rows, schema = learner.history.rows, learner.schema
        if schema is None or not len(rows.arms):
            return _Memory(learner.reward_model is not None)
        arms = np.fromiter(learner.arm_list.known, object)[rows.arms].tolist()
        memory = _Memory(True, arms, rows.rewards, rows.contexts, has_weights=bool((rows.weights != 1).any()))
        if not learner.has_contexts:
            return memory._replace(contexts=rows.contexts[:, :0], encode=lambda own: np.zeros((len(own), 0)))
        return memory._replace(encode=lambda own: schema.encode(as_table(own)))
    if isinstance(policy, Rival):
        if not policy._n_rows:
            return _Memory(False)
        stored, known = policy._history[: policy._n_rows], policy._schema
        assert known is not None
        arms = np.array(policy.arms, object)[stored[:, 0].astype(int)].tolist()
        return _Memory(
            True, arms, stored[:, 1], stored[:, 2:], lambda own: known.encode(policy._table(own, False))
        )
    if not isinstance(policy, StockMAB):
        return _Memory(True)
    inner = policy._imp
    if not policy._is_initial_fit:
        return _Memory(False)
    if getattr(inner, "decisions", None) is not None:
        named = {str(arm): arm for arm in policy.arms}  # mixed arms all become text in its array
        return _Memory(
            True, [named.get(str(arm), arm) for arm in inner.decisions], inner.rewards, inner.contexts
        )
    if hasattr(inner, "arm_to_model"):
        totals = {
            arm: np.append(np.trace(model.A) - model.l2_lambda * len(model.A), model.Xty)
            for arm, model in inner.arm_to_model.items()
        }
        return _Memory(True, totals=totals)
    if hasattr(inner, "arm_to_sum"):
        totals = {arm: np.array([inner.arm_to_count[arm], inner.arm_to_sum[arm]]) for arm in policy.arms}
    elif hasattr(inner, "arm_to_success_count"):
        wins, losses = inner.arm_to_success_count, inner.arm_to_fail_count
        totals = {arm: np.array([wins[arm] + losses[arm] - 2, wins[arm] - 1]) for arm in policy.arms}
    elif hasattr(inner, "arm_to_leaf_to_rewards"):
        kept = {arm: np.concatenate([[], *own.values()]) for arm, own in inner.arm_to_leaf_to_rewards.items()}
        totals = {arm: np.array([len(rewards), rewards.sum()]) for arm, rewards in kept.items()}
    else:
        return _Memory(True)
    return _Memory(True, encode=lambda own: np.ones((len(own), 1)), totals=totals)


def knowledge_of(policy: Any, log: Log) -> Literal["nothing", "this log", "other rows", "unknown"]:
    """What the policy has learned, as far as can be told."""
    player, memory = player_of(policy, log.arms), _memory_of(policy)
    if not memory.is_fitted:
        return "nothing"
    if not len(memory.arms) and memory.totals is None:
        return "unknown"
    with warnings.catch_warnings(action="ignore"):  # about new categories, which deciding tells of
        contexts = memory.encode(player.rows(log.contexts, one_by_one=False))
    if memory.totals is not None:
        return "this log" if _has_totals(log, contexts, memory.totals) else "unknown"
    arms = np.append(log.arm_indices, pd.Index(log.arms, dtype=object).get_indexer(list(memory.arms)))
    # Single precision, since a log that went through a file may have lost digits.
    rewards = np.append(log.rewards, memory.rewards).astype(np.float32) + np.float32(0)
    outcomes = _codes(arms, rewards)
    has_learned = _shares_a_run(log, outcomes, by_rewards=True)
    if not has_learned and contexts.shape[1] == memory.contexts.shape[1]:
        with np.errstate(over="ignore"):
            both = np.vstack([contexts, memory.contexts]).astype(np.float32) + np.float32(0)
        places = _codes(*both.T) if both.shape[1] else np.zeros(len(both), int)
        cells = _codes(places, arms)
        has_learned = (
            _shares_arms(log, places, cells)
            or _shares_a_run(log, cells)
            or _shares_rewards(log, cells, rewards)
            or _shares_nearest_rows(len(log), both, outcomes)
        )
    return "this log" if has_learned else "unknown" if memory.has_weights else "other rows"


def _codes(*columns: np.ndarray) -> np.ndarray:
    """Equal for rows that are equal in all columns."""
    table = pd.DataFrame(dict(enumerate(columns)))
    return pd.factorize(pd.util.hash_pandas_object(table, index=False))[0]


# Below, an array of codes holds the log's rows and then the stored ones.


def _shares_arms(log: Log, places: np.ndarray, cells: np.ndarray) -> bool:
    """Whether stored rows with a logged row's context have its arm too, more often than its propensity."""
    n, chances = len(log), assignment_of(log).propensities
    alike, equal = (np.bincount(codes[n:], minlength=codes.max() + 1)[codes[:n]] for codes in (places, cells))
    terms = (equal / chances - alike) / np.sqrt(np.maximum(alike, 1))
    return excess(terms, chances, log.cluster_indices) > _Z


def _shares_a_run(log: Log, cells: np.ndarray, *, by_rewards: bool = False) -> bool:
    """Whether successive rows recur in the same order, with arms that chance would not draw again.

    Without contexts the rewards must be unlikely too, since loggers with one seed draw the same arms.
    """
    n, assignment = len(log), assignment_of(log)
    surprise = np.zeros(n)
    surprise[assignment.draws] = -np.log(assignment.propensities[assignment.draws])
    surprise[1:] *= np.diff(log.arm_indices) != 0  # sorted rows repeat an arm by no chance
    so_far, needed = np.append(0, surprise.cumsum()), _SURPRISE + np.log(n * (len(cells) - n))
    of_rewards = np.append(0, np.log(_n_equal(log.arm_indices) / _n_equal(cells[:n])).cumsum())
    runs, length = cells, 1
    while 2 * length <= min(n, len(cells) - n, _LONGEST_RUN):
        runs, length = _codes(runs[:-length], runs[length:]), 2 * length
        own = runs[: n - length + 1]
        is_unique = np.bincount(own)[own] == 1  # arms handed out in turn recur everywhere
        is_unlikely = so_far[length:] - so_far[:-length] > needed
        if by_rewards:
            is_unlikely &= of_rewards[length:] - of_rewards[:-length] > 2 * _SURPRISE
        if (is_unique & is_unlikely & np.isin(own, runs[n:])).any():
            return True
    return False


def _n_equal(codes: np.ndarray) -> np.ndarray:
    return np.bincount(codes)[codes]


def _shares_nearest_rows(n: int, contexts: np.ndarray, outcomes: np.ndarray) -> bool:
    """Whether stored rows have the arm and reward of the nearest logged row far more often than of the next.

    This finds contexts that were rounded or rescaled, in any order.
    """
    contexts = np.nan_to_num(contexts, posinf=0, neginf=0)
    n_values = np.array([len(np.unique(column[:_MOST_SEARCHES])) for column in contexts[n:].T])
    columns = [column for column in np.argsort(-n_values)[:_MOST_COLUMNS] if np.ptp(contexts[:n, column])]
    if not columns or n_values.max() < 2:
        return False
    logged, stored = np.split(contexts[:, columns].astype(float), [n])
    centre, scale = logged.mean(axis=0), logged.std(axis=0)
    # Equal contexts make a slow tree, so one row stands for them.
    distinct = np.unique(_codes(*logged.T), return_index=True)[1]
    tree = KDTree((logged[distinct] - centre) / scale)
    asked = np.random.default_rng(0).permutation(len(stored))[:_MOST_SEARCHES]
    for shift, unit in ((centre, scale), (stored.mean(axis=0), stored.std(axis=0))):
        found = distinct[tree.query((stored[asked] - shift) / np.where(unit, unit, 1), k=2)[1]]
        once = np.unique(found[:, 0], return_index=True)[1]
        first, second = (outcomes[found[once]] != outcomes[n + asked[once], None]).T
        margin = (_Z + 1) * np.sqrt(np.count_nonzero(first != second))
        if second.sum() - first.sum() > max(margin, second.sum() / 4):
            return True
    return False


def _shares_rewards(log: Log, cells: np.ndarray, rewards: np.ndarray) -> bool:
    """Whether the same contexts and arms have rewards more alike than two samples would."""
    n, rows = len(log), _codes(cells, rewards)
    logged, stored = (np.bincount(part, minlength=rows.max() + 1) for part in (rows[:n], rows[n:]))
    if n >= _MIN_ROWS and (logged == stored).all():
        return True
    cell_of = np.zeros(len(logged), int)
    cell_of[rows] = cells
    in_log, in_store = (np.bincount(cell_of, counts)[cell_of] for counts in (logged, stored))
    share, pooled = in_log / (in_log + in_store), logged + stored
    # Amounts that seldom recur within either side, but do between the two.
    is_rare = (pooled < _MIN_EXPECTED) & (in_log >= _MIN_ROWS)
    own, other, m = logged[is_rare], stored[is_rare], len(rows) - n
    by_chance = (own @ (own - 1) + other @ (other - 1) + 2 * _MIN_EXPECTED) * n * m / (n**2 + m**2)
    if own @ other > 3 * by_chance + _MIN_EXPECTED:
        return True
    counted = pooled * np.minimum(share, 1 - share) >= _MIN_EXPECTED
    degrees = counted.sum() - len(np.unique(cell_of[counted]))
    if degrees < 1:
        return False
    share, pooled = share[counted], pooled[counted]
    # With the variance of rounding, since whole numbers can agree exactly by chance.
    distance = ((np.square(logged[counted] - share * pooled) + 1 / 12) / (pooled * share * (1 - share))).sum()
    return bool(stats.chi2.logcdf(distance, degrees) < -0.75 * _SURPRISE)


def _has_totals(log: Log, contexts: np.ndarray, totals: dict[Any, np.ndarray]) -> bool:
    """Whether the totals are those of the log's first or last rows, or all of them."""
    if contexts.shape[1] != len(next(iter(totals.values()))) - 1:
        return False
    terms = np.column_stack([np.square(contexts).sum(axis=1), contexts * log.rewards[:, None]])
    own = {arm: log.arm_indices == log.arms.index(arm) for arm in totals}
    sizes, wanted = terms[:, 0] * sum(own.values()), sum(total[0] for total in totals.values())
    for rows in (np.arange(len(log)), np.arange(len(log))[::-1]):
        rows = rows[: np.argmin(abs(sizes[rows].cumsum() - wanted)) + 1]
        if len(rows) >= _MIN_ROWS and all(
            np.allclose(terms[rows[own[arm][rows]]].sum(axis=0), total, 1e-6) for arm, total in totals.items()
        ):
            return True
    return False
