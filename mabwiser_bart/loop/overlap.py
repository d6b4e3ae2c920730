"""How unlikely it is that two files share their equal rows by chance.

Equal rows are common in honest logs: the same customer gets the same mail and ignores it again. Evidence is
in bits, and a row is a number that all rows equal to it share.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mabwiser_bart.loop.fingerprints import Fingerprints

_ROUNDING = 2e-6  # sums closer than this are equal
_STANDARD_ERRORS = 5
_NEARLY_ALL = 0.75  # of the smaller file's rows; with so many equal, chance is no comfort
_EDITED = 0.01  # the share of rows that differ in a copy, for the likelihood ratio
_LEAST_CHANCE = 1 / 16  # of a row in its place, since the same customers may come in the same order
_ROWS_PROBED = 32


class Overlap(NamedTuple):
    """(row,) numbers of an earlier file, of a later one, and of the later one with its results shuffled."""

    old: np.ndarray
    new: np.ndarray
    shuffled: np.ndarray
    has_marks: bool

    @classmethod
    def of(cls, files: Sequence[Fingerprints], marks: Sequence[str]) -> "Overlap":
        hashes = np.concatenate([mark_hashes(file, marks) + file.hashes for file in files])
        sums = np.concatenate([file.sums for file in files])
        order, numbers = np.lexsort((sums, hashes)), np.zeros(len(sums), np.int64)
        numbers[order[1:]] = np.cumsum((np.diff(hashes[order]) != 0) | (np.diff(sums[order]) > _ROUNDING))
        old, new, shuffled = np.split(numbers, np.cumsum([file.n_rows for file in files[:2]]))
        return cls(old, new, shuffled, bool(marks))

    def equal_rows(self) -> np.ndarray:
        """(new row,) each earlier row is found once, in an unbroken run if there is one."""
        if (start := _find(self.new, self.old)) is not None:
            return np.isin(np.arange(len(self.new)), np.arange(start, start + len(self.old)))
        return pd.Series(self.new).groupby(self.new).cumcount().to_numpy() < _counts(self.old, self.new)

    def bits_of_holding(self) -> float:
        """For the longer file's holding all of the other; zero if it does not."""
        small, big = sorted((self.old, self.new), key=len)
        if (_counts(small, small) > _counts(big, small)).any():
            return 0.0
        is_alone, start = _counts(big, big) == 1, _find(big, small)
        if len(small) == len(big) and (start == 0 or (self.has_marks and is_alone.all())):
            return np.inf
        if start == 0 and is_alone.all() and (self.has_marks or len(small) > 1):
            return np.inf
        # A row from elsewhere is absent about as often as the file's own rows are alone (Good and Turing).
        n_by_chance = np.minimum(_counts(self.shuffled, self.old), 1).sum()
        chance = max(1 - is_alone.sum() / (len(big) + 1), (n_by_chance + 1) / (len(small) + 2))
        return max(
            -np.log2(chance) * (len(pd.unique(small)) - 1),
            _bits_of_equal_counts(small) if len(small) == len(big) else 0.0,
            0.0 if start is None else _bits_in_place(big, small, start),
        )

    def bits_in_order(self) -> float:
        """For one file's lying over the other, at the best place, but for a few edits."""
        old, new = self.old, self.new
        starts = {0, len(new) - len(old)}
        for sign, rows, other in ((1, new, old), (-1, old, new)):
            for first in (0, max(len(other) - _ROWS_PROBED, 0)):
                if (found := _find(rows, other[first : first + _ROWS_PROBED])) is not None:
                    starts.add(sign * (found - first))
        return max(_bits_in_place(new, old, start) for start in starts)

    def is_beyond_chance(self) -> bool:
        """Whether too many rows occur exactly once in each file, in any order.

        Chance gives such pairs where the same customers return, which shuffling the results mimics, and
        where rows are of moderately many kinds, which gives pairs within each file too.
        """
        old, new = self.old, self.new
        n_within = sum(
            ((_counts(rows, rows) == 2) & (_counts(other, rows) == 0)).sum() / 2
            for rows, other in ((old, new), (new, old))
        )
        across_per_within = 2 * len(old) * len(new) / (len(old) ** 2 + len(new) ** 2)
        n_pairs, expected = (
            _n_pairs(old, new),
            max(_n_pairs(old, self.shuffled), n_within * across_per_within),
        )
        return bool(n_pairs > expected + _STANDARD_ERRORS * np.sqrt(expected + 1))

    def is_nearly_all(self) -> bool:
        return _n_pairs(self.old, self.new) > max(
            _NEARLY_ALL * min(len(self.old), len(self.new)), _STANDARD_ERRORS
        )


def mark_hashes(file: Fingerprints, names: Sequence[str]) -> np.ndarray:
    """(row,) one hash of these marks."""
    hashes = np.zeros(file.n_rows, np.uint64)
    for name in names:
        hashes = (hashes + file.marks[file.mark_names.index(name)]) * np.uint64(0x9E3779B97F4A7C15)
    return hashes


def _counts(rows: np.ndarray, asked: np.ndarray) -> np.ndarray:
    """How often each of the rows ``asked`` occurs among ``rows``."""
    return np.bincount(rows, minlength=asked.max() + 1)[asked]


def _n_pairs(old: np.ndarray, new: np.ndarray) -> int:
    return int(((_counts(old, new) == 1) & (_counts(new, new) == 1)).sum())


def _find(rows: np.ndarray, part: np.ndarray) -> int | None:
    """Where ``part`` first occurs as an unbroken run."""
    text, wanted = rows.tobytes(), part.tobytes()
    at = text.find(wanted)
    while at > 0 and at % rows.itemsize:
        at = text.find(wanted, at + 1)
    return None if at < 0 else at // rows.itemsize


def _bits_of_equal_counts(rows: np.ndarray) -> float:
    """Two Poisson counts of mean n are equal once in about sqrt(4 pi n) times; their totals are given."""
    counts = np.unique(rows, return_counts=True)[1]
    return float(np.log2(4 * np.pi * counts).sum() - np.log2(4 * np.pi * len(rows))) / 2


def _bits_in_place(rows: np.ndarray, other: np.ndarray, start: int) -> float:
    """The likelihood ratio of ``other`` being copied into ``rows`` from ``start`` on, against chance.

    By chance a row follows the one before it as often as it does elsewhere, so sorting proves nothing.
    """
    before = np.append(rows[-1], rows[:-1])
    steps = pd.factorize(before * (rows.max() + 1) + rows)[0]
    chances = np.maximum(_counts(steps, steps) / (_counts(before, before) + 1), _LEAST_CHANCE)
    chances[_counts(rows, rows) == 1] = _LEAST_CHANCE
    first, stop = max(start, 0), min(start + len(other), len(rows))
    is_equal = rows[first:stop] == other[first - start : stop - start]
    n_places = len(rows) + len(other) if start else 1
    return float(np.log2(_EDITED + (1 - _EDITED) * is_equal / chances[first:stop]).sum() - np.log2(n_places))
