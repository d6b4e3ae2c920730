"""One tree's turn in a sweep: propose, measure, accept or reject, and redraw its leaves."""

import math

import numpy as np

from ..data.binning import feature_of
from ..jit import inlined, signed
from ..model.forest import Forest
from ..model.split_prior import NO_FEATURE, count_split, draw_rule, uncount_split
from ..model.tree import MAX_LEAVES, copy_tree, every_leaf
from ..random_numbers import below, uniform
from ..simd.intrinsics import count_bits, lowest_bit
from ..simd.residual import merge_rows, split_rows
from . import moves
from .leaf_update import equalise_values, evidence, redraw_leaves, sum_leaves
from .moves import CHANGE, GROW, NO_RULE, PRUNE, SHIFT, SWAP, Proposal
from .state import State


@inlined
def is_possible(move: int, n_leaves: int, n_usable: int) -> bool:
    if move == GROW:
        return n_leaves < MAX_LEAVES and n_usable > 0
    return n_leaves > 1 + (move == SWAP)


@inlined
def propose(state: State, forest: Forest, move: int, n_leaves: int, concentration: float) -> Proposal:
    draft, rng = state.trees.draft, state.rng
    if move == PRUNE:
        return moves.prune(draft, n_leaves, state.trees.split_chance, rng)
    if move == SHIFT:
        return moves.shift(draft, n_leaves, state.rules, rng)
    if move == SWAP:
        return moves.swap(draft, n_leaves, rng)
    split, replaced = 0, NO_FEATURE
    if move != GROW:
        split = 1 + signed(below(rng, n_leaves - 1))
        replaced = signed(feature_of(draft[split].rule))
    rule = signed(draw_rule(state.rules, state.split_counts, forest, concentration, replaced, rng))
    if move == GROW:
        return moves.grow(draft, n_leaves, rule, state.trees.split_chance, rng)
    return moves.change(draft, n_leaves, split, rule)


@inlined
def place_rows(
    state: State,
    forest: Forest,
    tree: np.ndarray,
    proposal: Proposal,
    residual: np.ndarray | None,
) -> bool:
    """Send the old leaves' rows down the draft, into borrowed free slots; say if the prior allows it.

    Given the stored residual, the new leaves get their totals too.
    """
    draft, leaves = state.trees.draft, state.leaves
    head = lowest_bit(proposal.old)
    top = np.uint32(forest.stored.n_free - 1)
    draft[head].slot = leaves.free[forest.number, top]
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
        split.slot = leaves.free[forest.number, top]
        left = draft[split.source].slot
        source = region if split.source == head else left
        both_have_rows = split_rows(
            state.rows, leaves, forest, split.rule, (source, left, split.slot), state.rows.weights, residual
        )
        if not (both_have_rows or state.trees.may_be_empty):
            return False
        region = draft[head].slot
    return True


@inlined
def accept(state: State, forest: Forest, tree: np.ndarray, proposal: Proposal) -> None:
    forest.stored.n_free -= count_bits(proposal.new)
    members = proposal.old
    while members:
        state.leaves.free[forest.number, forest.stored.n_free] = tree[lowest_bit(members)].slot
        forest.stored.n_free += 1
        members &= members - 1
    if proposal.old_rule != NO_RULE:
        uncount_split(state.split_counts, forest, proposal.old_rule)
    if proposal.new_rule != NO_RULE:
        count_split(state.split_counts, forest, proposal.new_rule)
    copy_tree(state.trees.draft, proposal.n_leaves, tree)


@inlined
def update_tree(state: State, forest: Forest, number: int, concentration: float) -> None:
    """The paper's update of the forest's tree ``number``: one move."""
    trees = state.trees
    tree, n_leaves = trees.nodes[number], signed(trees.n_leaves[number])
    move = moves.choose_move(state.rng)
    proposal = Proposal(0, 0, n_leaves, 0.0, NO_RULE, NO_RULE)
    if is_possible(move, n_leaves, forest.stored.n_usable):
        trees.move_counts[forest.number, move, 0] += 1
        copy_tree(tree, n_leaves, trees.draft)
        drafted = propose(state, forest, move, n_leaves, concentration)
        if drafted.odds > 0 and place_rows(state, forest, tree, drafted, None):
            proposal = drafted
            equalise_values(state, forest, tree, proposal.old, proposal.new)
    sum_leaves(state, forest, tree, n_leaves, proposal.old, proposal.new)
    if proposal.new:
        gain = evidence(state, forest, trees.draft, proposal.new) - evidence(
            state, forest, tree, proposal.old
        )
        if uniform(state.rng) < proposal.odds * math.exp(gain):
            accept(state, forest, tree, proposal)
            n_leaves = trees.n_leaves[number] = proposal.n_leaves
            trees.stored_at[number] = -1
            trees.move_counts[forest.number, move, 1] += 1
    redraw_leaves(state, forest, tree, n_leaves, None)


@inlined
def _note_evidence(state: State, forest: Forest, tree: np.ndarray, members: int, base: int) -> float:
    """Give these leaves the value of the slot ``base``, and note each one's evidence. Returns the sum."""
    leaves, total = state.leaves, 0.0
    while members:
        slot = tree[lowest_bit(members)].slot
        for group in range(forest.first_group, forest.end_group):
            leaves.value[slot, group] = leaves.value[base, group]
        leaves.evidence[slot] = evidence(state, forest, tree, members & -members)
        total += leaves.evidence[slot]
        members &= members - 1
    return total


@inlined
def _try_move(state: State, forest: Forest, number: int, concentration: float, move: int) -> None:
    """One move on a tree whose leaves are equal, summed and have their evidence noted, as they stay."""
    trees, leaves = state.trees, state.leaves
    tree, n_leaves = trees.nodes[number], signed(trees.n_leaves[number])
    if not is_possible(move, n_leaves, forest.stored.n_usable):
        return
    copy_tree(tree, n_leaves, trees.draft)
    proposal = propose(state, forest, move, n_leaves, concentration)
    counted = CHANGE if move == SHIFT else move
    trees.move_counts[forest.number, counted, 0] += proposal.new != 0
    if not (proposal.odds > 0 and place_rows(state, forest, tree, proposal, state.residual.stored)):
        return
    gain = _note_evidence(state, forest, trees.draft, proposal.new, tree[0].slot)
    members = proposal.old
    while members:
        gain -= leaves.evidence[tree[lowest_bit(members)].slot]
        members &= members - 1
    if uniform(state.rng) < proposal.odds * math.exp(gain):
        accept(state, forest, tree, proposal)
        trees.n_leaves[number], trees.stored_at[number] = proposal.n_leaves, -1
        trees.move_counts[forest.number, counted, 1] += 1
        members = proposal.new
        while members:
            leaves.earlier[tree[lowest_bit(members)].slot] = np.nan
            members &= members - 1


@inlined
def update_tree_fast(
    state: State,
    forest: Forest,
    number: int,
    concentration: float,
    n_moves: int,
    is_searching: bool,
) -> None:
    """Take the tree out of the fit once, so that each of several moves costs only one pass over its rows."""
    tree, n_leaves, leaves = state.trees.nodes[number], signed(state.trees.n_leaves[number]), state.leaves
    for leaf in range(n_leaves):
        leaves.earlier[tree[leaf].slot] = leaves.value[tree[leaf].slot, forest.first_group]
    equalise_values(state, forest, tree, every_leaf(n_leaves), 0)
    sum_leaves(state, forest, tree, n_leaves, 0, 0)
    _note_evidence(state, forest, tree, every_leaf(n_leaves), tree[0].slot)
    for _ in range(n_moves):
        move = moves.choose_move(state.rng) if is_searching else moves.choose_fast_move(state.rng)
        _try_move(state, forest, number, concentration, move)
    redraw_leaves(state, forest, tree, signed(state.trees.n_leaves[number]), leaves.earlier)
