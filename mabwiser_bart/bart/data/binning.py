"""Bins for each feature, and the rules that split on them."""

import zlib
from typing import Any, NamedTuple

import numpy as np

from ..jit import inlined, kernel

EVERY_BIN = 255  # the width of a rule that every row matches
MAX_BINS = 254  # cut points; with the missing bin, a feature's bins fill a uint8
FEWEST_ROWS = 5  # of a category that a model may name, lest it give a person away
ROW_BLOCK = 256  # rows converted at a time, so that they stay in cache while each feature is read


# Split rules. Every rule is ``uint8(bin - low) <= width`` on one feature, packed in 32 bits. Missing values
# are in bin 0, so this one form is a threshold with missing values on either side, "is missing", and "is this
# category". Rows that match go left.


class Rules(NamedTuple):
    """The rules that a split may use, by feature."""

    usable: np.ndarray  # (usable feature,) the features that have a rule
    start: np.ndarray  # (feature + 1,) each feature's first position in `code`
    code: np.ndarray  # (rule,) uint32
    n_ordered_cuts: np.ndarray  # (feature,) none for a categorical one


def pack(feature: Any, low: Any, width: Any) -> np.ndarray:
    return np.asarray((feature << 16) | (low << 8) | width).astype(np.uint32)


def unpack(code: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Feature, low and width of each rule."""
    wide = code.astype(np.int64)
    return wide >> 16, (wide >> 8) & 255, wide & 255


@inlined
def feature_of(rule: int) -> np.uint16:
    return np.uint16(rule >> 16)


@inlined
def low_of(rule: int) -> np.uint8:
    return np.uint8(rule >> 8)


@inlined
def width_of(rule: int) -> np.uint8:
    return np.uint8(rule)


@inlined
def goes_right(rule: int, bin_of_row: int) -> bool:
    return np.uint8(np.uint8(bin_of_row) - low_of(rule)) > width_of(rule)


class Binning(NamedTuple):
    """Bin 0 is missing. A number's bin is 1 plus the count of cuts below it.

    A categorical feature's cuts are the codes of its levels, and level k has bin k + 1. Any other code
    counts as missing, which also serves the rarest levels where there are more than ``MAX_BINS``.
    """

    cuts: np.ndarray  # (feature, most cuts) ascending, padded with infinity
    n_cuts: np.ndarray  # (feature,) int64
    categorical: np.ndarray  # (feature,) bool


def quantiles(ordered: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Interpolated (feature, level) quantiles of (feature, row) values sorted with NaN last."""
    last = np.maximum(np.count_nonzero(ordered == ordered, axis=1) - 1, 0)[:, None]
    position = last * levels
    lower = position.astype(np.int64)
    below = np.take_along_axis(ordered, lower, axis=1)
    above = np.take_along_axis(ordered, np.minimum(lower + 1, last), axis=1)
    return below + (above / 2 - below / 2) * (position - lower) * 2  # halves cannot overflow


def _frequent_levels(codes: np.ndarray, skips_rare: bool) -> np.ndarray:
    levels, counts = np.unique(codes[codes == codes], return_counts=True)
    if skips_rare or len(levels) > MAX_BINS:
        levels, counts = levels[counts >= FEWEST_ROWS], counts[counts >= FEWEST_ROWS]
    return np.sort(levels[np.argsort(-counts, kind="stable")[:MAX_BINS]])


def make_binning(
    ordered: np.ndarray, categorical: np.ndarray, max_bins: int, skips_rare: bool = False
) -> Binning:
    """``ordered`` is (feature, row), each feature sorted with NaN last; it has at least one row."""
    levels = quantiles(ordered, np.arange(max_bins + 1) / max_bins)
    candidates, following = levels[:, :-1], levels[:, 1:]
    kept = (candidates < following) & ~categorical[:, None]  # drops repeats, and a cut at the maximum
    n_cuts = kept.sum(axis=1)
    cuts = np.full((len(ordered), MAX_BINS), np.inf)
    cuts[:, :max_bins] = np.sort(np.where(kept, candidates, np.inf), axis=1)
    for feature in np.flatnonzero(categorical):
        codes = _frequent_levels(ordered[feature], skips_rare)
        cuts[feature, : len(codes)], n_cuts[feature] = codes, len(codes)
    return Binning(np.ascontiguousarray(cuts[:, : max(n_cuts.max(), 1)]), n_cuts, categorical)


def blurred(binning: Binning, ordered: np.ndarray, secret: np.ndarray) -> Binning:
    """With each cut at a random place between the two values that it parts, so that it gives neither away.

    The places follow from the ``secret``, which whoever holds only the model lacks.
    """
    cuts, above = binning.cuts, np.zeros(binning.cuts.shape, np.int64)
    for column in np.flatnonzero(binning.n_cuts * ~binning.categorical):
        above[column] = ordered[column].searchsorted(cuts[column], "right")
    is_cut = (above > 0) & (np.arange(cuts.shape[1]) < binning.n_cuts[:, None])
    feature, above = np.nonzero(is_cut)[0], above[is_cut]
    low, high = ordered[feature, above - 1], ordered[feature, above]
    shares = np.random.default_rng(zlib.crc32((secret + 0.0).tobytes())).uniform(0.1, 0.9, len(low))
    moved, cuts = low * (1 - shares) + high * shares, cuts.copy()
    cuts[is_cut] = np.where((low <= moved) & (moved < high), moved, low)  # neighbouring floats have no room
    return binning._replace(cuts=np.sort(cuts, axis=1))


@inlined
def _skipped(cuts: np.ndarray, position: np.uint64, half: np.uint64, value: float) -> np.uint64:
    """One step of a binary search."""
    return half * np.uint64(cuts[position + half - np.uint64(1)] < value)


@inlined
def _bin_at(cuts: np.ndarray, is_categorical: bool, position: np.uint64, value: float) -> np.uint8:
    cut = cuts[position]
    if is_categorical:
        return np.uint8((position + np.uint64(1)) * np.uint64(cut == value))
    return np.uint8((position + np.uint64(1 + (cut < value))) * np.uint64(value == value))


@inlined
def bin_of(binning: Binning, feature: int, value: float) -> np.uint8:
    position, span = np.uint64(0), np.uint64(binning.n_cuts[feature])
    while span > 1:
        half = span >> np.uint64(1)
        position += _skipped(binning.cuts[feature], position, half, value)
        span -= half
    return _bin_at(binning.cuts[feature], binning.categorical[feature], position, value)


def bin_rows(
    binning: Binning, contexts: np.ndarray, row_indices: np.ndarray, places: np.ndarray, bins: np.ndarray
) -> None:
    """Write the bins of ``contexts[row_indices]`` into columns ``places`` of (feature, row) ``bins``."""
    _bin_blocks(
        binning, contexts, row_indices, places, bins, (np.empty(ROW_BLOCK), np.empty(ROW_BLOCK, np.uint64))
    )


@kernel
def _bin_blocks(
    binning: Binning,
    contexts: np.ndarray,
    row_indices: np.ndarray,
    places: np.ndarray,
    bins: np.ndarray,
    scratch: tuple,
) -> None:
    """A block's searches advance in step, which is three times as fast as one after another."""
    values, positions = scratch
    for first in range(0, len(row_indices), ROW_BLOCK):
        rows, columns = row_indices[first : first + ROW_BLOCK], places[first : first + ROW_BLOCK]
        for feature in range(len(bins)):
            cuts, is_categorical = binning.cuts[feature], binning.categorical[feature]
            for at in range(len(rows)):
                values[at], positions[at] = contexts[np.uint64(rows[at]), feature], 0
            span = np.uint64(binning.n_cuts[feature])
            while span > 1:
                half = span >> np.uint64(1)
                for at in range(len(rows)):
                    positions[at] += _skipped(cuts, positions[at], half, values[at])
                span -= half
            for at in range(len(rows)):
                bins[feature, np.uint64(columns[at])] = _bin_at(
                    cuts, is_categorical, positions[at], values[at]
                )


def make_rules(binning: Binning, has_missing: np.ndarray) -> Rules:
    """Each cut with missing values on either side, or each level; and "is missing" if any row is."""
    n_cuts, categorical = binning.n_cuts, binning.categorical
    n_rules = np.where(categorical, n_cuts * (n_cuts + has_missing > 1), 2 * n_cuts) + has_missing
    start = np.concatenate([[0], np.cumsum(n_rules)])
    feature = np.repeat(np.arange(len(n_cuts)), n_rules)
    position = np.arange(start[-1]) - start[feature]
    low = np.where(categorical[feature], position + 1, position & 1)
    width = np.where(categorical[feature], 0, (position >> 1) + 1 - low)
    is_missing = has_missing[feature] & (position == n_rules[feature] - 1)
    code = pack(feature, low * ~is_missing, width * ~is_missing)
    return Rules(
        np.flatnonzero(n_rules).astype(np.uint16), start.astype(np.uint32), code, n_cuts * ~categorical
    )


def threshold_of(binning: Binning, code: np.ndarray) -> np.ndarray:
    """Each rule's cut or level as a value that outlives the bins; NaN for "is missing"."""
    feature, low, width = unpack(code)
    return np.where(low + width > 0, binning.cuts[feature, low + width - 1], np.nan)


def nearest_rules(binning: Binning, rules: Rules, code: np.ndarray, threshold: np.ndarray) -> np.ndarray:
    """Carry rules over to these bins. One with no counterpart becomes a rule that every row matches."""
    feature, low, _ = unpack(code)
    cuts, categorical = binning.cuts[feature], binning.categorical[feature]
    with np.errstate(over="ignore", invalid="ignore"):
        nearest = np.argmin(np.abs(cuts - threshold[:, None]), axis=1)
    low = np.where(categorical, nearest + 1, np.minimum(low, 1))
    carried = np.where(np.isnan(threshold), pack(feature, 0, 0), pack(feature, low, nearest + 1 - low))
    exact = cuts[np.arange(len(code)), nearest] == threshold
    n_rules = np.diff(rules.start)[feature]
    kept = (n_rules > 0) & (np.isnan(threshold) | np.where(categorical, exact, binning.n_cuts[feature] > 0))
    return np.where(kept, carried, pack(feature, 0, EVERY_BIN))
