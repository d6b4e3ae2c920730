"""The prior's settings."""

import math
from dataclasses import dataclass

import numpy as np

from .. import checks
from .trees import MAX_LEAVES

MAX_BINS = 254  # cut points; with the missing bin, a feature's bins fill a uint8
NOISE_DEGREES = 3
# Puts 90% of the noise prior below the reference noise: the 0.1 quantile of chi-squared with 3 degrees.
NOISE_QUANTILE = 0.5843743741551835


@dataclass(frozen=True, kw_only=True, repr=False)
class Prior:
    """The prior of a sum of trees. With no arguments it is the paper's.

    Parameters
    ----------
    depth : {"geometric", "classic"}
        A node at depth d splits with chance ``alpha ** d``, or ``alpha / (1 + d) ** beta``.
    alpha : float, optional
        By default 0.45 for ``"geometric"`` and 0.95 for ``"classic"``.
    beta : float
        Used by ``"classic"`` only.
    kappa : float
        The prior mean lies ``kappa`` standard deviations from either end of the rewards' scale.
    split : {"dirichlet", "uniform"}
        Whether a forest learns which features to split on.
    concentration : float
        The sum of the Dirichlet's parameters. Smaller values favour fewer features.
    max_bins : int
        The most cut points of a numeric feature.
    noise : float, optional
        A fixed standard deviation of the noise, in the rewards' units. By default it is learned.
    linear : bool
        Add a linear term in the numeric features, and learn how much of the sum it and the trees get.
    empty_leaves : bool
        Allow leaves with no rows. They keep the posterior wide where an arm has never been tried.
    """

    depth: str = "geometric"
    alpha: float | None = None
    beta: float = 2.0
    kappa: float = 2.0
    split: str = "dirichlet"
    concentration: float = 1.0
    max_bins: int = 100
    noise: float | None = None
    linear: bool = False
    empty_leaves: bool = False

    def __post_init__(self) -> None:
        checks.store(
            self,
            depth=checks.choice("depth", self.depth, ("geometric", "classic")),
            alpha=None if self.alpha is None else checks.number("alpha", self.alpha, 0, 1),
            beta=checks.number("beta", self.beta, 0, ends="[)"),
            kappa=checks.number("kappa", self.kappa, 1e-3, 1e3, "[]"),
            split=checks.choice("split", self.split, ("dirichlet", "uniform")),
            concentration=checks.number("concentration", self.concentration, 0),
            max_bins=checks.whole_number("max_bins", self.max_bins, 1, MAX_BINS),
            noise=None if self.noise is None else checks.number("noise", self.noise, 0),
            linear=checks.flag("linear", self.linear),
            empty_leaves=checks.flag("empty_leaves", self.empty_leaves),
        )

    __repr__ = checks.short_repr


def split_chance(prior: Prior) -> np.ndarray:
    """The chance that a node splits, by depth."""
    depth = np.arange(MAX_LEAVES + 1.0)
    if prior.depth == "geometric":
        return (prior.alpha or 0.45) ** depth
    return (prior.alpha or 0.95) * (1 + depth) ** -prior.beta


def urn_concentration(prior: Prior) -> float:
    return prior.concentration if prior.split == "dirichlet" else math.inf


def signal_variance(prior: Prior) -> float:
    """Prior variance of the whole sum, for targets between -0.5 and 0.5."""
    return (0.5 / prior.kappa) ** 2
