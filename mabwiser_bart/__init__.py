"""Bayesian Forest Thompson Sampling as a MABWiser policy."""

from mabwiser.mab import LearningPolicy, NeighborhoodPolicy

from . import old_pickles  # noqa: F401
from .bandit.deciding.constraints import Constraints
from .bandit.explaining.intervals import Posterior
from .bandit.settings import BARTForest, FeelGood
from .bart.model.prior import Prior
from .mab import MAB, register
from .regressor import BARTRegressor
from .version import __version__

__all__ = [
    "MAB",
    "BARTForest",
    "BARTRegressor",
    "Constraints",
    "FeelGood",
    "LearningPolicy",
    "NeighborhoodPolicy",
    "Posterior",
    "Prior",
    "__version__",
    "register",
]
