"""The columns of the linear part, and the basis in which chains draw their slopes."""

from typing import NamedTuple

import numpy as np

from ..jit import inlined, kernel
from .binning import ROW_BLOCK, quantiles

MOST_WHITENED = 200  # terms, since the cost grows with their square
_RIDGE = 1e-3  # of the mean eigenvalue
_DECIMALS = 6  # rounding hides differences between BLAS builds
_CELLS_PER_BLOCK = 500_000


class Terms(NamedTuple):
    """A term is ``(clip(x, low, high) - centre) * inverse_width``, and 0 where x is missing.

    The first term is the intercept, whose entries here are unused. No terms means no linear part.
    """

    feature: np.ndarray  # (term,) int64
    low: np.ndarray
    high: np.ndarray
    centre: np.ndarray
    inverse_width: np.ndarray


NO_TERMS = Terms(np.zeros(0, np.int64), np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0))
INTERCEPT_ONLY = Terms(*(np.zeros(1, column.dtype) for column in NO_TERMS))


def make_terms(ordered: np.ndarray, categorical: np.ndarray) -> Terms:
    """The width is that of the middle 98%; the line goes on for half a width beyond, which tames outliers."""
    bottom, top = quantiles(ordered, np.array([0.01, 0.99])).T
    with np.errstate(over="ignore"):
        width = top - bottom
    feature = np.flatnonzero((width > 1e-300) & (np.maximum(top, -bottom) < 1e300) & ~categorical)
    width = width[feature]
    low, high = bottom[feature] - width / 2, top[feature] + width / 2
    clipped = ordered[feature]
    np.clip(clipped, low[:, None], high[:, None], out=clipped)
    centre = clipped.mean(axis=1)
    gappy = np.isnan(centre)
    centre[gappy] = np.nanmean(clipped[gappy], axis=1)
    return Terms(*(np.concatenate([[0], column]) for column in (feature, low, high, centre, 1 / width)))


@inlined
def _line_of(terms: Terms, term: int) -> tuple[float, float, float, float]:
    return terms.low[term], terms.high[term], terms.centre[term], terms.inverse_width[term]


@inlined
def _along(line: tuple[float, float, float, float], value: float) -> np.float32:
    low, high, centre, inverse_width = line
    return np.float32((min(max(value, low), high) - centre) * inverse_width if value == value else 0)


@inlined
def term_of(terms: Terms, term: int, context: np.ndarray) -> np.float32:
    return _along(_line_of(terms, term), context[terms.feature[term]]) if term else np.float32(1)


@kernel
def fill_terms(
    terms: Terms, contexts: np.ndarray, row_indices: np.ndarray, places: np.ndarray, out: np.ndarray
) -> None:
    """Write the terms of ``contexts[row_indices]`` into the columns ``places`` of the (term, row) ``out``."""
    for first in range(0, len(row_indices), ROW_BLOCK):
        rows, columns = row_indices[first : first + ROW_BLOCK], places[first : first + ROW_BLOCK]
        for term in range(len(out)):
            line, feature = _line_of(terms, term), np.uint64(terms.feature[term])
            for at in range(len(rows)):
                value = _along(line, contexts[np.uint64(rows[at]), feature])
                out[term, np.uint64(columns[at])] = value if term else np.float32(1)


# The basis in which chains draw the slopes: principal components of the terms, scaled halfway to equal. A sum
# of correlated features then no longer takes nearly all of the prior from their contrasts, and slopes that
# are drawn one at a time do not hold each other in place. Draws and checkpoints keep the features' slopes.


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
