"""The Gibbs sweep, run many times in one call."""

import numpy as np

from .covariance import draw_covariance, forget_values
from .draws import Recorder, has_room, record
from .generator import gamma, uniform
from .jit import inlined, kernel
from .linear import draw_coefficients, stretch_slopes
from .prior import NOISE_DEGREES
from .residual import settle, shift_and_tally
from .state import N_PARTS, SLOPE, State
from .tree_update import update_tree


@inlined
def _draw_noise(state: State) -> None:
    noise = state.noise
    for group in range(len(noise.precision)):
        if noise.prior_squares[group] > 0:
            rate = (noise.prior_squares[group] + state.residual.squares[group]) / 2
            noise.precision[group] = gamma(state.rng, (NOISE_DEGREES + state.rows.n_rows[group]) / 2) / rate


@kernel
def run_sweeps(
    state: State, recorder: Recorder, n_sweeps: int, concentration: float, linear_chance: float, keep: bool
) -> int:
    """Run sweeps, recording each if ``keep``. Returns how many ran, which is fewer if the recorder fills.

    A sweep draws the linear part with ``linear_chance``; skipping it at random leaves the posterior as it is.
    """
    for sweep in range(n_sweeps):
        if keep and not has_room(recorder, state):
            return sweep
        for part in range(N_PARTS):
            forget_values(state.covariance, part)
        for index in range(len(state.forests)):
            forest = state.forests[index]
            for number in range(forest.first_tree, forest.end_tree):
                update_tree(state, forest, np.uint32(index), np.uint32(number), concentration)
            shift_and_tally(state.rows, state.residual, state.leaves, forest, 0)
        settle(state.rows, state.residual)
        with_linear = len(state.coefficients) > 0 and uniform(state.rng) < linear_chance
        if with_linear:
            draw_coefficients(state)
        for part in range(N_PARTS if with_linear else SLOPE):
            if state.covariance.expected[part, 0] > 0:
                draw_covariance(state.covariance, part, state.rng)
        if with_linear:
            if state.covariance.expected[SLOPE, 0] > 0:
                stretch_slopes(state)
            settle(state.rows, state.residual)
        _draw_noise(state)
        if keep:
            record(recorder, state)
    return n_sweeps
