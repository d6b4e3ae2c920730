"""The scale of the target, and the reference noise that sets the noise prior."""

from typing import NamedTuple

import numpy as np

# Standardised targets are rounded to this, so that rescaling the rewards leaves a chain bit for bit the same.
_RESOLUTION = 2.0**-20
_LEAST_NOISE = 1e-3  # of the scale's width
NO_SPREAD = 0.5  # the reference noise of targets that are all equal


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


ROBUST_NOISE = 0.25  # one standard deviation on a robust scale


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


def spread_noise(standardised: np.ndarray) -> float:
    """The standard deviation."""
    if len(standardised) < 2 or standardised.min() == standardised.max():
        return NO_SPREAD
    return max(float(standardised.std(ddof=1)), _LEAST_NOISE)


def linear_noise(contexts: np.ndarray, standardised: np.ndarray) -> float:
    """The residual standard deviation of a linear fit, or `spread_noise` if that would leave no residual."""
    n_rows, n_features = contexts.shape
    if n_rows <= n_features + 1 or standardised.min() == standardised.max():
        return spread_noise(standardised)
    design = contexts / np.fmax(np.fmax.reduce(np.abs(contexts), axis=0), 1e-300)
    missing = np.isnan(design)
    design[missing] = 0
    design -= design.sum(axis=0) / np.maximum(n_rows - missing.sum(axis=0), 1)
    design[missing] = 0
    norms = np.linalg.norm(design, axis=0)
    design = design[:, norms > 1e-14] / norms[norms > 1e-14]
    centred = standardised - standardised.mean()
    slopes = np.linalg.solve(design.T @ design + 1e-8 * np.eye(design.shape[1]), design.T @ centred)
    noise = np.linalg.norm(centred - design @ slopes) / np.sqrt(n_rows - design.shape[1] - 1)
    return max(round(float(noise), 5), _LEAST_NOISE)  # rounding hides differences between BLAS builds
