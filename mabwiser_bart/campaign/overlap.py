"""Which rows of a feed without ids the ledger holds already.

Equal rows are common in honest logs: the same customer gets the same mail and ignores it again. So rows are
paired by their arm and context, and only their rewards count as evidence, in bits against chance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from ..errors import InputError
from ..ledger.blocks import TEXT, Columns, length
from ..tables.cells import plain

_SURE, _SUSPECT = 14, 7  # bits, to skip rows and to refuse a feed
_ROUNDING = 2e-6  # numbers closer than this are equal, as after a spreadsheet
_LARGE, _MOSTLY_EQUAL, _SHORTEST_RUN = 0.5, 0.9, 10


class EarlierFeed(NamedTuple):
    entry: int
    rows: np.ndarray  # among the earlier ones, with those of the feeds that it held
    is_several: bool = False  # it may be several files, which a saved bandit does not tell apart


class _Rows(NamedTuple):
    cells: np.ndarray  # equal where the arm and the context are
    rewards: np.ndarray  # equal where the rewards are
    kinds: np.ndarray  # equal where both are

    def take(self, rows: np.ndarray | slice) -> "_Rows":
        return _Rows(*(codes[rows] for codes in self))


def find_repeats(
    new: Columns, old: Columns, feeds: Sequence[EarlierFeed], force: bool
) -> tuple[np.ndarray, list[int]]:
    """(new row,) whether it is an earlier one, and the entries of the feeds that are held."""
    n_new, n_old = length(new), length(old)
    both = {name: np.concatenate([values, old[name]]) for name, values in new.items()}
    rewards = _codes({"reward": both.pop("reward")})
    rows = _Rows(cells := _codes(both), rewards, pd.factorize(cells * (rewards.max() + 1) + rewards)[0])
    counts = np.bincount(rewards[n_new:], minlength=rewards.max() + 1)
    chances = counts / n_old * (1 - np.count_nonzero(counts == 1) / (n_old + 1))  # by Good and Turing
    allowance, is_in_new = np.log2(len(feeds)), np.bincount(cells[:n_new], minlength=cells.max() + 1) > 0
    is_repeat, is_held, held, doubts = np.zeros(n_new, bool), np.zeros(n_old, bool), list[int](), {}
    for at, feed in enumerate([*feeds, *reversed(feeds)]):  # files that were joined come off in their order
        if at == len(feeds) and not held:
            break
        if is_held[feed.rows].any() or not is_in_new[cells[n_new + feed.rows]].any():
            continue
        open_rows, earlier = np.flatnonzero(~is_repeat), rows.take(n_new + feed.rows)
        bits = -np.inf
        if (
            len(feed.rows) <= len(open_rows)
            and (found := _partners(earlier.kinds, rows.kinds[open_rows])).min() >= 0
        ):
            bits = _bits_of_holding(earlier, rows.take(open_rows), chances) - allowance
        if bits >= _SURE:
            in_order = _partners(earlier.cells, cells[open_rows])
            found = in_order if (rows.kinds[open_rows[in_order]] == earlier.kinds).all() else found
            is_repeat[open_rows[found]] = is_held[feed.rows] = True
            held.append(feed.entry)
        else:
            doubts[id(feed)] = feed, bits
    for feed, bits in doubts.values():
        if is_repeat.all() or is_held[feed.rows].all():
            continue
        open_rows, earlier = np.flatnonzero(~is_repeat), rows.take(n_new + feed.rows[~is_held[feed.rows]])
        equal, n_paired = _large_overlap(earlier, rows.take(open_rows), chances, _SURE + allowance)
        if feed.is_several and len(equal) and len(equal) == n_paired:
            is_repeat[open_rows[equal]] = True
        elif (
            (len(equal) or bits >= _SUSPECT)
            and not force
            and not any(
                other.is_several and other is not feed
                for other, _ in doubts.values()
                if other.entry == feed.entry
            )
        ):
            raise InputError(
                f"{len(equal) or len(feed.rows):,} of the file's rows look like those of an earlier file, "
                "and may or may not be the same decisions; if some are, fit again with `id` and the columns "
                "that identify a decision, and if all are new, pass `keep_repeats=True`"
            )
    return is_repeat, held


def _codes(columns: Columns) -> np.ndarray:
    """Equal for rows that are equal but for rounding and spelling."""
    hashes, sums = np.zeros(length(columns), np.uint64), np.zeros(length(columns))
    for at, values in enumerate(columns.values()):
        if values.dtype.kind == TEXT:
            codes, cells = pd.factorize(values)
            codes = np.append(pd.factorize(np.array(list(map(plain, cells)), object))[0], -1)[codes]
        else:
            codes, sums = np.isnan(values), sums + np.arcsinh(np.nan_to_num(values)) / np.sqrt(at + np.pi)
        hashes = hashes * np.uint64(0x9E3779B97F4A7C15) + (codes + 1).astype(np.uint64)
    order, codes = np.lexsort((sums, hashes)), np.zeros(len(sums), np.int64)
    codes[order[1:]] = np.cumsum((np.diff(hashes[order]) != 0) | (np.diff(sums[order]) > _ROUNDING))
    return codes


def _partners(codes: np.ndarray, among: np.ndarray) -> np.ndarray:
    """For the k-th row with a code, the position of the k-th with that code ``among`` the others, or -1."""
    order, own_order = np.argsort(among, kind="stable"), np.argsort(codes, kind="stable")
    ordered = codes[own_order]
    at = np.searchsorted(among[order], ordered) + np.arange(len(codes)) - np.searchsorted(ordered, ordered)
    partners = np.empty(len(codes), np.int64)
    partners[own_order] = np.where(
        at < np.searchsorted(among[order], ordered, "right"), order.take(at, mode="clip"), -1
    )
    return partners


def _counts(codes: np.ndarray, among: np.ndarray) -> np.ndarray:
    ordered = np.sort(among)
    return np.searchsorted(ordered, codes, "right") - np.searchsorted(ordered, codes)


def _chances_in_cells(earlier: _Rows, chances: np.ndarray) -> np.ndarray:
    """(row,) at most, that a new row with its arm and context has its reward."""
    overall = chances[earlier.rewards]
    in_cell = (_counts(earlier.kinds, earlier.kinds) - 1 + overall) / _counts(earlier.cells, earlier.cells)
    return np.where(overall < 0.5, np.maximum(overall, in_cell), in_cell)


def _surprises(earlier: _Rows, chances: np.ndarray) -> np.ndarray:
    """(row,) bits. Sorting makes a reward like its neighbour's in its cell, and then it proves less."""
    order, own = np.argsort(earlier.cells, kind="stable"), np.minimum(_chances_in_cells(earlier, chances), 1)
    in_one_cell = np.diff(earlier.cells[order]) == 0
    n_if_sorted = len(set(earlier.kinds.tolist())) - len(set(earlier.cells.tolist()))
    n_changes = np.count_nonzero(np.diff(earlier.kinds[order])[in_one_cell]) - n_if_sorted
    n_expected = (1 - own[order[1:]]) @ in_one_cell - n_if_sorted
    disorder = min(n_changes / n_expected, 1) if n_expected > 0 else 1
    return -np.log2(own) * np.where(_counts(earlier.cells, earlier.cells) > 1, disorder, 1)


def _bits_of_holding(earlier: _Rows, new: _Rows, chances: np.ndarray) -> float:
    """For new rows that hold all of the earlier ones: by their order, or else by their counts."""
    is_in_order = (new.rewards[_partners(earlier.cells, new.cells)] == earlier.rewards).all()
    first = np.unique(earlier.kinds, return_index=True)[1]
    kinds, rates = earlier.take(first), np.minimum(_chances_in_cells(earlier, chances)[first], 1)
    n_kind, n_cell = _counts(kinds.kinds, earlier.kinds), _counts(kinds.cells, new.cells)
    most = n_kind + n_cell - _counts(kinds.cells, earlier.cells)
    bits = pd.Series(
        -np.log2(
            np.maximum(
                scipy.special.bdtr(most, n_cell, rates) - scipy.special.bdtr(n_kind - 1, n_cell, rates), 1e-15
            )
        )
    )
    by_cell = bits.groupby(kinds.cells)  # a cell's last count follows from its others
    by_counts = bits.sum() - (by_cell.min() * (by_cell.size() > 1)).sum()
    return max(by_counts, _surprises(earlier, chances).sum() if is_in_order else 0.0)


def _large_overlap(earlier: _Rows, new: _Rows, chances: np.ndarray, sure: float) -> tuple[np.ndarray, int]:
    """The new rows that equal their partners, and how many have one; or none, if chance explains them.

    An overlap is large if it takes in half of either feed, or is a run at one end of the new one.
    """
    partners, surprises = _partners(earlier.cells, new.cells), _surprises(earlier, chances)
    is_equal = (partners >= 0) & (new.rewards[partners] == earlier.rewards)
    is_telling, n_paired = (partners >= 0) & (surprises > 1), int(np.count_nonzero(partners >= 0))
    n_equal, n_telling = is_equal[is_telling].sum(), is_telling.sum()
    is_large = (
        n_paired >= _LARGE * min(len(partners), len(new.cells))
        and n_equal >= _MOSTLY_EQUAL * n_telling
        and surprises[is_equal & is_telling].sum()
        + scipy.special.betaln(n_equal + 1, n_telling - n_equal + 1) / np.log(2)
        >= sure
    )
    origins = np.full(len(new.cells), -2)
    origins[partners[is_equal]] = np.flatnonzero(is_equal)
    for end in (origins, origins[::-1]):
        run = end[: np.append(np.abs(np.diff(end)) != 1, True).argmax() + 1]
        is_large |= len(run) >= _SHORTEST_RUN and surprises[run].sum() >= sure
    return partners[is_equal & is_large], n_paired
