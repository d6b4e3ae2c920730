"""A reward model as plain values and arrays. It is checked as it is restored, since kernels lay it out."""

from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..bandit.limits import MAX_ARMS
from ..bandit.model.arm_forests import OUTSIDE, ArmForests, Joint
from ..bandit.model.catalogue import Catalogue
from ..bandit.model.encodings import (
    SEPARATE,
    SIZES,
    JointEncoding,
    catalogue_design,
    catalogue_size_design,
    check_fit,
    encoding_of,
)
from ..bandit.model.reward_model import ArmFit, Bounds, Hurdle, RewardModel
from ..bandit.settings import BARTForest
from ..bart.model.likelihood import Gaussian, Scale
from ..bart.model.random_effects import EffectDraws
from ..bart.posterior.clustered_model import ClusteredModel
from ..bart.posterior.validation import check_array, check_effects, check_scale, require
from ..errors import InputError
from .models import model_content, restored_model

Content = dict[str, Any]


class Expected(NamedTuple):
    """What a saved model must agree with."""

    settings: BARTForest
    features: np.ndarray  # (arm, column)
    n_columns: int  # of the contexts


@singledispatch
def _fit_content(fit: ArmFit) -> Content:
    raise NotImplementedError(type(fit))


@_fit_content.register
def _forests_content(fit: ArmForests) -> Content:
    joint = fit.joint
    return {
        "kind": "forests",
        "joint": joint and {"model": model_content(joint.model), "n_arms": joint.n_arms},
        "places": list(fit.places),
        "own": [model and model_content(model) for model in fit.own],
    }


def _joint(content: Content, expected: Expected, is_of_sizes: bool) -> Joint:
    settings, model = expected.settings, restored_model(content["model"])
    encoding = SIZES if is_of_sizes else encoding_of(settings)
    if not isinstance(encoding, JointEncoding):
        raise InputError("invalid joint model")
    n_arms = checks.whole_number("arms of the joint model", content["n_arms"], 1, MAX_ARMS + 1)
    encoding.check_loaded(model, settings, expected.n_columns, n_arms)
    return Joint(model, encoding, n_arms)


def _forests(content: Content, expected: Expected, is_of_sizes: bool) -> ArmForests:
    joint = None if content["joint"] is None else _joint(content["joint"], expected, is_of_sizes)
    own = tuple(None if model is None else restored_model(model) for model in content["own"])
    require(len(content["places"]) == len(own) == len(expected.features), "number of models")
    require(not expected.features.shape[1] and (joint or not is_of_sizes), "kind of model")
    for place, model in zip(content["places"], own, strict=True):
        places = range(0 if model is None else OUTSIDE, joint.n_arms if joint else 0)
        require(type(place) is int and place in places, "place of an arm")
        if model is not None:
            SEPARATE.check_loaded(model, expected.settings, expected.n_columns, 1)
    return ArmForests(joint, tuple(content["places"]), own)


@_fit_content.register
def _catalogue_content(fit: Catalogue) -> Content:
    clusters = fit.clusters
    return {
        "kind": "catalogue",
        "model": model_content(clusters.model),
        "effects": {name: np.ascontiguousarray(array) for name, array in clusters.effects._asdict().items()},
        "groups": clusters.groups,
    }


def _catalogue(content: Content, expected: Expected, is_of_sizes: bool) -> Catalogue:
    settings, features, n_columns = expected
    model, effects, groups = (
        restored_model(content["model"]),
        EffectDraws(**content["effects"]),
        content["groups"],
    )
    design_of = catalogue_size_design if is_of_sizes else catalogue_design
    design = design_of(settings, model.n_groups, features.shape[1])
    check_fit(model, design, n_columns + features.shape[1], settings)
    check_effects(model, effects, (len(features), design.n_effects), n_columns)
    check_array(groups, "groups of arms", np.int64, (len(features),))
    require(((groups >= 0) & (groups < model.n_groups)).all(), "groups of arms")
    return Catalogue(ClusteredModel.of(model, effects, features, groups))


def reward_model_content(reward_model: RewardModel) -> Content:
    (scale, noise, noise_rows), hurdle = reward_model.pooled, reward_model.hurdle
    return {
        "scale": list(scale),
        "noise": noise,
        "noise_rows": noise_rows,
        "spike": reward_model.spike,
        "bounds": list(reward_model.bounds),
        "fit": _fit_content(reward_model.fit),
        "hurdle": hurdle and vars(hurdle) | {"sizes": _fit_content(hurdle.sizes)},
    }


def restored_reward_model(content: Content, expected: Expected) -> RewardModel:
    pooled = Gaussian(Scale(*content["scale"]), content["noise"], content["noise_rows"])
    check_scale(*pooled.scale)
    checks.number("noise", pooled.noise, 0)
    checks.number("noise rows", pooled.noise_rows, 0, ends="[)")
    restored_fit = {"forests": _forests, "catalogue": _catalogue}[content["fit"]["kind"]]
    n_arms, hurdle = len(expected.features), content["hurdle"]
    if hurdle is not None:
        hurdle = Hurdle(**hurdle | {"sizes": restored_fit(hurdle["sizes"], expected, True)})
        check_array(hurdle.point_mass, "point masses", np.float64, (n_arms,))
        check_array(hurdle.event_rate, "rates of events", np.float64, (n_arms + 1,))
        check_array(hurdle.mean_size, "mean sizes", np.float64, (n_arms + 1,))
        require(((hurdle.event_rate >= 0) & (hurdle.event_rate <= 1)).all(), "rates of events")
    n_draws = expected.settings.n_chains * expected.settings.n_draws
    spike, (low, high) = checks.number("spike", content["spike"], 0, ends="[)"), content["bounds"]
    require(type(low) is type(high) is float and low < high, "bounds of the rewards")
    fit = restored_fit(content["fit"], expected, False)
    return RewardModel(fit, n_draws, pooled, hurdle, spike, Bounds(low, high))
