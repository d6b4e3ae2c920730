"""Rows told apart and ordered by their content, so that a table's order changes nothing."""

import numpy as np

from ....bart.jit import kernel
from ..randomness import mixed


def row_hashes(allowed: np.ndarray, contexts: np.ndarray | None = None) -> np.ndarray:
    hashes = np.zeros(len(allowed), np.uint64)
    _absorb(np.packbits(allowed, axis=1).astype(np.uint64, order="C"), hashes)
    if contexts is not None:
        _absorb(np.array(contexts, float, order="C").view(np.uint64), hashes)
    return hashes


@kernel
def _absorb(words: np.ndarray, hashes: np.ndarray) -> None:
    for row in range(words.shape[0]):
        for column in range(words.shape[1]):
            hashes[row] = mixed(hashes[row] ^ words[row, column], column)
