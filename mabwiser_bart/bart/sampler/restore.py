"""Restoring a chain's forests on its rows: at the start, and again to shed the residual's rounding."""

import numpy as np

from ..data.rows import TERMS_TOGETHER
from ..data.split_rules import EVERY_BIN, width_of
from ..jit import inlined, kernel, signed
from ..model.forest import OWN, Forest, forest_at
from ..model.split_prior import count_split
from ..model.tree import add_split
from ..simd.intrinsics import WORDS
from ..simd.partition import split_rows
from ..simd.references import by_reference
from ..simd.residual import flush_shifts, queue_shift, shift_and_tally
from .linear_update import add_terms, block_of_terms
from .state import State


@inlined
def _take_slot(state: State, forest: Forest) -> np.uint16:
    forest.stored.n_free -= 1
    return state.leaves.free[forest.number, forest.stored.n_free]


@inlined
def _restore_tree(state: State, forest: Forest, number: int, values: np.ndarray) -> None:
    """Replay a tree's splits, less those now ruled out. ``values`` is (leaf, forest's group)."""
    rows, leaves, tree = state.rows, state.leaves, state.trees.nodes[number]
    # Scratch: each given leaf's new number plus 1, or 0 if it has no rows.
    restored_as = state.residual.tally_slot
    root = _take_slot(state, forest)
    for word in range(rows.first_tile[forest.first_group] * WORDS, rows.first_tile[forest.end_group] * WORDS):
        leaves.mask[root, word] = rows.present[word]
    leaves.size[root, forest.first_group] = 0
    for group in range(forest.first_group, forest.end_group):
        leaves.n_rows[root, group] = rows.n_rows[group]
        leaves.weight[root, group] = rows.total_weight[group]
        leaves.size[root, forest.first_group] += rows.n_rows[group]
    tree[0].slot, tree[0].depth, restored_as[0] = root, 0, 1
    n_leaves = 1
    for node in range(1, state.trees.n_leaves[number]):
        source, rule = tree[node].source, tree[node].rule
        leaf = signed(restored_as[source]) - 1
        restored_as[node] = 0
        if leaf < 0:
            continue
        left, right = tree[leaf].slot, _take_slot(state, forest)
        both_have_rows = split_rows(rows, leaves, forest, rule, (left, left, right), rows.weights, None)
        if both_have_rows or (state.trees.may_be_empty and width_of(rule) != EVERY_BIN):
            add_split(tree, n_leaves, leaf, rule)
            count_split(state.split_counts, forest, rule)
            tree[n_leaves].slot = right
            n_leaves += 1
            restored_as[node] = n_leaves
            continue
        if leaves.size[right, forest.first_group] > 0:
            tree[leaf].slot, state.leaves.free[forest.number, forest.stored.n_free] = right, left
            restored_as[node], restored_as[source] = leaf + 1, 0
        forest.stored.n_free += 1
    for node in range(state.trees.n_leaves[number]):
        if restored_as[node]:
            for group in range(forest.first_group, forest.end_group):
                leaves.value[tree[restored_as[node] - 1].slot, group] = values[
                    node, group - forest.first_group
                ]
    state.trees.n_leaves[number] = n_leaves


@kernel
def restore_trees(chain: State, own_values: np.ndarray, shared_values: np.ndarray) -> None:
    """Give slots, rows and values to the trees that ``state.trees`` lists by rule and source."""
    state = by_reference(chain)
    for index in range(len(state.forests)):
        forest = forest_at(state.forests, index, False)
        for number in range(forest.stored.first_tree, forest.stored.end_tree):
            values = (
                own_values[number] if forest.part == OWN else shared_values[number - forest.stored.first_tree]
            )
            _restore_tree(state, forest, number, values)


@kernel
def rebuild_residual(chain: State) -> None:
    """Without the random effects."""
    state = by_reference(chain)
    residual, leaves = state.residual, state.leaves
    for row in range(len(residual.stored)):
        residual.stored[row] = state.rows.target[row]
    for index in range(len(state.forests)):
        forest = forest_at(state.forests, index, False)
        for number in range(forest.stored.first_tree, forest.stored.end_tree):
            for leaf in range(state.trees.n_leaves[number]):
                slot = state.trees.nodes[number, leaf].slot
                for group in range(forest.first_group, forest.end_group):
                    queue_shift(residual, leaves, leaf, slot, group, -leaves.value[slot, group])
                forest.stored.n_shifts += 1
            shift_and_tally(state.rows, residual, leaves, forest, 0)
    for first in range(0, len(state.coefficients), TERMS_TOGETHER):
        for group in range(len(state.rows.n_rows)):
            for term in block_of_terms(state, first):
                state.term_block.of_residual[group, term - first] = -state.coefficients[term, group]
            add_terms(state, group, first, np.bool_(True), np.bool_(False))
    flush_shifts(state.rows, residual)
