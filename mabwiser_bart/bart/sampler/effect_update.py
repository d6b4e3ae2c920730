"""A random effect's turn: its rule and deviations with the values integrated out, then the values.

These kernels run between sweeps, so a model without random effects never compiles them.
"""

import math

import numpy as np

from ..data.rows import Rows
from ..data.split_rules import Rules, feature_of, goes_right
from ..jit import inlined, kernel
from ..model.random_effects import (
    COMMON,
    LOG_SPREAD,
    OWN_CELL,
    SCALE_SPREAD,
    Effect,
    draw_independent,
    independent_evidence,
)
from ..model.random_walks import add_smoothed, draw_from_the_prior, walk_evidence
from ..model.split_prior import any_rule
from ..random_numbers import below, normal, uniform
from ..simd.residual import Residual, flush_shifts

_SHORTEST_STEP = 0.01  # of a deviation's logarithm, which many levels pin down closely; the longest is 1
_HELD, _PROPOSED = 0, 1
_MOVES_PER_DEVIATION = 3  # one from its prior, and the others nearby


@kernel
def add_effect(
    effect: Effect, bins: np.ndarray, residual: np.ndarray, factor: float, with_start: bool
) -> None:
    """To the residual."""
    for cell in range(len(effect.own)):
        effect.shift[cell] = factor * (
            effect.own[cell] + effect.start[effect.group_of_cell[cell]] * with_start
        )
    rule = effect.rule[0]
    column = bins[feature_of(rule)]
    for row in range(len(effect.cell_of_row)):
        residual[row] += effect.shift[effect.cell_of_row[row]] * np.float32(not goes_right(rule, column[row]))


@kernel
def settle(rows: Rows, residual: Residual) -> None:
    flush_shifts(rows, residual)


@kernel
def _tally(
    effect: Effect, side: int, rule: int, data: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
) -> None:
    bins, residual, weights, noise_precision = data
    precision, total, column = effect.precision[side], effect.total[side], bins[feature_of(rule)]
    for cell in range(len(total)):
        precision[cell] = total[cell] = 0.0
    for row in range(len(effect.cell_of_row)):
        weight = np.float64(not goes_right(rule, column[row])) * (weights[row] if len(weights) else 1)
        precision[effect.cell_of_row[row]] += weight
        total[effect.cell_of_row[row]] += weight * residual[row]
    for cell in range(len(effect.own)):
        precision[cell] *= noise_precision[effect.group_of_cell[cell]]
        total[cell] *= noise_precision[effect.group_of_cell[cell]]


@kernel
def _evidence(effect: Effect, side: int) -> float:
    common, own = effect.deviation[COMMON] ** 2, effect.deviation[OWN_CELL] ** 2
    if len(effect.steps):
        return walk_evidence(effect, common, own)
    return independent_evidence(effect, side, common, own)


@inlined
def _move(
    effect: Effect, rules: Rules, data: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray], rng: np.ndarray
) -> np.int64:
    """Metropolis steps. Returns the side whose tallies are those of the rule that it ends with."""
    side = np.int64(_HELD)
    held = _evidence(effect, side)
    for move in range(_MOVES_PER_DEVIATION * (1 + (effect.median[OWN_CELL] > 0))):
        which, rule, its_side = move // _MOVES_PER_DEVIATION, effect.rule[0], side
        before = math.log(effect.deviation[which] / effect.median[which])
        after, log_prior_ratio = LOG_SPREAD * normal(rng), 0.0
        if move % _MOVES_PER_DEVIATION:
            after = before + after * _SHORTEST_STEP ** (uniform(rng) ** 2)
            log_prior_ratio = (before * before - after * after) / (2 * LOG_SPREAD**2)
        elif move == 0 and effect.n_usable:
            rule = np.uint32(any_rule(rules, rules.usable[below(rng, effect.n_usable)], rng))
            its_side = np.int64(_PROPOSED)
            _tally(effect, its_side, rule, data)
        earlier, effect.deviation[which] = effect.deviation[which], effect.median[which] * math.exp(after)
        proposed = _evidence(effect, its_side)
        if math.log(uniform(rng)) < proposed - held + log_prior_ratio:
            effect.rule[0], side, held = rule, its_side, proposed
        else:
            effect.deviation[which] = earlier
    for move in range(effect.n_scale_moves):
        kind, group = move % 2, below(rng, len(effect.start))
        earlier, before = effect.scales[kind, group], math.log(effect.scales[kind, group])
        after = before + SCALE_SPREAD * normal(rng) * _SHORTEST_STEP ** (uniform(rng) ** 2)
        effect.scales[kind, group] = math.exp(after)
        proposed = _evidence(effect, side)
        if math.log(uniform(rng)) < proposed - held + (before * before - after * after) / (
            2 * SCALE_SPREAD**2
        ):
            held = proposed
        else:
            effect.scales[kind, group] = earlier
    return side


@kernel
def update_effect(
    effect: Effect,
    rules: Rules,
    data: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    rng: np.ndarray,
    values_only: bool,
) -> None:
    """``data`` holds the bins, the residual, the weights if any, and the noise's precision.

    The residual must be settled before, and again after.
    """
    side, with_start = np.int64(_HELD), len(effect.steps) > 0
    add_effect(effect, data[0], data[1], np.float64(1), with_start)
    _tally(effect, side, effect.rule[0], data)
    if not values_only:
        side = _move(effect, rules, data, rng)
    common, own = effect.deviation[COMMON] ** 2, effect.deviation[OWN_CELL] ** 2
    if len(effect.steps):
        draw_from_the_prior(effect, common, own, rng)
        _evidence(effect, side)
        add_smoothed(effect, common, own)
    else:
        draw_independent(effect, side, common, own, rng)
    add_effect(effect, data[0], data[1], np.float64(-1), with_start)
