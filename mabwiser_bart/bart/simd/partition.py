"""Each leaf's rows as a bit mask, and the passes that move rows between leaves."""

from typing import NamedTuple

import numpy as np

from ..data.rows import Rows
from ..data.split_rules import feature_of, low_of, width_of
from ..data.tiles import TILE
from ..jit import inlined, signed
from ..model.forest import Forest
from .intrinsics import (
    LANES,
    WORDS,
    has_rows,
    load_tile,
    merge_tile,
    split_tile,
    take_tally,
    tally_where,
    weighted,
)

# float32 sums move into float64 after this many tiles, which keeps rounding small at millions of rows.
BLOCK = 32


class Leaves(NamedTuple):
    """A pool of slots, one per leaf. Groups' own forests use the same slots, each in its own columns."""

    mask: np.ndarray  # (slot, word) the leaf's rows
    size: np.ndarray  # (slot, forest's first group) rows in all of the forest's groups
    n_rows: np.ndarray  # (slot, group)
    weight: np.ndarray  # (slot, group) of those rows; the same array if they have no weights
    total: np.ndarray  # (slot, group) weighted sum of the stored residual
    value: np.ndarray  # (slot, group)
    common: np.ndarray  # (slot,) the common factor in a shared leaf's values
    evidence: np.ndarray  # (slot,) during a tree's turn: its log marginal likelihood
    earlier: np.ndarray  # (slot,) during a tree's turn: the value that an own leaf had
    lanes: np.ndarray  # (2 * LANES,) float32 running sums
    free: np.ndarray  # (forest, slot) stacks of unused slots


@inlined
def split_rows(
    rows: Rows,
    leaves: Leaves,
    forest: Forest,
    rule: int,
    slots: tuple[int, int, int],
    weights: np.ndarray | None,
    residual: np.ndarray | None,
) -> bool:
    """Divide the first slot between the other two (the left one may be itself); say if both have rows.

    ``weights`` are those of ``rows``. Given the stored residual, its total is divided in the same pass.
    """
    source, left, right = slots
    column = rows.bins[feature_of(rule)]
    low, width = low_of(rule), width_of(rule)
    n_words = leaves.mask.shape[1]
    left_size = right_size = 0.0
    for group in range(forest.first_group, forest.end_group):
        n_left, weight, total = 0, 0.0, 0.0
        end = signed(rows.first_tile[group + 1])
        for block in range(signed(rows.first_tile[group]), end, BLOCK):
            for tile in range(block, min(block + BLOCK, end)):
                word, row = tile * WORDS, tile * TILE
                words = source * n_words + word, left * n_words + word, right * n_words + word
                if not has_rows(leaves.mask, words[0]):  # as is common on ordered rows; both sides get none
                    merge_tile(leaves.mask, (words[0], words[0], words[1]))
                    merge_tile(leaves.mask, (words[0], words[0], words[2]))
                    continue
                n_in_tile = split_tile(leaves.mask, words, column, row, low, width)
                n_left += n_in_tile
                if not n_in_tile:
                    continue
                if weights is not None:
                    tally_where(leaves.lanes, LANES, load_tile(weights, row), leaves.mask, words[1])
                if residual is not None:
                    values = weighted(load_tile(residual, row), weights, row)
                    tally_where(leaves.lanes, 0, values, leaves.mask, words[1])
            if weights is not None:
                weight += take_tally(leaves.lanes, LANES)
            if residual is not None:
                total += take_tally(leaves.lanes, 0)
        n_right = leaves.n_rows[source, group] - n_left
        leaves.n_rows[left, group], leaves.n_rows[right, group] = n_left, n_right
        left_size += n_left
        right_size += n_right
        if weights is not None:
            whole = leaves.weight[source, group]
            weight = min(weight, whole) if n_right else whole
            leaves.weight[left, group], leaves.weight[right, group] = weight, whole - weight
        if residual is not None:
            whole = leaves.total[source, group]
            total = total if n_right else whole
            leaves.total[left, group], leaves.total[right, group] = total, whole - total
    leaves.size[left, forest.first_group], leaves.size[right, forest.first_group] = left_size, right_size
    return left_size > 0 and right_size > 0


@inlined
def merge_rows(rows: Rows, leaves: Leaves, forest: Forest, first: int, second: int, target: int) -> None:
    """Put the rows of two slots, and their sums, in ``target``, which may be ``first``."""
    n_words = leaves.mask.shape[1]
    for tile in range(rows.first_tile[forest.first_group], rows.first_tile[forest.end_group]):
        word = tile * WORDS
        merge_tile(leaves.mask, (first * n_words + word, second * n_words + word, target * n_words + word))
    for group in range(forest.first_group, forest.end_group):
        n_rows = leaves.n_rows[first, group] + leaves.n_rows[second, group]
        leaves.weight[target, group] = leaves.weight[first, group] + leaves.weight[second, group]
        leaves.n_rows[target, group] = n_rows
        leaves.total[target, group] = leaves.total[first, group] + leaves.total[second, group]
    head = forest.first_group
    leaves.size[target, head] = leaves.size[first, head] + leaves.size[second, head]
