"""How near a tree's whole update comes to a plain numba pass that reads and writes the same residual."""

import numba
import numpy as np
from measuring import friedman, medians, use_one_core

from mabwiser_bart.bart.model.forest import Design
from mabwiser_bart.bart.model.likelihood import Gaussian, range_scale
from mabwiser_bart.bart.model.prior import Prior
from mabwiser_bart.bart.sampler.checkpoint import initial_checkpoint
from mabwiser_bart.bart.sampler.recording import empty_recorder
from mabwiser_bart.bart.sampler.start import start_state
from mabwiser_bart.bart.sampler.sweep import Sweep, run_sweeps
from mabwiser_bart.bart.sampler.training_set import make_training_set

TREES, SWEEPS = 100, 10


@numba.njit(fastmath=True)
def plain_passes(residual: np.ndarray, bins: np.ndarray, n_passes: int) -> float:
    """Each shifts the rows on one side of a cut and sums those on one side of another."""
    total = np.float32(0)
    for number in range(n_passes):
        column, shift = bins[number % len(bins)], np.float32(1e-3 * (-1) ** number)
        for row in range(len(residual)):
            value = residual[row] + (shift if column[row] < 50 else np.float32(0))
            residual[row] = value
            total += value if column[row] > 30 else np.float32(0)
    return total


def compare(n_rows: int) -> None:
    x, _, y = friedman(n_rows, 10, 0)
    training = make_training_set(
        Design(Prior(), TREES), x, np.zeros(10, bool), np.arange(n_rows), y, Gaussian(range_scale(y))
    )
    state = start_state(training, initial_checkpoint(training), 0)
    recorder, residual = empty_recorder(state, 0), state.residual.stored.copy()
    run_sweeps(state, recorder, 500, Sweep(np.inf, None, None), False)
    calls = {
        "ours": lambda: run_sweeps(state, recorder, SWEEPS, Sweep(1.0, None, None), False),
        "plain": lambda: plain_passes(residual, training.rows.bins, TREES * SWEEPS),
    }
    ours, plain = (1e9 * took / (TREES * SWEEPS * n_rows) for took in medians(calls, 9).values())
    leaves = state.trees.n_leaves.mean()
    print(
        f"{n_rows:,} rows, {leaves:.1f} leaves a tree: "
        f"{ours:.2f} ns a row, plain {plain:.2f} ({ours / plain:.1f} x)"
    )


if __name__ == "__main__":
    use_one_core()
    for size in (10_000, 100_000):
        compare(size)
