"""How targets follow from the sum of trees: their scale, and each group's noise."""

from typing import NamedTuple

import numpy as np

from ..data.rows import representative
from ..jit import inlined
from ..random_numbers import gamma
from .forest import Design

# Standardised targets are rounded to this, so that rescaling the rewards leaves a chain bit for bit the same.
_RESOLUTION = 2.0**-20
NOISE_DEGREES = 3
# Puts 90% of the noise prior below the reference noise: the 0.1 quantile of chi-squared with 3 degrees.
NOISE_QUANTILE = 0.5843743741551835
NO_SPREAD = 0.5  # the reference noise of targets that are all equal
_LEAST_NOISE = 1e-3  # of the scale's width
_ROBUST_NOISE = 0.25  # one standard deviation on a robust scale
_MOST_REPEATED = 200_000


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


def as_if_repeated(target: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """Unweighted targets with the same range, and the same distribution as nearly as their number allows."""
    if weights is None:
        return target
    repeated = target[representative(len(target), weights, max(len(target), _MOST_REPEATED))]
    return np.append(repeated, np.setdiff1d([target.min(), target.max()], [repeated.min(), repeated.max()]))


class Gaussian(NamedTuple):
    """A target is the rescaled sum, plus Normal noise. Its step in a sweep is `noise.draw_noise`."""

    scale: Scale
    noise: float | None = None  # the standardised reference of the noise prior; by default from a linear fit
    noise_rows: float = 0.0  # each group's noise starts from so many rows at the reference

    @classmethod
    def of(cls, target: np.ndarray, robust: bool) -> "Gaussian":
        """With the targets' own spread as the reference noise."""
        scale = robust_scale(target) if robust else range_scale(target)
        noise = spread_noise(scale.standardise(target))
        return cls(scale, _ROBUST_NOISE if robust and noise != NO_SPREAD else noise)

    def with_pooled_noise(self, target: np.ndarray, strength: float) -> "Gaussian":
        """A group that has not had its rare large targets yet would take its noise for too small.

        A variance takes rows in proportion to the kurtosis to measure, so that many are pooled.
        """
        squares = np.square(self.standardise(target) - self.standardise(target).mean())
        if not squares.any():
            return self
        return Gaussian(
            self.scale,
            float(np.sqrt(squares.mean())),
            strength * float(np.square(squares / squares.mean()).mean()),
        )

    def standardise(self, target: np.ndarray) -> np.ndarray:
        return self.scale.standardise(target)

    def mean(self, target: np.ndarray) -> float:
        """Through the scale, since a sum of raw targets may overflow."""
        total = float(self.standardise(target).sum())
        return self.scale.centre + self.scale.width * total / max(len(target), 1)

    def expected(self, sums: np.ndarray) -> np.ndarray:
        """From sums of trees to expected targets."""
        values = np.multiply(sums, self.scale.width, dtype=np.float64, order="C")
        values += self.scale.centre
        return values

    def noise_prior(
        self,
        design: Design,
        standardised: np.ndarray,
        groups: np.ndarray,
        weights: np.ndarray | None,
        sample: tuple[np.ndarray, np.ndarray],
    ) -> NoisePrior:
        """``sample`` holds the numeric features and standardised targets of some rows.

        A group whose targets are all equal gets a fixed noise, since a learned one would collapse and the
        posterior with it: the reference, or what one more row as far off as the other groups' range would
        give, if that is less.
        """
        if design.prior.noise is not None:
            given = np.clip(design.prior.noise / self.scale.width, 1e-6, 1e30)
            return NoisePrior(np.full(design.n_groups, given), np.ones(design.n_groups, bool))
        reference = np.full(design.n_groups, linear_noise(*sample) if self.noise is None else self.noise)
        if self.noise_rows:
            return NoisePrior(reference, np.zeros(design.n_groups, bool), self.noise_rows)
        one_target = np.zeros(design.n_groups)
        one_target[groups] = standardised
        is_fixed = np.bincount(groups, standardised != one_target[groups], design.n_groups) == 0
        if is_fixed.any() and len(groups) and (extent := np.ptp(standardised)):
            count = np.bincount(groups, weights, design.n_groups)
            reference[is_fixed] = np.minimum(reference, extent / np.sqrt(count + 1))[is_fixed]
        return NoisePrior(reference, is_fixed)
