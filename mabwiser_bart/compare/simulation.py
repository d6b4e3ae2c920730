"""One policy on one stream: its regret, what it believes as it learns, and a pilot for its settings."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from mabwiser_bart import BARTForest
from mabwiser_bart.baselines import make_policy, pilot_grid
from mabwiser_bart.baselines.rival import GaussianRival
from mabwiser_bart.compare.problem import Problem, Stream, draw_stream
from mabwiser_bart.errors import InputError

CURVE_POINTS = 25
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
FINALISTS = 4
FINAL_STREAMS = 3  # on a single stream, a setting that hardly explores often wins by luck
_FEWEST_ROUNDS = 200
_FEWEST_BATCHES = 10  # in fewer, exploring has no time to pay


def curve_rounds(rounds: int) -> list[int]:
    """Where the curves are sampled: densely at the start, where they bend."""
    return np.unique(np.ceil(rounds * np.linspace(0, 1, CURVE_POINTS + 1)[1:] ** 2).astype(int)).tolist()


def simulate(build: Callable[[], Any], stream: Stream, diagnostics: bool = False) -> dict[str, Any]:
    """Play the stream. Regret is measured on expected rewards, and the diagnostics' time is left out."""
    rounds = len(stream)
    on_curve, probed = curve_rounds(rounds), probe_rounds(rounds) if diagnostics else []
    chosen: list[int] = []
    wall_curve, wall, cpu = [], 0.0, 0.0
    settings = getattr(policy := build(), "neighborhood_policy", None)
    if any(isinstance(getattr(settings, role, None), str) for role in ("user", "period")):
        stream = replace(stream, keeps_names=True)
    prober = Prober(stream)
    contexts = stream.contexts  # converted before the clock starts
    with threadpool_limits(1):  # so that neither results nor times depend on the number of jobs
        for stop in sorted({*on_curve, *probed}):
            wall_start, cpu_start = time.perf_counter(), time.process_time()
            end = stop if stop == rounds else stop - stop % stream.batch  # only whole batches
            chosen += _play(policy, stream, contexts, range(len(chosen), end, stream.batch))
            wall += time.perf_counter() - wall_start
            cpu += time.process_time() - cpu_start
            if stop in on_curve:
                wall_curve.append(wall)
            if stop in probed:
                prober.probe(policy, end)
    regret = np.cumsum(stream.expected.max(axis=1) - stream.expected[np.arange(rounds), chosen])
    return {
        "rounds": rounds,
        "regret": regret[-1],
        "cpu_seconds": cpu,
        "wall_seconds": wall,
        "regret_curve": regret[np.array(on_curve) - 1],
        "wall_curve": wall_curve,
        **prober.series(),
    }


def _play(policy: Any, stream: Stream, contexts: Any, starts: range) -> list[int]:
    index_of_arm = {arm: index for index, arm in enumerate(stream.arms)}
    by_position = getattr(contexts, "iloc", contexts)
    chosen = []
    for start in starts:
        rows = by_position[start : start + stream.batch]
        answer = policy.predict(rows)
        arms = list(answer) if len(rows) > 1 and isinstance(answer, list | np.ndarray) else [answer]
        if len(arms) != len(rows):
            raise InputError(f"predict must give a list of {len(rows)} arms for a batch, not {len(arms)}")
        try:
            indices = [index_of_arm[arm] for arm in arms]
        except KeyError as error:
            raise InputError(
                f"a policy chose {error.args[0]!r}, which is not among the arms {stream.arms}"
            ) from None
        policy.partial_fit(arms, [stream.rewards.item(*cell) for cell in enumerate(indices, start)], rows)
        chosen += indices
    return chosen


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


def pilot_streams(
    problem: Problem, rounds: int, seed: np.random.SeedSequence, batch: int = 1
) -> list[Stream]:
    """One stream of a tenth of the rounds to screen the grid, then a few of a quarter for the finalists."""
    lengths = [rounds // 10] + [rounds // 4] * FINAL_STREAMS
    return [
        draw_stream(
            problem, min(rounds, max(length, _FEWEST_ROUNDS, _FEWEST_BATCHES * batch)), own_seed, batch
        )
        for length, own_seed in zip(lengths, seed.spawn(len(lengths)), strict=True)
    ]


def best_settings(name: str, streams: list[Stream]) -> dict[str, Any]:
    def regret(settings: dict[str, Any], indices: range) -> float:
        return sum(
            simulate(partial(make_policy, name, streams[index].arms, index, **settings), streams[index])[
                "regret"
            ]
            for index in indices
        )

    grid = pilot_grid(name, all(stream.has_binary_rewards for stream in streams))
    if len(grid) > FINALISTS:
        grid = sorted(grid, key=partial(regret, indices=range(1)))[:FINALISTS]
    return min(grid, key=partial(regret, indices=range(1, len(streams))))
