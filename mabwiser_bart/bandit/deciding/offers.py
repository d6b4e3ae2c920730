"""Dividing a catalogue's rows into parts, so that a row costs what the arms on offer to it do."""

from collections.abc import Iterator

import numpy as np

_CELLS = 400_000  # draws per part; more would leave the cache
_ARMS_PER_CALL = 300  # that cost as much as a part's overhead


def offers(allowed: np.ndarray, rows: np.ndarray, n_draws: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Some of these rows, in order, and the arms that any of them may have."""
    most = int(np.count_nonzero(allowed, axis=1).max(initial=1))
    step = max(_CELLS // (most * n_draws), 1)
    for first in range(0, len(rows), step):
        part = rows[first : first + step]
        if len(arms := np.flatnonzero(allowed[part].any(axis=0))) <= most + _ARMS_PER_CALL:
            yield part, arms
        else:
            yield from ((row, np.flatnonzero(allowed[row[0]])) for row in part[:, None])
