"""A leaf's evidence and its draw: one value in a group's own forest, or one per group in the shared one."""

import math

import numpy as np

from ..jit import inlined
from ..model.forest import OWN, SHARED, Forest
from ..model.leaf_prior import draw_vector, vector_evidence
from ..random_numbers import normal
from ..simd.intrinsics import lowest_bit
from .state import State


@inlined
def _likelihood(state: State, slot: int, group: int) -> tuple[float, float]:
    """Precision and weighted sum (see Covariance) of the residual without this leaf's own value."""
    leaves, precision = state.leaves, state.noise.precision[group]
    count = leaves.n_rows[slot, group]
    total = leaves.total[slot, group] + count * (state.residual.offset[group] + leaves.value[slot, group])
    return count * precision, total * precision if count > 0 else 0.0


@inlined
def _load_vector(state: State, slot: int) -> None:
    for group in range(len(state.rows.n_rows)):
        state.covariance.precision[group], state.covariance.weighted_sum[group] = _likelihood(
            state, slot, group
        )


@inlined
def evidence(state: State, forest: Forest, tree: np.ndarray, members: int) -> float:
    """Log marginal likelihood of a set of leaves, up to terms that every partition of their rows shares."""
    log_evidence, determinant = 0.0, 1.0
    while members:
        slot = tree[lowest_bit(members)].slot
        members &= members - 1
        if forest.part == SHARED:
            _load_vector(state, slot)
            log_evidence += vector_evidence(state.covariance, SHARED)
            continue
        precision, weighted_sum = _likelihood(state, slot, forest.first_group)
        prior = state.covariance.groups[OWN, forest.first_group].own_variance
        gain = 1 + prior * precision
        log_evidence += 0.5 * prior * weighted_sum * weighted_sum / gain
        determinant *= gain
        if determinant > 1e200:
            log_evidence, determinant = log_evidence - 0.5 * math.log(determinant), 1.0
    return log_evidence - 0.5 * math.log(determinant)


@inlined
def draw_leaf(state: State, forest: Forest, slot: int) -> None:
    """Draw a leaf from its full conditional into ``covariance.drawn``."""
    covariance = state.covariance
    if forest.part == SHARED:
        _load_vector(state, slot)
        draw_vector(covariance, SHARED, state.rng)
        return
    group = forest.first_group
    precision, weighted_sum = _likelihood(state, slot, group)
    member = covariance.groups[OWN, group]
    variance = member.own_variance / (1 + member.own_variance * precision)
    value = variance * weighted_sum + math.sqrt(variance) * normal(state.rng)
    covariance.drawn[group] = value
    member.n_values += 1
    member.squares += value * value
