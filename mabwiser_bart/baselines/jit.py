"""How the baselines' kernels are compiled."""

from collections.abc import Callable
from typing import Any

from numba import njit


def kernel(function: Callable[..., Any], **flags: Any) -> Any:
    try:
        return njit(cache=True, nogil=True, **flags)(function)
    except RuntimeError:  # a read-only install, with nowhere to cache
        return njit(nogil=True, **flags)(function)
