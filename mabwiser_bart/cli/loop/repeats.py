"""Which of a file's rows a model has learned already.

Equal rows are common in honest logs, even with ids: the same customer gets the same mail and ignores it
again. So a row is a repeat only if its id and date say so, or the files overlap too well for chance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mabwiser_bart.cli.loop.fingerprints import Fingerprints, is_day

_ROUNDING = 2e-6  # sums closer than this are equal
_BITS_AT_START, _BITS_REORDERED, _BITS_ELSEWHERE = 10, 14, 40  # how unlikely equal rows must be by chance
_MANY_ROWS = 20
_ROWS_PROBED, _RUNS_TRIED = 200, 20


class Repeats(NamedTuple):
    rows: np.ndarray  # (row,) whether it was learned before
    n_doubtful: int  # rows that count as new, although they look like an edited copy of an earlier file
    learned: list[Fingerprints]  # with the new file, and without those that it contains


def find_repeats(new: Fingerprints, learned: Sequence[Fingerprints]) -> Repeats:
    repeated, doubtful, kept = np.zeros(len(new.hashes), bool), np.zeros(len(new.hashes), bool), []
    for old in learned:
        shared = [name for name in new.mark_names if name in old.mark_names]
        rows = _repeated(old, new, shared)
        repeated |= rows
        if rows.sum() < len(old.hashes):
            kept.append(old)
        doubtful |= _edited(old, new, shared, bool(rows.any()))
    return Repeats(repeated, int((doubtful & ~repeated).sum()), [*kept, new])


def _repeated(old: Fingerprints, new: Fingerprints, shared: list[str]) -> np.ndarray:
    before, now = _row_numbers(old, new, shared)
    is_known = pd.Series(now).groupby(now).cumcount().to_numpy() < _counts(before, now)[now]
    if not is_known.any():
        return is_known
    n_smaller, n_paired = min(len(before), len(now)), int(_paired(before, now).sum())
    if is_known.sum() == n_smaller:  # one file holds the other, perhaps in another order
        is_reordered = len(before) == len(now) and _bits_of_equal_counts(now) >= _BITS_REORDERED
        if is_reordered or n_paired >= max(_MANY_ROWS, n_smaller / 2):
            return is_known
    return is_known if _are_told_apart(old, new, shared) else _run(before, now, bool(shared))


def _edited(old: Fingerprints, new: Fingerprints, shared: list[str], has_repeats: bool) -> np.ndarray:
    """(new row,) the rows of an earlier file, if most are there but their numbers or other rows differ."""
    n_smaller = min(len(old.hashes), len(new.hashes))
    if _are_told_apart(old, new, shared):
        bare_old, bare_new = (file._replace(sums=np.zeros(len(file.sums))) for file in (old, new))
        alike = _paired(*_row_numbers(bare_old, bare_new, shared))
        if alike.sum() >= 0.9 * n_smaller:
            return alike
    if has_repeats:
        return np.zeros(len(new.hashes), bool)
    alike = _paired(*_row_numbers(old, new, list(filter(is_day, shared))))
    return alike & (alike.sum() >= max(_MANY_ROWS, n_smaller / 2))


def _bits_of_equal_counts(numbers: np.ndarray) -> float:
    """Two Poisson counts of mean n are equal once in about sqrt(4 pi n) times; their totals are given."""
    counts = np.unique(numbers, return_counts=True)[1]
    return float(np.log2(4 * np.pi * counts).sum() - np.log2(4 * np.pi * len(numbers))) / 2


def _marks(file: Fingerprints, names: list[str]) -> np.ndarray:
    """(row,) one hash of these marks."""
    hashes = np.zeros(len(file.hashes), np.uint64)
    for name in names:
        hashes = (hashes + file.marks[file.mark_names.index(name)]) * np.uint64(0x9E3779B97F4A7C15)
    return hashes


def _are_told_apart(old: Fingerprints, new: Fingerprints, names: list[str]) -> bool:
    """Whether the rows have dates, and no two in a file have the same marks."""
    return any(map(is_day, names)) and all(
        len(pd.unique(_marks(file, names))) == len(file.hashes) for file in (old, new)
    )


def _row_numbers(old: Fingerprints, new: Fingerprints, marks: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """For each file, a number per row that equal rows share."""
    hashes = np.concatenate([_marks(file, marks) + file.hashes for file in (old, new)])
    sums = np.concatenate([old.sums, new.sums])
    order, numbers = np.lexsort((sums, hashes)), np.zeros(len(sums), np.int64)
    numbers[order[1:]] = np.cumsum((np.diff(hashes[order]) != 0) | (np.diff(sums[order]) > _ROUNDING))
    return numbers[: len(old.sums)], numbers[len(old.sums) :]


def _counts(numbers: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.bincount(numbers, minlength=others.max() + 1)


def _paired(before: np.ndarray, now: np.ndarray) -> np.ndarray:
    """(new row,) whether it occurs exactly once in each file."""
    return (_counts(before, now)[now] == 1) & (_counts(now, before)[now] == 1)


def _run(before: np.ndarray, now: np.ndarray, has_marks: bool) -> np.ndarray:
    """(new row,) the rows that agree all along when one file is laid over the other."""
    if np.array_equal(before, now):
        return np.ones(len(now), bool)
    n_elsewhere = np.maximum(np.bincount(np.concatenate([before, now]))[now] - 2, 0)
    n_rows = len(before) + len(now)
    # Where no row occurs twice in a file, rows are taken to be of many kinds, however few there are.
    is_varied = not n_elsewhere.any() and (has_marks or n_rows > 4)
    bits = -np.log2((n_elsewhere + 0.5) / (max(n_rows, 1000) if is_varied else n_rows))
    shifts = [(0, at) for at in _starts(now, before)] + [(at, 0) for at in _starts(before, now) if at]
    rows = np.zeros(len(now), bool)
    for old_start, start in shifts:
        run = slice(start, min(start + len(before) - old_start, len(now)))
        is_sure = bits[run].sum() >= (_BITS_ELSEWHERE if old_start or start else _BITS_AT_START)
        if is_sure and np.array_equal(now[run], before[old_start : old_start + run.stop - start]):
            rows[run] = True
            break
    return rows


def _starts(rows: np.ndarray, other: np.ndarray) -> list[int]:
    """The first places in ``rows`` from which they go on as ``other`` begins."""
    starts = np.flatnonzero(rows == other[0])
    for step, number in enumerate(other[:_ROWS_PROBED]):
        places = starts + step
        starts = starts[(places >= len(rows)) | (rows.take(places, mode="clip") == number)]
    return starts[:_RUNS_TRIED].tolist()
