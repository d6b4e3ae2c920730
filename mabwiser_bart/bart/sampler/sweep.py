"""The Gibbs sweep, run many times in one call."""

from typing import NamedTuple

import numpy as np

from ..jit import inlined, kernel
from ..model.forest import N_PARTS, OWN, SLOPE, forest_at
from ..model.leaf_prior import COMMON_VALUES, OWN_VALUES, draw_covariance, forget_values
from ..model.likelihood import draw_noise
from ..random_numbers import uniform
from ..simd.references import by_reference, none_unless_none
from ..simd.residual import flush_shifts, shift_and_tally
from .linear_update import draw_coefficients, stretch_slopes
from .recording import Recorder, has_room, record
from .state import State
from .stretching import stretch
from .tree_update import update_tree, update_tree_fast

_STRETCH_CHANCE = 0.25


class Sweep(NamedTuple):
    """What a sweep does. A step that is skipped at random leaves the posterior as it is.

    numba compiles apart for each field that is None, and leaves out the code that it would need.
    """

    concentration: float  # of the prior on split features
    linear_chance: float | None  # of drawing the linear part; None for plain BART, which learns no variances
    n_moves: int | None  # per tree; None for the paper's moves
    is_searching: bool = False  # for features: no shifts, and no stretch, which would mute the trees


@inlined
def _update_forests(
    state: State,
    concentration: float,
    linear_chance: float | None,
    n_moves: int | None,
    by_paper: bool | None,
    is_searching: bool,
) -> None:
    for index in range(len(state.forests)):
        forest = forest_at(state.forests, index, linear_chance is None)
        for number in range(forest.stored.first_tree, forest.stored.end_tree):
            if by_paper is not None:
                update_tree(state, forest, np.uint32(number), concentration)
            if n_moves is not None:
                update_tree_fast(state, forest, np.uint32(number), concentration, n_moves, is_searching)
        shift_and_tally(state.rows, state.residual, state.leaves, forest, 0)
    flush_shifts(state.rows, state.residual)


@inlined
def _update_hierarchy(
    state: State, linear_chance: float | None, n_moves: int | None, is_searching: bool
) -> None:
    """The linear part, and the variances of all parts."""
    if linear_chance is None:
        return
    parts = state.covariance.parts
    with_linear = len(state.coefficients) > 0 and uniform(state.rng) < linear_chance
    if with_linear:
        draw_coefficients(state)
    for part in range(N_PARTS if with_linear else SLOPE):
        if parts[part].is_learned:
            draw_covariance(state.covariance, part, state.rng)
    if with_linear and parts[SLOPE].is_learned:
        stretch_slopes(state)
    if n_moves is None:
        if not with_linear:
            return
    elif not is_searching:
        for part in range(N_PARTS if with_linear else SLOPE):
            for kind in range(OWN_VALUES, (OWN_VALUES if part == OWN else COMMON_VALUES) + 1):
                if parts[part].is_learned and uniform(state.rng) < _STRETCH_CHANCE:
                    stretch(state, part, kind)
    flush_shifts(state.rows, state.residual)


@kernel
def run_sweeps(chain: State, recorder: Recorder, n_sweeps: int, sweep: Sweep, keep: bool) -> int:
    """Run sweeps, recording each if ``keep``. Returns how many ran, which is fewer if the recorder fills."""
    state = by_reference(chain)
    for n_done in range(n_sweeps):
        if keep and not has_room(recorder, state):
            return n_done
        for part in range(N_PARTS):
            forget_values(state.covariance, part)
        _update_forests(
            state,
            sweep.concentration,
            sweep.linear_chance,
            sweep.n_moves,
            none_unless_none(sweep.n_moves),
            sweep.is_searching,
        )
        _update_hierarchy(state, sweep.linear_chance, sweep.n_moves, sweep.is_searching)
        draw_noise(state.noise, state.rows.total_weight, state.residual.squares, state.rng)
        if keep:
            record(recorder, state)
    return n_sweeps
