"""One tree's turn in a sweep: propose, measure, accept or reject, and redraw its leaves."""

import math

import numpy as np

from ..data.split_rules import feature_of
from ..jit import inlined, signed
from ..model.forest import Forest
from ..model.split_prior import NO_FEATURE, count_split, draw_rule, uncount_split
from ..model.tree import MAX_LEAVES, copy_tree, every_leaf
from ..random_numbers import below, uniform
from ..simd.intrinsics import count_bits, lowest_bit
from ..simd.partition import merge_rows, split_rows
from ..simd.residual import queue_shift, shift_and_tally
from . import moves
from .leaf_update import draw_leaf, evidence
from .moves import GROW, NO_RULE, PRUNE, SWAP, Proposal
from .state import State


@inlined
def _is_possible(move: int, n_leaves: int, n_usable: int) -> bool:
    if move == GROW:
        return n_leaves < MAX_LEAVES and n_usable > 0
    return n_leaves > 1 + (move == SWAP)


@inlined
def _propose(
    state: State, forest: Forest, index: int, move: int, n_leaves: int, concentration: float
) -> Proposal:
    draft, rng = state.trees.draft, state.rng
    if move == PRUNE:
        return moves.prune(draft, n_leaves, state.trees.split_chance, rng)
    if move == SWAP:
        return moves.swap(draft, n_leaves, rng)
    split, replaced = 0, NO_FEATURE
    if move != GROW:
        split = 1 + signed(below(rng, n_leaves - 1))
        replaced = signed(feature_of(draft[split].rule))
    rule = signed(draw_rule(state.rules, state.split_counts, forest, index, concentration, replaced, rng))
    if move == GROW:
        return moves.grow(draft, n_leaves, rule, state.trees.split_chance, rng)
    return moves.change(draft, n_leaves, split, rule)


@inlined
def _place_rows(state: State, forest: Forest, index: int, tree: np.ndarray, proposal: Proposal) -> bool:
    """Send the old leaves' rows down the draft, into borrowed free slots; say if the prior allows it."""
    draft, leaves = state.trees.draft, state.leaves
    head = lowest_bit(proposal.old)
    top = np.uint32(forest.n_free - 1)
    draft[head].slot = leaves.free[index, top]
    region = tree[head].slot
    members = proposal.old & (proposal.old - 1)
    while members:
        merge_rows(state.rows, leaves, forest, region, tree[lowest_bit(members)].slot, draft[head].slot)
        region = draft[head].slot
        members &= members - 1
    members = proposal.new & (proposal.new - 1)
    while members:
        split = draft[lowest_bit(members)]
        members &= members - 1
        top = np.uint32(top - 1)
        split.slot = leaves.free[index, top]
        left = draft[split.source].slot
        source = region if split.source == head else left
        both_have_rows = split_rows(state.rows, leaves, forest, split.rule, source, left, split.slot)
        if not (both_have_rows or state.trees.may_be_empty):
            return False
        region = draft[head].slot
    return True


@inlined
def _largest(state: State, forest: Forest, tree: np.ndarray, members: int) -> int:
    """The member with most rows, as a set of one."""
    largest, most = 0, -1.0
    while members:
        size = state.leaves.size[tree[lowest_bit(members)].slot, forest.first_group]
        largest = members & -members if size > most else largest
        most = max(size, most)
        members &= members - 1
    return largest


@inlined
def _equalise_values(state: State, forest: Forest, tree: np.ndarray, proposal: Proposal) -> None:
    """Give the old and the new leaves one value, so that the same residual serves both partitions."""
    leaves = state.leaves
    base = tree[lowest_bit(proposal.old)].slot
    members = proposal.old & (proposal.old - 1)
    while members:
        slot = tree[lowest_bit(members)].slot
        members &= members - 1
        for group in range(forest.first_group, forest.end_group):
            excess = leaves.value[slot, group] - leaves.value[base, group]
            queue_shift(state.residual, leaves, forest.n_shifts, slot, group, excess)
            leaves.value[slot, group] = leaves.value[base, group]
        forest.n_shifts += 1
    members = proposal.new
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
def _measure(state: State, forest: Forest, tree: np.ndarray, n_leaves: int, old: int, new: int) -> None:
    """Sum the residual over the tree's leaves and the draft's new ones."""
    draft, leaves = state.trees.draft, state.leaves
    largest, largest_new = (
        _largest(state, forest, tree, every_leaf(n_leaves)),
        _largest(state, forest, draft, new),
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
def _accept(state: State, forest: Forest, index: int, tree: np.ndarray, proposal: Proposal) -> None:
    forest.n_free -= count_bits(proposal.new)
    members = proposal.old
    while members:
        state.leaves.free[index, forest.n_free] = tree[lowest_bit(members)].slot
        forest.n_free += 1
        members &= members - 1
    if proposal.old_rule != NO_RULE:
        uncount_split(state.split_counts, forest, index, proposal.old_rule)
    if proposal.new_rule != NO_RULE:
        count_split(state.split_counts, forest, index, proposal.new_rule)
    copy_tree(state.trees.draft, proposal.n_leaves, tree)


@inlined
def _redraw_leaves(state: State, forest: Forest, tree: np.ndarray, n_leaves: int) -> None:
    leaves, residual, drawn = state.leaves, state.residual, state.covariance.drawn
    largest = lowest_bit(_largest(state, forest, tree, every_leaf(n_leaves)))
    base = tree[largest].slot
    members = 1 << largest
    for step in range(n_leaves):
        slot = tree[lowest_bit(members)].slot
        members = members & (members - 1) if step else every_leaf(n_leaves) ^ members
        draw_leaf(state, forest, slot)
        for group in range(forest.first_group, forest.end_group):
            decrease = leaves.value[slot, group] - drawn[group]
            leaves.value[slot, group] = drawn[group]
            if slot == base:
                residual.next_offset[group] = decrease
            else:
                queue_shift(
                    residual, leaves, forest.n_shifts, slot, group, decrease - residual.next_offset[group]
                )
        forest.n_shifts += slot != base
    for group in range(forest.first_group, forest.end_group):
        residual.offset[group] += residual.next_offset[group]


@inlined
def update_tree(state: State, forest: Forest, index: int, number: int, concentration: float) -> None:
    """Update tree ``number`` of the forest ``index``."""
    trees = state.trees
    tree, n_leaves = trees.nodes[number], signed(trees.n_leaves[number])
    move = moves.choose_move(state.rng)
    proposal = Proposal(0, 0, n_leaves, 0.0, NO_RULE, NO_RULE)
    if _is_possible(move, n_leaves, len(state.rules.usable)):
        trees.move_counts[index, move, 0] += 1
        copy_tree(tree, n_leaves, trees.draft)
        drafted = _propose(state, forest, index, move, n_leaves, concentration)
        if drafted.odds > 0 and _place_rows(state, forest, index, tree, drafted):
            proposal = drafted
            _equalise_values(state, forest, tree, proposal)
    _measure(state, forest, tree, n_leaves, proposal.old, proposal.new)
    if proposal.new:
        gain = evidence(state, forest, trees.draft, proposal.new) - evidence(
            state, forest, tree, proposal.old
        )
        if uniform(state.rng) < proposal.odds * math.exp(gain):
            _accept(state, forest, index, tree, proposal)
            n_leaves = trees.n_leaves[number] = proposal.n_leaves
            trees.stored_at[number] = -1
            trees.move_counts[index, move, 1] += 1
    _redraw_leaves(state, forest, tree, n_leaves)
