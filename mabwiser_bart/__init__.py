"""Bayesian Forest Thompson Sampling as a MABWiser policy."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InputError
from .storage import old_pickles  # noqa: F401
from .version import __version__

if TYPE_CHECKING:
    from mabwiser.mab import LearningPolicy, NeighborhoodPolicy

    from .bandit.deciding.constraints import Constraints
    from .bandit.explaining.intervals import Posterior
    from .bandit.settings import BARTForest, FeelGood
    from .bart.model.prior import Prior
    from .campaign.campaign import Campaign
    from .mab import MAB, register
    from .regressor import BARTRegressor

__all__ = [
    "MAB",
    "BARTForest",
    "BARTRegressor",
    "Campaign",
    "Constraints",
    "FeelGood",
    "InputError",
    "LearningPolicy",
    "NeighborhoodPolicy",
    "Posterior",
    "Prior",
    "__version__",
    "register",
]
# Each is imported on first use, since numba and scikit-learn take seconds that the help need not wait.
_HOMES = {
    "MAB": ".mab",
    "BARTForest": ".bandit.settings",
    "BARTRegressor": ".regressor",
    "Campaign": ".campaign.campaign",
    "Constraints": ".bandit.deciding.constraints",
    "FeelGood": ".bandit.settings",
    "LearningPolicy": "mabwiser.mab",
    "NeighborhoodPolicy": "mabwiser.mab",
    "Posterior": ".bandit.explaining.intervals",
    "Prior": ".bart.model.prior",
    "register": ".mab",
}

if not TYPE_CHECKING:  # a type checker would take any misspelled name for one of these

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = found = getattr(import_module(_HOMES[name], __name__), name)
        return found


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
