"""The stored rows."""

from typing import NamedTuple

import numpy as np

ID, NO_ID = np.dtype("<u8"), 0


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
