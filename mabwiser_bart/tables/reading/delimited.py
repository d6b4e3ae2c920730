"""Reading CSV and its relatives."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from sys import intern

import pandas as pd

from mabwiser_bart.tables.reading import limits
from mabwiser_bart.tables.reading.header import TOP_ROWS, Rows, find_header, is_filled, to_frame

_SEPARATORS = ",;\t|"
_SAMPLE_LETTERS = 2**20


def read_delimited(text: str, expected: Sequence[str]) -> tuple[pd.DataFrame, str]:
    """The table's cells, and the separator between them."""
    declared = re.match(r'"?sep=(.)"?[\r\n]', text, re.IGNORECASE)
    sample = text[:_SAMPLE_LETTERS]
    separator = declared[1] if declared else max(_SEPARATORS, key=lambda mark: _fit(sample, mark, expected))
    rows: Rows = {}
    at = cells = 0
    try:
        for at, row in enumerate(_records(text, separator), start=1):
            limits.check_cells(cells := cells + len(row))
            if is_filled(row) and not row[0].startswith("```") and not (declared and at == 1):
                # Repeated values share their memory, and tuples spare the garbage collector.
                rows[at] = tuple(map(intern, row))
    except csv.Error as error:
        raise ValueError(f"row {at + 1} has a quote that is never closed, or an oversized cell") from error
    return to_frame(rows, expected, delimited=True), separator


def _records(text: str, separator: str) -> Iterator[list[str]]:
    ended = False

    def lines() -> Iterator[str]:
        nonlocal ended
        yield from io.StringIO(text, newline=None)
        ended = True

    for row in csv.reader(lines(), delimiter=separator, skipinitialspace=True):
        if ended:  # only an open quote makes the reader ask for a line past the last before it answers
            raise csv.Error
        yield row


def _fit(sample: str, separator: str, expected: Sequence[str]) -> tuple[int, float, int]:
    """How well a separator explains the file: names found, rows as wide as the header, and that width."""
    top: list[list[str]] = []
    with suppress(csv.Error):  # the sample may end inside a quoted cell
        top.extend(islice(filter(is_filled, _records(sample, separator)), TOP_ROWS))
    if not top:
        return 0, 0, 0
    position, hits = find_header(top, expected)
    width = len(top[position])
    return hits, (width > 1) * sum(len(row) == width for row in top[position:]) / len(top), width
