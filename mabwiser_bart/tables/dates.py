"""Written dates and times: which columns hold them, and what they say."""

import datetime
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..contexts.periods import MONTHS, as_period
from ..errors import InputError
from .cells import Cell, label
from .meaning import DOTTED, VERSION_WORDS, filled_sample, words_in

DAY_FIRST, MONTH_FIRST = "day first", "month first"

_MONTH, _YEAR = rf"(?P<name>{'|'.join(MONTHS)})[a-z]*\.?", r"(?P<year>\d{4}|\d\d)"
_CLOCK = (
    r"(?:[t, ]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|\+00:?00|(?P<zone>[+-]\d\d:?\d\d))?)?"
)
_LAYOUTS = [
    re.compile(rf"(?:[a-z]+, )?{layout}{_CLOCK}", re.ASCII)
    for layout in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        rf"(?P<month>\d\d?)(?P<separator>[-/.])(?P<day>\d\d?)[-/.]{_YEAR}",
        rf"(?P<day>\d\d?)\.?[ -]{_MONTH},?[ -]{_YEAR}",
        rf"{_MONTH} (?P<day>\d\d?),? {_YEAR}",
    )
]
_DATE = re.compile(
    r"\d{4}[-/.]\d\d?[-/.]\d\d?(\D|$)|\d\d?[-/.]\d\d?[-/.](\d{4}|\d\d)(\s|,|$)"
    r"|\d{5,}-(0\d|1[0-2])-[0-3]\d( |$)"
    r"|\d\d?:\d\d(:\d\d\S*)?( [ap]m)?$"
    r"|(\w+, )?(\d\d?\.?[ -][a-z]{3,9}\.?|[a-z]{3,9}\.? \d\d?),?[ -](\d{4}|\d\d$)",
    re.IGNORECASE,
)
_YYYY, _MM, _DD = r"(19\d\d|20[0-4]\d)", r"(0[1-9]|1[0-2])", r"(0[1-9]|[12]\d|3[01])"
_PACKED_DATES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_YYYY}{_MM}({_DD}([T_ -]?[0-2]\d([0-5]\d){{0,2}}Z?)?)?(\.0)?",
        rf"{_DD}{_MM}{_YYYY}",
        rf"{_MM}{_DD}{_YYYY}",
        rf"{_YYYY}([-/]{_MM}|-?W[0-5]\d)|{_MM}[-/]{_YYYY}",
        rf"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?[ -]{_YYYY}",
        r"(1[2-9]|20)\d{8}(\d{3}){0,3}(\.\d+)?",  # since 1970, in seconds to nanoseconds: 2008 to 2036
    )
]
_SERIAL = re.compile(r"[34]\d{4}([.,]\d+)?")  # a spreadsheet's days since 1900
_SERIAL_OF_1970 = 25_569
_DATE_WORDS = {"date", "day", "datum", "time", "timestamp", "at", "created"}
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]")
_CLOCK_START = re.compile(r"(?:^|[T, ]+)(?=\d\d?:\d\d)")
# What makes a whole date of a month, or of a packed time.
_COMPLETIONS = {
    r"^(\d{4})[-/](\d\d)$": r"\1-\2-01",
    r"^(\d\d)[-/](\d{4})$": r"\2-\1-01",
    r"^([a-zA-Z]+\.?[ -]\d{4})$": r"1 \1",
    r"^((?:19|20)\d\d)(\d\d)(\d\d)[T_ -]([0-2]\d)(\d\d)(\d\d)Z?$": r"\1-\2-\3 \4:\5:\6",
}


def are_dates(name: str, cells: Sequence[Cell]) -> bool:
    """Whether the distinct cells are dates or times, written with separators."""
    filled = filled_sample(cells)
    dates = [cell for cell in filled if isinstance(cell, str) and _DATE.match(cell)]
    if len(dates) <= 0.9 * len(filled):
        return False
    if not all(map(DOTTED.fullmatch, dates)):
        return True
    # 3.1.10 is a version, unless the name, a padding zero, a whole year or a run of days says otherwise.
    parts, words = [date.split(".") for date in dates], words_in(name)
    if VERSION_WORDS.intersection(words):
        return False
    return (
        bool(_DATE_WORDS.intersection(words))
        or any(len(part) == 4 or (len(part) == 2 and part[0] == "0") for date in parts for part in date)
        or (len({date[0] for date in parts}) > 12 and all(1 <= int(date[1]) <= 12 for date in parts))
    )


def are_packed_dates(name: str, cells: Sequence[Cell]) -> bool:
    """Whether these are dates that also pass for numbers or names: 20260301, 2026-03, a Unix time."""
    filled = list(map(label, filled_sample(cells)))
    if not filled:
        return False
    words = words_in(name)
    is_named_so = words == ["day"] or bool((_DATE_WORDS - {"time", "day"}).intersection(words))
    return any(all(map(pattern.fullmatch, filled)) for pattern in _PACKED_DATES) or (
        is_named_so and all(map(_SERIAL.fullmatch, filled))
    )


class WrittenDate(NamedTuple):
    """Whether 3/4/2026 is in March or in April is left open."""

    year: int
    month: int  # with a separator, the first number, which may be the day
    day: int
    separator: str  # of a date such as 3/4/2026; empty if the layout shows which number is the month
    clock: tuple[int, ...]  # as far as they are written: minutes since midnight, seconds, nanoseconds
    zone: str

    def day_text(self, order: str | None) -> str:
        """As 2026-03-04. Without an order, the numbers of 3/4/2026 stay as they are written."""
        is_swapped = self.separator and order == DAY_FIRST
        month, day = (self.day, self.month) if is_swapped else (self.month, self.day)
        return f"{self.year}-{month:02}-{day:02}"

    def text(self, order: str | None) -> str:
        if not any(self.clock):
            return self.day_text(order) + self.zone
        minutes, seconds, nanoseconds = (*self.clock, 0, 0)[:3]
        clock = f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}" + f".{nanoseconds:09}".rstrip(".0")
        return f"{self.day_text(order)} {clock}{self.zone}"


def written_date(cell: str) -> WrittenDate | None:
    if not (found := next(filter(None, (layout.fullmatch(cell.lower()) for layout in _LAYOUTS)), None)):
        return None
    parts = found.groupdict()
    year, day, separator = int(parts["year"]), int(parts["day"]), parts.get("separator", "")
    month = MONTHS.index(parts["name"]) + 1 if "name" in parts else int(parts["month"])
    if not 1 <= min(month, day) <= 12 or max(month, day) > 31:
        return None
    if year < 100:
        year += 2000 if year < 69 else 1900
    clock = []
    if parts["hour"]:
        hour = int(parts["hour"]) % 12 + 12 * (parts["half"] == "pm") if parts["half"] else int(parts["hour"])
        clock.append(60 * hour + int(parts["minute"]))
    if parts["second"]:
        clock.append(int(parts["second"]))
    if parts["fraction"]:
        clock.append(int(parts["fraction"][:9].ljust(9, "0")))
    return WrittenDate(year, month, day, separator, tuple(clock), (parts["zone"] or "").replace(":", ""))


def shown_order(dates: Sequence[WrittenDate]) -> str | None:
    """The order of day and month in dates such as 3/4/2026, if numbers above 12 show it."""
    is_day_first = any(date.month > 12 for date in dates if date.separator)
    is_month_first = any(date.day > 12 for date in dates if date.separator)
    return None if is_day_first == is_month_first else DAY_FIRST if is_day_first else MONTH_FIRST


def needs_order(dates: Sequence[WrittenDate]) -> bool:
    return any(date.separator and date.day != date.month for date in dates)


def days_of(name: str, cells: list[str], order: str | None) -> tuple[np.ndarray | None, str | None]:
    """Since 1970, or None unless these are dates. With the order of day and month, if it is known."""
    if dates := [date for date in map(written_date, cells) if date]:
        if len(dates) < len(cells):
            other = next(cell for cell in cells if not written_date(cell))
            raise InputError(f"column {name!r} holds dates, but {other!r} is none; write it as 2026-03-04")
        if not (order := shown_order(dates) or order) and needs_order(dates):
            raise InputError(
                f"the dates in column {name!r} may have the day or the month first; write them as 2026-03-04"
            )
        cells = [date.day_text(order) for date in dates]
    elif not are_packed_dates(name, cells):
        return None, order
    elif all(cell.isdecimal() and len(cell) in (10, 13) and cell[0] == "1" for cell in cells):  # Unix times
        return np.array([int(cell[:10]) // 86_400 for cell in cells], float), order
    elif all(cell.isdecimal() and len(cell) == 8 and cell[:2] in ("19", "20") for cell in cells):
        cells = [f"{cell[:4]}-{cell[4:6]}-{cell[6:]}" for cell in cells]
    else:
        return None, order
    days = list(map(as_period, cells))
    if wrong := [day for day in days if isinstance(day, str)]:
        raise InputError(f"column {name!r} has the date {wrong[0]}, which does not exist")
    return np.array(days, float), order


def days_of_serials(cells: Sequence[str]) -> np.ndarray | None:
    """Since 1970, for a column that is known to hold dates, if a spreadsheet has dropped their format."""
    if not all(map(_SERIAL.fullmatch, cells)):
        return None
    return np.array([int(cell[:5]) - _SERIAL_OF_1970 for cell in cells], float)


def moments_of(cells: Sequence[str]) -> np.ndarray:
    """Days since 1970 that are only to order the cells, with NaN for one that is no date or time.

    Of 01/03 to 09/03 as days or as months, it takes the reading with fewer gaps, and then the shorter.
    """
    if _ISO_TIME.match(cells[0]):  # as programs write them, and often to the microsecond
        moments = _days_since_1970(cells)
        if not np.isnan(moments).any():
            return moments
    # A long log has few days, and few times of day.
    parts = [[*_CLOCK_START.split(cell, maxsplit=1), ""] for cell in cells]
    day_codes, days = pd.factorize(np.array([each[0] or "1970-01-01" for each in parts], object))
    clock_codes, clocks = pd.factorize(np.array([each[1] or "0:00" for each in parts], object))
    times = _in_days([written_date(f"1970-01-01 {clock}") for clock in clocks], None)[clock_codes]
    dates = [written_date(_completed(day)) for day in days]
    readings = [_in_days(dates, order)[day_codes] + times for order in (MONTH_FIRST, DAY_FIRST)]
    return min(readings, key=lambda each: (np.isnan(each).sum(), np.fmax.reduce(each) - np.fmin.reduce(each)))


def _in_days(dates: Sequence[WrittenDate | None], order: str | None) -> np.ndarray:
    return _days_since_1970([date.text(order) if date else "" for date in dates])


def _days_since_1970(texts: Sequence[str]) -> np.ndarray:
    return np.array([day if isinstance(day, float) else np.nan for day in map(as_period, texts)])


def _completed(cell: str) -> str:
    for pattern, whole in _COMPLETIONS.items():
        cell = re.sub(pattern, whole, cell)
    return cell


def time_of(at: Any) -> float:
    """In seconds since 1970. A time without a zone is in UTC."""
    try:
        moment = datetime.datetime.fromisoformat(str(at).strip())
    except ValueError:
        raise InputError(f"`at` needs a time such as 2026-03-04 or 2026-03-04T09:30, not {at!r}") from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=datetime.UTC)).timestamp()
