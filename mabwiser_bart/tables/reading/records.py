"""Reading formats whose rows carry their own names: JSON Lines and Parquet."""

import base64
import io
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mabwiser_bart.extras import require
from mabwiser_bart.tables.reading import limits
from mabwiser_bart.tables.reading.cells import label, tidy

_COMMENTS = ("//", "#", "```")


def is_json(text: str) -> bool:
    return bool(re.match(r'(\s|(//|#|```)[^\r\n]*+)*+(\[\s*)?\{\s*["\']', text))


def read_json(text: str) -> pd.DataFrame:
    """The cells of one object per line, or of one array of objects."""
    lines = [line.strip() for line in io.StringIO(text, newline=None)]
    lines = ["" if line.startswith(_COMMENTS) else line for line in lines]
    if next(filter(None, lines)).startswith("["):
        return _to_frame(enumerate(_parse("\n".join(lines), 1), start=1))
    return _to_frame((at, _parse(line.removesuffix(","), at)) for at, line in enumerate(lines, 1) if line)


def read_parquet(data: bytes) -> tuple[pd.DataFrame, list[str]]:
    """The cells, and the columns that the file declares categorical."""
    arrow, parquet = require("pyarrow", "parquet"), require("pyarrow.parquet", "parquet")
    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        limits.check_cells(file.metadata.num_rows * file.metadata.num_columns)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        limits.check_bytes(sum(group.total_byte_size for group in groups))
        names = [name for name in file.schema_arrow.names if not name.startswith("__index_level_")]
        is_flat = len(set(names)) == len(names) and not any(
            map(arrow.types.is_nested, file.schema_arrow.types)
        )
        if not (is_flat and file.metadata.num_rows):
            records = (record for batch in file.iter_batches(columns=names) for record in batch.to_pylist())
            cells = _to_frame(enumerate(records, start=1))
        else:
            table = file.read(names)
            columns = {name: np.fromiter(table[name].to_pylist(), object) for name in names}
            cells = _named_frame(columns, range(1, len(table) + 1))
        return cells, [label(tidy(name)) for name in _declared_categorical(file, arrow)]
    except (arrow.ArrowException, OSError) as error:
        raise ValueError(f"the Parquet file is damaged or cut short ({error})") from error


def _declared_categorical(file: Any, arrow: Any) -> list[str]:
    """Arrow reads only categories of text back as such. The schema that the writer left shows the rest."""
    written = (file.metadata.metadata or {}).get(b"ARROW:schema")
    schema = (
        arrow.ipc.read_schema(arrow.py_buffer(base64.b64decode(written))) if written else file.schema_arrow
    )
    described = (file.schema_arrow.pandas_metadata or {}).get("columns", [])
    return [field.name for field in schema if arrow.types.is_dictionary(field.type)] + [
        column.get("name") for column in described if column.get("pandas_type") == "categorical"
    ]


def _parse(text: str, first_line: int) -> list[object]:
    try:
        return json.loads(text, strict=False)
    except json.JSONDecodeError as error:
        raise ValueError(f"line {first_line + error.lineno - 1} is not valid JSON: {error.msg}") from error


def _to_frame(records: Iterable[tuple[int, object]]) -> pd.DataFrame:
    columns: dict[str, list[object]] = {}
    numbers: list[int] = []
    for at, record in records:
        if not isinstance(record, dict):
            raise ValueError(f'row {at} is not an object such as {{"arm": "a", "reward": 1}}')
        for name, value in _flatten(record.items()):
            column = columns.setdefault(name, [])
            if len(column) > len(numbers):
                raise ValueError(f"row {at} has {name!r} twice")
            column.extend([None] * (len(numbers) - len(column)) + [value])
        if record:
            numbers.append(at)
        limits.check_cells(len(numbers) * len(columns))
    if not numbers:
        raise ValueError("it has no rows")
    for column in columns.values():
        column.extend([None] * (len(numbers) - len(column)))
    return _named_frame(columns, numbers)


def _named_frame(columns: dict[str, Any], numbers: Sequence[int]) -> pd.DataFrame:
    frame = pd.DataFrame(columns, index=numbers, dtype=object)
    return frame.rename(columns=lambda name: label(tidy(name)))


def _flatten(items: Iterable[tuple[object, object]], prefix: str = "") -> Iterator[tuple[str, object]]:
    """Nested objects and lists become columns such as ``user.age`` and ``scores.0``."""
    for key, value in items:
        if isinstance(value, dict | list):
            yield from _flatten(
                value.items() if isinstance(value, dict) else enumerate(value), f"{prefix}{key}."
            )
        else:
            yield f"{prefix}{key}", value
