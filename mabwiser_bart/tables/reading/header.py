"""Finding the table among a sheet's rows: its header, and the rows that are data."""

import re
import warnings
from collections.abc import Sequence
from statistics import median_low

import numpy as np
import pandas as pd

from mabwiser_bart.errors import NoRowsError
from mabwiser_bart.tables.reading import limits
from mabwiser_bart.tables.reading.cells import label, loose_spelling, number, tidy

Rows = dict[int, Sequence[object]]  # the rows that are not empty, by the number that a spreadsheet shows
TOP_ROWS = 200

_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt):?", re.IGNORECASE)


def texts(row: Sequence[object]) -> list[str]:
    return [label(tidy(value)) for value in row]


def is_filled(row: Sequence[object]) -> bool:
    return bool(len(row)) and (tidy(row[0]) != "" or any(tidy(value) != "" for value in row))


def find_header(top: Sequence[Sequence[object]], expected: Sequence[str]) -> tuple[int, int]:
    """The header's position among the top rows, and how many of the expected names it has.

    Titles and notes have fewer cells than the table, so the header is the first full row,
    unless the expected names point to another.
    """
    rows = [texts(row) for row in top]
    counts = [sum(map(bool, row)) for row in rows]
    width = median_low(counts[len(counts) // 2 :])
    # The column of row numbers that pandas and R write has no name.
    first_full = next(i for i, count in enumerate(counts) if count + (count > 1 and not rows[i][0]) >= width)
    wanted = set(map(loose_spelling, expected))
    hits = [len(wanted.intersection(map(loose_spelling, row))) if wanted else 0 for row in rows]
    # One hit below the first full row is more likely a value than a column's name.
    candidates = [i for i, count in enumerate(hits) if i <= first_full or count > 1]
    best = max(candidates, key=lambda i: (hits[i], i == first_full))
    return best, hits[best]


def to_frame(rows: Rows, expected: Sequence[str], delimited: bool = False) -> pd.DataFrame:
    """The cells below the header, under its names, indexed by row number."""
    if not rows:
        raise NoRowsError("it is empty")
    numbers = list(rows)
    position, hits = find_header([rows[at] for at in numbers[:TOP_ROWS]], expected)
    header = rows[numbers[position]]
    names = texts(header)
    if not hits and all(number(name, ".") is not None for name in names):
        raise ValueError(f"row {numbers[position]} holds numbers, not names; add a header above it")
    body = {at: rows[at] for at in numbers[position + 1 :] if rows[at] != header}  # joined files repeat it
    _drop_total(body)
    if not body:
        raise NoRowsError("it has a header but no rows")
    if delimited:
        _check_widths(body, names)
    width = max(map(len, body.values()))
    limits.check_cells(len(body) * width)
    filled = [row if len(row) == width else (*row, *[""] * (width - len(row))) for row in body.values()]
    cells, names = np.array(filled, object), [*names, *[""] * width][:width]
    kept = [at for at, name in enumerate(names) if name or is_filled(cells[:, at].tolist())]
    return pd.DataFrame(cells[:, kept], list(body), [names[at] for at in kept], dtype=object)


def _drop_total(body: Rows) -> None:
    if not body:
        return
    last = next(reversed(body))
    column, word = next((i, text) for i, text in enumerate(texts(body[last])) if text)
    if _TOTAL.fullmatch(word) and sum(word in texts(row[column : column + 1]) for row in body.values()) == 1:
        del body[last]
        warnings.warn(f"left out row {last}, which starts with {word!r}", stacklevel=2)


def _check_widths(body: Rows, names: list[str]) -> None:
    """A separator too many or too few would move values into other columns."""
    named = max(i for i, name in enumerate(names) if name) + 1
    for at, row in body.items():
        if len(row) < named or (len(row) > len(names) and is_filled(row[len(names) :])):
            raise ValueError(
                f"row {at} has {len(row)} cells where the header has {named}; "
                "look for a missing cell, or for a separator inside a value that is not in quotes"
            )
