"""Summing the residual over a tree's leaves."""

import numpy as np

from ..jit import inlined
from ..model.forest import Forest
from ..model.tree import every_leaf
from ..simd.intrinsics import lowest_bit
from ..simd.residual import queue_shift, shift_and_tally
from .state import State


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
