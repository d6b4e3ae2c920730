"""One view of the containers that contexts come in: lists, dicts, arrays, and pandas or polars frames."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from ..bart.data.rows import MAX_FEATURES
from ..errors import InputError

MAX_ROWS_AT_ONCE = 40  # up to here, taking all cells at once beats going column by column
MAX_CELLS = 500_000_000  # rows times columns, 8 bytes each
ABSENT = object()  # the cell of a dict that lacks a key which other dicts have

_SHAPE_HELP = "contexts must be two-dimensional, one row per context; pass one context as [[...]] or a dict"
_SEQUENCES = (list, tuple, np.ndarray, pd.Series)
_COLUMNS = (*_SEQUENCES, range, pd.Index, pd.api.extensions.ExtensionArray)


class ContextTable(NamedTuple):
    source: Any  # a 2-D array, or a frame
    names: tuple[Hashable, ...] | None
    row_labels: pd.Index | None
    is_ordered: bool = True  # a dict's order means nothing, so only names can match its columns

    @property
    def shape(self) -> tuple[int, int]:
        return self.source.shape

    def numbers(self) -> np.ndarray | None:
        """The cells, if they are quickly had as one array of numbers."""
        is_small_frame = isinstance(self.source, pd.DataFrame) and len(self.source) <= MAX_ROWS_AT_ONCE
        cells = self.source.to_numpy() if is_small_frame else self.source
        return cells if isinstance(cells, np.ndarray) and cells.dtype.kind in "biuf" else None

    def rows(self) -> list[Any]:
        """All cells as Python objects, which is quickest for a few rows."""
        if isinstance(self.source, pd.DataFrame):
            return self.source.to_numpy(dtype=object).tolist()
        return self.source.tolist() if isinstance(self.source, np.ndarray) else self.source.rows()

    def columns(self) -> Sequence[Any]:
        """Views, for `cells_of`."""
        if isinstance(self.source, pd.DataFrame):
            return [series for _, series in self.source.items()]
        return list(self.source.T) if isinstance(self.source, np.ndarray) else self.source.get_columns()

    def declared_categorical(self) -> list[bool]:
        if isinstance(self.source, np.ndarray):
            return [False] * self.shape[1]
        return list(map(is_categorical, self.source.dtypes))


def cells_of(column: Any) -> np.ndarray:
    if isinstance(column, np.ndarray):
        return column
    if isinstance(column, pd.Series):
        is_plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufO"
        return column.to_numpy() if is_plain else column.astype(object).to_numpy()
    # With a gap, polars' integers would become floats, and long ids would lose their last digits.
    is_plain = column.dtype.is_numeric() and not (column.dtype.is_integer() and column.null_count())
    return column.to_numpy() if is_plain else np.fromiter(column.to_list(), object)


def is_categorical(dtype: object) -> bool:
    """Whether a type of pandas, polars or Arrow declares categories. Its name spares importing them."""
    return str(dtype).lower().startswith(("categor", "enum", "dictionary"))


def is_polars(value: Any, kind: str) -> bool:
    return type(value).__name__ == kind and type(value).__module__.startswith("polars")


def _from_rows(rows: list[Any] | tuple[Any, ...]) -> np.ndarray:
    for number, row in enumerate(rows):
        if not isinstance(row, _SEQUENCES):
            raise TypeError(_SHAPE_HELP)
        if len(row) != len(rows[0]):
            raise InputError(f"contexts row {number} has {len(row)} values, but row 0 has {len(rows[0])}")
    cells = np.array(rows, dtype=object) if rows else np.empty((0, 0))
    if cells.ndim != 2:
        raise TypeError(f"{_SHAPE_HELP} (these have the shape {cells.shape})")
    return cells


def _from_dicts(rows: Sequence[Any]) -> ContextTable:
    for number, row in enumerate(rows):
        if not isinstance(row, dict | Mapping):
            raise TypeError(f"contexts row {number} is a {type(row).__name__}, but row 0 is a dict")
    names = tuple({name: None for row in rows for name in row})
    cells = np.fromiter([row.get(name, ABSENT) for row in rows for name in names], object)
    return ContextTable(cells.reshape(len(rows), len(names)), names, None, False)


def _from_dict(context: Mapping[Any, Any], names: tuple[Hashable, ...] | None) -> ContextTable:
    """One row, or a table if the keys that matter all hold columns."""
    for name in names or context:
        if not _is_column(context.get(name, ())):
            return ContextTable(
                np.fromiter(context.values(), object, len(context))[None], tuple(context), None, False
            )
    columns = {name: context[name] for name in names or context if name in context}
    if not columns:
        return _from_dicts([context])
    frame = pd.DataFrame({name: _as_series(values) for name, values in columns.items()})
    if any(len(values) != len(frame) for values in columns.values()):
        lengths = {name: len(values) for name, values in columns.items()}
        raise InputError(f"contexts' columns must have the same rows, but their lengths are {lengths}")
    # The other keys stay as names, for a bandit that learns to refuse.
    others = [name for name in context if name not in columns]
    return ContextTable(frame.reindex(columns=[*columns, *others]), (*columns, *others), None, False)


def _is_column(value: Any) -> bool:
    return (
        type(value) not in (float, int, str)
        and isinstance(value, _COLUMNS)
        and getattr(value, "ndim", 1) == 1
    )


def _as_series(values: Any) -> pd.Series:
    return pd.Series(values, dtype=object if isinstance(values, list | tuple) else None)


def _from_sparse(matrix: Any) -> np.ndarray:
    n_rows, n_columns = matrix.shape if matrix.ndim == 2 else (1, math.prod(matrix.shape))
    if n_columns > MAX_FEATURES or n_rows * n_columns > MAX_CELLS:
        raise InputError(
            f"sparse contexts are made dense, and {n_rows:,} rows of {n_columns:,} columns are past the "
            f"limit of {MAX_FEATURES:,} columns or {MAX_CELLS:,} values; pass fewer"
        )
    return np.atleast_2d(matrix.toarray())


def _from_series(series: pd.Series, is_column: bool, names: tuple[Hashable, ...] | None) -> ContextTable:
    # A row of a wider frame has the one column's name among its labels.
    name = names[0] if names and len(names) == 1 else None
    if is_column and not (isinstance(name, str) and name != series.name and name in series.index):
        return ContextTable(series.to_frame(), None, series.index)
    labels = tuple(series.index)
    is_named = all(isinstance(label, str) for label in labels) or (names and set(labels) >= set(names))
    return ContextTable(series.to_numpy(dtype=object)[None], labels if is_named else None, None)


def as_table(
    contexts: Any, series_is_column: bool = False, names: tuple[Hashable, ...] | None = None
) -> ContextTable:
    """``names`` are the columns expected. A Series is one row, matched by its labels, or else one column."""
    if type(contexts) is np.ndarray and contexts.ndim == 2 and contexts.dtype.kind not in "mM":
        return ContextTable(contexts, None, None)
    if isinstance(contexts, list | tuple):
        if contexts and type(contexts[0]) is not list and isinstance(contexts[0], dict | Mapping):
            return _from_dicts(contexts)
        return ContextTable(_from_rows(contexts), None, None)
    if type(contexts) is dict:
        return _from_dict(contexts, names)
    if isinstance(contexts, pd.DataFrame):
        return ContextTable(contexts, tuple(contexts.columns.to_numpy().tolist()), contexts.index)
    if contexts is None:
        raise TypeError("contexts are required: BARTForest is a contextual policy")
    if isinstance(contexts, pd.Series):
        return _from_series(contexts, series_is_column, names)
    if is_polars(contexts, "DataFrame"):
        return ContextTable(contexts, tuple(contexts.columns), None)
    if scipy.sparse.issparse(contexts):  # some are mappings too
        return ContextTable(_from_sparse(contexts), None, None)
    if isinstance(contexts, Mapping):
        return _from_dict(contexts, names)
    if not isinstance(contexts, np.ndarray):
        raise TypeError(
            f"contexts must be a 2-D list, dicts, an array or a data frame, not {type(contexts).__name__}"
        )
    if contexts.ndim != 2:
        raise TypeError(f"{_SHAPE_HELP} (these have the shape {contexts.shape})")
    if isinstance(contexts, np.ma.MaskedArray):
        contexts = np.where(np.ma.getmaskarray(contexts), None, contexts.data.astype(object))  # type: ignore[call-overload]
    if contexts.dtype.kind in "mM":
        contexts = pd.DataFrame(contexts)  # keeps dates as dates, which `tolist` may turn into integers
    return ContextTable(contexts if isinstance(contexts, pd.DataFrame) else np.asarray(contexts), None, None)
