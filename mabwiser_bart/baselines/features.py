"""Contexts as the arrays that a model wants, scaled by the rows seen so far."""

from typing import Any

import numpy as np
import pandas as pd

from mabwiser_bart.bart.jit import cached
from mabwiser_bart.contexts.schema import Schema
from mabwiser_bart.contexts.table import as_table
from mabwiser_bart.errors import InputError

MAX_INDICATORS = 100  # a column; an id column would otherwise make a linear model of 10,000 terms
CLIP = 5.0  # standard deviations; a column that was nearly constant so far can jump by thousands
BELOW_ALL = -1e9
_GAP = np.inf  # as the value of an indicator; no context is infinite


class OrdinalFeatures:
    """For trees: a category is its code, and a gap lies below every value."""

    def fit(self, codes: np.ndarray, is_category: np.ndarray) -> None:
        # Trees work in single precision, which tells timestamps apart only once they are centred.
        present = ~np.isnan(codes)
        counts = np.maximum(present.sum(axis=0), 1)
        self._mean = np.nansum(codes, axis=0) / counts
        spread = np.sqrt(np.nansum((codes - self._mean) ** 2, axis=0) / counts)
        self._scale = np.where(spread > 1e-12 * np.abs(self._mean), spread, 1.0)

    def transform(self, codes: np.ndarray) -> np.ndarray:
        return np.fmax((codes - self._mean) / self._scale, BELOW_ALL).astype(np.float32)


class StandardFeatures(OrdinalFeatures):
    """An intercept, standardised numbers, and an indicator for each category and each column with gaps.

    A feature keeps its position from one fit to the next, so a model can keep its weights.
    """

    def __init__(self) -> None:
        self._indicators: dict[tuple[int, float], None] = {}

    def fit(self, codes: np.ndarray, is_category: np.ndarray) -> None:
        super().fit(codes, is_category)
        self._scale[is_category] = np.inf
        for column in np.flatnonzero(np.isnan(codes).any(axis=0)).tolist():
            self._indicators[column, _GAP] = None
        for column in np.flatnonzero(is_category).tolist():
            for code in np.unique(codes[~np.isnan(codes[:, column]), column])[:MAX_INDICATORS]:
                self._indicators[column, code] = None
        self._columns = np.array([column for column, _ in self._indicators], dtype=int)
        self._values = np.array([value for _, value in self._indicators])

    def transform(self, codes: np.ndarray) -> np.ndarray:
        return _standard(np.array(codes, order="C"), self._mean, self._scale, self._columns, self._values)


@cached
def _standard(
    codes: np.ndarray, mean: np.ndarray, scale: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> np.ndarray:
    features = np.ones((len(codes), 1 + len(mean) + len(columns)))
    for index, row in enumerate(codes):
        for column, value in enumerate(row):
            score = 0.0 if np.isnan(value) else (value - mean[column]) / scale[column]
            features[index, 1 + column] = min(max(score, -CLIP), CLIP)
        for slot, column in enumerate(columns):
            value = _GAP if np.isnan(row[column]) else row[column]
            features[index, 1 + len(mean) + slot] = value == values[slot]
    return features


def feature_matrix(contexts: Any) -> np.ndarray:
    """A whole table as `StandardFeatures`; the first column is the intercept."""
    table, features = as_table(contexts), StandardFeatures()
    schema, codes = Schema.of(table).learn(table)
    features.fit(codes, schema.categorical)
    return features.transform(codes)


def as_rows(frame: pd.DataFrame) -> np.ndarray:
    """The frame as the array that is cheapest to pass row by row: floats, or objects if it holds text."""
    if all(pd.api.types.is_numeric_dtype(dtype) for dtype in frame.dtypes):
        return frame.to_numpy(dtype=float, na_value=np.nan)
    rows = np.empty(frame.shape, dtype=object)
    for position, (name, column) in enumerate(frame.items()):
        if column.dtype.kind in "mM":
            raise InputError(
                f"column {name!r} holds dates; turn it into numbers, such as the weekday or an age"
            )
        if pd.api.types.is_numeric_dtype(column.dtype):
            rows[:, position] = column.to_numpy(dtype=float, na_value=np.nan)
        else:
            # An array has no categorical type, so categories that look like numbers travel as text.
            values = column.astype(str) if isinstance(column.dtype, pd.CategoricalDtype) else column
            rows[:, position] = np.where(column.isna(), None, values.to_numpy(dtype=object))
    return rows
