"""Finding the table in a text or on a sheet: its separator, its header, and the rows that are data."""

import csv
import io
import math
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from statistics import median_low
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, NoRowsError
from .cells import YES_NO, is_dash, is_gap, label, loose_spelling, number, split_unit, tidy
from .table import Sheet, check_cells
from .writing import unescape_formula

_SEPARATORS = ",;\t|"
_ALIGNED = "  "  # any run of spaces; between single ones a cell may be empty
_END = "end"
_SAMPLE_LETTERS = 2**20

TOP_ROWS = 200

_ROWS_AT_ONCE = 250  # with more at a time, the garbage collector would keep waking
_MOST_SHARED = 20_000
_UNIT = re.compile(r"\D{1,20}")
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt):?", re.IGNORECASE)


def read_delimited(text: str, expected: Sequence[str]) -> Sheet:
    declared = re.match(r'"?sep=(.)"?[\r\n]', text, re.IGNORECASE)
    separator = declared[1] if declared else _separator(text[:_SAMPLE_LETTERS], expected)
    records = _records(text, separator)
    rows = chain([[]], islice(records, 1, None)) if declared else records
    return Sheet(to_frame(rows, expected, is_delimited=True), separator=separator)


def _separator(sample: str, expected: Sequence[str]) -> str:
    """Values hold spaces too, so spaces must find more names, or split what nothing else does."""
    fits = {mark: _fit(sample, mark, expected) for mark in (*_SEPARATORS, _ALIGNED, " ")}
    usual = max(_SEPARATORS, key=fits.__getitem__)
    spaces = max(_ALIGNED, " ", key=lambda mark: (fits[mark].hits, fits[mark].even_share))
    is_only_split = fits[usual].width == 1 and fits[spaces].width > 2 and fits[spaces].even_share == 1
    if fits[spaces].hits > fits[usual].hits or (is_only_split and not fits[usual].hits):
        return spaces
    return usual


def _records(text: str, separator: str) -> Iterator[list[str]]:
    records = _split(text, separator)
    if not separator.startswith(" "):
        return records
    top = list(islice(records, 3))
    # R and pandas print the rows' numbers, with no name above them.
    are_numbered = [row[:1] for row in top[1:]] in ([["0"], ["1"]], [["1"], ["2"]])
    if are_numbered and len(top[0]) + 1 == len(top[1]) == len(top[2]):
        top[0].insert(0, "")
    return chain(top, records)


def _split(text: str, separator: str) -> Iterator[list[str]]:
    """A quote that is never closed would swallow the rest in silence, so the text gets a known last line."""
    # A StringIO would be four times as large.
    lines: Iterable[str] = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8")
    if separator == _ALIGNED:  # or spaces at a line's end would hide that it lacks a cell
        lines = (line.rstrip() + "\n" for line in lines)
    reader = csv.reader(chain(lines, [_END]), delimiter=separator[0], skipinitialspace=separator != " ")
    at = 1
    with suppress(csv.Error):
        row = next(reader)
        for at, following in enumerate(reader, 2):  # noqa: B007
            yield row
            row = following
        if row == [_END]:
            return
    raise InputError(f"row {at} has a quote that is never closed, or an oversized cell")


class _Fit(NamedTuple):
    """How well a separator explains a file."""

    hits: int  # of the expected names
    even_share: float  # of the rows, those as wide as the header
    width: int


def _fit(sample: str, separator: str, expected: Sequence[str]) -> _Fit:
    top: list[list[str]] = []
    with suppress(InputError):  # the sample may end inside a quoted cell
        top.extend(islice(filter(is_filled, _records(sample, separator)), TOP_ROWS))
    if not top:
        return _Fit(0, 0, 0)
    position, hits = find_header(top, expected)
    if separator == " " and "" in top[position][1:]:  # the columns are aligned
        return _Fit(0, 0, 0)
    width = len(top[position])
    return _Fit(hits, (width > 1) * sum(len(row) == width for row in top[position:]) / len(top), width)


def texts(row: Sequence[object]) -> list[str]:
    return [label(tidy(value)) for value in row]


def is_filled(row: Sequence[object] | np.ndarray) -> bool:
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


def to_frame(
    records: Iterable[Sequence[object]], expected: Sequence[str], is_delimited: bool = False
) -> pd.DataFrame:
    """The cells below the header, under its names, indexed by the row's number as a spreadsheet shows it."""
    cells, numbers, lengths = _filled_rows(iter(records), is_delimited)
    if not len(cells):
        raise NoRowsError("it is empty")
    position, hits = find_header(cells[:TOP_ROWS].tolist(), expected)
    header = cells[position]
    names = texts(header.tolist())
    if not hits and all(number(name, ".") is not None for name in names[: lengths[position]]):
        raise InputError(f"row {numbers[position]} holds numbers, not names; add a header above it")
    is_data, named = np.arange(len(cells)) > position, max(at for at, name in enumerate(names) if name)
    again = np.flatnonzero(cells[:, named] == header[named])  # joined files repeat the header
    is_data[again[(cells[again] == header).all(axis=1)]] = False
    if len(body := np.flatnonzero(is_data)) and (word := _word_of_a_total(cells, body)):
        warnings.warn(f"left out row {numbers[body[-1]]}, which starts with {word!r}", stacklevel=2)
        body = body[:-1]
    if len(body) > 2 and _are_units(cells[body[0]], cells[body[1:TOP_ROWS]]):
        warnings.warn(f"left out row {numbers[body[0]]}, which holds only units or dashes", stacklevel=2)
        body = body[1:]
    if not len(body):
        raise NoRowsError("it has a header but no rows")
    # A separator too many or too few would move values into other columns.
    for row in body[(lengths[body] <= named) | (lengths[body] > lengths[position])] if is_delimited else ():
        if lengths[row] <= named or is_filled(cells[row, lengths[position] :]):
            raise InputError(
                f"row {numbers[row]} has {lengths[row]} cells where the header has {named + 1}; "
                "look for a missing cell, or for a separator inside a value that is not in quotes"
            )
    width = lengths[body].max()
    kept = [at for at, name in enumerate(names[:width]) if name or is_filled(cells[body, at])]
    cells = cells[body[0] : body[-1] + 1] if np.ptp(body) < len(body) else cells[body]  # a copy takes seconds
    cells = cells if len(kept) == cells.shape[1] else cells[:, kept]
    return pd.DataFrame(cells, numbers[body], [names[at] for at in kept], dtype=object, copy=False)


def _filled_rows(
    records: Iterator[Sequence[object]], is_delimited: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(row, column) cells, and each row's number and length."""
    parts, numbers, lengths, n_rows, width = [], [np.zeros(0, int)], [np.zeros(0, int)], 0, 1
    shared: dict[str, str] = {}
    while rows := list(islice(records, _ROWS_AT_ONCE)):
        sizes = np.fromiter(map(len, rows), int, len(rows))
        check_cells((n_rows + len(rows)) * (width := max(width, sizes.max())))
        if sizes.min() < width:
            rows = [(*row, *[""] * (width - len(row))) for row in rows]
        flat: list[Any] = list(chain.from_iterable(rows))
        if is_delimited:  # repeated values share their memory
            shared = shared if len(shared) < _MOST_SHARED else {}
            flat = list(map(shared.setdefault, flat, flat))
        if not is_delimited or "'" in "".join(flat):
            flat = [unescape_formula(cell) if isinstance(cell, str) else cell for cell in flat]
        cells = np.fromiter(flat, object, len(flat)).reshape(-1, width)
        is_kept = np.array([type(cell) is str and cell[:1].isalnum() for cell in flat[::width]])
        for row in np.flatnonzero(~is_kept).tolist():
            is_kept[row] = is_filled(rows[row]) and not (is_delimited and str(rows[row][0]).startswith("```"))
        parts.append(cells if is_kept.all() else cells[is_kept])
        numbers.append(n_rows + 1 + np.flatnonzero(is_kept))
        lengths.append(sizes[is_kept])
        n_rows += len(rows)
    parts = [
        np.pad(part, [(0, 0), (0, width - part.shape[1])], constant_values="")
        if part.shape[1] < width
        else part
        for part in parts
    ]
    return (
        np.concatenate([np.empty((0, width), object), *parts]),
        np.concatenate(numbers),
        np.concatenate(lengths),
    )


def _word_of_a_total(cells: np.ndarray, body: np.ndarray) -> str | None:
    """If the last row is one. It then has nothing where the others have names, or adds up a column."""
    last, others = texts(cells[body[-1]].tolist()), cells[body[:-1][-TOP_ROWS:]]
    first, word = next((at, text) for at, text in enumerate(last) if text)
    if not _TOTAL.fullmatch(word) or word in texts(others[:, first].tolist()):
        return None
    is_total = False
    for at in set(range(len(last))) - {first}:
        if not last[at]:
            is_total |= all(texts(others[:, at].tolist()))
        elif (total := _amount(last[at])) is None:
            return None
        else:
            amounts = [_amount(cell) or 0.0 for cell in texts(cells[body[:-1], at].tolist())]
            is_total |= sum(map(bool, amounts)) > 1 and math.isclose(sum(amounts), total, rel_tol=1e-3)
    return word if is_total else None


def _are_units(row: np.ndarray, below: np.ndarray) -> bool:
    """Whether it has only dashes or short words, each above numbers, and so cannot be a row of values."""
    n_words, lacks_a_value = 0, False
    for at, text in enumerate(texts(row.tolist())):
        if not text:
            lacks_a_value |= all(texts(below[:, at].tolist()))
            continue
        if not (is_dash(text) or (_UNIT.fullmatch(text) and not is_gap(text) and text.lower() not in YES_NO)):
            return False
        values = [cell for cell in texts(below[:, at].tolist()) if not is_gap(cell)]
        if not values or any(_amount(cell) is None for cell in values):
            return False
        n_words += not is_dash(text)
    return lacks_a_value or n_words > 1


def _amount(cell: str) -> float | None:
    body = split_unit(cell)[0]
    return next((found for mark in ".," if (found := number(body, mark)) is not None), None)
