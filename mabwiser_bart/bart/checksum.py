"""A checksum of all that numba compiles into a function: its code, the steps it calls, the constants."""

import hashlib
from collections.abc import Iterator
from enum import EnumMeta
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted

_SCALARS = (bool, int, float, complex, str, bytes, type(None), np.generic, np.dtype)
_OPTIONS = ("boundscheck", "error_model", "fastmath")  # those of a step that change its results


def checksum(function: FunctionType) -> str:
    """Of the values as they are now, so a constant that was set at run time counts too."""
    package = function.__module__.partition(".")[0]
    seen: set[Any] = set()

    def parts(value: Any, names: tuple[str, ...] = ()) -> Iterator[Any]:
        """``names`` are those in the code that reads the value, which may be a module's attributes."""
        if isinstance(value, _SCALARS):
            yield value
        elif isinstance(value, np.ndarray):
            yield value.dtype, value.shape, value.tobytes()
        elif isinstance(value, tuple | list):
            yield getattr(value, "_fields", len(value))
            for item in value:
                yield from parts(item)
        elif isinstance(value, set | frozenset):
            yield sorted(map(repr, value))
        elif isinstance(value, dict):
            yield from parts(list(value.items()))
        elif isinstance(value, CodeType):
            yield value.co_code, value.co_names
            yield from parts(value.co_consts)
        elif isinstance(value, EnumMeta):
            yield from parts([(member.name, member.value) for member in list[Any](value)])
        elif isinstance(value, ModuleType):
            yield value.__name__
            if (value, names) not in seen:
                seen.add((value, names))
                yield from named(vars(value), names)
        elif is_jitted(value):
            yield from parts({name: value.targetoptions.get(name) for name in _OPTIONS})
            yield from function_parts(value.py_func)
        elif isinstance(value, FunctionType) and value.__module__.partition(".")[0] == package:
            yield from function_parts(value)
        else:  # a named tuple's class, or what numba implements itself
            yield getattr(value, "__name__", getattr(value, "name", type(value).__name__))
            yield from parts((getattr(value, "_fields", ()), getattr(value, "_field_defaults", {})))

    def named(namespace: dict[str, Any], names: tuple[str, ...]) -> Iterator[Any]:
        for name in names:
            if name in namespace:
                yield from parts(namespace[name], names)

    def function_parts(function: Any) -> Iterator[Any]:
        yield function.__name__
        if function not in seen:
            seen.add(function)
            enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
            yield from parts((function.__code__, function.__defaults__, enclosed))
            yield from named(function.__globals__, tuple(_names(function.__code__)))

    return hashlib.sha256(repr(list(function_parts(function))).encode()).hexdigest()


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
