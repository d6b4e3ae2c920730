"""Reading JSON, and making columns of nested records."""

import io
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal

import numpy as np
import pandas as pd

from mabwiser_bart.tables.reading import limits
from mabwiser_bart.tables.reading.cells import label, tidy

_COMMENTS = ("//", "#", "```")

Columns = list[tuple[str, list[object]]]


def is_json(text: str) -> bool:
    return bool(re.match(r'(\s|(//|#|```)[^\r\n]*+)*+(\[\s*)?\{\s*["\']', text))


def read_json(text: str) -> pd.DataFrame:
    """The cells of one object per line, or of one array of objects."""
    lines = [line.strip() for line in io.StringIO(text, newline=None)]
    lines = ["" if line.startswith(_COMMENTS) else line for line in lines]
    if next(filter(None, lines)).startswith("["):
        return named_frame(*flat_columns(enumerate(_parse("\n".join(lines), 1), start=1)))
    records = ((at, _parse(line.removesuffix(","), at)) for at, line in enumerate(lines, 1) if line)
    return named_frame(*flat_columns(records))


def _number(text: str) -> float | Decimal:
    """A float, unless that loses digits, as it would of the id 12345678901234567.0."""
    value = float(text)
    return value if len(text) <= 16 or "e" in text.lower() or repr(value) == text else Decimal(text)


_DECODER = json.JSONDecoder(strict=False, parse_float=_number)


def _parse(text: str, first_line: int) -> list[object]:
    try:
        return _DECODER.decode(text)
    except json.JSONDecodeError as error:
        raise ValueError(f"line {first_line + error.lineno - 1} is not valid JSON: {error.msg}") from error


def flat_columns(records: Iterable[tuple[int, object]]) -> tuple[Columns, list[int]]:
    """The columns of numbered records, and the numbers of those that are not empty."""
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
    # An object that is null or empty in some rows needs no column beside those of its parts.
    parents = {name[: dot.start()] for name in columns for dot in re.finditer(r"\.", name)}
    return [
        (name, cells + [None] * (len(numbers) - len(cells)))
        for name, cells in columns.items()
        if name not in parents or any(cell is not None for cell in cells)
    ], numbers


def named_frame(columns: Columns, numbers: Sequence[int]) -> pd.DataFrame:
    if not numbers or not columns:
        raise ValueError("it has no rows")
    cells = np.array([np.fromiter(values, object, len(numbers)) for _, values in columns]).T
    return pd.DataFrame(cells, numbers, [label(tidy(name)) for name, _ in columns], dtype=object)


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
