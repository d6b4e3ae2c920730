"""A policy learns from the log: in a replay, or fitted on the other users. Runs are parallel, and stored."""

import copy
import math
import pickle
import warnings
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import cloudpickle
import joblib
import numpy as np
import pandas as pd

from .. import Constraints
from ..baselines import make_policy
from ..baselines.registry import StudyFeatures, forest_of
from ..checks import flag
from ..display.names import MODEL, PREFIX
from ..display.progress import progress_bar
from ..errors import InputError
from ..files.copies import exact_copy
from ..files.resumable import FolderStore, Task, key_of, run_all
from ..logs.assignment import codes_of
from ..logs.screen import evidence_of
from .frozen import best_for, limits_on, net_of_costs
from .log import Log, as_log, assignment_of
from .memory import LEARNED, knowledge_of
from .player import Decisions, ForestPlayer, own_stream
from .propensities import user_folds
from .scores import at_logged_arm

_LARGEST_BATCH = 20_000
_UNCORRECTED = 0.02  # of the weight: one tiny propensity must not leave a learner without rows
# These score by a mean plus a bonus for exploring, which a best arm does without.
SETTINGS_OF_NAME = {"knearest": {"alpha": 0.0}, "treebandit": {"alpha": 0.0}}
_LONG_LOG, _FOLDS, _FOLDS_OF_LONG_LOG = 20_000, 5, 3
_MOST_PERIODS = 100
_FEW_LEARNED = 0.2  # of the matches


class Replay(NamedTuple):
    probabilities: np.ndarray  # (row, arm)
    match_rate: float
    importances: np.ndarray  # (column,), or empty
    learned_share: float  # of the matches
    refit_variance: float = 0.0
    choice_losses: np.ndarray = np.empty(0)  # as `importances`, but for which arm is best
    arm_columns: np.ndarray = np.empty(0, str)  # the arms' features, which end `importances`
    means: np.ndarray = np.empty(0)  # (own fold's model or another's, row, arm), if asked of a cross-fit
    folds: np.ndarray = np.empty(0, int)


def replay(
    log: Log | Mapping[str, Any], policy: Any, seed: int = 0, *, correct_skew: bool = True
) -> pd.DataFrame:
    """Replay a log to a copy of a policy, and return its probabilities, each from rows met before.

    At each row an arm is drawn from those probabilities. The policy learns the row only if that arm is the
    logged one. BFTS gives exact probabilities; for another policy its choice has probability 1. Where users
    keep their arm they come one after another, and all rows of a user are scored before any is learned.

    Parameters
    ----------
    log : Log or dict
        The log, or OBP's ``bandit_feedback``.
    policy : MAB
        Or any object with its ``arms``, ``predict`` and ``partial_fit``. It is left unchanged.
    seed : int
        Seed of the draws.
    correct_skew : bool
        As for `evaluate`.

    Returns
    -------
    DataFrame
        One row per logged row, and one column per arm. With ``n`` positions, OBP's ``action_dist`` is
        ``.to_numpy()[:, :, None].repeat(n, axis=2)``.
    """
    log = as_log(log)
    if knowledge_of(policy, log) == "this log":
        raise InputError(f"this policy cannot be replayed: {LEARNED}")
    seed = int(own_stream(seed).integers(2**63))
    played = run_replay(log, exact_copy(policy), seed, flag("correct_skew", correct_skew))
    return pd.DataFrame(played.probabilities, columns=log.arms)


def run_replay(
    log: Log, policy: Any, seed: int, correct_skew: bool = True, costs: Constraints | None = None
) -> Replay:
    """As `replay`, but the policy itself learns."""
    decisions = Decisions(log, policy, seed, one_by_one=True)
    player, (order, stops) = decisions.player, _order_and_stops(log)
    if isinstance(player, ForestPlayer):
        player.constraints = costs
    else:  # it knows no costs, so it learns what is left after them
        log = net_of_costs(log, costs)
    # One number per row, drawn ahead, so that the batches' sizes change nothing.
    uniforms = np.random.default_rng(seed).random(len(log))
    thresholds = uniforms / (kept_shares(log.propensities) if correct_skew else 1)
    probabilities = np.empty((len(log), len(log.arms)))
    start = n_learned = 0
    while start < len(log):
        steady = player.steady_rows() or len(log)
        size = _batch_size(steady, match_rate=(n_learned + 1) / (start + 1)) if steady > 1 else 1
        end = stops[min(len(log), start + size) - 1]
        batch = order[start:end]
        probabilities[batch] = table = decisions.probabilities(batch)
        taken = np.flatnonzero(thresholds[batch] < table[np.arange(len(batch)), log.arm_indices[batch]])
        if len(taken) >= steady:  # past the row that changes the policy, the probabilities are stale
            end = stops[start + taken[steady - 1]]
        if len(learned := batch[taken[taken < end - start]]):
            player.learn(log.arm_indices[learned], log.rewards[learned], decisions.contexts(learned))
            n_learned += len(learned)
        start = end
    n_matches = np.count_nonzero(uniforms < probabilities[np.arange(len(log)), log.arm_indices])
    importances, learned_share = player.importances(), n_learned / (int(n_matches) or 1)
    played = Replay(probabilities, n_matches / len(log), importances.to_numpy(), learned_share)
    return played._replace(arm_columns=_arm_columns(importances, log))


def _arm_columns(importances: pd.Series, log: Log) -> np.ndarray:
    """Those after the contexts' columns. A player sees one column of zeros where the log has none."""
    return np.array(importances.index[max(log.contexts.shape[1], 1) :].tolist(), str)


def kept_shares(propensities: np.ndarray) -> np.ndarray:
    """The chance that a matched row is learned, so that every context and arm gets through equally often."""
    weights = np.sort(1 / propensities)[::-1]
    beyond = weights.cumsum() - weights * np.arange(1, len(weights) + 1)  # the weight lost by a cap at each
    cap = weights[np.count_nonzero(beyond <= _UNCORRECTED * weights.sum()) - 1]
    return np.minimum(1 / (propensities * cap), 1)


def _order_and_stops(log: Log) -> tuple[np.ndarray, np.ndarray]:
    """The rows in the order of the replay, and for each the first place at which it may be learned."""
    if not assignment_of(log).is_by_user:
        return np.arange(len(log)), np.arange(1, len(log) + 1)
    users = pd.factorize(log.cluster_indices)[0]
    order = np.argsort(users, kind="stable")
    return order, np.bincount(users).cumsum()[users[order]]


def _batch_size(steady: int, match_rate: float) -> int:
    """Rows that are likely to hold `steady` matches, since a second call costs more than some spare rows."""
    return min(_LARGEST_BATCH, math.ceil((steady + 2 * math.sqrt(steady)) / match_rate))


def cross_fit(
    log: Log,
    policy: Any,
    seed: int,
    constraints: Constraints | None = None,
    keeps_means: bool = False,
    progress: bool = False,
) -> Replay:
    """Each fold of the users is decided by a copy that was fitted on the other folds."""
    folds = user_folds(log.cluster_indices, _FOLDS if len(log) <= _LONG_LOG else _FOLDS_OF_LONG_LOG, seed)
    n_folds = int(folds.max()) + 1
    tables = np.zeros((2, len(log), len(log.arms)))  # by the row's own fold's copy, and by another's
    means = np.zeros(tables.shape if keeps_means else 0)
    importances, choice_losses = pd.Series(dtype=float), np.empty(0)
    with progress_bar("fitting", n_folds, "fold", is_shown=progress) as bar:
        for fold in range(n_folds if n_folds > 1 else 0):  # a resample of very few users can draw only one
            decisions = Decisions(log, exact_copy(policy), seed, one_by_one=False)
            limits = None if constraints is None else limits_on(log, constraints, decisions.playable())
            known = np.flatnonzero(folds != fold)
            decisions.player.fit(log.arm_indices[known], log.rewards[known], decisions.contexts(known))
            for which in (0, 1):
                rows = np.flatnonzero(folds == (fold + which) % n_folds)
                if limits is None:
                    tables[which, rows] = decisions.probabilities(rows, best=True)
                else:  # within a fold, since other folds' models have seen these rows
                    tables[which, rows] = best_for(decisions.means(rows), limits, rows)
                if keeps_means:
                    means[which, rows] = decisions.means(rows)
            if fold == 0:
                importances = decisions.player.importances()
                choice_losses = decisions.player.importances("choice").to_numpy()
            bar.update()
    own, others = tables
    variance, columns = refit_variance(log, own, others, folds), _arm_columns(importances, log)
    played = Replay(own, at_logged_arm(log, own).mean(), importances.to_numpy(), 1.0, variance)
    return played._replace(choice_losses=choice_losses, arm_columns=columns, means=means, folds=folds)


def refit_variance(log: Log, own: np.ndarray, others: np.ndarray, folds: np.ndarray) -> float:
    """A bound on the covariance between folds, which resampling misses.

    Luck in one fold sways the choices in each other fold, and the reverse. By the Efron-Stein inequality,
    each such pair adds at most half the variance of the gap between two folds' policies on the same rows.
    """
    if assignment_of(log).is_adaptive:  # a row's luck reaches all folds through the logger, so they agree
        return np.inf
    moved = at_logged_arm(log, own) - at_logged_arm(log, others)
    changes = moved / log.propensities * (log.rewards - log.rewards.mean()) / len(log)
    by_user = np.bincount(log.cluster_indices, changes)
    return float(folds.max() / 2 * (by_user @ by_user))


class ReplayPlan(NamedTuple):
    log: Log
    policy: Any  # a name for `make_policy`, or a policy, of which the run takes a copy
    policy_seed: int
    draw_seed: int
    is_cross_fitted: bool
    correct_skew: bool
    arm_features: StudyFeatures | None = None  # only for a name that can use them
    constraints: Constraints | None = None
    keeps_means: bool = False


def replay_all(
    runs: Sequence[ReplayPlan], n_jobs: int | None, folder: Path | None, progress: bool
) -> Iterator[Replay]:
    """The runs' replays, in order. Those found in the folder are not run again."""
    store = FolderStore(folder, ".npz", _write, _read) if folder else None
    own_jobs = (n_jobs or 1) if len(runs) == 1 else 1  # the cores then go to its chains
    by_fold = progress and len(runs) == 1 and runs[0].is_cross_fitted
    tasks = [Task(_key(run) if store else "", partial(_run, run, own_jobs, by_fold)) for run in runs]
    return run_all(tasks, store, n_jobs, "replays" if progress and not by_fold else None)


def _run(run: ReplayPlan, n_jobs: int, progress: bool) -> Replay:
    if isinstance(run.policy, str):
        settings: dict[str, Any] = SETTINGS_OF_NAME.get(run.policy, {}) if run.is_cross_fitted else {}
        if (periods := _periods(run)) is not None:
            settings, run = {"period": periods.name}, run._replace(log=copy.copy(run.log))
            run.log.others = periods.to_frame()
        policy = make_policy(run.policy, run.log.arms, run.policy_seed, n_jobs, **settings)
        if run.arm_features:
            policy = run.arm_features.given_to(policy)
    else:
        policy = exact_copy(run.policy)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # they would be of a fold's rows, not of the user's log
        if run.is_cross_fitted:
            return cross_fit(run.log, policy, run.draw_seed, run.constraints, run.keeps_means, progress)
        return run_replay(run.log, policy, run.draw_seed, run.correct_skew, run.constraints)


def _periods(run: ReplayPlan) -> pd.Series | None:
    """For the model that `fit` makes, which would otherwise credit a late arm with the good weeks."""
    name, others = run.log.period, run.log.others
    is_the_model = run.is_cross_fitted and isinstance(run.policy, str) and PREFIX + run.policy == MODEL
    if not is_the_model or not isinstance(name, str) or others is None or name not in others:
        return None
    steps = codes_of(evidence_of(name, others[name], is_context=False).values)
    return pd.Series(steps * min(steps.max(), _MOST_PERIODS) // steps.max(), name=name)


def _write(replay: Replay, file: BinaryIO) -> None:
    np.savez_compressed(file, **replay._asdict())


def _read(file: BinaryIO) -> Replay:
    with np.load(file) as arrays:
        return Replay(*(arrays[name][()] for name in Replay._fields))


def _key(run: ReplayPlan) -> str:
    """Changes with anything that changes the replay."""
    log = run.log
    columns = [(name, str(dtype)) for name, dtype in log.contexts.dtypes.items()]
    contexts = pd.util.hash_pandas_object(log.contexts).to_numpy()
    features = run.arm_features and run.arm_features.digest
    preset = forest_of(run.policy) if isinstance(run.policy, str) else None
    arrays = log.arm_indices, log.rewards, log.propensities, log.cluster_indices, log.allowed, log.positions
    if (periods := _periods(run)) is not None:
        contexts = np.append(contexts, pd.util.hash_pandas_object(periods))
    content = joblib.hash((arrays, contexts, _identity(run.policy)))
    return key_of(log.arms, columns, run._replace(arm_features=None)[2:], features, preset, content)


def _identity(policy: Any) -> str:
    try:
        return joblib.hash(policy)
    except (pickle.PicklingError, AttributeError, TypeError):  # as with a lambda
        return joblib.hash(cloudpickle.dumps(policy))


@dataclass
class Learned:
    """Means over each learner's replays."""

    probabilities: dict[str, np.ndarray] = field(default_factory=dict)
    importances: dict[str, pd.Series] = field(default_factory=dict)
    choice_losses: dict[str, np.ndarray] = field(default_factory=dict)
    starved: dict[str, int] = field(default_factory=dict)  # the rows that they could learn, if those are few

    def add(self, name: str, replay: Replay, log: Log, share: float, is_whole_log: bool) -> None:
        if is_whole_log:
            self.probabilities[name] = self.probabilities.get(name, 0) + share * replay.probabilities
        if len(replay.importances) - len(replay.arm_columns) == log.contexts.shape[1] > 0:
            own = pd.Series(replay.importances, [*log.contexts.columns, *replay.arm_columns.tolist()])
            self.importances[name] = self.importances.get(name, 0) + share * own
        if len(replay.choice_losses) == log.contexts.shape[1] > 0:
            self.choice_losses[name] = self.choice_losses.get(name, 0) + share * replay.choice_losses
        if replay.learned_share < _FEW_LEARNED:
            self.starved[name] = round(replay.learned_share * replay.match_rate * len(log))

    def cautions(self, without_estimate: Container[str]) -> list[str]:
        return [
            f"the propensities are so uneven that {name} could learn from only {n_rows:,} rows; "
            f"its figure is that of a learner so new, and {PREFIX}NAME learns from all"
            for name, n_rows in self.starved.items()
            if name not in without_estimate
        ]
