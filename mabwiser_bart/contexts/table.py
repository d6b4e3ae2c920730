"""One view of the containers that contexts come in: lists, arrays, and pandas or polars frames."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

FEW_ROWS = 40  # up to here, taking all cells at once beats going column by column
_SHAPE_HELP = "contexts must be two-dimensional, a row a context; pass one context as [[...]]"


class Table(NamedTuple):
    source: Any  # a 2-D array, or a frame
    names: tuple[Hashable, ...] | None
    row_labels: pd.Index | None

    @property
    def shape(self) -> tuple[int, int]:
        return self.source.shape

    def numbers(self) -> np.ndarray | None:
        """The cells, if they are quickly had as one array of numbers."""
        is_small_frame = isinstance(self.source, pd.DataFrame) and len(self.source) <= FEW_ROWS
        cells = self.source.to_numpy() if is_small_frame else self.source
        return cells if isinstance(cells, np.ndarray) and cells.dtype.kind in "biuf" else None

    def rows(self) -> list[Any]:
        """All cells as Python objects, which is quickest for a few rows."""
        if isinstance(self.source, pd.DataFrame):
            return self.source.to_numpy(dtype=object).tolist()
        return self.source.tolist() if isinstance(self.source, np.ndarray) else self.source.rows()

    def column(self, position: int) -> np.ndarray:
        if isinstance(self.source, np.ndarray):
            return self.source[:, position]
        if not isinstance(self.source, pd.DataFrame):
            series = self.source.to_series(position)
            return series.to_numpy() if series.dtype.is_numeric() else np.fromiter(series.to_list(), object)
        series = self.source.iloc[:, position]
        is_plain = isinstance(series.dtype, np.dtype) and series.dtype.kind in "biuf"
        return series.to_numpy() if is_plain else series.astype(object).to_numpy()

    def declared_categorical(self) -> list[bool]:
        if isinstance(self.source, np.ndarray):
            return [False] * self.shape[1]
        return [str(dtype).lower().startswith(("categor", "enum")) for dtype in self.source.dtypes]


def is_polars(value: Any, kind: str) -> bool:
    return type(value).__name__ == kind and type(value).__module__.startswith("polars")


def _from_rows(rows: list[Any] | tuple[Any, ...]) -> np.ndarray:
    for number, row in enumerate(rows):
        if not isinstance(row, list | tuple | np.ndarray | pd.Series):
            raise TypeError(_SHAPE_HELP)
        if len(row) != len(rows[0]):
            raise ValueError(f"contexts row {number} has {len(row)} values, but row 0 has {len(rows[0])}")
    return np.array(rows, dtype=object) if rows else np.empty((0, 0))


def as_table(
    contexts: Any, series_is_column: bool = False, names: tuple[Hashable, ...] | None = None
) -> Table:
    """A Series is one row, matched by ``names`` if its labels are those, or else one column."""
    if contexts is None:
        raise TypeError("contexts are required: BARTForest is a contextual policy")
    if isinstance(contexts, pd.Series):
        if series_is_column:
            return Table(contexts.to_frame(), None, contexts.index)
        labels = tuple(contexts.index)
        is_named = all(isinstance(label, str) for label in labels) or set(labels) == set(names or ())
        return Table(contexts.to_numpy(dtype=object)[None], labels if is_named else None, None)
    if isinstance(contexts, pd.DataFrame):
        return Table(contexts, tuple(contexts.columns.to_numpy().tolist()), contexts.index)
    if is_polars(contexts, "DataFrame"):
        return Table(contexts, tuple(contexts.columns), None)
    if isinstance(contexts, list | tuple):
        contexts = _from_rows(contexts)
    if not isinstance(contexts, np.ndarray):
        raise TypeError(
            f"contexts must be a 2-D list, an array or a data frame, not {type(contexts).__name__}"
        )
    if contexts.ndim != 2:
        raise TypeError(f"{_SHAPE_HELP} (these have the shape {contexts.shape})")
    if isinstance(contexts, np.ma.MaskedArray):
        contexts = np.where(np.ma.getmaskarray(contexts), None, contexts.data.astype(object))  # type: ignore[call-overload]
    if contexts.dtype.kind in "mM":
        contexts = pd.DataFrame(contexts)  # keeps dates as dates, which `tolist` may turn into integers
    return Table(contexts if isinstance(contexts, pd.DataFrame) else np.asarray(contexts), None, None)
