"""Which of a file's rows a model has learned without ids. A file that leaves a doubt is refused."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mabwiser_bart.loop.fingerprints import Fingerprints, column_of, hashes_and_sums, is_day, marks_of
from mabwiser_bart.loop.overlap import Overlap, mark_hashes
from mabwiser_bart.loop.results import Results
from mabwiser_bart.tables.reading.cells import loose_spelling
from mabwiser_bart.tables.table import Table

_SURE, _SUSPECT = 14, 7  # bits against chance, to skip rows and to refuse a file


class NewFile(NamedTuple):
    rows: Fingerprints
    shuffled: Fingerprints  # with its arms and rewards dealt out anew, to show what chance gives
    rewards: np.ndarray

    @classmethod
    def of(cls, results: Results, table: Table, left_out: Collection[str], refresh: int) -> "NewFile":
        """Other columns than the context and those ``left_out`` give the marks."""
        context = [name for name, reading in table.readings.items() if reading.get("is_context")]
        marks = marks_of(table, {*context, *left_out})
        order = np.random.default_rng(0).permutation(len(results.arms))
        dealt = results._replace(arms=results.arms[order], rewards=results.rewards[order])
        rows, shuffled = (
            Fingerprints(*hashes_and_sums(each.values), *marks, [len(order)], refresh)
            for each in (results, dealt)
        )
        return cls(rows, shuffled, results.rewards)

    def take(self, rows: np.ndarray) -> "NewFile":
        return NewFile(self.rows.take(rows), self.shuffled.take(rows), self.rewards[rows])

    def shared_marks(self, old: Fingerprints) -> list[str]:
        return [name for name in self.rows.mark_names if name in old.mark_names]

    def overlap(self, old: Fingerprints, marks: Sequence[str] | None = None) -> Overlap:
        return Overlap.of([old, self.rows, self.shuffled], self.shared_marks(old) if marks is None else marks)


class Repeats(NamedTuple):
    rows: np.ndarray  # (row,) whether it was learned before
    learned: list[Fingerprints]  # with the new rows; each row is there once


def find_repeats(new: NewFile, learned: Sequence[Fingerprints]) -> Repeats:
    """Rows are repeats if their ids and dates say so, or if the file is an earlier one or holds one."""
    by_marks, n_found = _found_by_marks(new, learned)
    allowance = np.log2(max(len(learned), 1))  # each earlier file is one more try for chance
    is_rolling = _bits_of_rewards(new.rewards, by_marks) >= _SURE + allowance
    repeated = by_marks & is_rolling
    held, open_ = [], []
    is_kept = ~repeated
    for at in sorted(range(len(learned)), key=lambda at: -learned[at].n_rows):
        old = learned[at]
        if is_rolling and at in n_found:
            if n_found[at] == old.n_rows:
                held.append(at)
                is_kept |= new.overlap(old).equal_rows()
            continue
        if repeated.all():
            break
        overlap = new.take(~repeated).overlap(old)
        bits = overlap.bits_of_holding() - allowance
        if bits >= _SURE and old.n_rows <= len(overlap.new):
            repeated[~repeated] = overlap.equal_rows()
            held.append(at)
        elif bits >= _SURE and (old.file_sizes is None or new.rows.n_rows in old.file_sizes):
            repeated[:] = True
        else:
            open_.append(old)
    if repeated.all():
        return Repeats(repeated, list(learned))
    if n_unsure := int((by_marks & ~repeated).sum()):
        raise _unclear(n_unsure)
    for old in open_:
        _refuse_overlap(new.take(~repeated), old, allowance)
    sizes = [learned[at].file_sizes for at in held]
    all_sizes = None if None in sizes else sorted({new.rows.n_rows}.union(*filter(None, sizes)))
    others = [old for at, old in enumerate(learned) if at not in held]
    return Repeats(repeated, [*others, new.rows.take(is_kept)._replace(file_sizes=all_sizes)])


def repeats_by_id(new: NewFile, learned: Sequence[Fingerprints], id_columns: Sequence[str]) -> np.ndarray:
    """(row,) for a file with ids. The earlier rows were stored without theirs, so none can be replaced."""
    repeated, others = np.zeros(new.rows.n_rows, bool), []
    columns = set(map(loose_spelling, id_columns))
    for old in learned:
        marks = [name for name in new.shared_marks(old) if column_of(name) in columns]
        if set(map(column_of, marks)) != columns:
            others.append(old)
        elif (has_id := _have_marks_of(new, old, marks)).any():
            overlap = new.overlap(old, marks)
            if n_changed := int((has_id & ~np.isin(overlap.new, overlap.old)).sum()):
                raise ValueError(
                    f"{n_changed:,} of the file's rows differ from those with their ids that the model "
                    "learned without --id, and so cannot replace; fit again with --id, or pass "
                    "--keep-repeats if all rows are new decisions"
                )
            repeated |= has_id
    if others and not repeated.all():
        repeated[~repeated] = find_repeats(new.take(~repeated), others).rows
    return repeated


def _unclear(n_rows: int) -> ValueError:
    return ValueError(
        f"{n_rows:,} of the file's rows look like those of an earlier file, and may or may not be the same "
        "decisions; if some are, fit again with --id and the columns that identify a decision, and if all "
        "are new, pass --keep-repeats"
    )


def _have_marks_of(new: NewFile, old: Fingerprints, marks: Sequence[str]) -> np.ndarray:
    return pd.Index(mark_hashes(new.rows, marks)).isin(mark_hashes(old, marks))


def _are_told_apart(new: NewFile, old: Fingerprints) -> bool:
    """Whether the rows have dates, and no two in a file have the same marks."""
    marks = new.shared_marks(old)
    return any(map(is_day, marks)) and all(
        len(pd.unique(mark_hashes(file, marks))) == file.n_rows for file in (old, new.rows)
    )


def _found_by_marks(new: NewFile, learned: Sequence[Fingerprints]) -> tuple[np.ndarray, dict[int, int]]:
    """(row,) those with an earlier row's ids and dates, and their number per file that has such marks.

    If one of them differs from the earlier row, the marks may be a customer's, and then none is found.
    """
    found, n_found = np.zeros(new.rows.n_rows, bool), {}
    for at, old in enumerate(learned):
        if not _are_told_apart(new, old):
            continue
        rows = _have_marks_of(new, old, new.shared_marks(old))
        if rows.any() and not new.take(rows).overlap(old).equal_rows().all():
            return np.zeros_like(found), {}
        found, n_found[at] = found | rows, int(rows.sum())
    return found, n_found


def _bits_of_rewards(rewards: np.ndarray, rows: np.ndarray) -> float:
    """Against these rows' earning the same by chance. Arms prove nothing: a model repeats its choices."""
    codes = pd.factorize(rewards)[0]
    return float(-np.log2(np.bincount(codes)[codes[rows]] / len(codes)).sum())


def _marks_of_the_file(new: NewFile, old: Fingerprints) -> list[str]:
    """Those with mostly other values in each file, such as its day, and unlike the numbers of its rows."""

    def is_own(name: str) -> bool:
        few, many = sorted((pd.unique(mark_hashes(file, [name])) for file in (old, new.rows)), key=len)
        return bool(pd.Index(few).isin(many).mean() < 0.5)

    return list(filter(is_own, new.shared_marks(old)))


def _refuse_overlap(new: NewFile, old: Fingerprints, allowance: float) -> None:
    for names in dict.fromkeys(map(tuple, (new.shared_marks(old), _marks_of_the_file(new, old)))):
        overlap = new.overlap(old, names)
        if (n_equal := int(overlap.equal_rows().sum())) and (
            overlap.is_beyond_chance()
            or overlap.is_nearly_all()
            or overlap.bits_of_holding() >= _SUSPECT + allowance
            or overlap.bits_in_order() >= _SURE + allowance
        ):
            raise _unclear(n_equal)
    if _are_told_apart(new, old) and _have_marks_of(new, old, marks := new.shared_marks(old)).any():
        # Every reward may have changed; the arms show whether the decisions are the same.
        files = [file._replace(sums=np.zeros(file.n_rows)) for file in (old, new.rows, new.shuffled)]
        if (overlap := Overlap.of(files, marks)).is_beyond_chance():
            raise _unclear(int(overlap.equal_rows().sum()))
