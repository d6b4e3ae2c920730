"""A part of a large training set, on which a new chain does most of its burn-in.

Burn-in is a search for splits, which takes as many sweeps on a quarter of the rows as on all of them.
"""

from dataclasses import replace

import numpy as np

from ..data.levels import PADDING, Levels, factor_levels
from ..data.rows import group_of_places, taken_rows
from .training_set import TrainingSet

_FEWEST_ROWS, _MOST_THINNING = 30_000, 4  # on fewer rows, or a smaller part, chains missed weak effects
_ROWS_TOGETHER = 32  # of one person, or of a few


def thinning_of(training: TrainingSet) -> int:
    """The part has one row in so many. Clusters' rows stay whole."""
    if training.design.n_effects:
        return 1
    return int(np.clip(training.rows.n_rows.sum() // _FEWEST_ROWS, 1, _MOST_THINNING))


def _level_of_rows(levels: Levels, places: np.ndarray) -> np.ndarray:
    return np.searchsorted(levels.first_cell, levels.cell_of_row[places], "right") - 1


def thinned(training: TrainingSet, thinning: int, offset: int) -> TrainingSet:
    """A person's rows stay together, since only they tell that person's effect from the noise."""
    places = np.flatnonzero(group_of_places(training.rows) != PADDING)
    turns = np.arange(len(places))
    for levels in training.levels:
        if not len(levels.steps):
            turns[np.argsort(levels.cell_of_row[places], kind="stable")] = turns // _ROWS_TOGETHER
    places = places[turns % thinning == offset % thinning]
    rows = taken_rows(training.rows, places)
    groups, all_levels = group_of_places(rows), []
    for factor, levels in zip(training.design.factors, training.levels, strict=True):
        if factor.is_walk:  # it keeps all its periods
            cell_of_row = np.full(len(groups), len(levels.group_of_cell), np.uint32)
            cell_of_row[groups != PADDING] = levels.cell_of_row[places]
            all_levels.append(levels._replace(cell_of_row=cell_of_row))
        else:
            people = np.zeros(len(groups))
            people[groups != PADDING] = _level_of_rows(levels, places)
            all_levels.append(factor_levels(factor, people, groups, training.design.n_groups))
    return replace(training, rows=rows, levels=tuple(all_levels))
