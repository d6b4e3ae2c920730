"""Allocating a chain's state, and putting it at a position."""

import numpy as np

from .covariance import CAP, FLOOR
from .grid import nearest_rules
from .planting import plant, rebuild_residual
from .position import Position, prior_variances
from .prior import split_chance
from .problem import Problem
from .state import FOREST, N_PARTS, OWN, SHARED, Covariance, Leaves, Noise, Residual, State, Trees, Urn
from .tiles import LANES, aligned
from .trees import MAX_LEAVES, NODE


def _forests(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The forests, and their stacks of free slots: enough for every tree at its largest, and a draft."""
    design = problem.design
    n_own_forests = design.n_groups if design.n_own else 0
    forests = np.zeros(n_own_forests + bool(design.n_shared), FOREST)
    own, shared = forests[:n_own_forests], forests[n_own_forests:]
    own["part"], own["first_group"] = OWN, np.arange(n_own_forests)
    own["end_group"] = own["first_group"] + 1
    own["first_tree"], own["end_tree"] = own["first_group"] * design.n_own, own["end_group"] * design.n_own
    shared["part"], shared["end_group"] = SHARED, design.n_groups
    shared["first_tree"] = n_own_forests * design.n_own
    shared["end_tree"] = shared["first_tree"] + design.n_shared
    n_own_slots, n_shared_slots = (design.n_own + 1) * MAX_LEAVES, (design.n_shared + 1) * MAX_LEAVES
    own["n_free"], shared["n_free"] = n_own_slots, n_shared_slots
    # Low slots are used first, so most of the pool's memory is never touched.
    free = np.zeros((len(forests), max(n_own_slots, n_shared_slots)), np.uint16)
    free[:n_own_forests, :n_own_slots] = np.arange(n_own_slots)[::-1]
    free[n_own_forests:, :n_shared_slots] = n_own_slots + np.arange(n_shared_slots)[::-1]
    return forests, free


def _trees(problem: Problem, position: Position, n_forests: int) -> Trees:
    n_trees, width = position.rule.shape
    nodes = np.zeros((n_trees, MAX_LEAVES), NODE)
    nodes["source"][:, :width] = position.source
    splits = np.nonzero((np.arange(width) > 0) & (np.arange(width) < position.n_leaves[:, None]))
    nodes["rule"][splits] = nearest_rules(
        problem.grid, problem.rules, position.rule[splits], position.threshold[splits]
    )
    return Trees(
        nodes,
        position.n_leaves.copy(),
        np.full(n_trees, -1),
        np.zeros(MAX_LEAVES, NODE),
        split_chance(problem.design.prior),
        problem.design.prior.empty_leaves,
        np.zeros((n_forests, 4, 2), np.int64),
    )


def _covariance(problem: Problem, position: Position, ratio: float) -> Covariance:
    design, expected = problem.design, prior_variances(problem)
    n_groups = design.n_groups
    level = np.repeat(expected, [n_groups, 1, 1], axis=1)
    if design.n_shared or design.prior.linear:
        rescale = np.array([ratio**2, ratio**2, 1.0])
        typical = np.clip(position.typical * rescale, FLOOR[:, None] * expected, CAP * expected)
        variance = position.variance * np.repeat(rescale, [n_groups, 1, 1])
        variance = np.clip(variance, FLOOR.min() * level / 10, CAP * level)
    else:
        typical, variance, expected = expected, level, np.zeros_like(expected)
    return Covariance(
        variance,
        position.loading.copy(),
        typical,
        expected,
        np.zeros((N_PARTS, n_groups)),
        np.zeros((N_PARTS, n_groups + 1)),
        np.zeros((N_PARTS, n_groups)),
        *np.zeros((3, n_groups)),
    )


def start_state(problem: Problem, position: Position, seed: int) -> State:
    design, rows, terms = problem.design, problem.rows, problem.terms
    n_groups = design.n_groups
    forests, free = _forests(problem)
    n_slots = (design.n_own + design.n_shared + 2) * MAX_LEAVES
    ratio = position.scale[1] / problem.scale.width
    coefficients = position.slopes[terms.feature] * ratio
    if len(coefficients):
        coefficients[1:] /= terms.inverse_width[1:, None]
        coefficients[0] = (
            position.intercept * ratio + (position.scale[0] - problem.scale.centre) / problem.scale.width
        )
    precision = np.where(problem.noise_is_fixed, problem.reference_noise**-2.0, position.precision / ratio**2)
    size, n_rows, total, value = np.empty((4, n_slots, n_groups))
    sums = np.zeros(n_groups), np.zeros(n_groups), np.zeros(n_groups), np.zeros(n_groups)
    state = State(
        rows,
        problem.rules,
        forests,
        _trees(problem, position, len(forests)),
        Leaves(aligned((n_slots, len(rows.present)), np.int64), size, n_rows, total, value, free),
        Residual(
            aligned(len(rows.target), np.float32),
            *sums,
            np.zeros(2 * MAX_LEAVES, np.uint16),
            np.zeros((n_groups, 2 * MAX_LEAVES), np.float32),
            np.zeros(2 * MAX_LEAVES, np.uint16),
            aligned(2 * MAX_LEAVES * LANES, np.float32, 0),
            aligned(len(rows.target) if len(coefficients) else 0, np.float32),
        ),
        Urn(np.empty_like(free), np.zeros((len(forests), len(rows.bins)), np.uint16)),
        _covariance(problem, position, ratio),
        Noise(precision, problem.noise_prior_squares),
        coefficients,
        np.array([seed], np.uint64),
    )
    plant(state, position.own_values * ratio, position.shared_values * ratio)
    rebuild_residual(state)
    return state
