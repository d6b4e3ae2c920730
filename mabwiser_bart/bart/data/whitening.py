"""The basis in which chains draw the slopes: principal components of the terms, scaled halfway to equal.

A sum of correlated features then no longer takes nearly all of the prior from their contrasts, and slopes
that are drawn one at a time do not hold each other in place. Draws and checkpoints keep the features' slopes.
"""

import numpy as np

MOST_WHITENED = 200  # terms, since the cost grows with their square
_RIDGE = 1e-3  # of the mean eigenvalue
_DECIMALS = 6  # rounding hides differences between BLAS builds
_CELLS_PER_BLOCK = 500_000


def whitening_basis(sample: np.ndarray) -> np.ndarray:
    """(term, component), from centred (term, row) columns. Components have a mean variance of 1/12."""
    n_terms, n_rows = sample.shape
    columns = sample.astype(np.float64)
    covariance = columns @ columns.T / n_rows
    deviation = np.sqrt(np.diag(covariance) + 1e-7)
    variances, components = np.linalg.eigh((covariance / np.outer(deviation, deviation)).round(_DECIMALS))
    components *= np.where(np.sqrt(np.arange(1, n_terms + 1)) @ components < 0, -1, 1)  # signs are arbitrary
    gain = (np.maximum(variances, 0) + _RIDGE) ** -0.25
    gain /= np.sqrt(12 * np.mean((np.maximum(variances, 0) + _RIDGE) * gain**2))
    return (components * gain / deviation[:, None]).round(_DECIMALS)


def change_basis(columns: np.ndarray, basis: np.ndarray) -> None:
    """Of (term, row) columns, in place."""
    step = _CELLS_PER_BLOCK // len(columns)
    for first in range(0, columns.shape[1], step):
        columns[:, first : first + step] = basis.T @ columns[:, first : first + step]
