"""The noise of each group: its prior, and its step in a sweep."""

from typing import NamedTuple

import numpy as np

from ..jit import inlined
from ..random_numbers import gamma

NOISE_DEGREES = 3
# Puts 90% of the noise prior below the reference noise: the 0.1 quantile of chi-squared with 3 degrees.
NOISE_QUANTILE = 0.5843743741551835
NO_SPREAD = 0.5  # the reference noise of targets that are all equal
_LEAST_NOISE = 1e-3  # of the scale's width


class Noise(NamedTuple):
    """The likelihood's part of a chain's state."""

    precision: np.ndarray  # (group,) 1 / variance
    prior_squares: np.ndarray  # (group,) degrees of freedom times the prior's scale
    is_fixed: np.ndarray  # (group,)
    prior_degrees: float


class NoisePrior(NamedTuple):
    reference: np.ndarray  # (group,) standardised standard deviation
    is_fixed: np.ndarray  # (group,) at the reference
    n_rows: float = 0.0  # at the reference, which every group counts beside its own

    @property
    def squares(self) -> np.ndarray:
        return (NOISE_QUANTILE + self.n_rows) * self.reference**2

    @property
    def degrees(self) -> float:
        return NOISE_DEGREES + self.n_rows

    def state(self, precision: np.ndarray) -> Noise:
        """Start at this precision, where it is not fixed."""
        return Noise(
            np.where(self.is_fixed, self.reference**-2.0, precision),
            self.squares,
            self.is_fixed,
            self.degrees,
        )


@inlined
def draw_noise(noise: Noise, n_rows: np.ndarray, squares: np.ndarray, rng: np.ndarray) -> None:
    """From its full conditional, given each group's rows and residual sum of squares."""
    for group in range(len(noise.precision)):
        if not noise.is_fixed[group]:
            rate = (noise.prior_squares[group] + squares[group]) / 2
            noise.precision[group] = gamma(rng, (noise.prior_degrees + n_rows[group]) / 2) / rate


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
