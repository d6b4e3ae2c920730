"""A context column as a few bins, the ways to split them in two, and any set of them in words."""

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

_MOST_BINS = 100
_LEVELS_NAMED = 12


class BinnedColumn:
    """A set of bins is a boolean array. The last bin holds the missing values."""

    def __init__(self, name: Hashable, values: pd.Series) -> None:
        self.name, self.is_ordered = name, pd.api.types.is_numeric_dtype(values)
        if self.is_ordered:
            numbers = values.to_numpy(float, na_value=np.nan)
            self._starts, self._is_exact = _bin_starts(numbers[~np.isnan(numbers)])
            self._labels = [np.format_float_positional(start, trim="-") for start in self._starts]
            codes = np.searchsorted(self._starts[1:], numbers, "right")
        else:
            counts = values.astype(object).value_counts()
            levels = sorted(counts.index[:_MOST_BINS], key=str)
            rest = ["a rarer value"] * (len(counts) > _MOST_BINS)
            self._labels = [repr(str(level)) for level in levels] + rest
            codes = pd.Index(levels, dtype=object).get_indexer(values.astype(object))
            codes = np.where(codes < 0, len(levels), codes)
        self.n_bins = len(self._labels) + 1
        self.codes = np.where(values.isna(), self.n_bins - 1, codes).astype(np.uint8)

    def splits(self, counts: np.ndarray, sums: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
        """Families of splits, each of shape (split, bin), with the log of how many ways it had to fit noise.

        `counts` are the rows in each bin, and `sums`, of shape (bin, arm), their totals.
        """
        bins, n_filled = np.arange(self.n_bins), int(np.count_nonzero(counts))
        if n_filled < 2:
            return
        if self.is_ordered:
            below = bins <= np.flatnonzero(counts[:-1])[:, None]
            log_ways = np.log(min(n_filled - 1, 15))  # near thresholds are nearly one test
            yield below, log_ways
            if counts[-1]:
                yield below | (bins == bins[-1]), log_ways
            return
        yield bins == np.flatnonzero(counts)[:, None], np.log(n_filled - (n_filled == 2))
        if n_filled > 3:  # the levels in the order of each arm's mean
            ranks = (sums / np.maximum(counts, 1)[:, None]).argsort(axis=0).argsort(axis=0).T
            yield (ranks[:, None] <= bins[:, None]).reshape(-1, self.n_bins), (n_filled - 1) * np.log(2)

    def words(self, bins: np.ndarray) -> str:
        """Such as "age is under 45" or "town is not 'Bern'"."""
        inside = np.flatnonzero(bins[:-1])
        has_gaps = bool((self.codes == self.n_bins - 1).any())
        if not len(inside) or bins[:-1].all():
            return f"{self.name} is {'not ' * bool(len(inside))}missing"
        if self.is_ordered:
            said = self._range(inside[0], inside[-1])
        elif len(inside) > 2 * len(outside := np.flatnonzero(~bins[:-1])) + 1:
            names = self._named(outside) + ["missing"] * (has_gaps and not bins[-1])
            return f"{self.name} is {'neither' if len(names) > 1 else 'not'} {' nor '.join(names)}"
        else:
            said = " or ".join(self._named(inside))
        return f"{self.name} is {said}{' or missing' * bool(has_gaps and bins[-1])}"

    def _range(self, first: int, last: int) -> str:
        labels = self._labels
        if first == last and self._is_exact:
            return labels[first]
        if last == len(labels) - 1:
            return f"{labels[first]} or more"
        return f"from {labels[first]} to " * bool(first) + f"under {labels[last + 1]}"

    def _named(self, bins: np.ndarray) -> list[str]:
        names = [self._labels[index] for index in bins[:_LEVELS_NAMED]]
        return names + [f"one of {len(bins) - _LEVELS_NAMED} more"] * (len(bins) > _LEVELS_NAMED)


def _bin_starts(numbers: np.ndarray) -> tuple[np.ndarray, bool]:
    """Each distinct value, or else round quantiles; and whether it is the former."""
    distinct = np.unique(numbers)
    if len(distinct) <= _MOST_BINS:
        return distinct, True
    cuts = np.quantile(numbers, np.linspace(0, 1, _MOST_BINS // 2 + 1), method="lower")
    cuts = np.unique([*cuts, distinct[1]])  # so that a mass at the lowest value can stand alone
    digits = -np.floor(np.log10(np.diff(cuts))).astype(int)
    rounded = np.unique([round(float(cut), int(n)) for cut, n in zip(cuts[1:], digits, strict=True)])
    return np.append(distinct[0], rounded[rounded > distinct[0]]), False
