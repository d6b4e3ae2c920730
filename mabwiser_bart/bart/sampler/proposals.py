"""A proposal's life: drafted, given its rows, and perhaps accepted."""

import numpy as np

from ..data.split_rules import feature_of
from ..jit import inlined, signed
from ..model.forest import Forest
from ..model.split_prior import NO_FEATURE, count_split, draw_rule, uncount_split
from ..model.tree import MAX_LEAVES, copy_tree
from ..random_numbers import below
from ..simd.intrinsics import count_bits, lowest_bit
from ..simd.partition import merge_rows, split_rows
from . import moves
from .moves import GROW, NO_RULE, PRUNE, SHIFT, SWAP, Proposal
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
