"""The Gibbs sweep, run many times in one call."""

import numpy as np

from ..jit import kernel
from ..model.forest import N_PARTS, SLOPE
from ..model.leaf_prior import draw_covariance, forget_values
from ..model.noise import draw_noise
from ..random_numbers import uniform
from ..simd.references import by_reference
from ..simd.residual import settle, shift_and_tally
from .linear_update import draw_coefficients, stretch_slopes
from .recording import Recorder, has_room, record
from .state import State
from .tree_update import update_tree


@kernel
def run_sweeps(
    chain: State, recorder: Recorder, n_sweeps: int, concentration: float, linear_chance: float, keep: bool
) -> int:
    """Run sweeps, recording each if ``keep``. Returns how many ran, which is fewer if the recorder fills.

    A sweep draws the linear part with ``linear_chance``; skipping it at random leaves the posterior as it is.
    """
    state = by_reference(chain)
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
            if state.covariance.parts[part].is_learned:
                draw_covariance(state.covariance, part, state.rng)
        if with_linear:
            if state.covariance.parts[SLOPE].is_learned:
                stretch_slopes(state)
            settle(state.rows, state.residual)
        draw_noise(state.noise, state.rows.n_rows, state.residual.squares, state.rng)
        if keep:
            record(recorder, state)
    return n_sweeps
