"""What a policy believes about a fixed set of contexts as it learns."""

from typing import Any

import numpy as np

from mabwiser_bart import BARTForest
from mabwiser_bart.baselines.rival import GaussianRival
from mabwiser_bart.compare.problem import Stream

PAPER_ROUNDS = (200, 500, 1000, 2000, 5000, 10000)
DIAGNOSTICS = (
    "coverage",
    "interval_length",
    "calibration_error",
    "policy_change",
    "r_hat",
    "r_hat_mean",
    "acceptance",
)
CALIBRATION_LEVELS = np.arange(1, 10) / 10
MOST_RANKS = 20
_NORMAL_DRAWS = 2000


def probe_rounds(rounds: int) -> list[int]:
    """The paper's rounds, and the last."""
    return [*(stop for stop in PAPER_ROUNDS if stop < rounds), rounds]


def interval_measures(draws: np.ndarray, truth: np.ndarray | None) -> dict[str, float]:
    """Of central intervals, from draws of shape (draw, probe, arm)."""
    levels = np.append(CALIBRATION_LEVELS, 0.95)
    low, high = np.quantile(draws, [(1 - levels) / 2, (1 + levels) / 2], axis=0)
    measures = {"interval_length": (high[-1] - low[-1]).mean()}
    if truth is not None:
        coverage = ((low <= truth) & (truth <= high)).mean(axis=(1, 2))
        measures |= {"coverage": coverage[-1], "calibration_error": np.abs(coverage - levels)[:-1].mean()}
    return measures


def best_arm_shares(draws: np.ndarray) -> np.ndarray:
    """How often each arm is the best of a draw, of shape (probe, arm)."""
    best = draws == draws.max(axis=2, keepdims=True)
    return (best / best.sum(axis=2, keepdims=True)).mean(axis=0)


def cumulative_importance(importances: np.ndarray) -> np.ndarray:
    """The summed importance of an arm's 1, 2, ... leading features, averaged over the arms."""
    return np.sort(importances, axis=0)[::-1].cumsum(axis=0).mean(axis=1)[:MOST_RANKS]


class Prober:
    """Collects the measures of one run. It changes none of the policy's decisions."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._snapshots: list[dict[str, float]] = []
        self._shares: np.ndarray | None = None
        self._inclusion = np.empty(0)

    def probe(self, policy: Any, n_rows: int) -> None:
        measures: dict[str, float] = {}
        if isinstance(policy, GaussianRival):
            if belief := policy.belief(self._stream.probes):
                shape = (_NORMAL_DRAWS, *belief[0].shape)
                measures = self._of_draws(np.random.default_rng(0).normal(*belief, shape))
        elif isinstance(getattr(policy, "neighborhood_policy", None), BARTForest):
            measures = self._of_forest(policy, n_rows)
        self._snapshots.append(measures)

    def series(self) -> dict[str, Any]:
        """For each of the policy's measures, one value per probed round; and the last inclusion frontier."""
        taken = [name for name in DIAGNOSTICS if any(name in snapshot for snapshot in self._snapshots)]
        series = {name: [snapshot.get(name, np.nan) for snapshot in self._snapshots] for name in taken}
        return {**series, "inclusion": self._inclusion}

    def _of_draws(self, draws: np.ndarray) -> dict[str, float]:
        measures = interval_measures(draws, self._stream.probe_expected)
        earlier, self._shares = self._shares, best_arm_shares(draws)
        if earlier is not None:
            measures["policy_change"] = np.abs(self._shares - earlier).sum(axis=1).mean() / 2
        return measures

    def _of_forest(self, mab: Any, n_rows: int) -> dict[str, float]:
        if n_rows < mab.neighborhood_policy.initial_pulls * len(mab.arms):
            return {}
        chains = mab.diagnostics(self._stream.probes)
        if n_rows == len(self._stream):
            self._inclusion = cumulative_importance(mab.feature_importances().to_numpy())
        return self._of_draws(mab.posterior(self._stream.probes).draws) | {
            "r_hat": chains["r_hat"].median(),
            "r_hat_mean": chains["r_hat_mean"].mean(),
            "acceptance": chains["accept"].mean(),
        }
