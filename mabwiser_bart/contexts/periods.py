"""A period's cell as a number, if it is one or a date. Other periods are ordered as they first appear."""

import datetime
import re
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
