"""Choosing a baseline's settings on streams that the comparison never uses."""

from functools import partial
from typing import Any

import numpy as np

from mabwiser_bart.baselines import make_policy, pilot_grid
from mabwiser_bart.compare.problem import Problem, Stream, draw_stream
from mabwiser_bart.compare.simulation import simulate

FINALISTS = 4
FINAL_STREAMS = 3  # on a single stream, a setting that hardly explores often wins by luck
_FEWEST_ROUNDS = 200
_FEWEST_BATCHES = 10  # in fewer, exploring has no time to pay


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
