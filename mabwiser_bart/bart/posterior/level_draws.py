"""The draws of a factor's random effects at any row: of a stranger too, or of a period yet to come."""

import math
from typing import NamedTuple

import numpy as np

from ..data.levels import MOST_STEPS
from ..jit import inlined, kernel


class LevelDraws(NamedTuple):
    """Values are standardised."""

    column: int
    is_walk: bool
    usual_gap: float  # as in `Levels`
    keys: np.ndarray  # (level,)
    first_cell: np.ndarray  # (level + 1,)
    group_of_cell: np.ndarray  # (cell,)
    common: np.ndarray  # (level, draw) float32
    own: np.ndarray  # (cell, draw) float32, with its part of the common value
    loading: np.ndarray  # (group, draw) float32 on the common value
    unseen: (
        np.ndarray
    )  # (group + 1, draw) float32 from the prior: each group's own value, then the common one


def unseen_values(deviation: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """With these standard deviations. They are centred, lest a stranger prefer an arm by chance."""
    scores = rng.standard_normal(deviation.shape)
    if deviation.shape[1] > 1:
        scores = (scores - scores.mean(axis=1, keepdims=True)) / scores.std(axis=1, keepdims=True)
    values = scores * deviation
    return (values - values.mean(axis=1, keepdims=True) * (deviation.shape[1] > 1)).astype(np.float32)


@inlined
def _last_not_above(keys: np.ndarray, value: float) -> int:
    """-1 if all are above it, and the very last if it is missing."""
    low, high = 0, len(keys)
    while low < high:
        middle = (low + high) // 2
        if keys[middle] > value:
            high = middle
        else:
            low = middle + 1
    return low - 1


@inlined
def _level_of(draws: LevelDraws, value: float) -> tuple[int, float]:
    """-1 for a stranger; and the factor of the unseen values, which for a period is the root of its steps."""
    level = _last_not_above(draws.keys, value)
    if not draws.is_walk:
        return (level, 0.0) if level >= 0 and draws.keys[level] == value else (-1, 1.0)
    nearest = max(level, 0)
    distance = abs(value - draws.keys[nearest])
    if not distance > 0:
        return nearest, 0.0
    return nearest, math.sqrt(min(distance / draws.usual_gap, MOST_STEPS)) if draws.usual_gap else 1.0


@kernel
def add_levels(draws: LevelDraws, contexts: np.ndarray, draw_of_row: np.ndarray, out: np.ndarray) -> None:
    """To (row, group, draw); or, unless ``draw_of_row`` is empty, to (row, group, 1)."""
    n_rows, n_groups, n_draws = out.shape
    for row in range(n_rows):
        level, unseen_share = _level_of(draws, contexts[row, draws.column])
        first = draw_of_row[row] if len(draw_of_row) else 0
        cell = draws.first_cell[max(level, 0)]
        for group in range(n_groups):
            has_cell = (
                level >= 0 and cell < draws.first_cell[level + 1] and draws.group_of_cell[cell] == group
            )
            own_share = unseen_share if has_cell else 1.0
            for draw in range(n_draws):
                at = first + draw
                common = unseen_share * draws.unseen[n_groups, at]
                if level >= 0 and not has_cell:
                    common += draws.common[level, at]
                added = draws.loading[group, at] * common + own_share * draws.unseen[group, at]
                if has_cell:
                    added += draws.own[cell, at]
                out[row, group, draw] += added
            cell += has_cell
