"""The stored rows."""

from typing import NamedTuple

import numpy as np


class Batch(NamedTuple):
    arms: np.ndarray  # (row,) int32 positions in the list of arms, which the removed ones follow
    rewards: np.ndarray  # (row,)
    contexts: np.ndarray  # (row, feature)
    weights: np.ndarray  # (row,) positive; a row of weight w counts as w rows in a fit

    def take(self, rows: slice | np.ndarray) -> "Batch":
        return Batch(self.arms[rows], self.rewards[rows], self.contexts[rows], self.weights[rows])


class History(NamedTuple):
    """A span of a buffer. Appending writes only past ``stop``, so earlier histories stay as they were."""

    buffer: Batch
    start: int
    stop: int

    @classmethod
    def of(cls, rows: Batch) -> "History":
        return cls(rows, 0, len(rows.arms))

    @property
    def n_rows(self) -> int:
        return self.stop - self.start

    @property
    def rows(self) -> Batch:
        return self.buffer.take(slice(self.start, self.stop))

    def appended(self, batch: Batch, window: int | None) -> "History":
        if window is not None and len(batch.arms) > window:
            batch = batch.take(slice(-window, None))
        buffer, start, stop = self
        n_new = len(batch.arms)
        if window is not None:
            start = max(start, stop + n_new - window)
        if stop + n_new > len(buffer.arms):
            kept, n_kept = buffer.take(slice(start, stop)), stop - start
            capacity = (n_kept + n_new) * 3 // 2 + 16
            buffer = Batch(*(np.empty((capacity, *new.shape[1:]), new.dtype) for new in batch))
            if n_kept:
                for column, old in zip(buffer, kept, strict=True):
                    column[:n_kept] = old
            start, stop = 0, n_kept
        for column, new in zip(buffer, batch, strict=True):
            column[stop : stop + n_new] = new
        return History(buffer, start, stop + n_new)

    def renumbered(self, positions: np.ndarray) -> "History":
        """``positions`` holds each arm's new one."""
        arms = np.empty_like(self.buffer.arms)
        arms[self.start : self.stop] = positions[self.rows.arms]
        return self._replace(buffer=self.buffer._replace(arms=arms))

    def without_arm(self, arm: int) -> "History":
        """Later arms move down one position."""
        rows = self.rows.take(self.rows.arms != arm)
        return History.of(rows._replace(arms=rows.arms - (rows.arms > arm)))


NO_HISTORY = History.of(Batch(np.zeros(0, np.int32), np.zeros(0), np.zeros((0, 0)), np.zeros(0)))
