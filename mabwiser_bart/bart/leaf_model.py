"""What a leaf holds: one value in a group's own forest, or a value a group in the shared forest."""

import math
from typing import Any

import numpy as np

from .covariance import draw_vector, vector_evidence
from .generator import normal
from .jit import inlined
from .state import OWN, SHARED, State
from .tiles import lowest_bit


@inlined
def _likelihood(state: State, slot: int, group: int) -> tuple[float, float]:
    """Weight and pull (see Covariance) of the residual without this leaf's own value."""
    leaves, precision = state.leaves, state.noise.precision[group]
    count = leaves.n_rows[slot, group]
    total = leaves.total[slot, group] + count * (state.residual.offset[group] + leaves.value[slot, group])
    return count * precision, total * precision if count > 0 else 0.0


@inlined
def _load_vector(state: State, slot: int) -> None:
    for group in range(len(state.rows.n_rows)):
        state.covariance.weight[group], state.covariance.pull[group] = _likelihood(state, slot, group)


@inlined
def evidence(state: State, forest: Any, tree: np.ndarray, members: int) -> float:
    """Log marginal likelihood of a set of leaves, up to terms that every partition of their rows shares."""
    log_evidence, determinant = 0.0, 1.0
    while members:
        slot = tree[lowest_bit(members)].slot
        members &= members - 1
        if forest.part == SHARED:
            _load_vector(state, slot)
            log_evidence += vector_evidence(state.covariance, SHARED)
            continue
        weight, pull = _likelihood(state, slot, forest.first_group)
        prior = state.covariance.variance[OWN, forest.first_group]
        gain = 1 + prior * weight
        log_evidence += 0.5 * prior * pull * pull / gain
        determinant *= gain
        if determinant > 1e200:
            log_evidence, determinant = log_evidence - 0.5 * math.log(determinant), 1.0
    return log_evidence - 0.5 * math.log(determinant)


@inlined
def draw_leaf(state: State, forest: Any, slot: int) -> None:
    """Draw a leaf from its full conditional into ``covariance.drawn``."""
    covariance = state.covariance
    if forest.part == SHARED:
        _load_vector(state, slot)
        draw_vector(covariance, SHARED, state.rng)
        return
    group = forest.first_group
    weight, pull = _likelihood(state, slot, group)
    variance = covariance.variance[OWN, group] / (1 + covariance.variance[OWN, group] * weight)
    value = variance * pull + math.sqrt(variance) * normal(state.rng)
    covariance.drawn[group] = value
    covariance.n_values[OWN, group] += 1
    covariance.squares[OWN, group] += value * value
