"""A chain's random effects: starting them, giving each its turn, and keeping their draws."""

import math
from typing import NamedTuple

import numpy as np

from ..data.binning import EVERY_BIN, Rules, feature_of, goes_right, nearest_rules, pack, threshold_of, unpack
from ..data.levels import Levels, cluster_levels
from ..data.rows import Rows
from ..jit import inlined, kernel
from ..model.forest import INTERCEPT
from ..model.prior import signal_variance
from ..model.random_effects import (
    COMMON,
    LOG_SPREAD,
    OWN_CELL,
    SCALE_SPREAD,
    Effect,
    EffectDraws,
    add_smoothed,
    draw_from_the_prior,
    draw_independent,
    factor_medians,
    independent_evidence,
    prior_medians,
    walk_evidence,
)
from ..model.split_prior import any_rule
from ..random_numbers import below, normal, uniform
from ..simd.residual import Residual, flush_shifts
from .checkpoint import Checkpoint, unit_ratio
from .state import State
from .training_set import TrainingSet

_SHORTEST_STEP = 0.01  # of a deviation's logarithm, which many levels pin down closely; the longest is 1
_HELD, _PROPOSED = 0, 1
_MOVES_PER_DEVIATION = 3  # one from its prior, and the others nearby


# A random effect's turn: its rule and deviations with the values integrated out, then the values. These
# kernels run between sweeps, so a model without random effects never compiles them.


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


_EVERY_ROW = pack(0, 0, EVERY_BIN)
_RULES_PER_TURN = 2  # with all of the clusters' effects they would cost more than the trees
_RESTORING_ROUNDS = 2
_SCALE_MOVES = 4
_SWEEPS_PER_WALK = 4  # if only periods have effects; each turn draws them afresh, and costs about a sweep
_TURNS_WHILE_BURNING = 60  # at least; a factor's effects settle much sooner than the trees
# From twice as many people on, a turn costs several sweeps. So burn-in judges the deviations by about so
# many of them, and makes only one in _THINNING of its turns; drawing makes as few of the moves.
_MANY_LEVELS, _THINNING = 5000, 4
_FURTHEST = 1e4  # a deviation's ratio to its prior median, at the start
_UNWEIGHTED = np.zeros(0, np.float32)


class FactorDraws(NamedTuple):
    deviation: np.ndarray  # (2, draw)
    scales: np.ndarray  # (2, group, draw)
    common: np.ndarray  # (level, draw) float32
    own: np.ndarray  # (cell, draw) float32


def _effect(levels: Levels, n_groups: int, deviation: np.ndarray, median: np.ndarray) -> Effect:
    n_levels, n_cells = len(levels.first_cell) - 1, len(levels.group_of_cell)
    n_gains = n_cells + n_levels + n_groups + 1 if len(levels.steps) else 0
    return Effect(
        *levels[:3],
        levels.steps,
        np.array([_EVERY_ROW], np.uint32),
        0,
        np.clip(deviation, median / _FURTHEST, median * _FURTHEST),
        median,
        np.ones((2, n_groups)),
        0,
        1,
        np.zeros(n_levels),
        np.zeros(n_cells),
        np.zeros(n_groups),
        np.zeros((2, n_groups)),
        np.zeros(n_cells + 1, np.float32),
        np.zeros((2, n_cells + 1)),
        np.zeros((2, n_cells + 1)),
        np.zeros((n_gains, n_groups + 1)),
    )


def _stride(effect: Effect) -> int:
    """0 unless its levels are many."""
    n_levels = 0 if len(effect.steps) else len(effect.common)
    return n_levels // _MANY_LEVELS if n_levels >= 2 * _MANY_LEVELS else 0


def _kept(effect: Effect) -> FactorDraws:
    return FactorDraws(effect.deviation, effect.scales, effect.common, effect.own)


class ChainEffects:
    """They change the state's residual, and a walk its intercepts too."""

    def __init__(self, training: TrainingSet, state: State, checkpoint: Checkpoint, n_draws: int) -> None:
        design, self._training, self._state, self._n_turns = training.design, training, state, 0
        ratio, clusters = unit_ratio(checkpoint, training), training.cluster_sizes
        self.of_clusters = []
        if design.n_effects:
            rules = nearest_rules(
                training.binning, training.rules, checkpoint.effect_rule, checkpoint.effect_threshold
            )
            levels, deviations = cluster_levels(clusters), checkpoint.effect_deviation * ratio
            for at, median in enumerate(prior_medians(design)):
                effect = _effect(
                    levels, design.n_groups, np.array([deviations[at], 0]), np.array([median, 0])
                )
                effect.rule[0] = rules[at] if at else _EVERY_ROW
                self.of_clusters.append(effect._replace(n_usable=training.n_usable_within * (at > 0)))
        self.of_factors = []
        for at, (levels, medians) in enumerate(zip(training.levels, factor_medians(design), strict=True)):
            is_known = at < len(checkpoint.factor_deviation)  # the periods of calls come with the second one
            deviation = checkpoint.factor_deviation[at] * ratio if is_known else medians
            effect = _effect(levels, design.n_groups, deviation, medians)
            effect.start_prior[1] = signal_variance(design.prior)
            if not len(levels.steps):
                scales = np.clip(checkpoint.person_scales, 1 / _FURTHEST, _FURTHEST)
                effect = effect._replace(scales=np.ascontiguousarray(scales), n_scale_moves=_SCALE_MOVES)
            has_intercepts = len(levels.steps) and len(state.coefficients)
            self.of_factors.append(effect._replace(start=state.coefficients[0]) if has_intercepts else effect)
        self.cluster_draws = EffectDraws(
            np.empty((design.n_effects, n_draws), np.uint32),
            np.empty((design.n_effects, n_draws), np.float32),
            np.empty((len(clusters), design.n_effects, n_draws), np.float32),
        )
        self.factor_draws = [
            FactorDraws(*(np.empty((*part.shape, n_draws), np.float32) for part in _kept(each)))
            for each in self.of_factors
        ]
        # One period has nothing to learn, and its start would only repeat the intercepts.
        self._learned = [each for each in self.of_factors if len(each.steps) != 1]
        self._rng = np.random.default_rng(int(state.rng[0]))

    def __bool__(self) -> bool:
        """Whether there is anything to update."""
        return bool(self.of_clusters or self._learned)

    def sweeps_per_turn(self, n_burn: int) -> tuple[int, int]:
        """While burning in, and while drawing."""
        if self.of_clusters:
            return 1, 1
        thinning = _THINNING if any(map(_stride, self._learned)) else 1
        least = _SWEEPS_PER_WALK if all(len(each.steps) for each in self._learned) else 1
        return max(n_burn * thinning // _TURNS_WHILE_BURNING, least), least

    def update(self, only_walks: bool = False, is_burning: bool = False) -> None:
        intercept, with_rules = self.of_clusters[:1], self.of_clusters[1:]
        first, self._n_turns = self._n_turns * _RULES_PER_TURN, self._n_turns + 1
        turns = range(first, first + min(_RULES_PER_TURN, len(with_rules)))
        steps = [
            (each, False) for each in (*intercept, *(with_rules[turn % len(with_rules)] for turn in turns))
        ]
        for effect in self._learned:
            if is_burning or not _stride(effect):
                steps.append((effect._replace(stride=_stride(effect) or 1), False))
            else:
                steps.append((effect, self._n_turns % _THINNING > 0))
        self._update([step for step in steps if len(step[0].steps) or not only_walks])

    def restore(self) -> None:
        """Levels come and go, so a checkpoint has no values for them. They are drawn given all the rest."""
        walks_first = sorted([*self.of_clusters, *self._learned], key=lambda each: not len(each.steps))
        self._update([(effect, True) for effect in walks_first * _RESTORING_ROUNDS])

    def _update(self, steps: list[tuple[Effect, bool]]) -> None:
        """Each effect comes with whether only its values are drawn."""
        if not steps:
            return
        state = self._state
        weights = _UNWEIGHTED if state.rows.weights is None else state.rows.weights
        data = state.rows.bins, state.residual.stored, weights, state.noise.precision
        for effect, values_only in steps:
            if len(effect.steps) and len(state.coefficients):
                parts, groups = state.covariance.parts, state.covariance.groups
                effect.start_prior[0] = (
                    groups["loading"][INTERCEPT] * parts["common_variance"][INTERCEPT] ** 0.5
                )
                effect.start_prior[1] = groups["own_variance"][INTERCEPT]
            update_effect(effect, state.rules, data, state.rng, values_only)
        settle(state.rows, state.residual)

    def take_from_residual(self) -> None:
        """After it was rebuilt from the trees and the linear part."""
        state = self._state
        for effect in (*self.of_clusters, *self._learned):
            add_effect(effect, state.rows.bins, state.residual.stored, -1.0, not len(state.coefficients))
        if self:
            settle(state.rows, state.residual)

    def record(self, draws: slice) -> None:
        for at, effect in enumerate(self.of_clusters):
            self.cluster_draws.rule[at, draws] = effect.rule[0]
            self.cluster_draws.deviation[at, draws] = effect.deviation[COMMON]
            self.cluster_draws.values[:, at, draws] = effect.common[:, None]
        for effect, kept in zip(self.of_factors, self.factor_draws, strict=True):
            for stored, values in zip(kept, _kept(effect), strict=True):
                stored[..., draws] = values[..., None]
            if not len(self._state.coefficients):
                kept.own[:, draws] += effect.start[effect.group_of_cell, None]
            deviation = kept.deviation
            if len(effect.steps) == 1:
                deviation[:, draws] = self._rng.lognormal(0, LOG_SPREAD, deviation[:, draws].shape)
                deviation[:, draws] *= effect.median[:, None]

    def added_to(self, checkpoint: Checkpoint) -> Checkpoint:
        rule = np.array([each.rule[0] for each in self.of_clusters], np.uint32)
        rule[unpack(rule)[2] == EVERY_BIN] = 0
        people = [each.scales for each in self.of_factors if not len(each.steps)]
        return checkpoint._replace(
            person_scales=people[0] if people else np.zeros((2, 0)),
            effect_rule=rule,
            effect_threshold=threshold_of(self._training.binning, rule),
            effect_deviation=np.array([each.deviation[COMMON] for each in self.of_clusters]),
            factor_deviation=np.reshape([each.deviation for each in self.of_factors], (-1, 2)),
        )
