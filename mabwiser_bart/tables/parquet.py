"""Reading Parquet, and finding the files and partitions of a folder of it."""

import base64
import io
import re
from itertools import islice
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from ..errors import InputError, require
from .cells import label, tidy
from .records import flat_columns, from_bytes, from_floats, from_times, named_frame
from .table import Sheet, check_bytes, check_cells

_WRAP = 2**64 // 1000  # microseconds
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_OF_VERSIONED_TABLES = ("_delta_log", ".hoodie", "metadata/*.metadata.json")


def is_parquet_data(data: bytes) -> bool:
    return data.startswith(b"PAR1\x15")


def files_in(folder: Path) -> dict[Path, dict[str, str | None]]:
    """A folder's Parquet files, with the partitions that their paths name, and day=9 before day=10."""
    if any(any(folder.glob(pattern)) for pattern in _OF_VERSIONED_TABLES):
        raise InputError(
            "it is a Delta, Hudi or Iceberg table, whose files also hold deleted rows; export it as Parquet"
        )
    found = {}
    for path in sorted(folder.rglob("*"), key=lambda path: re.sub(r"\d+", _padded, path.as_posix())):
        steps = path.relative_to(folder).parts
        is_hidden = any(step.startswith((".", "_")) and "=" not in step for step in steps)  # as _temporary
        if path.is_file() and not is_hidden and _is_parquet_file(path):
            pairs = (map(unquote, step.split("=", 1)) for step in steps[:-1] if "=" in step)
            found[path] = {name: None if value == _NO_VALUE else value for name, value in pairs}
    if not found:
        raise InputError("it is a folder with no Parquet file; name the files to read")
    return found


def _padded(digits: re.Match[str]) -> str:
    return digits[0].zfill(20)


def _is_parquet_file(path: Path) -> bool:
    """By its name too, so that a damaged one is not passed over."""
    with path.open("rb") as file:
        return path.suffix.lower() in (".parquet", ".pq") or file.read(4) == b"PAR1"


def read_parquet(data: bytes) -> Sheet:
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
        return Sheet(named_frame(columns, rows), _declared_categorical(file, described, arrow))
    except (arrow.ArrowException, OSError) as error:
        raise InputError(f"the Parquet file is damaged or cut short ({error})") from error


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
