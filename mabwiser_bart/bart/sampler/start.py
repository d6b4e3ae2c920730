"""Allocating a chain's state, and restoring its forests on its rows: at the start, and to shed rounding."""

import numpy as np

from ..data.binning import EVERY_BIN, nearest_rules, width_of
from ..data.rows import TERMS_TOGETHER, aligned
from ..jit import inlined, kernel, signed
from ..model.forest import FOREST, INTERCEPT, N_PARTS, OWN, SHARED, Forest, forest_at
from ..model.leaf_prior import CAP, FLOOR, GROUP, PART, Covariance, has_heavy_levels, own_priors, prior_means
from ..model.likelihood import NoisePrior
from ..model.split_prior import SplitCounts, count_split
from ..model.tree import MAX_LEAVES, NODE, add_split, split_chance
from ..simd.intrinsics import LANES, WORDS
from ..simd.references import by_reference
from ..simd.residual import Leaves, Residual, flush_shifts, queue_shift, shift_and_tally, split_rows
from .checkpoint import Checkpoint, unit_ratio
from .linear_update import add_terms, block_of_terms
from .moves import MOVES
from .state import State, TermBlock, Trees
from .training_set import TrainingSet


@inlined
def _take_slot(state: State, forest: Forest) -> np.uint16:
    forest.stored.n_free -= 1
    return state.leaves.free[forest.number, forest.stored.n_free]


@inlined
def _restore_tree(state: State, forest: Forest, number: int, values: np.ndarray) -> None:
    """Replay a tree's splits, less those now ruled out. ``values`` is (leaf, forest's group)."""
    rows, leaves, tree = state.rows, state.leaves, state.trees.nodes[number]
    # Scratch: each given leaf's new number plus 1, or 0 if it has no rows.
    restored_as = state.residual.tally_slot
    root = _take_slot(state, forest)
    for word in range(rows.first_tile[forest.first_group] * WORDS, rows.first_tile[forest.end_group] * WORDS):
        leaves.mask[root, word] = rows.present[word]
    leaves.size[root, forest.first_group] = 0
    for group in range(forest.first_group, forest.end_group):
        leaves.n_rows[root, group] = rows.n_rows[group]
        leaves.weight[root, group] = rows.total_weight[group]
        leaves.size[root, forest.first_group] += rows.n_rows[group]
    tree[0].slot, tree[0].depth, restored_as[0] = root, 0, 1
    n_leaves = 1
    for node in range(1, state.trees.n_leaves[number]):
        source, rule = tree[node].source, tree[node].rule
        leaf = signed(restored_as[source]) - 1
        restored_as[node] = 0
        if leaf < 0:
            continue
        left, right = tree[leaf].slot, _take_slot(state, forest)
        both_have_rows = split_rows(rows, leaves, forest, rule, (left, left, right), rows.weights, None)
        if both_have_rows or (state.trees.may_be_empty and width_of(rule) != EVERY_BIN):
            add_split(tree, n_leaves, leaf, rule)
            count_split(state.split_counts, forest, rule)
            tree[n_leaves].slot = right
            n_leaves += 1
            restored_as[node] = n_leaves
            continue
        if leaves.size[right, forest.first_group] > 0:
            tree[leaf].slot, state.leaves.free[forest.number, forest.stored.n_free] = right, left
            restored_as[node], restored_as[source] = leaf + 1, 0
        forest.stored.n_free += 1
    for node in range(state.trees.n_leaves[number]):
        if restored_as[node]:
            for group in range(forest.first_group, forest.end_group):
                leaves.value[tree[restored_as[node] - 1].slot, group] = values[
                    node, group - forest.first_group
                ]
    state.trees.n_leaves[number] = n_leaves


@kernel
def restore_trees(chain: State, own_values: np.ndarray, shared_values: np.ndarray) -> None:
    """Give slots, rows and values to the trees that ``state.trees`` lists by rule and source."""
    state = by_reference(chain)
    for index in range(len(state.forests)):
        forest = forest_at(state.forests, index, False)
        for number in range(forest.stored.first_tree, forest.stored.end_tree):
            values = (
                own_values[number] if forest.part == OWN else shared_values[number - forest.stored.first_tree]
            )
            _restore_tree(state, forest, number, values)


@kernel
def rebuild_residual(chain: State) -> None:
    """Without the random effects."""
    state = by_reference(chain)
    residual, leaves = state.residual, state.leaves
    for row in range(len(residual.stored)):
        residual.stored[row] = state.rows.target[row]
    for index in range(len(state.forests)):
        forest = forest_at(state.forests, index, False)
        for number in range(forest.stored.first_tree, forest.stored.end_tree):
            for leaf in range(state.trees.n_leaves[number]):
                slot = state.trees.nodes[number, leaf].slot
                for group in range(forest.first_group, forest.end_group):
                    queue_shift(residual, leaves, leaf, slot, group, -leaves.value[slot, group])
                forest.stored.n_shifts += 1
            shift_and_tally(state.rows, residual, leaves, forest, 0)
    for first in range(0, len(state.coefficients), TERMS_TOGETHER):
        for group in range(len(state.rows.n_rows)):
            for term in block_of_terms(state, first):
                state.term_block.of_residual[group, term - first] = -state.coefficients[term, group]
            add_terms(state, group, first, np.bool_(True), np.bool_(False))
    flush_shifts(state.rows, residual)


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
    for name, values in own_priors(design)._asdict().items():
        parts[name] = values
    parts["is_learned"], groups["loading"] = design.is_hierarchical & (means.own > 0), checkpoint.loading

    def carried(value: np.ndarray, mean: np.ndarray, floor: np.ndarray, cap: np.ndarray) -> np.ndarray:
        """The last axis is that of the parts."""
        return np.clip(value, floor, cap * mean) if design.is_hierarchical else mean

    for kind, mean, units in zip(means._fields, means, (ratio**2, ratio**2, 1.0), strict=True):
        floor, cap = (parts["own_floor"], parts["own_cap"]) if kind == "own" else (FLOOR, np.array(CAP))
        scale, variance = (getattr(checkpoint, f"{kind}_{name}") * units for name in ("scale", "variance"))
        parts[f"{kind}_prior_mean"], parts[f"{kind}_scale"] = mean, carried(scale, mean, floor * mean, cap)
        holder = groups.T if kind == "own" else parts
        holder[f"{kind}_variance"] = carried(variance.T, mean, floor.min() * mean / 10, cap)
    return Covariance(parts, groups, *np.zeros((3, design.n_groups)))


def _start_at_outlying_levels(state: State, noise_prior: NoisePrior) -> None:
    """Move a group's intercept to its rows, if they lie further from the fit than from each other.

    Gibbs steps would take that distance for noise, and then have no reason to leave.
    """
    weight = np.maximum(state.rows.total_weight, 1e-300)
    mean = state.residual.total / weight
    variance = np.maximum(state.residual.squares / weight - mean**2, 0) + noise_prior.reference**2
    if (is_outlying := (mean**2 > variance) & (state.rows.n_rows > 1)).any():
        own_variance = state.covariance.groups["own_variance"][INTERCEPT]
        state.coefficients[0, is_outlying] += mean[is_outlying]
        own_variance[is_outlying] += mean[is_outlying] ** 2
        is_learned = is_outlying & ~noise_prior.is_fixed
        state.noise.precision[is_learned] = 1 / variance[is_learned]
        rebuild_residual(state)


def allocated_state(training: TrainingSet, checkpoint: Checkpoint, seed: int) -> State:
    """Its leaves have no rows yet, and it has no residual."""
    design, rows, terms = training.design, training.rows, training.terms
    n_groups = design.n_groups
    forests, free = _forests(training)
    n_slots = (design.n_own + design.n_shared + 2) * MAX_LEAVES
    ratio = unit_ratio(checkpoint, training)
    coefficients = checkpoint.slopes[terms.feature] * ratio
    if len(coefficients):
        coefficients[1:] = training.of_components(coefficients[1:] / terms.inverse_width[1:, None])
        coefficients[0] = (
            checkpoint.intercept * ratio
            + (checkpoint.scale[0] - training.likelihood.scale.centre) / training.likelihood.scale.width
        )
    size, n_rows, weight, total, value = np.zeros((5, n_slots, n_groups))
    common, evidence, earlier = np.zeros((3, n_slots))
    weight = n_rows if rows.weights is None else weight
    sums = np.zeros(n_groups), np.zeros(n_groups), np.zeros(n_groups), np.zeros(n_groups)
    return State(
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
        TermBlock(np.zeros((n_groups, TERMS_TOGETHER)), *np.zeros((2, n_groups, TERMS_TOGETHER), np.float32)),
        np.array([seed], np.uint64),
    )


def start_state(training: TrainingSet, checkpoint: Checkpoint, seed: int) -> State:
    state, ratio = allocated_state(training, checkpoint, seed), unit_ratio(checkpoint, training)
    restore_trees(state, checkpoint.own_values * ratio, checkpoint.shared_values * ratio)
    rebuild_residual(state)
    if len(state.coefficients) and has_heavy_levels(training.design):
        _start_at_outlying_levels(state, training.noise_prior)
    return state
