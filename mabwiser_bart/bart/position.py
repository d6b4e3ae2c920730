"""Where a chain stands, in a form that can start another chain on other rows, bins and groups."""

from typing import NamedTuple

import numpy as np

from .grid import threshold_of
from .prior import signal_variance
from .problem import Problem
from .state import INTERCEPT, N_PARTS, OWN, SHARED, SLOPE, State
from .tiles import TILE

LOADING_VARIANCE = 1.0


class Position(NamedTuple):
    """Trees are numbered as in a chain. Values are in the units of ``scale``."""

    scale: np.ndarray  # centre and width
    n_leaves: np.ndarray  # (tree,) uint8
    rule: np.ndarray  # (tree, leaf) uint32
    threshold: np.ndarray  # (tree, leaf)
    source: np.ndarray  # (tree, leaf) uint8
    own_values: np.ndarray  # (own tree, leaf, 1)
    shared_values: np.ndarray  # (shared tree, leaf, group)
    slopes: np.ndarray  # (feature, group) for a unit of the feature
    intercept: np.ndarray  # (group,)
    variance: np.ndarray  # these three as in Covariance
    loading: np.ndarray
    typical: np.ndarray
    precision: np.ndarray  # (group,) of the noise


def prior_variances(problem: Problem) -> np.ndarray:
    """(part, kind): what the prior expects of a value's own part, common part and loadings; 0 if absent."""
    design, n_terms = problem.design, len(problem.terms.feature)
    signal = signal_variance(design.prior)
    variances = np.zeros((N_PARTS, 3))
    if design.n_own:
        variances[OWN, 0] = signal / design.n_own / (16 if design.n_shared else 1)
    if design.n_shared:
        a_tree = signal / design.n_shared
        variances[SHARED] = a_tree / 12, a_tree / 2, LOADING_VARIANCE
    if n_terms:
        variances[INTERCEPT] = signal / 2, signal / 2, LOADING_VARIANCE
    if n_terms > 1:
        a_slope = 12 * signal / (n_terms - 1)  # a term's own variance is about 1/12
        # More than the whole signal, since slopes of correlated features may have to cancel each other.
        variances[SLOPE] = 2 * a_slope, 2 * a_slope, LOADING_VARIANCE
    return variances


def _mean_squares(problem: Problem) -> np.ndarray:
    """What stumps at zero leave unexplained in each group."""
    rows = problem.rows
    by_tile = np.square(rows.target, dtype=np.float64).reshape(-1, TILE).sum(axis=1)
    return np.diff(np.concatenate([[0], by_tile.cumsum()])[rows.first_tile]) / np.maximum(rows.n_rows, 1)


def cold_position(problem: Problem) -> Position:
    """Stumps at zero, and variances where the prior expects them, except that of many slopes."""
    design = problem.design
    n_groups, n_own = design.n_groups, design.n_groups * design.n_own
    shape = (n_own + design.n_shared, 1)
    typical = prior_variances(problem)
    typical[SLOPE, :2] /= max(len(problem.terms.feature) - 1, 1)  # it rises faster than it falls
    return Position(
        np.array(problem.scale),
        np.ones(shape[0], np.uint8),
        np.zeros(shape, np.uint32),
        np.zeros(shape),
        np.zeros(shape, np.uint8),
        np.zeros((n_own, 1, 1)),
        np.zeros((design.n_shared, 1, n_groups)),
        np.zeros((len(problem.grid.n_cuts), n_groups)),
        np.zeros(n_groups),
        np.repeat(typical, [n_groups, 1, 1], axis=1),
        np.ones((N_PARTS, n_groups)),
        typical,
        1 / np.maximum(problem.reference_noise**2, _mean_squares(problem)),
    )


def position_of(state: State, problem: Problem) -> Position:
    design, terms = problem.design, problem.terms
    n_own, n_leaves = design.n_groups * design.n_own, state.trees.n_leaves
    nodes = state.trees.nodes[:, : n_leaves.max()]
    is_leaf = np.arange(nodes.shape[1]) < n_leaves[:, None]
    is_split = is_leaf & (np.arange(nodes.shape[1]) > 0)
    rule, slot = nodes["rule"] * is_split, np.where(is_leaf, nodes["slot"], nodes["slot"][:, :1])
    group_of_tree = np.repeat(np.arange(design.n_groups), design.n_own)
    slopes = np.zeros((len(problem.grid.n_cuts), design.n_groups))
    slopes[terms.feature[1:]] = state.coefficients[1:] * terms.inverse_width[1:, None]
    return Position(
        np.array(problem.scale),
        n_leaves,
        rule,
        threshold_of(problem.grid, rule),
        nodes["source"] * is_split,
        state.leaves.value[slot[:n_own], group_of_tree[:, None], None],
        state.leaves.value[slot[n_own:]],
        slopes,
        state.coefficients[:1].sum(axis=0),
        state.covariance.variance,
        state.covariance.loading,
        state.covariance.typical,
        state.noise.precision,
    )


def regrouped(position: Position, origins: np.ndarray) -> Position:
    """The position for a new list of groups, each starting as a copy of the old group ``origins[g]``."""
    n_groups = len(position.precision)
    own = np.arange(len(position.own_values)).reshape(n_groups, -1)[origins].ravel()
    trees = np.concatenate([own, np.arange(len(position.own_values), len(position.n_leaves))])
    return position._replace(
        **{name: getattr(position, name)[trees] for name in ("n_leaves", "rule", "threshold", "source")},
        **{
            name: np.take(getattr(position, name), origins, axis=-1)
            for name in ("shared_values", "slopes", "intercept", "loading", "precision")
        },
        own_values=position.own_values[own],
        variance=np.take(position.variance, [*origins, n_groups, n_groups + 1], axis=1),
    )
