"""Rows are stored in tiles, the unit of every pass over them."""

import math
from typing import Any

import numpy as np

TILE = 256  # rows


def aligned(shape: int | tuple[int, ...], dtype: Any, fill: float | None = None) -> np.ndarray:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = (math.prod(shape) if isinstance(shape, tuple) else shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    array = memory[start : start + size].view(dtype).reshape(shape)
    if fill is not None:
        array.fill(fill)
    return array
