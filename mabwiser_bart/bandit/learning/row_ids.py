"""Rows' ids: which rows of a call are new, and which correct a stored row."""

import warnings
from hashlib import blake2b
from typing import NamedTuple

import numpy as np
import pandas as pd

from .history import ID, NO_ID, Batch, History

_ROWS_NAMED, _FEWEST_LOST = 10, 10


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
