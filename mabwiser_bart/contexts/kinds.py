"""The kind of a column that is first seen: what its type declares, or numbers that were turned into text."""

import warnings
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from ..phrases import listed
from .cells import CATEGORY, NUMBER, UNKNOWN
from .spellings import are_codes, are_measurements, is_whole, numbers_in
from .table import ContextTable

_NUMBER_WIDTHS = (11, 21, 32)  # the letters that NumPy reserves for an int32, an int64 and a float


def first_kinds(table: ContextTable, positions: Sequence[int], labels: Sequence[Hashable]) -> list[str]:
    """A kind per position. It is UNKNOWN where the column's first value will settle it."""
    declared = table.declared_categorical()
    kinds = [CATEGORY if declared[at] else UNKNOWN for at in positions]
    if isinstance(table.source, np.ndarray) and table.source.dtype.kind in "biuf":
        return kinds
    spelt = {at: _spelt_numbers(table.column(at)) for at in positions if not declared[at]}
    is_converted = _was_converted(table.source)
    # Without words beside them, whole numbers were made strings on purpose, as ids.
    has_words = None in spelt.values()
    as_numbers, as_categories = [], []
    for column, at in enumerate(positions):
        if not (numbers := spelt.get(at)):
            continue
        is_suspect = is_converted and (has_words or not all(map(is_whole, numbers.values())))
        if are_measurements(numbers, table.shape[0]) or (is_suspect and not are_codes(numbers)):
            kinds[column] = NUMBER
            as_numbers.append(labels[column])
        elif is_suspect:
            as_categories.append(labels[column])
    for names, reading in ((as_numbers, "numbers"), (as_categories, "categories")):
        if names:
            warnings.warn(
                f"contexts columns {listed(names)} hold numbers as text, and are read as {reading}; to leave "
                "no doubt, pass a data frame whose columns have numeric or categorical types",
                stacklevel=2,
            )
    return kinds


def _spelt_numbers(cells: np.ndarray) -> dict[str, float] | None:
    if (
        cells.dtype.kind not in "OUT"
        or pd.api.types.infer_dtype(filled := cells[pd.notna(cells)]) != "string"
    ):
        return None
    return numbers_in(list(dict.fromkeys(filled.tolist())))


def _was_converted(source: object) -> bool:
    """Whether this is an array of strings with the spare width that NumPy gives to converted numbers."""
    if not isinstance(source, np.ndarray) or source.dtype.kind != "U":
        return False
    width = source.dtype.itemsize // 4
    return width in _NUMBER_WIDTHS and np.char.str_len(source).max(initial=0) < width
