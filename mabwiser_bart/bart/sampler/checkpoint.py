"""Where a chain stands, in a form that can start another chain on other rows, bins and groups."""

from typing import NamedTuple

import numpy as np

from ..data.binning import threshold_of
from ..data.rows import TILE
from ..model.forest import N_PARTS, SLOPE
from ..model.leaf_prior import prior_means
from ..model.random_effects import factor_medians, prior_medians
from .state import State
from .training_set import TrainingSet

_OWN_AT_FIRST = 1e-3
_OF_PARTS = ("common_variance", "loading_variance", "own_scale", "common_scale", "loading_scale")


class Checkpoint(NamedTuple):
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
    precision: np.ndarray  # (group,) of the noise
    own_variance: np.ndarray  # (part, group); from here on as in `leaf_prior`
    loading: np.ndarray  # (part, group)
    common_variance: np.ndarray  # (part,), as are the rest
    loading_variance: np.ndarray
    own_scale: np.ndarray
    common_scale: np.ndarray
    loading_scale: np.ndarray
    effect_rule: np.ndarray  # (effect,) uint32
    effect_threshold: np.ndarray  # (effect,)
    effect_deviation: np.ndarray  # (effect,)
    factor_deviation: np.ndarray = np.zeros((0, 2))  # (factor, 2)
    person_scales: np.ndarray = np.zeros((2, 0))  # (2, group), if a factor is of people


def unit_ratio(checkpoint: Checkpoint, training: TrainingSet) -> float:
    """Converts the checkpoint's values to the units of this training set."""
    return checkpoint.scale[1] / training.likelihood.scale.width


def _mean_squares(training: TrainingSet) -> np.ndarray:
    """What stumps at zero leave unexplained in each group."""
    rows = training.rows
    by_tile = np.square(rows.target, dtype=np.float64).reshape(-1, TILE).sum(axis=1)
    return np.diff(np.concatenate([[0], by_tile.cumsum()])[rows.first_tile]) / np.maximum(rows.n_rows, 1)


def initial_checkpoint(training: TrainingSet) -> Checkpoint:
    """Stumps at zero, and variances where the prior expects them, except that of many slopes."""
    design = training.design
    n_groups, n_own = design.n_groups, design.n_groups * design.n_own
    shape = (n_own + design.n_shared, 1)
    own, common, loading = prior_means(design, len(training.terms.feature))
    for variance in (own, common):
        variance[SLOPE] /= max(len(training.terms.feature) - 1, 1)  # it rises faster than it falls
    if design.n_cluster_features:  # what the groups' own parts have taken, features would be slow to win back
        own *= _OWN_AT_FIRST
        loading *= _OWN_AT_FIRST
    return Checkpoint(
        np.array(training.likelihood.scale),
        np.ones(shape[0], np.uint8),
        np.zeros(shape, np.uint32),
        np.zeros(shape),
        np.zeros(shape, np.uint8),
        np.zeros((n_own, 1, 1)),
        np.zeros((design.n_shared, 1, n_groups)),
        np.zeros((len(training.binning.n_cuts), n_groups)),
        np.zeros(n_groups),
        1 / np.maximum(training.noise_prior.reference**2, _mean_squares(training)),
        own_variance=np.repeat(own[:, None], n_groups, axis=1),
        loading=np.ones((N_PARTS, n_groups)),
        common_variance=common,
        loading_variance=loading,
        own_scale=own,
        common_scale=common,
        loading_scale=loading,
        effect_rule=np.zeros(design.n_effects, np.uint32),
        effect_threshold=np.zeros(design.n_effects),
        effect_deviation=prior_medians(design),
        factor_deviation=factor_medians(design),
        person_scales=np.ones((2, n_groups)),
    )


def checkpoint_of(state: State, training: TrainingSet) -> Checkpoint:
    """Without the random effects."""
    design, terms = training.design, training.terms
    n_own, n_leaves = design.n_groups * design.n_own, state.trees.n_leaves
    nodes = state.trees.nodes[:, : n_leaves.max()]
    is_leaf = np.arange(nodes.shape[1]) < n_leaves[:, None]
    is_split = is_leaf & (np.arange(nodes.shape[1]) > 0)
    rule, slot = nodes["rule"] * is_split, np.where(is_leaf, nodes["slot"], nodes["slot"][:, :1])
    group_of_tree = np.repeat(np.arange(design.n_groups), design.n_own)
    slopes = np.zeros((len(training.binning.n_cuts), design.n_groups))
    slopes[terms.feature[1:]] = training.of_terms(state.coefficients[1:]) * terms.inverse_width[1:, None]
    return Checkpoint(
        np.array(training.likelihood.scale),
        n_leaves,
        rule,
        threshold_of(training.binning, rule),
        nodes["source"] * is_split,
        state.leaves.value[slot[:n_own], group_of_tree[:, None], None],
        state.leaves.value[slot[n_own:]],
        slopes,
        state.coefficients[:1].sum(axis=0),
        state.noise.precision,
        state.covariance.groups["own_variance"].copy(),
        state.covariance.groups["loading"].copy(),
        **{name: state.covariance.parts[name].copy() for name in _OF_PARTS},
        effect_rule=np.zeros(0, np.uint32),
        effect_threshold=np.zeros(0),
        effect_deviation=np.zeros(0),
    )


def regrouped(checkpoint: Checkpoint, origins: np.ndarray) -> Checkpoint:
    """The checkpoint for a new list of groups, each starting as a copy of the old group ``origins[g]``."""
    n_groups = len(checkpoint.precision)
    own = np.arange(len(checkpoint.own_values)).reshape(n_groups, -1)[origins].ravel()
    trees = np.concatenate([own, np.arange(len(checkpoint.own_values), len(checkpoint.n_leaves))])
    return checkpoint._replace(
        **{name: getattr(checkpoint, name)[trees] for name in ("n_leaves", "rule", "threshold", "source")},
        **{
            name: np.take(getattr(checkpoint, name), origins, axis=-1)
            for name in ("shared_values", "slopes", "intercept", "precision", "own_variance", "loading")
        },
        own_values=checkpoint.own_values[own],
        person_scales=checkpoint.person_scales[:, origins if checkpoint.person_scales.size else slice(0)],
    )
