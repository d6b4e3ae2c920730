"""Reading CSV and its relatives."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice

import pandas as pd

from mabwiser_bart.errors import InputError
from mabwiser_bart.tables.reading.header import TOP_ROWS, find_header, is_filled, to_frame

_SEPARATORS = ",;\t|"
_END = "end"
_SAMPLE_LETTERS = 2**20


def read_delimited(text: str, expected: Sequence[str]) -> tuple[pd.DataFrame, str]:
    """The table's cells, and the separator between them."""
    declared = re.match(r'"?sep=(.)"?[\r\n]', text, re.IGNORECASE)
    sample = text[:_SAMPLE_LETTERS]
    separator = declared[1] if declared else max(_SEPARATORS, key=lambda mark: _fit(sample, mark, expected))
    records = _records(text, separator)
    return to_frame(
        chain([[]], islice(records, 1, None)) if declared else records, expected, is_delimited=True
    ), separator


def _records(text: str, separator: str) -> Iterator[list[str]]:
    """A quote that is never closed would swallow the rest in silence, so the text gets a known last line."""
    lines = io.TextIOWrapper(
        io.BytesIO(text.encode(errors="replace")), "utf-8"
    )  # a StringIO is four times as large
    reader, at = csv.reader(chain(lines, [_END]), delimiter=separator, skipinitialspace=True), 1
    with suppress(csv.Error):
        row = next(reader)
        for at, following in enumerate(reader, 2):  # noqa: B007
            yield row
            row = following
        if row == [_END]:
            return
    raise InputError(f"row {at} has a quote that is never closed, or an oversized cell")


def _fit(sample: str, separator: str, expected: Sequence[str]) -> tuple[int, float, int]:
    """How well a separator explains the file: names found, rows as wide as the header, and that width."""
    top: list[list[str]] = []
    with suppress(InputError):  # the sample may end inside a quoted cell
        top.extend(islice(filter(is_filled, _records(sample, separator)), TOP_ROWS))
    if not top:
        return 0, 0, 0
    position, hits = find_header(top, expected)
    width = len(top[position])
    return hits, (width > 1) * sum(len(row) == width for row in top[position:]) / len(top), width
