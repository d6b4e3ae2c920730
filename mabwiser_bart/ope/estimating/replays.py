"""Sequential replay: a policy meets the logged rows in order, and learns from those that it matches."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mabwiser_bart import Constraints
from mabwiser_bart.checks import flag
from mabwiser_bart.copies import exact_copy
from mabwiser_bart.ope.estimating.constrained import net_of_costs
from mabwiser_bart.ope.estimating.memory import knowledge_of
from mabwiser_bart.ope.estimating.player import Decisions, ForestPlayer, own_stream
from mabwiser_bart.ope.estimating.reasons import LEARNED
from mabwiser_bart.ope.log import Log, as_log, assignment_of

_LARGEST_BATCH = 20_000
_UNCORRECTED = 0.02  # of the weight: one tiny propensity must not leave a learner without rows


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
        raise ValueError(f"this policy cannot be replayed: {LEARNED}")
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
    return played._replace(arm_columns=arm_columns_of(importances, log))


def arm_columns_of(importances: pd.Series, log: Log) -> np.ndarray:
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
