"""Arms that have too few rows to speak for themselves, and so lean on what all arms have earned."""

import math

import numpy as np

from ...bart.model.likelihood import Gaussian
from ...bart.model.prior import Prior, signal_variance
from ...bart.model.scale import Scale, range_scale
from ...bart.posterior.fitted_model import Model, constant_model
from ..model.arm_forests import Joint
from ..model.reward_model import RewardModel
from .arms import FEW_ROWS

_CENTRING_DRAWS = 256


def average_arm(joint: Joint, contexts: np.ndarray) -> float:
    """What the joint model's arms would earn on average, over stored contexts."""
    steps = np.arange(_CENTRING_DRAWS)  # few rows are repeated, so that no single draw sets the level
    sample = contexts[steps * len(contexts) // _CENTRING_DRAWS]
    return float(joint.evaluate(sample, steps * joint.model.n_draws // _CENTRING_DRAWS).mean())


def prior_model(prior: Prior, reward_model: RewardModel, n_columns: int, key: tuple[int, ...]) -> Model:
    """An arm with no rows: a constant with the prior's spread, on the other arms' scale."""
    values = np.random.default_rng(key).normal(0, math.sqrt(signal_variance(prior)), reward_model.n_draws)
    return constant_model(values - values.mean() * (len(values) > 1), reward_model.pooled, n_columns)


def own_likelihood(target: np.ndarray, pooled: Gaussian, by_range: bool) -> Gaussian:
    """An arm's scale and reference noise: its own if it has one, and otherwise those of all arms."""
    (centre, width), noise, noise_rows = pooled
    assert noise is not None
    if len(target) >= FEW_ROWS and by_range:
        own = range_scale(target)
        return Gaussian(own) if target.min() < target.max() else Gaussian(Scale(own.centre, width), noise)
    # The prior must reach an arm that is far from the others.
    reach = max(width, 2 * abs(float(np.median(target)) - centre))
    # The noise of events follows their rate, so the others' small noise would make one lucky row look sure.
    return Gaussian(Scale(centre, reach), noise if noise_rows else noise * width / reach, noise_rows)
