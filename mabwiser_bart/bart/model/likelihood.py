"""How targets follow from the sum of trees."""

from typing import NamedTuple

import numpy as np

from ..data.rows import representative
from .forest import Design
from .noise import NO_SPREAD, NoisePrior, linear_noise, spread_noise
from .scale import Scale, range_scale, robust_scale

_ROBUST_NOISE = 0.25  # one standard deviation on a robust scale
_MOST_REPEATED = 200_000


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
