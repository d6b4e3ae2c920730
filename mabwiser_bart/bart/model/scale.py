"""The scale of the target."""

from typing import NamedTuple

import numpy as np

# Standardised targets are rounded to this, so that rescaling the rewards leaves a chain bit for bit the same.
_RESOLUTION = 2.0**-20


class Scale(NamedTuple):
    """The sampler sees ``(target - centre) / width``."""

    centre: float
    width: float

    def standardise(self, target: np.ndarray) -> np.ndarray:
        return np.round((target - self.centre) / self.width / _RESOLUTION) * _RESOLUTION


def range_scale(target: np.ndarray) -> Scale:
    """Maps the target to [-0.5, 0.5]; the width is 1 if it has no range."""
    low, high = (float(target.min()), float(target.max())) if len(target) else (0.0, 0.0)
    return Scale(low / 2 + high / 2, high - low or 1.0)


def robust_scale(target: np.ndarray) -> Scale:
    """Mean and four standard deviations, with each tail's last 1% pulled in unless that is all the spread."""
    whole = range_scale(target)
    if not len(target):
        return whole
    for values in (np.clip(target, *np.quantile(target, [0.01, 0.99])), target):
        if values.min() < values.max():
            unit = (values - whole.centre) / whole.width  # squares of raw rewards may overflow
            width = max(4 * float(unit.std()), 1e-9) * whole.width
            return Scale(whole.centre + float(unit.mean()) * whole.width, width)
    return whole
