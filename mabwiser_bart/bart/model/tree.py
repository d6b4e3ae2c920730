"""The shape of a tree, and its prior."""

import numpy as np

from ..jit import inlined, signed
from .prior import Prior

MAX_LEAVES = 32

# `rule` and `source` belong to split k; `depth` and `slot` (see Leaves) to leaf k.
NODE = np.dtype([("rule", "<u4"), ("slot", "<u2"), ("source", "u1"), ("depth", "u1")], align=True)


# The shape of a tree. A tree is the list of splits that built it. Node 0 is the root leaf; node k > 0 is the
# split that takes leaf ``source`` and moves the rows that fail its rule to a new leaf k. A set of leaves or
# of splits is an integer with a bit for each.


@inlined
def every_leaf(n_leaves: int) -> int:
    return (1 << n_leaves) - 1


@inlined
def prunable(tree: np.ndarray, n_leaves: int) -> int:
    """The splits whose children are both leaves."""
    splits = 0
    split_later = 0
    for node in range(n_leaves - 1, 0, -1):
        source = 1 << signed(tree[node].source)
        splits |= signed(split_later & (source | (1 << node)) == 0) << node
        split_later |= source
    return splits


@inlined
def leaves_under(tree: np.ndarray, n_leaves: int, split: int) -> int:
    leaves = (1 << signed(tree[split].source)) | (1 << split)
    for node in range(split + 1, n_leaves):
        leaves |= ((leaves >> signed(tree[node].source)) & 1) << node
    return leaves


@inlined
def parent_of(tree: np.ndarray, split: int) -> int:
    """The split that made the leaf which ``split`` divides; ``split`` is not the root."""
    source = tree[split].source
    parent = split - 1
    while parent != source and tree[parent].source != source:
        parent -= 1
    return parent


@inlined
def copy_tree(tree: np.ndarray, n_leaves: int, target: np.ndarray) -> None:
    for node in range(n_leaves):
        target[node] = tree[node]


@inlined
def add_split(tree: np.ndarray, n_leaves: int, leaf: int, rule: int) -> None:
    tree[leaf].depth += 1
    tree[n_leaves].depth = tree[leaf].depth
    tree[n_leaves].source = leaf
    tree[n_leaves].rule = rule


@inlined
def remove_split(tree: np.ndarray, n_leaves: int, split: int) -> None:
    """Remove a prunable split; later leaves move down by one."""
    tree[tree[split].source].depth -= 1
    for node in range(split, n_leaves - 1):
        tree[node] = tree[node + 1]
        tree[node].source -= tree[node].source > split


def split_chance(prior: Prior) -> np.ndarray:
    """The chance that a node splits, by depth."""
    depth = np.arange(MAX_LEAVES + 1.0)
    if prior.depth == "geometric":
        return (prior.alpha or 0.45) ** depth
    return (prior.alpha or 0.95) * (1 + depth) ** -prior.beta


@inlined
def split_odds(split_chance: np.ndarray, depth: int) -> float:
    """Prior of a split with two leaves at this depth, against that of a leaf."""
    stop_below = 1 - split_chance[depth + 1]
    return split_chance[depth] * stop_below * stop_below / (1 - split_chance[depth])
