"""Values that come with their types, from JSON or a frame, as the cells that a person would write."""

import io
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, NoRowsError
from .cells import label, tidy
from .table import Sheet, check_cells

_COMMENTS = ("//", "#", "```")

Columns = list[tuple[str, list[object]]]

_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]")


def is_json(text: str) -> bool:
    return bool(re.match(r'(\s|(//|#|```)[^\r\n]*+)*+(\[\s*)?\{\s*["\']', text))


def read_json(text: str) -> Sheet:
    """The cells of one object per line, or of one array of objects."""
    lines = [line.strip() for line in io.StringIO(text, newline=None)]
    lines = ["" if line.startswith(_COMMENTS) else line for line in lines]
    if next(filter(None, lines)).startswith("["):
        return Sheet(named_frame(*flat_columns(enumerate(_parse("\n".join(lines), 1), start=1))))
    records = ((at, _parse(line.removesuffix(","), at)) for at, line in enumerate(lines, 1) if line)
    return Sheet(named_frame(*flat_columns(records)))


def _number(text: str) -> float | Decimal:
    """A float, unless that loses digits, as it would of the id 12345678901234567.0."""
    value = float(text)
    return value if len(text) <= 16 or "e" in text.lower() or repr(value) == text else Decimal(text)


_DECODER = json.JSONDecoder(strict=False, parse_float=_number)


def _parse(text: str, first_line: int) -> list[object]:
    try:
        return _DECODER.decode(text)
    except json.JSONDecodeError as error:
        raise InputError(f"line {first_line + error.lineno - 1} is not valid JSON: {error.msg}") from error


def flat_columns(records: Iterable[tuple[int, object]]) -> tuple[Columns, list[int]]:
    """The columns of numbered records, and the numbers of those that are not empty."""
    columns: dict[str, list[object]] = {}
    numbers: list[int] = []
    for at, record in records:
        if not isinstance(record, dict):
            raise InputError(f'row {at} is not an object such as {{"arm": "a", "reward": 1}}')
        for name, value in _flatten(record.items()):
            column = columns.setdefault(name, [])
            if len(column) > len(numbers):
                raise InputError(f"row {at} has {name!r} twice")
            column.extend([None] * (len(numbers) - len(column)) + [value])
        if record:
            numbers.append(at)
        check_cells(len(numbers) * len(columns))
    # An object that is null or empty in some rows needs no column beside those of its parts.
    parents = {name[: dot.start()] for name in columns for dot in re.finditer(r"\.", name)}
    return [
        (name, cells + [None] * (len(numbers) - len(cells)))
        for name, cells in columns.items()
        if name not in parents or any(cell is not None for cell in cells)
    ], numbers


def named_frame(columns: Columns, numbers: Sequence[int]) -> pd.DataFrame:
    if not numbers or not columns:
        raise NoRowsError("it has no rows")
    cells = np.array([np.fromiter(values, object, len(numbers)) for _, values in columns]).T
    return pd.DataFrame(cells, numbers, [label(tidy(name)) for name, _ in columns], dtype=object)


def read_frame(source: Any) -> Sheet:
    """The cells of a frame, a dict of columns or a list of records."""
    if hasattr(source, "to_dicts"):  # polars, whose arrays would round long ids
        source = pd.DataFrame(source.to_dict(as_series=False), dtype=object)
    if not isinstance(source, pd.DataFrame):
        if not isinstance(source, dict | list):
            raise TypeError(f"a table must be a frame, a list of dicts or a file's path, not {source!r:.60}")
        is_one_row = isinstance(source, dict) and all(np.ndim(cell) == 0 for cell in source.values())
        source = pd.DataFrame([source] if is_one_row else source, dtype=object)
    if not len(source):
        raise NoRowsError("the table has no rows")
    check_cells(source.size)
    names, columns = [label(tidy(name)) for name in source.columns], {}
    for at, (_, values) in enumerate(source.items()):
        cells = values.to_numpy(object, na_value=None) if values.dtype.kind != "M" else _times(values)
        is_narrow = values.dtype in (np.float16, np.float32)
        columns[at] = np.array(from_floats(values.to_numpy()), object) if is_narrow else cells
    declared = [name for name, kind in zip(names, source.dtypes, strict=True) if kind == "category"]
    return Sheet(pd.DataFrame(columns, range(len(source)), dtype=object).set_axis(names, axis=1), declared)


def _times(values: pd.Series) -> np.ndarray:
    codes, distinct = pd.factorize(values)
    return np.array([*map(str, distinct), None], object)[codes]


def _flatten(items: Iterable[tuple[object, object]], prefix: str = "") -> Iterator[tuple[str, object]]:
    """Nested objects and lists become columns such as ``user.age`` and ``scores.0``."""
    for key, value in items:
        if not isinstance(value, dict | list):
            yield f"{prefix}{key}", value
        elif not value:
            yield f"{prefix}{key}", None
        else:
            parts = value.items() if isinstance(value, dict) else enumerate(value)
            yield from _flatten(parts, f"{prefix}{key}.")


def from_floats(values: np.ndarray) -> list[float]:
    """A float32 0.1 is 0.1, not 0.10000000149. Whole numbers may be ids, and keep their digits."""
    if values.dtype != np.float64:
        values = np.where(values == np.trunc(values), values, values.astype(str).astype(float))
    return values.tolist()


def from_times(values: np.ndarray, zone: str = "") -> list[str | None]:
    """Text, since Python's dates end with the year 9999."""
    texts = (re.sub(r"\.0+$", "", str(value)).replace("T", " ") for value in values)
    return [None if is_gap else text + zone for text, is_gap in zip(texts, np.isnat(values), strict=True)]


def from_bytes(value: bytes) -> str:
    r"""The text that the bytes spell, or else their hexadecimal digits after ``\x``."""
    text = value.decode(errors="replace")
    return rf"\x{value.hex()}" if "\ufffd" in text or _CONTROL.search(text) else text
