"""One run of one policy on one experiment, real or simulated."""

import zlib
from functools import cache, partial

import numpy as np
from real import LONG, REAL
from simulated import SIMULATED

from mabwiser_bart.compare.problem import draw_stream
from mabwiser_bart.compare.simulation import simulate

ROUNDS, BATCH = 20_000, 500
PROBLEMS = REAL | LONG | SIMULATED


@cache
def problem(name):
    if name not in PROBLEMS:
        raise ValueError(f"there is no experiment {name!r}; choose from {', '.join(PROBLEMS)}")
    return PROBLEMS[name]()


@cache
def problem_identity(name):
    """A simulated problem is known by a short sample. A real one goes by its name, as its data is fixed."""
    if name not in SIMULATED:
        return name
    return name, draw_stream(problem(name), BATCH, np.random.SeedSequence(0)).fingerprint


def stream(problem_name, seed):
    """The same for every policy, and independent between problems."""
    entropy = np.random.SeedSequence([seed, zlib.crc32(problem_name.encode())])
    times = 10 if problem_name in LONG else 1
    return draw_stream(problem(problem_name), times * ROUNDS, entropy, times * BATCH)


def play(problem_name, make_policy, seed):
    """The final regret of `make_policy(arms, seed)`, an object with `predict` and `partial_fit`."""
    drawn = stream(problem_name, seed)
    return float(simulate(partial(make_policy, drawn.arms, seed), drawn)["regret"])
