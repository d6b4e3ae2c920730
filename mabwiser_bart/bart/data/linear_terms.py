"""The columns of the linear part: an intercept, and each numeric feature that varies."""

from typing import NamedTuple

import numpy as np

from ..jit import inlined, kernel
from .binning import ROW_BLOCK, quantiles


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
def term_of(terms: Terms, term: int, context: np.ndarray) -> np.float32:
    if term == 0:
        return np.float32(1)
    value = context[terms.feature[term]]
    if value != value:
        return np.float32(0)
    clipped = min(max(value, terms.low[term]), terms.high[term])
    return np.float32((clipped - terms.centre[term]) * terms.inverse_width[term])


@kernel
def fill_terms(
    terms: Terms, contexts: np.ndarray, row_indices: np.ndarray, places: np.ndarray, out: np.ndarray
) -> None:
    """Write the terms of ``contexts[row_indices]`` into the columns ``places`` of the (term, row) ``out``."""
    for first in range(0, len(row_indices), ROW_BLOCK):
        for term in range(len(out)):
            for at in range(first, min(first + ROW_BLOCK, len(row_indices))):
                out[term, places[at]] = term_of(terms, term, contexts[row_indices[at]])
