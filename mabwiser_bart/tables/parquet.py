"""Reading Parquet."""

import base64
import io
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from ..errors import require
from .cells import label, tidy
from .records import flat_columns, from_bytes, from_floats, from_times, named_frame
from .table import check_bytes, check_cells

_WRAP = 2**64 // 1000  # microseconds


def read_parquet(data: bytes) -> tuple[pd.DataFrame, list[str]]:
    """The cells, and the columns that the file declares categorical."""
    arrow, parquet = require("pyarrow", "parquet"), require("pyarrow.parquet", "parquet")
    try:
        # In nanoseconds, the default, a time past the year 2262 wraps around.
        file = parquet.ParquetFile(io.BytesIO(data), coerce_int96_timestamp_unit="us")
        check_cells(file.metadata.num_rows * file.metadata.num_columns)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        check_bytes(sum(group.total_byte_size for group in groups))
        table = file.read()
        has_int96 = any(column.physical_type == "INT96" for column in file.schema)
        finer = parquet.ParquetFile(io.BytesIO(data)).read() if has_int96 else table
        described = table.schema.pandas_metadata or {}
        periods = {
            column.get("field_name"): dtype
            for column in described.get("columns", [])
            if (dtype := str(column.get("numpy_type"))).startswith("period[")
        }
        rows, columns = range(1, len(table) + 1), _range_index(described, table)
        for name, column, fine in zip(table.column_names, table.columns, finer.columns, strict=True):
            if name.startswith("__index_level_"):
                continue
            cells = [cell for chunk in column.chunks for cell in _cells(chunk, arrow)]
            if name in periods:
                cells = [None if cell is None else _period(cell, periods[name]) for cell in cells]
            elif fine.type != column.type and arrow.types.is_timestamp(column.type):
                cells = _with_nanoseconds(cells, column.to_numpy(), fine.to_numpy())
            if arrow.types.is_nested(getattr(column.type, "storage_type", column.type)):
                columns += flat_columns(zip(rows, ({name: cell} for cell in cells), strict=True))[0]
            else:
                columns.append((name, cells))
            check_cells(len(rows) * len(columns))
        return named_frame(columns, rows), _declared_categorical(file, described, arrow)
    except (arrow.ArrowException, OSError) as error:
        raise ValueError(f"the Parquet file is damaged or cut short ({error})") from error


def _cells(array: Any, arrow: Any) -> list[Any]:
    """Python's values, with a dict for a struct or a map and a list for a list."""
    types, kind = arrow.types, array.type
    if types.is_dictionary(kind):
        return _cells(array.dictionary_decode(), arrow)
    if types.is_nested(kind):
        nested = zip(_nested(array, arrow), array.is_valid().to_pylist(), strict=True)
        return [cell if is_valid else None for cell, is_valid in nested]
    if types.is_floating(kind):
        return from_floats(array.to_numpy(zero_copy_only=False))
    if types.is_time(kind) and kind.unit == "ns":  # Python's times have microseconds
        return [text and text.removesuffix(".000000000") for text in array.cast("string").to_pylist()]
    try:
        return [from_bytes(cell) if type(cell) is bytes else cell for cell in array.to_pylist()]
    except OverflowError:
        return from_times(array.to_numpy(zero_copy_only=False), "+00:00" if getattr(kind, "tz", None) else "")


def _nested(array: Any, arrow: Any) -> list[Any]:
    kind = array.type
    if arrow.types.is_struct(kind):
        names, fields = [field.name for field in kind], [_cells(field, arrow) for field in array.flatten()]
        return [dict(zip(names, row, strict=True)) for row in zip(*fields, strict=True)]
    if arrow.types.is_map(kind):
        entries = _nested(array.view(arrow.list_(kind.field(0))), arrow)
        return [dict(entry.values() for entry in row) for row in entries]
    items = iter(_cells(array.flatten(), arrow))
    return [list(islice(items, length or 0)) for length in array.value_lengths().to_pylist()]


def _with_nanoseconds(cells: list[Any], micro: np.ndarray, nano: np.ndarray) -> list[Any]:
    """The finer reading of each time that has nanoseconds and did not wrap around."""
    agree = nano.astype(micro.dtype) == micro
    is_finer = agree & (nano.view(np.int64) % 1000 > 0)
    # Before 1970, older Arrow writes a negative time of day, which is read as 2**64 nanoseconds later.
    for row in np.flatnonzero(~agree & ~np.isnat(micro) & (micro.view(np.int64) % 1000 == _WRAP % 1000)):
        (cells[row],) = from_times(micro[row : row + 1] - np.timedelta64(_WRAP, "us"))
    return [fine if use else cell for cell, fine, use in zip(cells, from_times(nano), is_finer, strict=True)]


def _period(ordinal: int, dtype: str) -> str:
    return str(pd.Period(ordinal=ordinal, freq=pd.PeriodDtype(dtype).freq))


def _range_index(described: dict[str, Any], table: Any) -> list[tuple[str, list[Any]]]:
    """pandas keeps an index of evenly spaced ids in its metadata alone, which a later cut leaves stale."""
    for index in described.get("index_columns", []):
        if isinstance(index, dict) and index.get("name") not in (None, *table.column_names):
            ids = range(index["start"], index["stop"], index["step"])
            if len(ids) == len(table):
                return [(index["name"], list(ids))]
    return []


def _declared_categorical(file: Any, described: dict[str, Any], arrow: Any) -> list[str]:
    """Arrow reads only categories of text back as such. The schema that the writer left shows the rest."""
    written = (file.metadata.metadata or {}).get(b"ARROW:schema")
    schema = (
        arrow.ipc.read_schema(arrow.py_buffer(base64.b64decode(written))) if written else file.schema_arrow
    )
    names = [field.name for field in schema if arrow.types.is_dictionary(field.type)] + [
        each.get("name") for each in described.get("columns", []) if each.get("pandas_type") == "categorical"
    ]
    return [label(tidy(name)) for name in names]
