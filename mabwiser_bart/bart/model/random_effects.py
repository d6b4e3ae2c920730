"""Random effects: what each level of a factor has to itself, at a cost that follows the rows.

The levels are people, periods, or clusters (a catalogue's small arms). An effect adds to a row one Normal
value that is common to its level, and one that belongs to its cell: its level and its group. The values of
periods are random walks, and the others are independent. Both standard deviations are log-normal.
People may differ more under one arm than another, as when rates multiply, so there each group scales both.

Clusters have several effects, each on the rows that match its rule. All clusters share that rule, so together
they learn in which respects clusters differ. Rules are uniform by feature, and the first matches every row.
"""

import math
from typing import NamedTuple

import numpy as np

from ..data.levels import NO_COLUMN
from ..jit import inlined
from ..random_numbers import normal
from .forest import Design
from .prior import signal_variance

# Prior medians of the standard deviations, as fractions of that of the whole sum.
_LEVEL_SHARE, _PART_SHARE = 0.25, 0.06  # of a whole level; of its rows in one group, or under one rule
_STEP_SHARES = 0.1, 0.012  # arms mostly move together, and a still world must pay little for the caution
_CALL_STEP_SHARES = 0.1, 0.006  # where nobody has said that the world moves
LOG_SPREAD = 1.0  # the prior's standard deviation of their logarithms
SCALE_SPREAD = 0.5  # the same for the groups' scales
COMMON, OWN_CELL = 0, 1


class Effect(NamedTuple):
    """One random effect in a chain. Rows that are padding are in a last, spare cell."""

    cell_of_row: np.ndarray  # (row,) uint32; later rows have no part in it
    first_cell: np.ndarray  # (level + 1,)
    group_of_cell: np.ndarray  # (cell,)
    steps: np.ndarray  # (level,) the time since the level before, for a walk; otherwise empty
    rule: np.ndarray  # (1,) uint32
    n_usable: int  # its rule is on so many of Rules.usable, from the first; with 0 it stays as it is
    deviation: np.ndarray  # (2,) of the common values, and of the cells' own
    median: np.ndarray  # (2,) of their priors; 0 where there are no such values
    scales: np.ndarray  # (2, group) of the common values, and of the own deviation
    n_scale_moves: int  # in a turn; with 0 they stay as they are
    stride: int  # the evidence counts one level in so many. Only 1 keeps the posterior exact
    common: np.ndarray  # (level,)
    own: np.ndarray  # (cell,) with its part of the common value; a walk's is less its start
    start: np.ndarray  # (group,) where a walk starts: the intercepts, if the sum has them
    start_prior: np.ndarray  # (2, group) a common factor's loadings, and each group's own variance
    shift: np.ndarray  # (cell + 1,) float32 scratch
    precision: np.ndarray  # (2, cell + 1) of the rows that match the rule, and a proposed one
    total: np.ndarray  # (2, cell + 1) their residual without the effect, weighted by that
    gains: np.ndarray  # (cell + level + group + 1, group + 1) scratch of a walk's filter


class EffectDraws(NamedTuple):
    """Of clusters."""

    rule: np.ndarray  # (effect, draw) uint32
    deviation: np.ndarray  # (effect, draw) float32
    values: np.ndarray  # (cluster, effect, draw) float32


def prior_medians(design: Design) -> np.ndarray:
    """(effect,) of the clusters."""
    shares = np.where(np.arange(design.n_effects), _PART_SHARE, _LEVEL_SHARE)
    return shares * math.sqrt(signal_variance(design.prior))


def factor_medians(design: Design) -> np.ndarray:
    """(factor, 2)."""
    shares = [
        _CALL_STEP_SHARES
        if factor.column == NO_COLUMN
        else _STEP_SHARES
        if factor.is_walk
        else (_LEVEL_SHARE, _PART_SHARE)
        for factor in design.factors
    ]
    return np.reshape(shares, (-1, 2)) * math.sqrt(signal_variance(design.prior))


@inlined
def _scaled(effect: Effect, cell: int, own: float) -> tuple[float, float]:
    """A cell's loading on the common value, and its own variance."""
    group = effect.group_of_cell[cell]
    return effect.scales[COMMON, group], own * effect.scales[OWN_CELL, group] * effect.scales[OWN_CELL, group]


@inlined
def independent_evidence(effect: Effect, side: int, common: float, own: float) -> float:
    """Log marginal likelihood of the effect with these variances, against its absence."""
    twice_log, determinant = 0.0, 1.0
    for level in range(0, len(effect.common), effect.stride):
        precision = total = 0.0
        for cell in range(effect.first_cell[level], effect.first_cell[level + 1]):
            loading, variance = _scaled(effect, cell, own)
            gain = 1 + variance * effect.precision[side, cell]
            kept = 1 / gain
            precision += loading * loading * effect.precision[side, cell] * kept
            total += loading * effect.total[side, cell] * kept
            twice_log += variance * kept * effect.total[side, cell] * effect.total[side, cell]
            determinant *= gain
            if determinant > 1e100:  # one logarithm for many cells
                twice_log, determinant = twice_log - math.log(determinant), 1.0
        gain = 1 + common * precision
        twice_log, determinant = twice_log + common * total * total / gain, determinant * gain
    return 0.5 * (twice_log - math.log(determinant))


@inlined
def draw_independent(effect: Effect, side: int, common: float, own: float, rng: np.ndarray) -> None:
    """Each level's common value with its cells' integrated out, and then theirs."""
    for level in range(len(effect.common)):
        precision, total = 1 / common, 0.0
        for cell in range(effect.first_cell[level], effect.first_cell[level + 1]):
            loading, variance = _scaled(effect, cell, own)
            passed = loading / (1 + variance * effect.precision[side, cell])
            precision += passed * loading * effect.precision[side, cell]
            total += passed * effect.total[side, cell]
        value = effect.common[level] = total / precision + normal(rng) / math.sqrt(precision)
        for cell in range(effect.first_cell[level], effect.first_cell[level + 1]):
            loading, variance = _scaled(effect, cell, own)
            variance /= 1 + variance * effect.precision[side, cell]
            left = effect.total[side, cell] - effect.precision[side, cell] * loading * value
            effect.own[cell] = loading * value
            if own > 0:
                effect.own[cell] += variance * left + math.sqrt(variance) * normal(rng)
