"""One policy on one stream, one batch of rounds at a time."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from mabwiser_bart.compare.probes import Prober, probe_rounds
from mabwiser_bart.compare.problem import Stream
from mabwiser_bart.errors import InputError

CURVE_POINTS = 25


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
