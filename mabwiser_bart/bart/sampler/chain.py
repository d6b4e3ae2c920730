"""Running one chain, in calls short enough to be interrupted."""

import math
import threading
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..data.levels import PADDING, Levels, factor_levels
from ..data.rows import group_of_places, taken_rows
from ..model.random_effects import EffectDraws
from ..model.split_prior import split_concentration
from .checkpoint import Checkpoint, checkpoint_of, initial_checkpoint
from .effects import ChainEffects, FactorDraws
from .recording import Draws, empty_recorder, recorded, with_room
from .start import allocated_state, rebuild_residual, start_state
from .sweep import Sweep, run_sweeps
from .training_set import TrainingSet

_FEWEST_ROWS, _MOST_THINNING = 30_000, 4  # on fewer rows, or a smaller part, chains missed weak effects
_ROWS_TOGETHER = 32  # of one person, or of a few
_REBUILD_EVERY = 250  # sweeps
# Sweeps without the effects of clusters or people, which would take the features' trend and keep it long.
_SWEEPS_WITHOUT_EFFECTS = 10
_TERMS_PER_SWEEP = 500  # on average; past this the linear part would cost several times what the trees do
# Fast moves per tree. More of them speed up mixing, but hardly the way to the posterior.
_MOVES_BURNING, _MOVES_DRAWING = 1, 4
_FEATURES_PER_MOVE = 200  # while searching; with fewer moves, some chains never try the feature that matters
_MOVES_IN_A_SHORT_RUN, _SHORT_RUN = 2, 50  # draws; short runs come often, and their time counts most
_BURN_ON_ALL_ROWS = 1 / 8
_WORK_PER_CALL = 5e8  # about a tenth of a second


# A part of a large training set, on which a new chain does most of its burn-in. Burn-in is a search for
# splits, which takes as many sweeps on a quarter of the rows as on all of them.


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


class Stop(threading.Event):
    """Tells threads to give up. A worker process gets one that is never set; joblib ends those itself."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Stop, ()


class ChainPlan(NamedTuple):
    n_burn: int
    n_draws: int
    seed: int
    start: Checkpoint | None = None
    keep_checkpoint: bool = False
    has_fast_moves: bool = False
    thinning: int = 1  # it burns in on one row in so many, and then briefly on all


class Chain(NamedTuple):
    draws: Draws
    move_counts: np.ndarray  # (forest, move, 2) proposed and accepted while drawing
    checkpoint: Checkpoint | None
    effects: EffectDraws
    factors: list[FactorDraws]


def sweep_work(training: TrainingSet) -> float:
    """A sweep's cost in row visits, where a tree's fixed cost counts as 1,500."""
    design = training.design
    n_passes = design.n_own + design.n_shared + len(training.terms.feature)
    of_effects = 30 * training.cluster_sizes.sum() + 500 * len(training.cluster_sizes)
    of_effects += sum(10 * len(each.cell_of_row) + 100 * len(each.group_of_cell) for each in training.levels)
    return n_passes * (len(training.rows.target) + 1500.0 * design.n_groups) + float(of_effects)


def _n_moves(plan: ChainPlan, keep: bool, n_searched: int = 0) -> int | None:
    if not plan.has_fast_moves:
        return None
    if not keep:
        return min(_MOVES_BURNING + n_searched // _FEATURES_PER_MOVE, _MOVES_DRAWING)
    return _MOVES_IN_A_SHORT_RUN if plan.n_draws < _SHORT_RUN else _MOVES_DRAWING


def _linear_chance(training: TrainingSet) -> float | None:
    return _TERMS_PER_SWEEP / max(len(training.terms.feature), 1) if training.design.is_hierarchical else None


def _load_sweeps(training: TrainingSet, plan: ChainPlan) -> None:
    """If they must be compiled, that takes longest, and other kernels can be compiled meanwhile."""
    state = allocated_state(training, initial_checkpoint(training), plan.seed)
    sweep = Sweep(math.inf, _linear_chance(training), _n_moves(plan, False))
    run_sweeps(state, empty_recorder(state, 0), 0, sweep, False)


def _after_thinned_burn_in(training: TrainingSet, plan: ChainPlan, stop: Stop) -> ChainPlan:
    first = plan._replace(n_draws=0, seed=plan.seed // 2, keep_checkpoint=True, thinning=1)
    start = run_chain(thinned(training, plan.thinning, plan.seed), first, stop).checkpoint
    return plan._replace(start=start, n_burn=math.ceil(plan.n_burn * _BURN_ON_ALL_ROWS))


def run_chain(training: TrainingSet, plan: ChainPlan, stop: Stop) -> Chain:
    if not run_sweeps.overloads:  # listing the signatures would hash the state's whole type
        _load_sweeps(training, plan)
    whole_burn = plan.n_burn
    if plan.thinning > 1:
        plan = _after_thinned_burn_in(training, plan, stop)
    start = plan.start or initial_checkpoint(training)
    state = start_state(training, start, plan.seed)
    effects = ChainEffects(training, state, start, plan.n_draws)
    if plan.start:
        effects.restore()
    recorder = empty_recorder(state, plan.n_draws)
    # From stumps, the Dirichlet would lock onto whichever features came first; it joins halfway through.
    n_uniform = 0 if plan.start else plan.n_burn // 2
    n_without_effects = min(_SWEEPS_WITHOUT_EFFECTS, n_uniform)
    per_turn = effects.sweeps_per_turn(whole_burn)
    n_sweeps, per_call = plan.n_burn + plan.n_draws, math.ceil(_WORK_PER_CALL / sweep_work(training))
    done, linear_chance = 0, _linear_chance(training)
    while done < n_sweeps:
        if stop.is_set():
            raise KeyboardInterrupt
        keep = done >= plan.n_burn
        if done == plan.n_burn:
            state.trees.move_counts[:] = 0
            recorder = with_room(recorder, state)
        ends = (
            done + per_turn[keep] if effects else n_sweeps,
            n_uniform,
            plan.n_burn,
            n_sweeps,
            done + per_call,
            (done // _REBUILD_EVERY + 1) * _REBUILD_EVERY,
        )
        wanted = min(end for end in ends if end > done) - done
        if done < n_uniform:
            sweep = Sweep(math.inf, linear_chance, _n_moves(plan, keep, len(training.rules.usable)), True)
        else:
            sweep = Sweep(split_concentration(training.design.prior), linear_chance, _n_moves(plan, keep))
        if effects:
            effects.update(only_walks=done < n_without_effects, is_burning=not keep)
        n_ran = run_sweeps(state, recorder, wanted, sweep, keep)
        if keep:
            effects.record(slice(done - plan.n_burn, done - plan.n_burn + n_ran))
        done += n_ran
        if n_ran < wanted:
            recorder = with_room(recorder, state)
        elif done % _REBUILD_EVERY == 0:
            rebuild_residual(state)
            effects.take_from_residual()
    checkpoint = effects.added_to(checkpoint_of(state, training)) if plan.keep_checkpoint else None
    return Chain(
        recorded(recorder), state.trees.move_counts, checkpoint, effects.cluster_draws, effects.factor_draws
    )
