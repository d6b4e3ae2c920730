"""A frame as an array, for loops that pass a row at a time."""

import numpy as np
import pandas as pd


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
