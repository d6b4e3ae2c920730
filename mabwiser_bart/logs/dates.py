"""Written dates, taken apart. Whether 3/4/2026 is in March or in April is left to the caller."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..contexts.periods import MONTHS, as_period
from ..errors import InputError
from ..tables import meaning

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


class WrittenDate(NamedTuple):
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
    elif not meaning.are_packed_dates(name, cells):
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
