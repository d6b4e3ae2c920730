"""Checks of settings, with errors that name the setting."""

import math
from collections.abc import Collection
from dataclasses import fields
from numbers import Integral, Real
from typing import Any

import numpy as np

from .errors import InputError


def whole_number(name: str, value: Any, least: int, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if not least <= int(value) <= most:
        allowed = f"at least {least:,}" if most == math.inf else f"between {least:,} and {most:,}"
        raise InputError(f"{name} must be {allowed}, not {int(value):,}")
    return int(value)


def number(name: str, value: Any, low: float, high: float = math.inf, ends: str = "()") -> float:
    """``ends`` tells, as in interval notation, which ends are allowed."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    value = float(value)
    if not (low < value < high or (value, ends[0]) == (low, "[") or (value, ends[1]) == (high, "]")):
        raise InputError(f"{name} must be in {ends[0]}{low:g}, {high:g}{ends[1]}, not {value:g}")
    return value


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return str(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def store(settings: object, **checked: Any) -> None:
    """Put checked values, now of plain Python types, back into frozen settings."""
    for name, value in checked.items():
        object.__setattr__(settings, name, value)


def differences(settings: Any, other: Any) -> list[str]:
    """As keyword arguments."""
    values = ((field.name, getattr(settings, field.name)) for field in fields(settings))
    return [f"{name}={value!r}" for name, value in values if value != getattr(other, name)]


def short_repr(settings: Any) -> str:
    """Shows only what differs from the defaults."""
    return f"{type(settings).__name__}({', '.join(differences(settings, type(settings)()))})"
