"""Every way in which a model could lead a kernel astray. Kernels check no bounds, so loading does."""

import numpy as np

from ...errors import InputError
from ..data.binning import MAX_BINS, Binning, unpack
from ..data.linear_terms import Terms
from ..model.forest import N_PARTS
from ..model.random_effects import EffectDraws
from ..model.tree import MAX_LEAVES
from ..sampler.checkpoint import Checkpoint
from ..sampler.moves import MOVES
from ..sampler.recording import Draws
from .fitted_model import Model
from .level_draws import LevelDraws


def require(holds: object, what: str) -> None:
    if not holds:
        raise InputError(f"invalid {what}")


def check_array(
    array: object, what: str, dtype: object, shape: tuple[int | None, ...], finite: bool = True
) -> None:
    """None in ``shape`` allows any length."""
    require(
        isinstance(array, np.ndarray) and array.dtype == dtype and array.ndim == len(shape), f"type of {what}"
    )
    assert isinstance(array, np.ndarray)
    require(
        all(wanted in (None, size) for wanted, size in zip(shape, array.shape, strict=True)),
        f"shape of {what}",
    )
    require(array.flags.c_contiguous, f"layout of {what}")
    require(not finite or array.dtype.kind != "f" or np.isfinite(array).all(), f"values in {what}")


def check_scale(centre: object, width: object) -> None:
    require(
        isinstance(centre, float) and isinstance(width, float) and np.isfinite(centre) and 0 < width < np.inf,
        "scale",
    )


def _check_binning(binning: Binning, n_features: int) -> None:
    check_array(binning.cuts, "cuts", np.float64, (n_features, None), finite=False)
    check_array(binning.n_cuts, "cut counts", np.int64, (n_features,))
    check_array(binning.categorical, "column kinds", bool, (n_features,))
    require(1 <= binning.cuts.shape[1] <= MAX_BINS, "number of cuts")
    require(((binning.n_cuts >= 0) & (binning.n_cuts <= binning.cuts.shape[1])).all(), "cut counts")
    require((binning.cuts[:, 1:] >= binning.cuts[:, :-1]).all(), "order of cuts")


def _check_terms(terms: Terms, n_features: int) -> None:
    check_array(terms.feature, "terms", np.int64, (None,))
    require(((terms.feature >= 0) & (terms.feature < n_features)).all(), "feature of a term")
    for column in terms[1:]:
        check_array(column, "terms", np.float64, terms.feature.shape)


def _check_draws(draws: Draws, n_features: int, n_own: int, n_groups: int) -> None:
    check_array(draws.rule, "rules", np.uint32, (None,))
    check_array(draws.source, "split sources", np.uint8, draws.rule.shape)
    check_array(draws.leaf, "split numbers", np.uint8, draws.rule.shape)
    check_array(draws.values, "leaf values", np.float32, (None,))
    require(len(draws.rule) and (unpack(draws.rule)[0] < n_features).all(), "feature of a split")
    require(draws.leaf[0] == 0 and draws.leaf.max() < MAX_LEAVES, "size of a tree")
    require(((draws.leaf[1:] <= 1) | (draws.leaf[1:] == draws.leaf[:-1] + 1)).all(), "order of splits")
    require((draws.source < np.maximum(draws.leaf, 1)).all(), "source of a split")
    require(draws.last_split.size and draws.last_split.max() < len(draws.rule), "tree of a draw")
    n_leaves, n_own_trees = draws.leaf[draws.last_split] + 1, n_groups * n_own
    require(0 <= n_own_trees <= n_leaves.shape[1], "number of trees")
    sizes = n_leaves[:, :n_own_trees].sum(axis=1, dtype=np.int64) + n_groups * n_leaves[:, n_own_trees:].sum(
        axis=1, dtype=np.int64
    )
    require(np.array_equal(draws.first_value, np.cumsum(sizes) - sizes), "position of a draw's values")
    require(sizes.sum() == len(draws.values), "number of leaf values")


def _check_checkpoint(
    checkpoint: Checkpoint, n_features: int, n_own: int, n_groups: int, n_trees: int
) -> None:
    check_array(checkpoint.scale, "chain scale", np.float64, (2,))
    check_scale(*checkpoint.scale.tolist())
    check_array(checkpoint.n_leaves, "chain tree sizes", np.uint8, (n_trees,))
    check_array(checkpoint.rule, "chain rules", np.uint32, (n_trees, None))
    width = checkpoint.rule.shape[1]
    check_array(checkpoint.threshold, "chain thresholds", np.float64, (n_trees, width), finite=False)
    check_array(checkpoint.source, "chain sources", np.uint8, (n_trees, width))
    shapes = {
        "own_values": (n_groups * n_own, width, 1),
        "shared_values": (n_trees - n_groups * n_own, width, n_groups),
        "slopes": (n_features, n_groups),
        "intercept": (n_groups,),
        "own_variance": (N_PARTS, n_groups),
        "loading": (N_PARTS, n_groups),
        **dict.fromkeys(
            ("common_variance", "loading_variance", "own_scale", "common_scale", "loading_scale"), (N_PARTS,)
        ),
        "precision": (n_groups,),
    }
    for name, shape in shapes.items():
        check_array(getattr(checkpoint, name), f"chain {name}", np.float64, shape)
    require(
        checkpoint.n_leaves.min() >= 1 and checkpoint.n_leaves.max() <= width <= MAX_LEAVES,
        "size of a chain's tree",
    )
    require((checkpoint.source < np.maximum(np.arange(width), 1)).all(), "source of a chain's split")
    require((unpack(checkpoint.rule)[0] < n_features).all(), "feature of a chain's split")
    check_array(checkpoint.effect_rule, "chain rules of effects", np.uint32, (None,))
    for array in (checkpoint.effect_threshold, checkpoint.effect_deviation):
        check_array(array, "chain effects", np.float64, checkpoint.effect_rule.shape, finite=False)
    require((unpack(checkpoint.effect_rule)[0] < n_features).all(), "feature of a chain's effect")
    require((checkpoint.effect_deviation > 0).all(), "deviation of a chain's effect")
    check_array(checkpoint.factor_deviation, "chain deviations of factors", np.float64, (None, 2))
    require((checkpoint.precision > 0).all(), "noise of a chain")


def check_model(model: Model, n_features: int, n_groups: int, n_draws: int) -> None:
    """Raise ValueError unless the model is whole, and of these sizes."""
    draws, binning, terms, n_own = model.predictor
    require(type(n_own) is int, "number of trees")
    check_scale(*model.likelihood.scale)
    _check_binning(binning, n_features)
    _check_terms(terms, n_features)
    check_array(draws.last_split, "trees of draws", np.uint32, (n_draws, None))
    check_array(draws.first_value, "positions of draws", np.int64, (n_draws,))
    check_array(draws.coefficients, "coefficients", np.float32, (len(terms.feature), n_groups, n_draws))
    check_array(draws.noise, "noise", np.float32, (n_groups, n_draws))
    _check_draws(draws, n_features, n_own, n_groups)
    n_trees = draws.last_split.shape[1]
    n_forests = n_groups * (n_own > 0) + (n_trees > n_groups * n_own)
    check_array(model.move_counts, "move counts", np.int64, (n_forests, len(MOVES), 2))
    for checkpoint in model.checkpoints:
        _check_checkpoint(checkpoint, n_features, n_own, n_groups, n_trees)
        require(len(checkpoint.factor_deviation) - len(model.levels) in (0, 1), "number of factors")
        has_people = any(not levels.is_walk for levels in model.levels)
        check_array(
            checkpoint.person_scales, "chain scales of people", np.float64, (2, n_groups * has_people)
        )
    check_array(model.drift, "drift", np.float64, (2, None))
    require(model.drift.size, "drift")
    for levels in model.levels:
        _check_levels(levels, n_features, n_groups, n_draws)


def _check_levels(levels: LevelDraws, n_features: int, n_groups: int, n_draws: int) -> None:
    require(type(levels.column) is int and 0 <= levels.column < n_features, "column of a factor")
    require(type(levels.is_walk) is bool and type(levels.usual_gap) is float, "kind of a factor")
    check_array(levels.keys, "levels", np.float64, (None,))
    require((np.diff(levels.keys) > 0).all() and levels.usual_gap >= 0, "order of levels")
    check_array(levels.first_cell, "cells of levels", np.int64, (len(levels.keys) + 1,))
    require(levels.first_cell[0] == 0 and (np.diff(levels.first_cell) > 0).all(), "cells of levels")
    require(len(levels.keys) or not levels.is_walk, "number of periods")
    check_array(levels.group_of_cell, "groups of cells", np.int64, (levels.first_cell[-1],))
    check_array(levels.common, "effects of levels", np.float32, (len(levels.keys), n_draws))
    check_array(levels.own, "effects of cells", np.float32, (len(levels.group_of_cell), n_draws))
    check_array(levels.loading, "loadings of groups", np.float32, (n_groups, n_draws))
    check_array(levels.unseen, "effects of strangers", np.float32, (n_groups + 1, n_draws))


def check_effects(model: Model, effects: EffectDraws, shape: tuple[int, int], n_row_features: int) -> None:
    """``shape`` is (cluster, effect)."""
    check_array(effects.values, "random effects", np.float32, (*shape, model.n_draws))
    check_array(effects.rule, "rules of effects", np.uint32, effects.values.shape[1:])
    check_array(effects.deviation, "deviations of effects", np.float32, effects.rule.shape)
    require((unpack(effects.rule)[0] < n_row_features).all(), "feature of an effect")
    require((effects.deviation > 0).all(), "deviation of an effect")
