"""The stored rows, and which rows of a call are new or correct one of them."""

import warnings
from hashlib import blake2b
from typing import NamedTuple

import numpy as np
import pandas as pd

ID, NO_ID = np.dtype("<u8"), 0
_ROWS_NAMED, _FEWEST_LOST = 10, 10


class Batch(NamedTuple):
    arms: np.ndarray  # (row,) int32 positions in the list of arms, which the removed ones follow
    rewards: np.ndarray  # (row,)
    contexts: np.ndarray  # (row, feature)
    weights: np.ndarray  # (row,) positive; a row of weight w counts as w rows in a fit
    calls: np.ndarray  # (row,) int64 numbers of the calls that brought them

    def take(self, rows: slice | np.ndarray) -> "Batch":
        return Batch(*(column[rows] for column in self))

    def spread_over(self, rows: np.ndarray, n_rows: int) -> "Batch":
        """With these rows at the given places, among others of weight zero."""
        spread = Batch(*(np.zeros((n_rows, *column.shape[1:]), column.dtype) for column in self))
        for column, values in zip(spread, self, strict=True):
            column[rows] = values
        return spread


class IdLog(NamedTuple):
    """The ids that have left the window, and then one for each stored row, or NO_ID."""

    buffer: np.ndarray
    stop: int

    @classmethod
    def of(cls, ids: np.ndarray) -> "IdLog":
        return cls(ids, len(ids))

    @property
    def values(self) -> np.ndarray:
        return self.buffer[: self.stop]

    def keeping(self, is_kept: np.ndarray) -> "IdLog":
        """``is_kept`` has one flag per stored row."""
        expired, stored = np.split(self.values, [self.stop - len(is_kept)])
        return IdLog.of(np.concatenate([expired[expired != NO_ID], stored[is_kept]]))

    def appended(self, ids: np.ndarray, n_stored: int) -> "IdLog":
        buffer, stop = self
        if stop + len(ids) > len(buffer):
            kept, stop = self.keeping(np.ones(n_stored, bool))
            buffer = np.empty(_capacity(stop + len(ids)), ID)
            buffer[:stop] = kept
        buffer[stop : stop + len(ids)] = ids
        return IdLog(buffer, stop + len(ids))


def _capacity(n_rows: int) -> int:
    return n_rows * 3 // 2 + 16


class History(NamedTuple):
    """A span of a buffer. Appending writes only past ``stop``, so earlier histories stay as they were."""

    buffer: Batch
    start: int
    stop: int
    ids: IdLog | None = None  # None until a row has one

    @classmethod
    def of(cls, rows: Batch, ids: IdLog | None = None) -> "History":
        return cls(rows, 0, len(rows.arms), ids)

    @property
    def n_rows(self) -> int:
        return self.stop - self.start

    @property
    def rows(self) -> Batch:
        return self.buffer.take(slice(self.start, self.stop))

    def appended(self, batch: Batch, window: int | None, ids: np.ndarray | None = None) -> "History":
        buffer, start, stop, id_log = self
        if ids is not None or id_log is not None:
            id_log = (id_log or IdLog.of(np.full(self.n_rows, NO_ID, ID))).appended(
                np.full(len(batch.arms), NO_ID, ID) if ids is None else ids, self.n_rows
            )
        if window is not None and len(batch.arms) > window:
            batch = batch.take(slice(-window, None))
        n_new = len(batch.arms)
        if window is not None:
            start = max(start, stop + n_new - window)
        if stop + n_new > len(buffer.arms):
            kept, n_kept = buffer.take(slice(start, stop)), stop - start
            capacity = _capacity(n_kept + n_new)
            buffer = Batch(*(np.empty((capacity, *new.shape[1:]), new.dtype) for new in batch))
            if n_kept:
                for column, old in zip(buffer, kept, strict=True):
                    column[:n_kept] = old
            start, stop = 0, n_kept
        for column, new in zip(buffer, batch, strict=True):
            column[stop : stop + n_new] = new
        return History(buffer, start, stop + n_new, id_log)

    def in_order_of(self, period: int, n_new: int, window: int) -> "History":
        """The rows of the latest periods, after so many were appended. ``period`` is their column."""
        periods, history = self.buffer.contexts[self.start : self.stop, period], self
        recent = periods[max(len(periods) - n_new - 1, 0) :]
        if not (recent[1:] >= recent[:-1]).all():
            order, ids = np.argsort(np.nan_to_num(periods, nan=-np.inf), kind="stable"), self.ids
            if ids is not None:
                expired, stored = np.split(ids.values, [ids.stop - len(order)])
                ids = IdLog.of(np.concatenate([expired, stored[order]]))
            history = History.of(self.rows.take(order), ids)
        return history._replace(start=max(history.start, history.stop - window))

    def corrected(self, places: np.ndarray, corrections: Batch) -> "History":
        """A correction of weight zero withdraws its row. Only the columns that change are copied."""
        columns, is_kept = [], corrections.weights > 0
        at = self.start + places[is_kept]
        for column, new in zip(self.buffer, corrections.take(is_kept), strict=True):
            if not np.array_equal(column[at], new, equal_nan=True):
                column = column.copy()
                column[at] = new
            columns.append(column)
        history = self._replace(buffer=Batch(*columns))
        return (
            history if is_kept.all() else history._keeping(~np.isin(np.arange(self.n_rows), places[~is_kept]))
        )

    def _keeping(self, is_kept: np.ndarray) -> "History":
        return History.of(self.rows.take(is_kept), self.ids and self.ids.keeping(is_kept))

    def renumbered(self, positions: np.ndarray) -> "History":
        """``positions`` holds each arm's new one."""
        arms = np.empty_like(self.buffer.arms)
        arms[self.start : self.stop] = positions[self.rows.arms]
        return self._replace(buffer=self.buffer._replace(arms=arms))

    def without_arm(self, arm: int) -> "History":
        """Later arms move down one position."""
        rows, _, _, ids = self._keeping(self.rows.arms != arm)
        return History.of(rows._replace(arms=rows.arms - (rows.arms > arm)), ids)


def no_history(n_columns: int = 0) -> History:
    arms, calls = np.zeros(0, np.int32), np.zeros(0, np.int64)
    return History.of(Batch(arms, np.zeros(0), np.zeros((0, n_columns)), np.zeros(0), calls))


class RowCounts(NamedTuple):
    """What became of a call's rows. An id that the call repeats counts once."""

    added: int
    replaced: int = 0
    unchanged: int = 0
    skipped: int = 0  # the id has left the window; or a new row has no weight, or a removed arm


class ConflictingRows(ValueError):
    """Rows of one call share an id and differ. ``rows`` holds their positions in the call."""

    def __init__(self, message: str, rows: tuple[int, ...] = ()) -> None:
        super().__init__(message)
        self.rows = rows


class Matched(NamedTuple):
    """A call's rows, sorted by what they do to the stored ones."""

    new: Batch
    new_ids: np.ndarray
    places: np.ndarray  # of the stored rows that change
    corrections: Batch  # what they change to; a weight of zero withdraws a row
    counts: RowCounts


def hashed(ids: list[bytes]) -> np.ndarray:
    """Only these are stored, so a long id costs no more than a short one."""
    hashes = np.frombuffer(b"".join([blake2b(one, digest_size=ID.itemsize).digest() for one in ids]), ID)
    return np.maximum(hashes, ID.type(NO_ID + 1))


def match(history: History, batch: Batch, ids: list[bytes], period: int | None) -> Matched:
    """``batch`` has all rows of the call, those of weight zero too. A stored row keeps its period."""
    codes, hashes = pd.factorize(hashed(ids))
    if len(hashes) < len(ids):
        batch = _distinct(batch, codes, ids)
    known = history.ids.values if history.ids else np.zeros(0, ID)
    # Only the call's ids are indexed, so that a small call does not pay for a table of all stored ones.
    found = np.flatnonzero(known == hashes[0] if len(hashes) == 1 else pd.Index(known).isin(hashes))
    rows, places = pd.Index(hashes).get_indexer(known[found]), found - (len(known) - history.n_rows)
    is_new = batch.weights > 0
    is_new[rows] = False
    rows, places = rows[places >= 0], places[places >= 0]
    batch.calls[rows] = history.rows.calls[places]
    if period is not None and len(rows):
        batch.contexts[rows, period] = history.rows.contexts[places, period]
    is_changed = _differ(batch.take(rows), history.rows.take(places)) if len(rows) else np.zeros(0, bool)
    is_kept = batch.weights[rows] > 0
    if is_changed.sum() >= _FEWEST_LOST and are_unrelated(
        history.rows.rewards[places[is_kept]], batch.rewards[rows[is_kept]]
    ):
        warnings.warn(
            f"{is_kept.sum():,} rows replace stored ones, yet their rewards are unrelated; if they are new "
            "decisions, they need new ids, and the earlier results must be fed again",
            stacklevel=2,
        )
    n_new, n_changed = int(is_new.sum()), int(is_changed.sum())
    counts = RowCounts(n_new, n_changed, len(rows) - n_changed, len(hashes) - n_new - len(rows))
    return Matched(
        batch.take(is_new), hashes[is_new], places[is_changed], batch.take(rows[is_changed]), counts
    )


def are_unrelated(before: np.ndarray, after: np.ndarray) -> bool:
    """A correction leaves high rewards high. New results under old ids fall to the level of all the rest."""
    if not len(before) or (was_high := before > np.median(before)).sum() < _FEWEST_LOST:
        return False
    is_high = after > np.median(after)
    n_lost, n_gained = (was_high & ~is_high).sum(), (is_high & ~was_high).sum()
    return min(n_lost, n_gained) >= _FEWEST_LOST and n_lost > 2 / 3 * was_high.sum() * (~is_high).mean()


def _distinct(batch: Batch, codes: np.ndarray, ids: list[bytes]) -> Batch:
    """The first row of each id, after checking that its other rows are equal to it."""
    firsts = batch.take(np.unique(codes, return_index=True)[1])
    if not len(conflicts := np.unique(codes[_differ(batch, firsts.take(codes))])):
        return firsts
    rows = np.flatnonzero(codes == conflicts[0]).tolist()
    named = ", ".join(map(str, rows[:_ROWS_NAMED])) + ", ..." * (len(rows) > _ROWS_NAMED)
    others = f", as do those of {len(conflicts) - 1:,} more" if len(conflicts) > 1 else ""
    raise ConflictingRows(
        f"ids has {ids[rows[0]].decode(errors='replace')!r} on the rows {named}, which differ{others}; "
        "give each decision an id of its own, and pass only its latest version",
        tuple(rows),
    )


def _differ(one: Batch, other: Batch) -> np.ndarray:
    """(row,). Gaps are equal to each other."""
    is_gap_in_both = np.isnan(one.contexts) & np.isnan(other.contexts)
    return (
        (one.arms != other.arms)
        | (one.rewards != other.rewards)
        | (one.weights != other.weights)
        | ((one.contexts != other.contexts) & ~is_gap_in_both).any(axis=1)
    )
