"""Which level of a factor each row has, and which cell: its level and its group."""

from typing import NamedTuple

import numpy as np

PADDING = -1
MOST_STEPS = 1e4  # between two periods
NO_COLUMN = -1  # of periods that only the training rows have; predictions are for the latest
_STEPS_IN_ALL = 16  # of those periods, so that a still world does not seem to drift more in smaller calls


class Factor(NamedTuple):
    """A column whose values have random effects."""

    column: int
    is_walk: bool  # periods, as opposed to people
    has_distances: bool = False  # its values say how far apart periods are, and not only in which order


class Levels(NamedTuple):
    cell_of_row: np.ndarray  # (padded row,) uint32; padding has the spare cell after the last
    first_cell: np.ndarray  # (level + 1,)
    group_of_cell: np.ndarray  # (cell,)
    keys: np.ndarray  # (named level,) the column's values, ascending. Levels after these are strangers
    steps: np.ndarray  # (level,) for periods: the time since the one before, in units of ``usual_gap``
    usual_gap: float = 0.0  # between periods; with 0, any other period is one step away


def cluster_levels(sizes: np.ndarray) -> Levels:
    """The clusters' rows, one after another, are the first group."""
    clusters = np.arange(len(sizes))
    cell_of_row = np.repeat(clusters, sizes).astype(np.uint32)
    return Levels(cell_of_row, np.arange(len(sizes) + 1), 0 * clusters, np.zeros(0), np.zeros(0))


def factor_levels(factor: Factor, values: np.ndarray, groups: np.ndarray, n_groups: int) -> Levels:
    """``values`` and ``groups`` are by padded row, where the group is PADDING."""
    is_row = groups != PADDING
    values, groups = values[is_row], groups[is_row]
    is_missing = np.isnan(values)
    keys = np.unique(values[~is_missing])
    levels, steps, usual_gap = np.searchsorted(keys, values), np.zeros(0), 0.0
    if factor.is_walk:  # a stored row lacks a period only if it came before the first
        keys, levels = keys if len(keys) else np.zeros(1), levels * ~is_missing
        cells, cell_of_row = np.arange(len(keys) * n_groups), levels * n_groups + groups
        gaps = np.diff(keys)
        usual_gap = float(np.median(gaps)) if factor.has_distances and len(gaps) else 0.0
        steps = np.append(0.0, np.minimum(gaps / usual_gap, MOST_STEPS) if usual_gap else np.ones(len(gaps)))
        if factor.column == NO_COLUMN:
            steps *= min(_STEPS_IN_ALL / len(steps), 1)
    else:
        levels[is_missing] += np.arange(np.count_nonzero(is_missing))
        cells, cell_of_row = np.unique(levels * n_groups + groups, return_inverse=True)
    padded = np.full(len(is_row), len(cells), np.uint32)
    padded[is_row] = cell_of_row
    first_cell = np.append(0, np.cumsum(np.bincount(cells // n_groups)))
    return Levels(padded, first_cell, cells % n_groups, keys, steps, usual_gap)
