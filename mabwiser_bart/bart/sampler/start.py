"""Allocating a chain's state, and putting it at a checkpoint."""

import numpy as np

from ..data.binning import nearest_rules
from ..data.tiles import aligned
from ..model.forest import FOREST, N_PARTS, OWN, SHARED
from ..model.leaf_prior import CAP, FLOOR, GROUP, PART, Covariance, own_scale_priors, prior_means
from ..model.split_prior import SplitCounts
from ..model.tree import MAX_LEAVES, NODE
from ..model.tree_prior import split_chance
from ..simd.intrinsics import LANES
from ..simd.partition import Leaves
from ..simd.residual import Residual
from .checkpoint import Checkpoint
from .moves import MOVES
from .restore import rebuild_residual, restore_trees
from .state import State, Trees
from .training_set import TrainingSet


def _forests(training: TrainingSet) -> tuple[np.ndarray, np.ndarray]:
    """The forests, and their stacks of free slots: enough for every tree at its largest, and a draft."""
    design = training.design
    n_own_forests = design.n_groups if design.n_own else 0
    forests = np.zeros(n_own_forests + bool(design.n_shared), FOREST)
    own, shared = forests[:n_own_forests], forests[n_own_forests:]
    own["part"], own["first_group"] = OWN, np.arange(n_own_forests)
    own["end_group"] = own["first_group"] + 1
    own["first_tree"], own["end_tree"] = own["first_group"] * design.n_own, own["end_group"] * design.n_own
    shared["part"], shared["end_group"] = SHARED, design.n_groups
    shared["first_tree"] = n_own_forests * design.n_own
    shared["end_tree"] = shared["first_tree"] + design.n_shared
    own["n_usable"], shared["n_usable"] = training.n_usable_within, len(training.rules.usable)
    n_own_slots, n_shared_slots = (design.n_own + 1) * MAX_LEAVES, (design.n_shared + 1) * MAX_LEAVES
    own["n_free"], shared["n_free"] = n_own_slots, n_shared_slots
    # Low slots are used first, so most of the pool's memory is never touched.
    free = np.zeros((len(forests), max(n_own_slots, n_shared_slots)), np.uint16)
    free[:n_own_forests, :n_own_slots] = np.arange(n_own_slots)[::-1]
    free[n_own_forests:, :n_shared_slots] = n_own_slots + np.arange(n_shared_slots)[::-1]
    return forests, free


def _trees(training: TrainingSet, checkpoint: Checkpoint, n_forests: int) -> Trees:
    n_trees, width = checkpoint.rule.shape
    nodes = np.zeros((n_trees, MAX_LEAVES), NODE)
    nodes["source"][:, :width] = checkpoint.source
    splits = np.nonzero((np.arange(width) > 0) & (np.arange(width) < checkpoint.n_leaves[:, None]))
    nodes["rule"][splits] = nearest_rules(
        training.binning, training.rules, checkpoint.rule[splits], checkpoint.threshold[splits]
    )
    return Trees(
        nodes,
        checkpoint.n_leaves.copy(),
        np.full(n_trees, -1),
        np.zeros(MAX_LEAVES, NODE),
        split_chance(training.design.prior),
        training.design.prior.empty_leaves,
        np.zeros((n_forests, len(MOVES), 2), np.int64),
    )


def _covariance(training: TrainingSet, checkpoint: Checkpoint, ratio: float) -> Covariance:
    """``ratio`` converts the checkpoint's units. Plain BART has fixed variances."""
    design, means = training.design, prior_means(training.design, len(training.terms.feature))
    parts, groups = np.zeros(N_PARTS, PART), np.zeros((N_PARTS, design.n_groups), GROUP)
    parts["own_shape"], parts["own_floor"] = own_scale_priors(design)
    parts["is_learned"], groups["loading"] = design.is_hierarchical & (means.own > 0), checkpoint.loading

    def carried(value: np.ndarray, mean: np.ndarray, floor: np.ndarray) -> np.ndarray:
        return np.clip(value, floor, CAP * mean) if design.is_hierarchical else mean

    for kind, mean, units in zip(means._fields, means, (ratio**2, ratio**2, 1.0), strict=True):
        parts[f"{kind}_prior_mean"], floor = mean, parts["own_floor"] if kind == "own" else FLOOR
        parts[f"{kind}_scale"] = carried(getattr(checkpoint, f"{kind}_scale") * units, mean, floor * mean)
        holder, mean = (groups, mean[:, None]) if kind == "own" else (parts, mean)
        variance = getattr(checkpoint, f"{kind}_variance") * units
        holder[f"{kind}_variance"] = carried(variance, mean, floor.min() * mean / 10)
    return Covariance(parts, groups, *np.zeros((3, design.n_groups)))


def start_state(training: TrainingSet, checkpoint: Checkpoint, seed: int) -> State:
    design, rows, terms = training.design, training.rows, training.terms
    n_groups = design.n_groups
    forests, free = _forests(training)
    n_slots = (design.n_own + design.n_shared + 2) * MAX_LEAVES
    ratio = checkpoint.scale[1] / training.likelihood.scale.width
    coefficients = checkpoint.slopes[terms.feature] * ratio
    if len(coefficients):
        coefficients[1:] /= terms.inverse_width[1:, None]
        coefficients[0] = (
            checkpoint.intercept * ratio
            + (checkpoint.scale[0] - training.likelihood.scale.centre) / training.likelihood.scale.width
        )
    size, n_rows, weight, total, value = np.zeros((5, n_slots, n_groups))
    common, evidence, earlier = np.zeros((3, n_slots))
    weight = n_rows if rows.weights is None else weight
    sums = np.zeros(n_groups), np.zeros(n_groups), np.zeros(n_groups), np.zeros(n_groups)
    state = State(
        rows,
        training.rules,
        forests,
        _trees(training, checkpoint, len(forests)),
        Leaves(
            aligned((n_slots, len(rows.present)), np.int64),
            size,
            n_rows,
            weight,
            total,
            value,
            common,
            evidence,
            earlier,
            aligned(2 * LANES, np.float32, 0),
            free,
        ),
        Residual(
            aligned(len(rows.target), np.float32),
            *sums,
            np.zeros(2 * MAX_LEAVES, np.uint16),
            np.zeros((n_groups, 2 * MAX_LEAVES), np.float32),
            np.zeros(2 * MAX_LEAVES, np.uint16),
            aligned(2 * MAX_LEAVES * LANES, np.float32, 0),
            aligned(len(rows.target) if design.is_hierarchical else 0, np.float32),
        ),
        SplitCounts(np.empty_like(free), np.zeros((len(forests), len(rows.bins)), np.uint16)),
        _covariance(training, checkpoint, ratio),
        training.noise_prior.state(checkpoint.precision / ratio**2),
        coefficients,
        np.zeros(len(coefficients)),
        np.array([seed], np.uint64),
    )
    restore_trees(state, checkpoint.own_values * ratio, checkpoint.shared_values * ratio)
    rebuild_residual(state)
    return state
