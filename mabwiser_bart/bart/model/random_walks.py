"""The groups' values over periods, by a Kalman filter. A period has a cell for every group, in their order.

Where one group has nearly all of a period, that period's value and the group's intercept trade off. So the
intercepts are the walks' start, and all are drawn together.
"""

import math

import numpy as np

from ..jit import inlined
from ..random_numbers import normal
from .random_effects import Effect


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
