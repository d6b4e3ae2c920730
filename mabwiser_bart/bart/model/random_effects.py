"""Random effects: what each level of a factor has to itself, and the walk of periods through time."""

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


# Random effects: what each level of a factor has to itself, at a cost that follows the rows. The levels are
# people, periods, or clusters (a catalogue's small arms). An effect adds to a row one Normal value that is
# common to its level, and one that belongs to its cell: its level and its group. The values of periods are
# random walks, and the others are independent. Both standard deviations are log-normal. People may differ
# more under one arm than another, as when rates multiply, so there each group scales both. Clusters have
# several effects, each on the rows that match its rule. All clusters share that rule, so together they learn
# in which respects clusters differ. Rules are uniform by feature, and the first matches every row.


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


# The groups' values over periods, by a Kalman filter. A period has a cell for every group, in their order.
# Where one group has nearly all of a period, that period's value and the group's intercept trade off. So the
# intercepts are the walks' start, and all are drawn together.


@inlined
def walk_evidence(effect: Effect, common: float, own: float) -> float:
    """Log marginal likelihood of steps with these variances, up to a constant.

    It leaves in ``gains`` each cell's Kalman gains, followed by its scaled innovation.
    """
    n_groups, gains, twice_log = len(effect.start), effect.gains, 0.0
    mean, loading = len(gains) - n_groups - 1, effect.start_prior[0]  # the covariance follows the mean's row
    for one in range(n_groups):
        gains[mean, one] = 0.0
        for other in range(n_groups):
            gains[mean + 1 + one, other] = loading[one] * loading[other]
        gains[mean + 1 + one, one] += effect.start_prior[1, one]
    for cell in range(len(effect.own)):
        group, precision = effect.group_of_cell[cell], effect.precision[0, cell]
        if group == 0:
            step = effect.steps[cell // n_groups]
            for one in range(n_groups):
                for other in range(n_groups):
                    gains[mean + 1 + one, other] += step * (common + own * (one == other))
        if precision == 0:
            continue
        variance = max(gains[mean + 1 + group, group], 0.0) + 1 / precision
        innovation = effect.total[0, cell] / precision - gains[mean, group]
        twice_log -= innovation * innovation / variance + math.log(variance)
        for one in range(n_groups):
            gains[cell, one] = gains[mean + 1 + group, one] / variance
        gains[cell, n_groups] = innovation / variance
        for one in range(n_groups):
            gains[mean, one] += gains[cell, one] * innovation
            for other in range(n_groups):
                gains[mean + 1 + one, other] -= gains[cell, one] * gains[cell, other] * variance
    return 0.5 * twice_log


@inlined
def draw_from_the_prior(effect: Effect, common: float, own: float, rng: np.ndarray) -> None:
    """Into ``own``, with the start; and take what such walks would show from ``total``.

    Smoothing what is left and adding it gives a posterior draw (Durbin and Koopman 2002).
    """
    n_groups, shared = len(effect.start), 0.0
    for cell in range(len(effect.own)):
        group, step = effect.group_of_cell[cell], effect.steps[cell // n_groups]
        shared = normal(rng) if group == 0 else shared
        if cell < n_groups:
            value = effect.start_prior[0, group] * shared + math.sqrt(effect.start_prior[1, group]) * normal(
                rng
            )
        else:
            value = math.sqrt(step * common) * shared + math.sqrt(step * own) * normal(rng)
            value += effect.own[cell - n_groups]
        effect.own[cell], precision = value, effect.precision[0, cell]
        effect.total[0, cell] -= precision * value + math.sqrt(precision) * normal(rng)


@inlined
def add_smoothed(effect: Effect, common: float, own: float) -> None:
    """To ``own``, after `walk_evidence`; and then split the start off."""
    n_groups, n_cells, gains = len(effect.start), len(effect.own), effect.gains
    n_levels = len(effect.steps)
    for level in range(n_levels - 1, -1, -1):
        pull = n_cells + level  # the row with the later cells' pull on each group
        for group in range(n_groups):
            gains[pull, group] = gains[pull + 1, group] if level + 1 < n_levels else 0.0
        for cell in range((level + 1) * n_groups - 1, level * n_groups - 1, -1):
            if effect.precision[0, cell] > 0:
                change = gains[cell, n_groups]
                for group in range(n_groups):
                    change -= gains[cell, group] * gains[pull, group]
                gains[pull, cell - level * n_groups] += change
    smoothed = n_cells + n_levels
    for level in range(n_levels):
        pull, step, shared = n_cells + level, effect.steps[level], 0.0
        for group in range(n_groups):
            shared += gains[pull, group] * (step * common if level else effect.start_prior[0, group])
        for group in range(n_groups):
            if level:
                gains[smoothed, group] += shared + step * own * gains[pull, group]
            else:
                loading, variance = effect.start_prior[0, group], effect.start_prior[1, group]
                gains[smoothed, group] = loading * shared + variance * gains[pull, group]
                effect.start[group] = effect.own[group] + gains[smoothed, group]
            effect.own[level * n_groups + group] += gains[smoothed, group] - effect.start[group]
