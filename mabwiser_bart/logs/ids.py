"""The user's own ids of decisions, in one spelling whichever program saved them."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..tables.cells import is_padded
from ..tables.dates import MONTH_FIRST, needs_order, shown_order, written_date

BETWEEN = "\x1f"  # the parts of an id
_SCIENTIFIC = re.compile(r"-?\d([.,]\d+)?e\+\d+", re.IGNORECASE)
_WHOLE = re.compile(r"(\d+)[.,]0+", re.ASCII)
_PROBED = 1000


def spelled_ids(
    cells: Mapping[str, np.ndarray], known: Mapping[str, Sequence[Any]]
) -> tuple[np.ndarray, dict[str, list[Any]]]:
    """(row,) texts, and by column the digits and the order of day and month that its first file had."""
    ids, spellings = None, {}
    for name, column in cells.items():
        codes, distinct = pd.factorize(column)
        texts, spellings[name] = _spelled(name, distinct.tolist(), known.get(name))
        part = np.array(texts, object)[codes]
        ids = part if ids is None else ids + BETWEEN + part
    assert ids is not None
    return ids, spellings


def padded_length(cells: Sequence[str]) -> int:
    """Of the shortest number, if some have leading zeros; or 0."""
    return min(len(cell) for cell in cells if cell.isdecimal()) if any(map(is_padded, cells)) else 0


def refuse_lost_digits(name: str, cells: Sequence[str]) -> None:
    if rounded := next((cell for cell in cells if "+" in cell and _SCIENTIFIC.fullmatch(cell)), None):
        raise InputError(
            f"column {name!r} has {rounded!r}, which has lost digits; export that column as text"
        )


def _spelled(name: str, cells: list[str], known: Sequence[Any] | None) -> tuple[list[str], list[Any]]:
    """The first file's zeros stay, so that Python can pass the same ids."""
    refuse_lost_digits(name, cells)
    digits, order = known or (padded_length(cells), None)
    if all(map(written_date, cells[:_PROBED])) and len(
        dates := list(filter(None, map(written_date, cells)))
    ) == len(cells):
        if known and not order and not shown_order(dates) and needs_order(dates):
            raise InputError(
                f"the dates in column {name!r} may have the day or the month first, so ids cannot be "
                "matched; write them as 2026-03-04"
            )
        order = order or shown_order(dates) or (MONTH_FIRST if needs_order(dates) else None)
        return [date.text(order) for date in dates], [digits, order]
    whole = (found[1] if not cell.isalnum() and (found := _WHOLE.fullmatch(cell)) else cell for cell in cells)
    return [cell.lstrip("0").zfill(digits or 1) if cell.isdecimal() else cell for cell in whole], [
        digits,
        order,
    ]
