"""Each arm's rows, with those that it borrows after a warm start."""

import numpy as np

from .arms import NO_DONOR

# A warm-started arm gives back its donor's rows as its own arrive.
BORROWED_ROWS, RETURNED_PER_ROW = 500, 5


def rows_of_arms(arms: np.ndarray, status: np.ndarray, n_known: int) -> list[np.ndarray]:
    """Indices into the stored rows, whose ``arms`` are given."""
    ends = np.cumsum(np.bincount(arms, minlength=n_known))
    own = np.split(np.argsort(arms.astype(np.min_scalar_type(n_known)), kind="stable"), ends[:-1])
    rows = list(own)
    for arm in np.flatnonzero(status["donor"] != NO_DONOR):
        n_borrowed = BORROWED_ROWS - RETURNED_PER_ROW * status["seen"][arm]
        if n_borrowed > 0:
            donated = own[status["donor"][arm]][-BORROWED_ROWS:]
            rows[arm] = np.concatenate(
                [donated[len(donated) - len(donated) * n_borrowed // BORROWED_ROWS :], own[arm]]
            )
    return rows
