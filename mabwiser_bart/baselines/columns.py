"""Raw contexts to floats: numbers as they are, categories as codes, gaps as NaN."""

import math
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

_NUMBERS = (float, Real, np.bool_)  # float first: a check against Real is slow


def as_rows(frame: pd.DataFrame) -> np.ndarray:
    """The frame as the array that is cheapest to pass row by row: floats, or objects if it holds text."""
    if all(pd.api.types.is_numeric_dtype(dtype) for dtype in frame.dtypes):
        return frame.to_numpy(dtype=float, na_value=np.nan)
    rows = np.empty(frame.shape, dtype=object)
    for position, (name, column) in enumerate(frame.items()):
        if column.dtype.kind in "mM":
            raise ValueError(
                f"column {name!r} holds dates; turn it into numbers, such as the weekday or an age"
            )
        if pd.api.types.is_numeric_dtype(column.dtype):
            rows[:, position] = column.to_numpy(dtype=float, na_value=np.nan)
        else:
            # An array has no categorical type, so categories that look like numbers travel as text.
            values = column.astype(str) if isinstance(column.dtype, pd.CategoricalDtype) else column
            rows[:, position] = np.where(column.isna(), None, values.to_numpy(dtype=object))
    return rows


class Columns:
    """Learns the columns and their categories as rows arrive."""

    def __init__(self) -> None:
        self.names: list[Any] | None = None
        self.categories: list[dict[Any, int]] = []
        self._holds_numbers: list[bool] = []

    @property
    def is_category(self) -> np.ndarray:
        return np.array([bool(codes) for codes in self.categories])

    def encode(self, contexts: Any) -> np.ndarray:
        """Floats, of shape (row, column). A category never learned counts as missing."""
        rows = self._rows(contexts)
        if rows.dtype == object:
            return self._codes(rows, self.categories or [{} for _ in rows.T])
        return rows

    def learn(self, contexts: Any, n_rows: int) -> np.ndarray:
        """As `encode`, but new categories get a code. Nothing changes if the rows are refused."""
        rows = self._rows(contexts)
        if len(rows) != n_rows:
            raise ValueError(f"there are {n_rows} decisions but {len(rows)} rows of contexts")
        categories = list(self.categories) or [{} for _ in rows.T]
        holds_numbers = list(self._holds_numbers) or [False] * rows.shape[1]
        if rows.dtype == object or not all(holds_numbers):
            for row in rows.tolist():
                for column, value in enumerate(row):
                    if isinstance(value, str):
                        if value not in categories[column]:
                            categories[column] = {**categories[column], value: len(categories[column])}
                    elif not holds_numbers[column]:
                        holds_numbers[column] = not math.isnan(self._number(value, column))
                    if holds_numbers[column] and categories[column]:
                        raise ValueError(
                            f"{self._name(column)} holds both numbers and text; make it one or the other"
                        )
            rows = self._codes(rows, categories)
        if not self.categories and isinstance(contexts, pd.DataFrame):
            self.names = list(contexts.columns)
        self.categories, self._holds_numbers = categories, holds_numbers
        return rows

    def _rows(self, contexts: Any) -> np.ndarray:
        if isinstance(contexts, pd.Series):
            contexts = contexts.to_frame() if len(self.categories) == 1 else contexts.to_numpy()
        if isinstance(contexts, pd.DataFrame):
            if self.names is not None and list(contexts.columns) != self.names:
                absent = [name for name in self.names if name not in contexts.columns]
                if absent:
                    raise ValueError(f"contexts lacks the column {absent[0]!r}")
                contexts = contexts[self.names]
            contexts = as_rows(contexts)
        elif contexts is None:
            raise ValueError("this policy needs contexts")
        rows = contexts if isinstance(contexts, np.ndarray) else np.array(contexts, dtype=object)
        rows = np.atleast_2d(rows).astype(float if rows.dtype.kind in "biuf" else object, copy=False)
        if rows.ndim != 2 or not rows.size:
            raise ValueError(f"contexts must be a table of rows and columns, not of shape {rows.shape}")
        if self.categories and rows.shape[1] != len(self.categories):
            raise ValueError(
                f"contexts has {rows.shape[1]} columns, but earlier rows had {len(self.categories)}"
            )
        return rows if rows.dtype == object else self._finite(rows)

    def _codes(self, rows: np.ndarray, categories: list[dict[Any, int]]) -> np.ndarray:
        codes = [
            [
                categories[column].get(value, math.nan)
                if isinstance(value, str)
                else self._number(value, column)
                for column, value in enumerate(row)
            ]
            for row in rows.tolist()
        ]
        return self._finite(np.array(codes, dtype=float))

    def _number(self, value: Any, column: int) -> float:
        if isinstance(value, _NUMBERS):
            return float(value)
        if value is None or value is pd.NA:
            return math.nan
        raise ValueError(f"{self._name(column)} holds {value!r}, which is neither a number nor text")

    def _finite(self, rows: np.ndarray) -> np.ndarray:
        if np.count_nonzero(np.isinf(rows)):
            row, column = np.argwhere(np.isinf(rows))[0].tolist()
            raise ValueError(
                f"{self._name(column)} is infinite at row {row}; use a number or leave it missing"
            )
        return rows

    def _name(self, column: int) -> str:
        return f"column {self.names[column] if self.names else column!r}"
