"""Each leaf's rows as a bit mask, and the passes that move rows between leaves."""

from typing import NamedTuple

import numpy as np

from ..data.rows import Rows
from ..data.split_rules import feature_of, low_of, width_of
from ..data.tiles import TILE
from ..jit import inlined
from ..model.forest import Forest
from .intrinsics import WORDS, merge_tile, split_tile


class Leaves(NamedTuple):
    """A pool of slots, one per leaf. Groups' own forests use the same slots, each in its own columns."""

    mask: np.ndarray  # (slot, word) the leaf's rows
    size: np.ndarray  # (slot, forest's first group) rows in all of the forest's groups
    n_rows: np.ndarray  # (slot, group)
    total: np.ndarray  # (slot, group) sum of the stored residual
    value: np.ndarray  # (slot, group)
    free: np.ndarray  # (forest, slot) stacks of unused slots


@inlined
def split_rows(
    rows: Rows, leaves: Leaves, forest: Forest, rule: int, source: int, left: int, right: int
) -> bool:
    """Divide slot ``source`` between two slots (``left`` may be ``source``); say if both have rows."""
    column = rows.bins[feature_of(rule)]
    low, width = low_of(rule), width_of(rule)
    n_words = leaves.mask.shape[1]
    left_size = right_size = 0.0
    for group in range(forest.first_group, forest.end_group):
        n_left = 0
        for tile in range(rows.first_tile[group], rows.first_tile[group + 1]):
            word = tile * WORDS
            words = source * n_words + word, left * n_words + word, right * n_words + word
            n_left += split_tile(leaves.mask, words, column, tile * TILE, low, width)
        n_right = leaves.n_rows[source, group] - n_left
        leaves.n_rows[left, group], leaves.n_rows[right, group] = n_left, n_right
        left_size += n_left
        right_size += n_right
    leaves.size[left, forest.first_group], leaves.size[right, forest.first_group] = left_size, right_size
    return left_size > 0 and right_size > 0


@inlined
def merge_rows(rows: Rows, leaves: Leaves, forest: Forest, first: int, second: int, target: int) -> None:
    """Put the rows of two slots in ``target``, which may be ``first``."""
    n_words = leaves.mask.shape[1]
    for tile in range(rows.first_tile[forest.first_group], rows.first_tile[forest.end_group]):
        word = tile * WORDS
        merge_tile(leaves.mask, (first * n_words + word, second * n_words + word, target * n_words + word))
    for group in range(forest.first_group, forest.end_group):
        leaves.n_rows[target, group] = leaves.n_rows[first, group] + leaves.n_rows[second, group]
    head = forest.first_group
    leaves.size[target, head] = leaves.size[first, head] + leaves.size[second, head]
