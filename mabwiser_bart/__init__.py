"""Bayesian Forest Thompson Sampling as a MABWiser policy."""

from mabwiser.mab import LearningPolicy, NeighborhoodPolicy

from .bandit.posterior import Posterior
from .bandit.settings import BARTForest, FeelGood
from .bart.prior import Prior
from .mab import MAB, register
from .regressor import BARTRegressor

__all__ = [
    "MAB",
    "BARTForest",
    "BARTRegressor",
    "FeelGood",
    "LearningPolicy",
    "NeighborhoodPolicy",
    "Posterior",
    "Prior",
    "register",
]
