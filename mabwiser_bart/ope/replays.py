"""Sequential replay: a policy meets the logged rows in order, and learns from those that it matches."""

import copy
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mabwiser_bart.ope.log import Log, as_log
from mabwiser_bart.ope.player import player_of

_LARGEST_BATCH = 20_000


class Replay(NamedTuple):
    probabilities: np.ndarray  # (row, arm)
    match_rate: float
    importances: np.ndarray  # (context column,), or empty


def replay(log: Log | Mapping[str, Any], policy: Any, seed: int = 0) -> pd.DataFrame:
    """Replay a log to a copy of a policy, and return its probabilities, each from earlier rows only.

    At each row an arm is drawn from those probabilities. The policy learns the row only if that arm is the
    logged one. BFTS gives exact probabilities; for another policy its choice has probability 1.

    Parameters
    ----------
    log : Log or dict
        The log, or OBP's ``bandit_feedback``.
    policy : MAB
        Or any object with its ``arms``, ``predict`` and ``partial_fit``. It is left unchanged.
    seed : int
        Seed of the draws.

    Returns
    -------
    DataFrame
        A row a logged row, and a column an arm. ``.to_numpy()[:, :, None]`` is OBP's ``action_dist``.
    """
    log = as_log(log)
    return pd.DataFrame(run_replay(log, copy.deepcopy(policy), seed).probabilities, columns=log.arms)


def run_replay(log: Log, policy: Any, seed: int) -> Replay:
    """As `replay`, but the policy itself learns."""
    player = player_of(policy, log.arms)
    rows = player.rows(log.contexts, one_by_one=True)
    by_position = rows.iloc if isinstance(rows, pd.DataFrame) else rows
    # One number a row, drawn ahead, so that the batches' sizes change nothing.
    uniforms = np.random.default_rng(seed).random(len(log))
    probabilities = np.empty((len(log), len(log.arms)))
    start = n_matches = 0
    while start < len(log):
        steady = player.steady_rows() or len(log)
        end = min(len(log), start + _batch_size(steady, match_rate=(n_matches + 1) / (start + 1)))
        probabilities[start:end] = player.probabilities(by_position[start:end])
        batch = np.arange(start, end)
        matches = batch[uniforms[batch] < probabilities[batch, log.arm_indices[batch]]][:steady]
        if len(matches):
            player.learn(log.arm_indices[matches], log.rewards[matches], by_position[matches])
            n_matches += len(matches)
        # Past the match that changed the policy, the batch's probabilities are stale.
        start = int(matches[-1]) + 1 if len(matches) == steady else end
    return Replay(probabilities, n_matches / len(log), player.importances().to_numpy())


def frozen_probabilities(log: Log, policy: Any) -> np.ndarray:
    """The probabilities of a policy that learns nothing from the log, of shape (row, arm)."""
    player = player_of(copy.deepcopy(policy), log.arms)
    if player.is_waiting:
        raise ValueError("a frozen policy must be fitted first, on rows that are not in this log")
    return player.probabilities(player.rows(log.contexts, one_by_one=False))


def _batch_size(steady: int, match_rate: float) -> int:
    """Rows that are unlikely to hold more than `steady` matches, so that little is computed in vain."""
    return min(_LARGEST_BATCH, max(steady, int((steady - math.sqrt(steady)) / match_rate)))
