"""A period's cell as a number, if it is one or a date. Other periods are ordered as they first appear."""

import datetime
import math
import re
from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .spellings import number_in

BY_FILE = "(file)"  # the period's label where the commands make each file one; Python's tables may lack it
_EPOCH, _DAY = datetime.datetime(1970, 1, 1), datetime.timedelta(days=1)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_ISO_MONTH, _ISO_WEEK = re.compile(r"\d{4}-\d\d"), re.compile(r"(\d{4})-?W(\d\d?)")
OTHER_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d+")
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NUMBERED = re.compile(r"(\D+)(\d{1,9})", re.ASCII)
COUNTS_ON = math.inf  # in place of the latest period, once the numbers have shown that they are not of a year


def as_period(cell: Any) -> Any:
    """A date becomes the days since 1970, in UTC if it has a zone."""
    if isinstance(cell, str):
        if (number := number_in(cell)) is not None:
            return number
        with suppress(ValueError):
            if week := _ISO_WEEK.fullmatch(cell):
                cell = datetime.date.fromisocalendar(int(week[1]), int(week[2]), 1)
            elif _ISO_DATE.match(cell) or _ISO_MONTH.fullmatch(cell):
                cell = datetime.datetime.fromisoformat(cell + "-01" * bool(_ISO_MONTH.fullmatch(cell)))
    if isinstance(cell, pd.Period):
        cell = cell.start_time
    elif isinstance(cell, np.datetime64):
        cell = pd.Timestamp(cell)
    if cell is pd.NaT or not isinstance(cell, datetime.date):
        return cell
    if not isinstance(cell, datetime.datetime):
        return float((cell - _EPOCH.date()).days)
    return cell.timestamp() / _DAY.total_seconds() if cell.tzinfo else (cell - _EPOCH) / _DAY


def date_of(days: float) -> datetime.datetime:
    return _EPOCH + days * _DAY


def year_length(label: Hashable) -> int:
    """After which a column's numbers may start again: months, or else weeks. Days have 0."""
    name = str(label).lower()
    return 12 if "month" in name else 0 if "day" in name else 53


def across_years(numbers: np.ndarray, length: int, latest: float | None) -> tuple[np.ndarray, float | None]:
    """Numbers that go on counting where week 1 follows week 52, and the latest of them so far.

    A step over New Year is at most a quarter of a year. Otherwise a lower number is a late row's.
    """
    known, reach = np.unique(numbers[numbers == numbers]), length // 4
    if not len(known):
        return numbers, latest
    if latest == COUNTS_ON or known[0] < 0 or known[-1] > length or not length or (known % 1).any():
        return numbers, COUNTS_ON
    gaps = np.diff(known, append=known[0] + length)
    if gaps[-1] <= reach < gaps.max():
        numbers = numbers + length * (numbers <= known[gaps.argmax()])
    if latest is not None:
        start = max(latest - 1, 0) // length * length  # of the latest period's year
        first, last = np.nanmin(numbers) + start, np.nanmax(numbers) + start
        is_next = last < latest and first + length - latest <= reach
        is_previous = start and first > latest and latest - (last - length) <= reach
        numbers = numbers + start + length * (int(is_next) - int(bool(is_previous)))
    return numbers, max(float(np.nanmax(numbers)), latest or 0.0)


def in_order(names: Sequence[Any]) -> list[str]:
    """Texts such as "week 9" and "week 10", or months' names, in the order of time. Others give none."""
    if not all(isinstance(name, str) for name in names):
        return []
    parts = [found for name in names if (found := _NUMBERED.fullmatch(name))]
    if len(parts) == len(names) and len({found[1] for found in parts}) == 1:
        numbers, length = [int(found[2]) for found in parts], year_length(parts[0][1])
    elif all(name.isalpha() and name[:3].lower() in MONTHS for name in names):
        numbers, length = [MONTHS.index(name[:3].lower()) + 1 for name in names], len(MONTHS)
    else:
        return []
    return [names[at] for at in np.argsort(across_years(np.array(numbers, float), length, None)[0])]
