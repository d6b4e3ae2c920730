"""A random effect's turn: its rule and deviation with the values integrated out, then the values."""

import math

import numpy as np

from ..data.split_rules import feature_of, goes_right
from ..jit import inlined
from ..model.random_effects import LOG_SPREAD, effect_evidence
from ..model.split_prior import any_rule
from ..random_numbers import below, normal, uniform
from .state import State

_RULES_PER_SWEEP = 2.0  # on average; with all of them the effects would cost more than the trees
_STEP = 0.3  # of the logarithm of a deviation
_HELD, _PROPOSED = 0, 1


@inlined
def add_effect(state: State, effect: int, factor: float) -> None:
    """To the residual."""
    effects, residual, rule = state.effects, state.residual.stored, state.effects.rule[effect]
    column = state.rows.bins[feature_of(rule)]
    for cluster in range(effects.values.shape[1]):
        amount = np.float32(factor * effects.values[effect, cluster])
        for row in range(effects.first_row[cluster], effects.first_row[cluster + 1]):
            residual[row] += amount * np.float32(not goes_right(rule, column[row]))


@inlined
def _tally(state: State, rule: int, side: int, weights: np.ndarray | None) -> None:
    effects, residual, column = state.effects, state.residual.stored, state.rows.bins[feature_of(rule)]
    for cluster in range(effects.values.shape[1]):
        weight = total = 0.0
        for row in range(effects.first_row[cluster], effects.first_row[cluster + 1]):
            share = np.float64(not goes_right(rule, column[row]))
            if weights is not None:
                share *= weights[row]
            weight += share
            total += share * residual[row]
        effects.weight[side, cluster], effects.total[side, cluster] = weight, total


@inlined
def _evidence(state: State, side: int, deviation: float) -> float:
    effects = state.effects
    return effect_evidence(effects.weight[side], effects.total[side], state.noise.precision[0], deviation)


@inlined
def _move(state: State, effect: int) -> int:
    """Metropolis steps: a rule and a deviation from their prior, then a nearby deviation. Returns the side
    whose tallies are those of the rule that it ends with."""
    effects, rng, side = state.effects, state.rng, _HELD
    held, median = _evidence(state, _HELD, effects.deviation[effect]), effects.median[effect]
    if effect and effects.n_usable:
        rule = any_rule(state.rules, state.rules.usable[below(rng, effects.n_usable)], rng)
        deviation = median * math.exp(LOG_SPREAD * normal(rng))
        _tally(state, rule, _PROPOSED, state.rows.weights)
        proposed = _evidence(state, _PROPOSED, deviation)
        if math.log(uniform(rng)) < proposed - held:
            effects.rule[effect], effects.deviation[effect], side, held = rule, deviation, _PROPOSED, proposed
    before = math.log(effects.deviation[effect] / median)
    after = before + _STEP * normal(rng)
    gain = _evidence(state, side, median * math.exp(after)) - held
    if math.log(uniform(rng)) < gain + (before * before - after * after) / (2 * LOG_SPREAD**2):
        effects.deviation[effect] = median * math.exp(after)
    return side


@inlined
def draw_effects(state: State, values_only: bool) -> None:
    """The residual must be settled before, and again after."""
    effects, precision = state.effects, state.noise.precision[0]
    for effect in range(len(effects.rule)):
        if effect and not values_only and uniform(state.rng) * (len(effects.rule) - 1) > _RULES_PER_SWEEP:
            continue
        add_effect(state, effect, 1.0)
        _tally(state, effects.rule[effect], _HELD, state.rows.weights)
        side = _HELD if values_only else _move(state, effect)
        prior_precision = 1 / effects.deviation[effect] ** 2
        for cluster in range(effects.values.shape[1]):
            variance = 1 / (prior_precision + precision * effects.weight[side, cluster])
            mean = variance * precision * effects.total[side, cluster]
            effects.values[effect, cluster] = mean + math.sqrt(variance) * normal(state.rng)
        add_effect(state, effect, -1.0)
