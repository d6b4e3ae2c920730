"""Vectors with a value for each group, and the prior covariance between groups that is learned from them.

The covariance is a diagonal plus one common factor, so every step here is linear in the groups.
Each kind of variance is InvGamma(SHAPE, SHAPE * typical), and ``typical`` is Gamma(1/2) with mean
``expected``. That lets a part which the data do not need shrink, and a part that they need grow.
"""

import math

import numpy as np

from .generator import gamma, normal
from .jit import inlined
from .state import N_PARTS, OWN, Covariance

SHAPE = 10.0
TYPICAL_SHAPE = 0.5
# The prior is cut off at these multiples of `expected`. Below a floor a chain would take too long to come
# back, and own trees keep a higher one so that no arm is ever sure to be like the others everywhere.
# Without the cap, nearly noiseless 0/1 rewards drive the scale up without end.
FLOOR = np.where(np.arange(N_PARTS) == OWN, 0.04, 1e-3)
CAP = 25.0


@inlined
def _common_posterior(covariance: Covariance, part: int) -> tuple[float, float]:
    """Precision and precision-weighted mean of the common factor, with the own parts integrated out."""
    n_groups = len(covariance.weight)
    precision, pull = 1 / covariance.variance[part, n_groups], 0.0
    for group in range(n_groups):
        loading = covariance.loading[part, group]
        passed = loading / (1 + covariance.variance[part, group] * covariance.weight[group])
        precision += passed * loading * covariance.weight[group]
        pull += passed * covariance.pull[group]
    return precision, pull


@inlined
def vector_evidence(covariance: Covariance, part: int) -> float:
    """Log marginal likelihood of the vector that ``weight`` and ``pull`` describe."""
    n_groups = len(covariance.weight)
    precision, pull = _common_posterior(covariance, part)
    twice_log = pull * pull / precision
    determinant = precision * covariance.variance[part, n_groups]
    for group in range(n_groups):
        variance = covariance.variance[part, group]
        gain = 1 + variance * covariance.weight[group]
        twice_log += variance * covariance.pull[group] ** 2 / gain
        determinant *= gain
        if determinant > 1e200:  # one logarithm for many groups
            twice_log, determinant = twice_log - math.log(determinant), 1.0
    return 0.5 * (twice_log - math.log(determinant))


@inlined
def draw_vector(covariance: Covariance, part: int, rng: np.ndarray) -> None:
    """Draw that vector into ``drawn``, and note it for `draw_covariance`."""
    n_groups = len(covariance.weight)
    precision, pull = _common_posterior(covariance, part)
    common = pull / precision + normal(rng) / math.sqrt(precision)
    covariance.squares[part, n_groups] += common * common
    for group in range(n_groups):
        prior, weight = covariance.variance[part, group], covariance.weight[group]
        variance = prior / (1 + prior * weight)
        centre = covariance.loading[part, group] * common
        value = (
            centre + variance * (covariance.pull[group] - weight * centre) + math.sqrt(variance) * normal(rng)
        )
        covariance.drawn[group] = value
        covariance.n_values[part, group] += 1
        covariance.squares[part, group] += value * value
        covariance.products[part, group] += value * common


@inlined
def _draw_loadings(covariance: Covariance, part: int, rng: np.ndarray) -> float:
    """Draw loadings, which are Normal around 1; leave the own parts' squares; return the loadings'."""
    n_groups = len(covariance.weight)
    common_squares, spread = covariance.squares[part, n_groups], covariance.variance[part, n_groups + 1]
    loading_squares = 0.0
    for group in range(n_groups):
        own, product = covariance.variance[part, group], covariance.products[part, group]
        variance = 1 / (1 / spread + common_squares / own)
        loading = variance * (1 / spread + product / own) + math.sqrt(variance) * normal(rng)
        covariance.loading[part, group] = loading
        covariance.squares[part, group] += loading * (loading * common_squares - 2 * product)
        loading_squares += (loading - 1) ** 2
    return loading_squares


@inlined
def draw_covariance(covariance: Covariance, part: int, rng: np.ndarray) -> None:
    """Gibbs steps for one part. A draw outside the prior's range is a rejected Metropolis step."""
    n_groups = len(covariance.weight)
    loading_squares = 0.0 if part == OWN else _draw_loadings(covariance, part, rng)
    for kind in range(1 if part == OWN else 3):
        first, end = (0, n_groups) if kind == 0 else (n_groups + kind - 1, n_groups + kind)
        expected = covariance.expected[part, kind]
        rate = TYPICAL_SHAPE / expected
        for at in range(first, end):
            count = n_groups if kind == 2 else covariance.n_values[part, at if kind == 0 else 0]
            squares = loading_squares if kind == 2 else covariance.squares[part, at]
            variance = (SHAPE * covariance.typical[part, kind] + squares / 2) / gamma(rng, SHAPE + count / 2)
            if 0 < variance < CAP * expected:
                covariance.variance[part, at] = variance
            rate += SHAPE / covariance.variance[part, at]
        typical = gamma(rng, TYPICAL_SHAPE + SHAPE * (end - first)) / rate
        if typical > FLOOR[part] * expected:
            covariance.typical[part, kind] = typical


@inlined
def log_prior_of_stretch(covariance: Covariance, part: int, factor: float) -> float:
    """Log prior ratio, Jacobian included, of multiplying a part's values and standard deviations alike."""
    n_groups, square, log_ratio = len(covariance.weight), factor * factor, 0.0
    for at in range(n_groups + 1):
        if square * covariance.variance[part, at] >= CAP * covariance.expected[part, at // n_groups]:
            return -math.inf
    for kind in range(2):
        level = covariance.typical[part, kind] / covariance.expected[part, kind]
        if square * level <= FLOOR[part]:
            return -math.inf
        log_ratio += TYPICAL_SHAPE * (math.log(square) - (square - 1) * level)
    return log_ratio


@inlined
def stretch_variances(covariance: Covariance, part: int, factor: float) -> None:
    for at in range(len(covariance.weight) + 1):
        covariance.variance[part, at] *= factor * factor
    for kind in range(2):
        covariance.typical[part, kind] *= factor * factor


@inlined
def forget_values(covariance: Covariance, part: int) -> None:
    n_groups = len(covariance.weight)
    covariance.squares[part, n_groups] = 0.0
    for group in range(n_groups):
        covariance.n_values[part, group] = 0.0
        covariance.squares[part, group] = 0.0
        covariance.products[part, group] = 0.0
