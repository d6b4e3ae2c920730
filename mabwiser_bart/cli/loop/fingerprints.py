"""What a model keeps of a file's rows, to know them again after a spreadsheet has saved them its own way."""

import re
import zlib
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mabwiser_bart.tables.reading import meaning
from mabwiser_bart.tables.reading.cells import loose_spelling, plain
from mabwiser_bart.tables.table import Table

_DAY, _MINUTE, _SECOND, _TEXT = "day of ", "minute of ", "second of ", "text of "
_MOST_MARKS = 12
_SPREADSHEET_DIGITS = 15
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d))?")
_ROUNDED = re.compile(r"[^\w.,]{0,2}(\d*[.,]\d+|\d(e[+-]\d+))(e[+-]?\d+)?\W{0,2}")


class Fingerprints(NamedTuple):
    """Marks stand for columns that are not learned but tell equal rows apart, such as ids and dates."""

    hashes: np.ndarray  # (row,) of the arm and the context's categories
    sums: np.ndarray  # (row,) of the reward and the context's numbers; they bear rounding
    mark_names: list[str]
    marks: np.ndarray  # (mark, row) hashes

    def checked(self) -> "Fingerprints":
        arrays = self.hashes, self.sums, self.marks
        found = [(array.dtype, array.shape) for array in arrays if isinstance(array, np.ndarray)]
        n_rows, n_marks = len(self.hashes), len(set(self.mark_names))
        if found != [(np.uint32, (n_rows,)), (np.float64, (n_rows,)), (np.uint32, (n_marks, n_rows))]:
            raise ValueError("invalid fingerprints")
        return self


def is_day(mark_name: str) -> bool:
    return mark_name.startswith(_DAY)


def fingerprints_of(table: Table, learned: pd.DataFrame, used: Collection[str]) -> Fingerprints:
    """``learned`` has the values that the model takes, from the table's columns ``used``."""
    hashes, sums = np.zeros(len(learned), np.uint32), np.zeros(len(learned))
    for position, (_, values) in enumerate(learned.items()):
        if pd.api.types.is_float_dtype(values):
            sums += np.arcsinh(values.fillna(0).to_numpy()) / np.sqrt(position + np.pi)
            values = values.isna()
        codes, cells = pd.factorize(values, use_na_sentinel=False)
        hashes = hashes * np.uint32(1_000_003) + _hashed([plain(str(cell)) for cell in cells])[codes]
    marks, typed = {}, table.as_typed()
    for position, name in enumerate(table.names):
        if name not in used:
            codes, cells = pd.factorize(typed.iloc[:, position].to_numpy())
            for kind, texts in _parts(name, [cell.strip() for cell in cells]):
                marks[kind + loose_spelling(name)] = _hashed(texts)[codes]
    names = sorted(marks, key=lambda name: (not is_day(name), -len(pd.unique(marks[name]))))[:_MOST_MARKS]
    kept = np.array([marks[name] for name in names], np.uint32).reshape(len(names), len(learned))
    return Fingerprints(hashes, sums, names, kept)


def _hashed(texts: Sequence[str]) -> np.ndarray:
    encoded = (text.encode(errors="replace") for text in texts)
    return np.fromiter(map(zlib.crc32, encoded), np.uint32, len(texts))


def _parts(name: str, cells: list[str]) -> Iterator[tuple[str, list[str]]]:
    """Files are compared by the parts that both have, since a spreadsheet drops seconds and digits."""
    if meaning.are_dates(name, cells):
        clocks = [found.groups("0") if (found := _CLOCK.search(cell)) else ("0",) * 3 for cell in cells]
        parts = {
            _DAY: list(map(_day, cells)),
            _MINUTE: [str(int(hour) % 12 * 60 + int(minute)) for hour, minute, _ in clocks],
            _SECOND: [str(int(second)) for *_, second in clocks],
        }
        yield from ((kind, texts) for kind, texts in parts.items() if set(texts) - {"", "0"})
        return
    texts = list(map(plain, cells))
    if any(texts) and not any(map(_ROUNDED.fullmatch, texts)):
        yield _TEXT, [text[:_SPREADSHEET_DIGITS] if text.isdecimal() else text for text in texts]


def _day(cell: str) -> str:
    """The same in every order of day, month and year."""
    words = re.findall(r"\d+|[a-z]{3}", _CLOCK.split(cell)[0].lower())
    numbers = [int(word[-2:]) for word in words if word.isdecimal()]
    numbers += [_MONTHS.index(word) + 1 for word in words if word in _MONTHS]
    return " ".join(map(str, sorted(numbers)))
