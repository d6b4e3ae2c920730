"""Setting a chain's forests on its rows: at the start, and again to shed the residual's rounding."""

from typing import Any

import numpy as np

from .jit import inlined, kernel, signed
from .linear import add_column
from .masks import split_rows
from .residual import queue_shift, settle, shift_and_tally
from .rules import EVERY_BIN, width_of
from .state import OWN, State
from .tiles import WORDS
from .trees import add_split
from .urn import add_to_urn


@inlined
def _take_slot(state: State, forest: Any, index: int) -> np.uint16:
    forest.n_free -= 1
    return state.leaves.free[index, forest.n_free]


@inlined
def _plant_tree(state: State, forest: Any, index: int, number: int, values: np.ndarray) -> None:
    """Replay a tree's splits, less those now ruled out. ``values`` is (leaf, forest's group)."""
    rows, leaves, tree = state.rows, state.leaves, state.trees.nodes[number]
    # Scratch: each given leaf's new number plus 1, or 0 if it has no rows.
    planted_as = state.residual.tally_slot
    root = _take_slot(state, forest, index)
    for word in range(rows.first_tile[forest.first_group] * WORDS, rows.first_tile[forest.end_group] * WORDS):
        leaves.mask[root, word] = rows.present[word]
    leaves.size[root, forest.first_group] = 0
    for group in range(forest.first_group, forest.end_group):
        leaves.n_rows[root, group] = rows.n_rows[group]
        leaves.size[root, forest.first_group] += rows.n_rows[group]
    tree[0].slot, tree[0].depth, planted_as[0] = root, 0, 1
    n_leaves = 1
    for node in range(1, state.trees.n_leaves[number]):
        source, rule = tree[node].source, tree[node].rule
        leaf = signed(planted_as[source]) - 1
        planted_as[node] = 0
        if leaf < 0:
            continue
        left, right = tree[leaf].slot, _take_slot(state, forest, index)
        both_have_rows = split_rows(rows, leaves, forest, rule, left, left, right)
        if both_have_rows or (state.trees.may_be_empty and width_of(rule) != EVERY_BIN):
            add_split(tree, n_leaves, leaf, rule)
            add_to_urn(state.urn, forest, index, rule)
            tree[n_leaves].slot = right
            n_leaves += 1
            planted_as[node] = n_leaves
            continue
        if leaves.size[right, forest.first_group] > 0:
            tree[leaf].slot, state.leaves.free[index, forest.n_free] = right, left
            planted_as[node], planted_as[source] = leaf + 1, 0
        forest.n_free += 1
    for node in range(state.trees.n_leaves[number]):
        if planted_as[node]:
            for group in range(forest.first_group, forest.end_group):
                leaves.value[tree[planted_as[node] - 1].slot, group] = values[
                    node, group - forest.first_group
                ]
    state.trees.n_leaves[number] = n_leaves


@kernel
def plant(state: State, own_values: np.ndarray, shared_values: np.ndarray) -> None:
    """Give slots, rows and values to the trees that ``state.trees`` lists by rule and source."""
    for index in range(len(state.forests)):
        forest = state.forests[index]
        for number in range(forest.first_tree, forest.end_tree):
            values = own_values[number] if forest.part == OWN else shared_values[number - forest.first_tree]
            _plant_tree(state, forest, index, number, values)


@kernel
def rebuild_residual(state: State) -> None:
    residual, leaves = state.residual, state.leaves
    for row in range(len(residual.stored)):
        residual.stored[row] = state.rows.target[row]
    for index in range(len(state.forests)):
        forest = state.forests[index]
        for number in range(forest.first_tree, forest.end_tree):
            for leaf in range(state.trees.n_leaves[number]):
                slot = state.trees.nodes[number, leaf].slot
                for group in range(forest.first_group, forest.end_group):
                    queue_shift(residual, leaves, leaf, slot, group, -leaves.value[slot, group])
                forest.n_shifts += 1
            shift_and_tally(state.rows, residual, leaves, forest, 0)
    for term in range(len(state.coefficients)):
        for group in range(len(state.rows.n_rows)):
            add_column(
                state.rows, group, residual.stored, state.rows.terms[term], -state.coefficients[term, group]
            )
    settle(state.rows, residual)
