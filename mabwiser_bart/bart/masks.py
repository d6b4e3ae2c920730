"""Passes that move rows between leaves."""

from typing import Any

import numpy as np

from .jit import inlined
from .rules import feature_of, low_of, width_of
from .state import Leaves, Rows
from .tiles import WORD, WORDS, count_bits, match_word


@inlined
def split_rows(rows: Rows, leaves: Leaves, forest: Any, rule: int, source: int, left: int, right: int) -> bool:
    """Divide slot ``source`` between two slots (``left`` may be ``source``); say if both have rows."""
    column = rows.bins[feature_of(rule)]
    low, width = low_of(rule), width_of(rule)
    whole_mask, left_mask, right_mask = leaves.mask[source], leaves.mask[left], leaves.mask[right]
    left_size = right_size = 0.0
    for group in range(forest.first_group, forest.end_group):
        n_left = 0
        for tile in range(rows.first_tile[group], rows.first_tile[group + 1]):
            for step in range(WORDS):
                word = np.uint64(tile * WORDS + step)
                whole = whole_mask[word]
                matching = whole & match_word(column, word * np.uint64(WORD), low, width)
                left_mask[word] = matching
                right_mask[word] = whole ^ matching
                n_left += count_bits(matching)
        n_right = leaves.count[source, group] - n_left
        leaves.count[left, group], leaves.count[right, group] = n_left, n_right
        left_size += n_left
        right_size += n_right
    leaves.size[left, forest.first_group], leaves.size[right, forest.first_group] = left_size, right_size
    return left_size > 0 and right_size > 0


@inlined
def merge_rows(rows: Rows, leaves: Leaves, forest: Any, first: int, second: int, target: int) -> None:
    """Put the rows of two slots in ``target``, which may be ``first``."""
    first_mask, second_mask, target_mask = leaves.mask[first], leaves.mask[second], leaves.mask[target]
    for tile in range(rows.first_tile[forest.first_group], rows.first_tile[forest.end_group]):
        for step in range(WORDS):
            word = np.uint64(tile * WORDS + step)
            target_mask[word] = first_mask[word] | second_mask[word]
    for group in range(forest.first_group, forest.end_group):
        leaves.count[target, group] = leaves.count[first, group] + leaves.count[second, group]
    head = forest.first_group
    leaves.size[target, head] = leaves.size[first, head] + leaves.size[second, head]
