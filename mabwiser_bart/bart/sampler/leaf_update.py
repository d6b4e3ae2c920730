"""A tree's leaves: the residual's sum over each, their evidence and their draws."""

import math

import numpy as np

from ..jit import called, inlined
from ..model.forest import OWN, SHARED, Forest
from ..model.leaf_prior import draw_vector, vector_evidence
from ..model.tree import every_leaf
from ..random_numbers import normal
from ..simd.intrinsics import lowest_bit
from ..simd.residual import queue_shift, shift_and_tally
from .state import State

# Overlapping trees trade values in a random walk of small steps. A draw that mirrors the last one about its
# mean keeps that walk going in one direction.
_OVERRELAXATION = 0.95
_ROUNDING = 2e-6  # of a float32 sum, at most


@inlined
def largest_leaf(state: State, forest: Forest, tree: np.ndarray, members: int) -> int:
    """The member with most rows, as a set of one."""
    largest, most = 0, -1.0
    while members:
        size = state.leaves.size[tree[lowest_bit(members)].slot, forest.first_group]
        largest = members & -members if size > most else largest
        most = max(size, most)
        members &= members - 1
    return largest


@inlined
def equalise_values(state: State, forest: Forest, tree: np.ndarray, old: int, new: int) -> None:
    """Give the old and the new leaves one value, so that the same residual serves both partitions."""
    leaves = state.leaves
    base = tree[lowest_bit(old)].slot
    members = old & (old - 1)
    while members:
        slot = tree[lowest_bit(members)].slot
        members &= members - 1
        for group in range(forest.first_group, forest.end_group):
            excess = leaves.value[slot, group] - leaves.value[base, group]
            queue_shift(state.residual, leaves, forest.stored.n_shifts, slot, group, excess)
            leaves.value[slot, group] = leaves.value[base, group]
        forest.stored.n_shifts += 1
    members = new
    while members:
        slot = state.trees.draft[lowest_bit(members)].slot
        members &= members - 1
        for group in range(forest.first_group, forest.end_group):
            leaves.value[slot, group] = leaves.value[base, group]


@inlined
def _queue_tallies(state: State, tree: np.ndarray, members: int, n_tallies: int) -> int:
    while members:
        state.residual.tally_slot[n_tallies] = tree[lowest_bit(members)].slot
        members &= members - 1
        n_tallies += 1
    return n_tallies


@inlined
def _total(state: State, tree: np.ndarray, members: int, group: int) -> float:
    total = 0.0
    while members:
        total += state.leaves.total[tree[lowest_bit(members)].slot, group]
        members &= members - 1
    return total


@inlined
def sum_leaves(state: State, forest: Forest, tree: np.ndarray, n_leaves: int, old: int, new: int) -> None:
    """Sum the residual over the tree's leaves and the draft's new ones."""
    draft, leaves = state.trees.draft, state.leaves
    largest, largest_new = (
        largest_leaf(state, forest, tree, every_leaf(n_leaves)),
        largest_leaf(state, forest, draft, new),
    )
    others, others_new = every_leaf(n_leaves) ^ largest, new ^ largest_new
    n_tallies = _queue_tallies(state, draft, others_new, _queue_tallies(state, tree, others, 0))
    shift_and_tally(state.rows, state.residual, leaves, forest, n_tallies)
    for group in range(forest.first_group, forest.end_group):
        rest = state.residual.total[group] - _total(state, tree, others, group)
        leaves.total[tree[lowest_bit(largest)].slot, group] = rest
        if new:
            rest = _total(state, tree, old, group) - _total(state, draft, others_new, group)
            leaves.total[draft[lowest_bit(largest_new)].slot, group] = rest


@inlined
def _at_least_rounding(state: State, slot: int, group: int, weights: np.ndarray | None) -> float:
    """A light leaf's sums are differences of heavy ones, whose rounding a tiny weight would blow up."""
    weight = state.leaves.weight[slot, group]
    if weights is None:
        return weight
    return (
        max(weight, _ROUNDING * state.rows.total_weight[group]) if state.leaves.n_rows[slot, group] else 0.0
    )


@inlined
def _likelihood(state: State, slot: int, group: int) -> tuple[float, float]:
    """Precision and weighted sum (see Covariance) of the residual without this leaf's own value."""
    leaves, precision = state.leaves, state.noise.precision[group]
    weight = leaves.weight[slot, group]
    total = leaves.total[slot, group] + weight * (state.residual.offset[group] + leaves.value[slot, group])
    weight = _at_least_rounding(state, slot, group, state.rows.weights)
    return weight * precision, total * precision if weight > 0 else 0.0


@inlined
def _load_vector(state: State, slot: int) -> None:
    for group in range(len(state.rows.n_rows)):
        state.covariance.precision[group], state.covariance.weighted_sum[group] = _likelihood(
            state, slot, group
        )


@called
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
def _draw_leaf(state: State, forest: Forest, slot: int, earlier: np.ndarray | None) -> None:
    """Draw a leaf from its full conditional into ``covariance.drawn``."""
    covariance = state.covariance
    if forest.part == SHARED:
        _load_vector(state, slot)
        state.leaves.common[slot] = draw_vector(covariance, SHARED, state.rng)
        return
    group = forest.first_group
    precision, weighted_sum = _likelihood(state, slot, group)
    member = covariance.groups[OWN, group]
    variance = member.own_variance / (1 + member.own_variance * precision)
    mean, deviation = variance * weighted_sum, math.sqrt(variance) * normal(state.rng)
    if earlier is not None:  # noqa: SIM102 (numba drops the branch only if this test stands alone)
        if not math.isnan(earlier[slot]):
            deviation = (
                _OVERRELAXATION * (mean - earlier[slot]) + math.sqrt(1 - _OVERRELAXATION**2) * deviation
            )
    covariance.drawn[group] = value = mean + deviation
    member.n_values += 1
    member.squares += value * value


@inlined
def redraw_leaves(
    state: State, forest: Forest, tree: np.ndarray, n_leaves: int, earlier: np.ndarray | None
) -> None:
    """Given leaves' ``earlier`` values (NaN for a new leaf), own leaves are over-relaxed (Adler 1981)."""
    leaves, residual, drawn = state.leaves, state.residual, state.covariance.drawn
    largest = lowest_bit(largest_leaf(state, forest, tree, every_leaf(n_leaves)))
    base = tree[largest].slot
    members = 1 << largest
    for step in range(n_leaves):
        slot = tree[lowest_bit(members)].slot
        members = members & (members - 1) if step else every_leaf(n_leaves) ^ members
        _draw_leaf(state, forest, slot, earlier)
        for group in range(forest.first_group, forest.end_group):
            decrease = leaves.value[slot, group] - drawn[group]
            leaves.value[slot, group] = drawn[group]
            if slot == base:
                residual.next_offset[group] = decrease
            else:
                queue_shift(
                    residual,
                    leaves,
                    forest.stored.n_shifts,
                    slot,
                    group,
                    decrease - residual.next_offset[group],
                )
        forest.stored.n_shifts += slot != base
    for group in range(forest.first_group, forest.end_group):
        residual.offset[group] += residual.next_offset[group]
