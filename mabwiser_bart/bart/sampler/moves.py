"""The proposals. Each edits a copy of the tree and gives the ratio of priors and proposal chances.

Rules are proposed from their prior, so only the tree's shape enters the ratio. Growing and pruning
are equally likely, and a move that the tree does not allow leaves it as it is.
"""

from typing import NamedTuple

import numpy as np

from ..data.binning import Rules, feature_of, low_of, width_of
from ..jit import inlined, signed
from ..model.tree import add_split, leaves_under, parent_of, prunable, remove_split, split_odds
from ..random_numbers import below, uniform
from ..simd.intrinsics import count_bits, lowest_bit

MOVES = ("grow", "prune", "change", "swap")  # as counted, where a shift is a change
GROW, PRUNE, CHANGE, SWAP, SHIFT = range(5)
NO_RULE = -1


class Proposal(NamedTuple):
    old: int  # the tree's leaves that would go
    new: int  # the draft's leaves that take their rows
    n_leaves: int  # of the draft
    odds: float  # prior ratio times proposal ratio
    old_rule: int  # the rule that would leave the forest, or NO_RULE
    new_rule: int


@inlined
def choose_move(rng: np.ndarray) -> int:
    """Grow 0.25, prune 0.25, change 0.4, swap 0.1."""
    chance = uniform(rng)
    return signed(chance > 0.25) + signed(chance > 0.5) + signed(chance > 0.9)


@inlined
def choose_fast_move(rng: np.ndarray) -> int:
    """Grow 0.2, prune 0.2, change 0.2, swap 0.05, shift 0.35."""
    chance = uniform(rng)
    return signed(chance > 0.2) + signed(chance > 0.4) + signed(chance > 0.6) + signed(chance > 0.65)


@inlined
def nth_member(members: int, n: int) -> int:
    for _ in range(n):
        members &= members - 1
    return signed(lowest_bit(members))


@inlined
def grow(draft: np.ndarray, n_leaves: int, rule: int, split_chance: np.ndarray, rng: np.ndarray) -> Proposal:
    leaf = signed(below(rng, n_leaves))
    prior_odds = split_odds(split_chance, draft[leaf].depth)
    add_split(draft, n_leaves, leaf, rule)
    odds = prior_odds * n_leaves / count_bits(prunable(draft, n_leaves + 1))
    return Proposal(1 << leaf, (1 << leaf) | (1 << n_leaves), n_leaves + 1, odds, NO_RULE, rule)


@inlined
def prune(draft: np.ndarray, n_leaves: int, split_chance: np.ndarray, rng: np.ndarray) -> Proposal:
    choices = prunable(draft, n_leaves)
    split = nth_member(choices, below(rng, count_bits(choices)))
    leaf, rule = signed(draft[split].source), signed(draft[split].rule)
    remove_split(draft, n_leaves, split)
    odds = count_bits(choices) / (split_odds(split_chance, draft[leaf].depth) * (n_leaves - 1))
    return Proposal((1 << leaf) | (1 << split), 1 << leaf, n_leaves - 1, odds, rule, NO_RULE)


@inlined
def change(draft: np.ndarray, n_leaves: int, split: int, rule: int) -> Proposal:
    old_rule = signed(draft[split].rule)
    draft[split].rule = rule
    moved = leaves_under(draft, n_leaves, split)
    return Proposal(moved, moved, n_leaves, 1.0, old_rule, rule)


@inlined
def swap(draft: np.ndarray, n_leaves: int, rng: np.ndarray) -> Proposal:
    child = 2 + signed(below(rng, n_leaves - 2))
    parent = parent_of(draft, child)
    draft[child].rule, draft[parent].rule = draft[parent].rule, draft[child].rule
    moved = leaves_under(draft, n_leaves, parent)
    return Proposal(moved, moved, n_leaves, 1.0, NO_RULE, NO_RULE)


@inlined
def shift(draft: np.ndarray, n_leaves: int, rules: Rules, rng: np.ndarray) -> Proposal:
    """Move a numeric cut by up to 2, 4, 8 or 16 bins. All of a feature's rules have the same prior."""
    split = 1 + signed(below(rng, n_leaves - 1))
    rule, reach = signed(draft[split].rule), 2 << signed(below(rng, 4))
    step = signed(below(rng, 2 * reach)) - reach
    step += step >= 0
    cut, n_cuts = (
        signed(low_of(rule)) + signed(width_of(rule)),
        signed(rules.n_ordered_cuts[feature_of(rule)]),
    )
    if not (1 <= cut <= n_cuts and 1 <= cut + step <= n_cuts):
        return Proposal(0, 0, n_leaves, 0.0, NO_RULE, NO_RULE)
    draft[split].rule = rule + step
    moved = leaves_under(draft, n_leaves, split)
    return Proposal(moved, moved, n_leaves, 1.0, NO_RULE, NO_RULE)
