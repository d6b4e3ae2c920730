"""Split rules. Every rule is ``uint8(bin - low) <= width`` on one feature, packed in 32 bits.

Missing values are in bin 0, so this one form is a threshold with missing values on either side,
"is missing", and "is this category". Rows that match go left.
"""

from typing import Any, NamedTuple

import numpy as np

from ..jit import inlined

EVERY_BIN = 255  # the width of a rule that every row matches


class Rules(NamedTuple):
    """The rules that a split may use, by feature."""

    usable: np.ndarray  # (usable feature,) the features that have a rule
    start: np.ndarray  # (feature + 1,) each feature's first position in `code`
    code: np.ndarray  # (rule,) uint32
    n_ordered_cuts: np.ndarray  # (feature,) none for a categorical one


def pack(feature: Any, low: Any, width: Any) -> np.ndarray:
    return np.asarray((feature << 16) | (low << 8) | width).astype(np.uint32)


def unpack(code: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Feature, low and width of each rule."""
    wide = code.astype(np.int64)
    return wide >> 16, (wide >> 8) & 255, wide & 255


@inlined
def feature_of(rule: int) -> np.uint16:
    return np.uint16(rule >> 16)


@inlined
def low_of(rule: int) -> np.uint8:
    return np.uint8(rule >> 8)


@inlined
def width_of(rule: int) -> np.uint8:
    return np.uint8(rule)


@inlined
def goes_right(rule: int, bin_of_row: int) -> bool:
    return np.uint8(np.uint8(bin_of_row) - low_of(rule)) > width_of(rule)
