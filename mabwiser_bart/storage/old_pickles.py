"""Pickles of the first release name modules that have since moved. This keeps those names importable."""

import sys
from types import ModuleType, SimpleNamespace
from typing import Any

from ..bart import model  # noqa: F401 (still a package, which a stand-in must not hide)

_PACKAGE = "mabwiser_bart"


def _dict_of(*fields: str) -> type:
    """Stands in for a named tuple, and unpickles as a dict of its fields."""
    return type("Fields", (), {"__new__": lambda _, *values: dict(zip(fields, values, strict=False))})


def _public(name: str) -> Any:
    """A class that is still public, which is imported only when a pickle asks for it."""
    if name not in ("Posterior", "Prior"):
        raise AttributeError(name)
    return getattr(sys.modules[_PACKAGE], name)


_DRAWS = "rule", "source", "leaf", "last_split", "values", "first_value", "coefficients", "noise"
_CLASSES: dict[str, dict[str, Any]] = {
    "bandit.posterior": {"__getattr__": _public},
    "bart.prior": {"__getattr__": _public},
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
    _name = f"{_PACKAGE}.{_name}"
    vars(sys.modules.setdefault(_name, ModuleType(_name))).update(_classes)
