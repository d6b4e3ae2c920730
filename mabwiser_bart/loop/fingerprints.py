"""What a model keeps of rows without ids, to know them again after a spreadsheet has saved them its own way.

Models' files hold these hashes, so a kind of mark never changes its meaning.
"""

import re
import zlib
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mabwiser_bart.loop.dates import MONTHS, needs_order, shown_order, written_date
from mabwiser_bart.loop.id_spellings import SPREADSHEET_DIGITS, is_rounded
from mabwiser_bart.tables.reading import meaning
from mabwiser_bart.tables.reading.cells import loose_spelling, plain
from mabwiser_bart.tables.table import Table

_OF, _DAY = " of ", "day"  # a mark is named KIND of COLUMN
_MOST_MARKS = 16
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d))?")
_ROUNDED = re.compile(r"[^\w.,]{0,2}(\d*[.,]\d+|\d(e[+-]\d+))(e[+-]?\d+)?\W{0,2}")


class Fingerprints(NamedTuple):
    """Marks stand for columns that are not learned but tell equal rows apart, such as ids and dates."""

    hashes: np.ndarray  # (row,) of the arm and the context's categories
    sums: np.ndarray  # (row,) of the reward and the context's numbers; they bear rounding
    mark_names: list[str]
    marks: np.ndarray  # (mark, row) hashes
    file_sizes: list[int] | None = None  # the rows of each learned file among these; format 2 lacks them
    refresh: int = -1  # the model's last before it learned these rows

    @property
    def n_rows(self) -> int:
        return len(self.hashes)

    def take(self, rows: np.ndarray) -> "Fingerprints":
        return self._replace(hashes=self.hashes[rows], sums=self.sums[rows], marks=self.marks[:, rows])

    def checked(self) -> "Fingerprints":
        arrays = self.hashes, self.sums, self.marks
        found = [(array.dtype, array.shape) for array in arrays if isinstance(array, np.ndarray)]
        n_rows, n_marks = self.n_rows, len(set(self.mark_names))
        if (
            found != [(np.uint32, (n_rows,)), (np.float64, (n_rows,)), (np.uint32, (n_marks, n_rows))]
            or not n_rows
            or any(type(number) is not int for number in (self.refresh, *(self.file_sizes or ())))
        ):
            raise ValueError("invalid fingerprints")
        return self


def is_day(mark_name: str) -> bool:
    return mark_name.startswith(_DAY + _OF)


def column_of(mark_name: str) -> str:
    """In its loose spelling."""
    return mark_name.partition(_OF)[2]


def hashes_and_sums(learned: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Of the values that the model takes: arms, rewards and contexts."""
    hashes, sums = np.zeros(len(learned), np.uint32), np.zeros(len(learned))
    for position, (_, values) in enumerate(learned.items()):
        if pd.api.types.is_float_dtype(values):
            sums += np.arcsinh(values.fillna(0).to_numpy()) / np.sqrt(position + np.pi)
            values = values.isna()
        codes, cells = pd.factorize(values, use_na_sentinel=False)
        hashes = hashes * np.uint32(1_000_003) + _hashed([plain(str(cell)) for cell in cells])[codes]
    return hashes, sums


def marks_of(table: Table, used: Collection[str]) -> tuple[list[str], np.ndarray]:
    """The names and hashes of the marks in the columns that are not ``used``."""
    marks, typed = {}, table.as_typed()
    for position, name in enumerate(table.names):
        if name not in used:
            codes, cells = pd.factorize(typed.iloc[:, position].to_numpy())
            for kind, texts in _parts(name, [cell.strip() for cell in cells], len(codes)):
                marks[kind + _OF + loose_spelling(name)] = _hashed(texts)[codes]
    dated = {column_of(name) for name in marks if is_day(name)}
    names = sorted(marks, key=lambda name: (column_of(name) not in dated, -len(pd.unique(marks[name]))))
    names = names[:_MOST_MARKS]
    return names, np.array([marks[name] for name in names], np.uint32).reshape(len(names), len(typed))


def _hashed(texts: Sequence[str]) -> np.ndarray:
    encoded = (text.encode(errors="replace") for text in texts)
    return np.fromiter(map(zlib.crc32, encoded), np.uint32, len(texts))


def _parts(name: str, cells: list[str], n_rows: int) -> Iterator[tuple[str, list[str]]]:
    """Files are compared by the parts that both have, since a spreadsheet drops seconds and digits."""
    if meaning.are_dates(name, cells):
        yield from ((kind, texts) for kind, texts in _date_parts(cells) if set(texts) - {"", "0"})
        return
    texts = list(map(plain, cells))
    if any(texts) and not any(map(_ROUNDED.fullmatch, texts)):
        yield "text", [text[:SPREADSHEET_DIGITS] if text.isdecimal() else text for text in texts]
        if 2 * len(texts) > n_rows and not is_rounded(texts):  # among many ids, 32 bits are not enough
            yield "reverse", [text[::-1] for text in texts]


def _date_parts(cells: list[str]) -> Iterator[tuple[str, list[str]]]:
    clocks = [found.groups("0") if (found := _CLOCK.search(cell)) else ("0",) * 3 for cell in cells]
    yield "minute", [str(int(hour) % 12 * 60 + int(minute)) for hour, minute, _ in clocks]
    yield "second", [str(int(second)) for *_, second in clocks]
    yield (
        "afternoon",
        [
            str(int(cell.lower().endswith("pm") or (int(hour) >= 12 and not cell.lower().endswith("am"))))
            for cell, (hour, *_) in zip(cells, clocks, strict=True)
        ],
    )
    codes, days = pd.factorize(np.array([_CLOCK.split(cell)[0].rstrip("T ,") for cell in cells], object))
    yield _DAY, np.array(list(map(_in_any_order, days)), object)[codes].tolist()
    dates = list(map(written_date, days))
    order = shown_order(known := list(filter(None, dates)))
    # 3/4/2026 is compared only with dates that are written the same way, unless the column shows the order.
    kind = "date" if order or not needs_order(known) else f"date with {max(date.separator for date in known)}"
    yield kind, np.array([date.day_text(order)[2:] if date else "" for date in dates], object)[codes].tolist()


def _in_any_order(day: str) -> str:
    words = re.findall(r"\d+|[a-z]{3}", day.lower())
    numbers = [int(word[-2:]) for word in words if word.isdecimal()]
    numbers += [MONTHS.index(word) + 1 for word in words if word in MONTHS]
    return " ".join(map(str, sorted(numbers)))
