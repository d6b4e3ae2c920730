"""One spelling for an id, whichever program saved it. An id that has lost a part of itself is refused."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from mabwiser_bart.loop.dates import MONTHS, WrittenDate, needs_order, shown_order, written_date
from mabwiser_bart.tables.reading.cells import is_padded

SPREADSHEET_DIGITS = 15

_TEXT, _DATES, _SOME_DATES = "no dates", "dates", "some dates"
_MOST_DIGITS = 1000
_ZEROS_OF_ROUNDING = 4  # fewer may end long ids by chance
_NUMBER = re.compile(r"(\d+)[.,](\d+)", re.ASCII)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,' ]\d{3})+", re.ASCII)
_SCIENTIFIC = re.compile(r"-?\d([.,]\d+)?e\+\d+", re.IGNORECASE)
_HALF_DATE = re.compile(rf"(\d\d?-)?({'|'.join(MONTHS)})(?(1)|-\d\d)", re.IGNORECASE)  # once 1-2 or 2026-03
_AGAIN = "export the file again with that column as text"


class IdSpelling(NamedTuple):
    """What a model remembers of a column of ids, as plain JSON.

    ``shown`` and ``used`` count the parts that a spreadsheet may drop: a date's minutes, seconds and
    fractions of a second, or a number's digits past the 15th.
    """

    kind: str
    shown: int  # that every file had
    used: int  # up to the last that was ever other than zero
    digits: int = 0  # of numbers that the first file padded with zeros
    separator: str = ""  # of the first file's dates, if they were like 3/4/2026
    order: str | None = None  # of their day and month, if that file showed it

    def checked(self) -> "IdSpelling":
        if any(
            type(count) is not int or not 0 <= count <= _MOST_DIGITS
            for count in (self.shown, self.used, self.digits)
        ):
            raise ValueError("invalid spelling of ids")
        return self


def respelled(name: str, cells: Sequence[str], earlier: IdSpelling | None) -> tuple[list[str], IdSpelling]:
    """``cells`` are the distinct ones of the column ``name``."""
    marked = [cell for cell in cells if not cell.isalnum()]
    if rounded := next(filter(_SCIENTIFIC.fullmatch, marked), None):
        raise ValueError(f"column {name!r} has the id {rounded!r}, which has lost digits; {_AGAIN}")
    dates = list(filter(None, map(written_date, marked)))
    has_dates = bool(dates) or any(map(_HALF_DATE.fullmatch, marked))
    kind = _DATES if len(dates) == len(cells) else _SOME_DATES if has_dates else _TEXT
    if earlier and kind != earlier.kind:
        raise ValueError(
            f"the model's ids have {earlier.kind} in column {name!r}, and this file has {kind}, so they "
            f"cannot be matched; {_AGAIN}"
        )
    texts, now = _of_dates(name, dates, earlier) if kind == _DATES else _of_texts(kind, cells, earlier)
    if earlier is None:
        return texts, now
    if now.shown < earlier.used or now.used > earlier.shown:
        part = "the times of day" if kind == _DATES else f"the digits past the {SPREADSHEET_DIGITS}th"
        where = "this file" if now.shown < earlier.used else "an earlier file"
        advice = _AGAIN if now.shown < earlier.used else "write them as there, or fit again"
        raise ValueError(
            f"{part} in column {name!r} are cut short in {where}, so ids cannot be matched; {advice}"
        )
    return texts, earlier._replace(shown=min(now.shown, earlier.shown), used=max(now.used, earlier.used))


def is_rounded(texts: Sequence[str]) -> bool:
    """Whether long numbers have only zeros past the digits that a spreadsheet keeps."""
    tails = _tails(texts)
    return len(tails) >= _ZEROS_OF_ROUNDING and not tails.strip("0")


def _tails(texts: Sequence[str]) -> str:
    long = (text for text in texts if len(text) > SPREADSHEET_DIGITS and text.isdecimal())
    return "".join(text.lstrip("0")[SPREADSHEET_DIGITS:] for text in long)


def _of_texts(kind: str, cells: Sequence[str], earlier: IdSpelling | None) -> tuple[list[str], IdSpelling]:
    """The first file's zeros stay, so that Python can pass the same ids."""
    lengths = {len(cell) for cell in cells if cell.isdecimal()} if any(map(is_padded, cells)) else set()
    digits = earlier.digits if earlier else min(*lengths, _MOST_DIGITS) if lengths else 0

    def text_of(cell: str) -> str:
        if cell.isdecimal():
            return cell.lstrip("0").zfill(digits or 1)
        if cell.isalnum():
            return cell
        if _THOUSANDS.fullmatch(cell):
            return re.sub(r"\D", "", cell).zfill(digits)
        if number := _NUMBER.fullmatch(cell):
            return text_of(number[1]) + f".{number[2]}".rstrip("0").rstrip(".")
        return cell

    texts = list(map(text_of, cells))
    return texts, IdSpelling(kind, int(not is_rounded(texts)), int(bool(_tails(texts).strip("0"))), digits)


def _of_dates(
    name: str, dates: list[WrittenDate], earlier: IdSpelling | None
) -> tuple[list[str], IdSpelling]:
    separator, order = max(date.separator for date in dates), shown_order(dates)
    if earlier and earlier.separator and not earlier.order:  # the model holds day and month as written
        if any(date.separator != earlier.separator and date.day != date.month for date in dates):
            raise ValueError(
                f"the model's ids have dates such as 03{earlier.separator}04{earlier.separator}2026 in "
                f"column {name!r}, where day and month could not be told apart; write this file's alike"
            )
        order = None
    elif earlier and not order and needs_order(dates):
        if separator != earlier.separator:
            raise ValueError(
                f"the dates in column {name!r} may have the day or the month first, so ids cannot be "
                "matched; write them as 2026-03-04"
            )
        order = earlier.order
    shown = max(len(date.clock) for date in dates)
    used = max((at + 1 for date in dates for at, part in enumerate(date.clock) if part), default=0)
    return [date.text(order) for date in dates], IdSpelling(_DATES, shown, used, 0, separator, order)
