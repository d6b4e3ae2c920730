"""Steps for kernels that explore an arm more while it has less than an equal share of the rows."""

import numpy as np

from ...bart.jit import inlined

_UNTRIED_ROWS = 5  # an arm with fewer falls short altogether


@inlined
def total(arm_rows: np.ndarray) -> int:
    n_rows = 0
    for arm in range(len(arm_rows)):
        n_rows += arm_rows[arm]
    return n_rows


@inlined
def shortfall_of(n_rows: int, n_arms: int, n_fitted: int) -> float:
    """The fraction by which an arm's rows fall short of an equal share."""
    return 1.0 if n_rows < _UNTRIED_ROWS else max(1 - n_rows * n_arms / n_fitted, 0.0)


@inlined
def arm_spread(spread: float, shortfall: float, relative_rows: float) -> float:
    """A lagging arm with few rows keeps its spread, since a rare region where it pays may yet be unseen."""
    return spread + (1 - spread) * shortfall / (1 + relative_rows**2)
