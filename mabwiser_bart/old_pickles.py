"""Pickles of the first release name modules that have since moved. This keeps those names importable."""

import sys
from types import ModuleType, SimpleNamespace
from typing import Any

from .bandit.explaining.intervals import Posterior
from .bart.model.prior import Prior


def _dict_of(*fields: str) -> type:
    """Stands in for a named tuple, and unpickles as a dict of its fields."""
    return type("Fields", (), {"__new__": lambda _, *values: dict(zip(fields, values, strict=False))})


_DRAWS = "rule", "source", "leaf", "last_split", "values", "first_value", "coefficients", "noise"
_CLASSES: dict[str, dict[str, Any]] = {
    "bandit.posterior": {"Posterior": Posterior},
    "bart.prior": {"Prior": Prior},
    # A regressor's model, which `BARTRegressor.__setstate__` converts.
    "bart.model": {"Model": SimpleNamespace},
    "bart.predict": {"Predictor": _dict_of("draws", "grid", "terms", "n_own")},
    "bart.draws": {"Draws": _dict_of(*_DRAWS)},
    "bart.grid": {"Grid": _dict_of("cuts", "n_cuts", "categorical")},
    "bart.terms": {"Terms": _dict_of("feature", "low", "high", "centre", "inverse_width")},
    "bart.scale": {"Scale": _dict_of("centre", "width")},
    "bart.strips": {"Strips": _dict_of(), "Walk": _dict_of()},  # a cache, which is made again
}

for _name, _classes in _CLASSES.items():
    _name = f"{__package__}.{_name}"
    vars(sys.modules.setdefault(_name, ModuleType(_name))).update(_classes)
