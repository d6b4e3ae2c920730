"""Each kind of reward model as plain values and arrays."""

from typing import Any

import numpy as np

from .. import checks
from ..bandit.learning.arm_models import ArmModels, Joint
from ..bandit.learning.catalogue import Catalogue, CatalogueSizes
from ..bandit.learning.catalogue_design import catalogue_design, catalogue_size_design
from ..bandit.learning.encodings import JointEncoding, check_fit, encoding_of
from ..bandit.learning.gap_pooling import GapPooling
from ..bandit.learning.reward_model import RewardModel
from ..bandit.learning.sizes import Sizes
from ..bandit.settings import BARTForest
from ..bart.model.likelihood import Gaussian
from ..bart.model.random_effects import EffectDraws
from ..bart.model.scale import Scale
from ..bart.posterior.clustered_model import ClusteredModel
from ..bart.posterior.validation import check_array, check_effects, require
from .models import model_content, restored_model

Content = dict[str, Any]


def _clustered_content(fit: ClusteredModel) -> Content:
    effects = {name: np.ascontiguousarray(array) for name, array in fit.effects._asdict().items()}
    return {"model": model_content(fit.model), "effects": effects, "groups": fit.groups}


def reward_model_content(reward_model: RewardModel) -> Content:
    scale, noise, noise_rows = reward_model.pooled
    content: Content = {"scale": list(scale), "noise": noise, "noise_rows": noise_rows}
    if isinstance(reward_model, Catalogue):
        part = reward_model.sizes
        return content | {
            "catalogue": _clustered_content(reward_model.fit),
            "sizes": part and part._asdict() | {"fit": _clustered_content(part.fit)},
        }
    assert isinstance(reward_model, ArmModels)
    joint, sizes = reward_model.joint, reward_model.sizes
    return content | {
        "joint": joint
        and {
            "model": model_content(joint.model),
            "n_arms": joint.n_arms,
            "gap_pooling": joint.gap_pooling and joint.gap_pooling._asdict(),
        },
        "places": list(reward_model.places),
        "own": [model and model_content(model) for model in reward_model.own],
        "sizes": sizes and vars(sizes) | {"model": model_content(sizes.model)},
    }


def _clustered(
    content: Content, settings: BARTForest, features: np.ndarray, n_columns: int, is_of_sizes: bool
) -> ClusteredModel:
    """Checked here, since laying it out runs kernels."""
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
    return ClusteredModel.of(model, effects, features, groups)


def restored_reward_model(
    content: Content, settings: BARTForest, features: np.ndarray, n_columns: int
) -> RewardModel:
    """``features`` is (arm, column), and the contexts have ``n_columns``."""
    n_draws, sizes = settings.n_chains * settings.n_draws, content["sizes"]
    pooled = Gaussian(Scale(*content["scale"]), content["noise"], content["noise_rows"])
    if "catalogue" in content:
        if sizes is not None:
            sizes = CatalogueSizes(
                **sizes | {"fit": _clustered(sizes["fit"], settings, features, n_columns, True)}
            )
            check_array(sizes.usual, "usual rewards", np.float64, (len(features),))
            checks.number("rate of events", sizes.event_rate, 0, 1, "[]")
            require(type(sizes.mean_size) is float and np.isfinite(sizes.mean_size), "mean size")
        return Catalogue(
            _clustered(content["catalogue"], settings, features, n_columns, False), n_draws, pooled, sizes
        )
    joint, encoding = content["joint"], encoding_of(settings)
    if joint is not None:
        if not isinstance(encoding, JointEncoding):
            raise ValueError("invalid joint model")
        pooling = None if joint["gap_pooling"] is None else GapPooling(**joint["gap_pooling"])
        joint = Joint(restored_model(joint["model"]), encoding, joint["n_arms"], pooling)
    return ArmModels(
        joint,
        tuple(content["places"]),
        tuple(None if model is None else restored_model(model) for model in content["own"]),
        n_draws,
        pooled,
        None if sizes is None else Sizes(**sizes | {"model": restored_model(sizes["model"])}),
    )
