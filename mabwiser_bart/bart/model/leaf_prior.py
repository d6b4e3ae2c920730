"""The prior of leaves and coefficients, which hold one value per group, and its learned covariance.

The value in group g is ``loading[g] * common + own[g]``. That covariance is a diagonal plus one factor, so
every step here is linear in the groups. The variances of ``own``, of ``common`` and of the loadings are each
InvGamma(SHAPE, SHAPE * scale), and each scale is Gamma(SCALE_SHAPE) around its prior mean. That lets a part
which the data do not need shrink, and a part that they need grow.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..jit import called, inlined
from ..random_numbers import gamma, normal, uniform
from .forest import INTERCEPT, N_PARTS, OWN, SHARED, SLOPE, Design
from .prior import signal_variance

SHAPE = 10.0
SCALE_SHAPE = 0.5
# The prior is cut off at these multiples of a scale's prior mean. Below a floor a chain would take too long
# to come back, and own trees keep a higher one so that no arm is ever sure to be like the others everywhere.
# Without the cap, nearly noiseless 0/1 rewards drive the scale up without end.
FLOOR = np.where(np.arange(N_PARTS) == OWN, 0.04, 1e-3)
CAP = 25.0
# For the parts in `Design.alike`: nearly even in the logarithm, down to differences too small to matter.
ALIKE_SHAPE, ALIKE_FLOOR = 0.1, 1e-5
LEVEL_SHAPE = 1.0  # with heavy tails, of the intercepts' own variances: Student's t with 2 degrees
_LOADING_VARIANCE = 1.0
OWN_VALUES, COMMON_VALUES = 1, 2  # bits: what a stretch multiplies
_STRETCH_STEPS = 6  # each proposes a third as far as the one before

PART = np.dtype(
    [
        ("is_learned", "?"),
        ("common_variance", "f8"),
        ("loading_variance", "f8"),
        ("own_scale", "f8"),
        ("common_scale", "f8"),
        ("loading_scale", "f8"),
        ("own_prior_mean", "f8"),
        ("common_prior_mean", "f8"),
        ("loading_prior_mean", "f8"),
        ("own_shape", "f8"),  # of the priors of `own_scale` and `loading_scale`
        ("own_floor", "f8"),
        ("own_variance_shape", "f8"),  # these two are of each group's `own_variance`
        ("own_cap", "f8"),
        ("common_squares", "f8"),  # summed over the vectors drawn in this sweep
    ],
    align=True,
)
GROUP = np.dtype(
    [
        ("own_variance", "f8"),
        ("loading", "f8"),
        ("n_values", "f8"),  # these three are summed over the values drawn in this sweep
        ("squares", "f8"),
        ("products", "f8"),  # value times `common`
    ],
    align=True,
)


class Covariance(NamedTuple):
    """The likelihood of the next vector v is exp(sum(weighted_sum * v - precision * v**2 / 2))."""

    parts: np.ndarray  # (part,) PART
    groups: np.ndarray  # (part, group) GROUP
    precision: np.ndarray  # (group,)
    weighted_sum: np.ndarray  # (group,)
    drawn: np.ndarray  # (group,) the vector last drawn


class Variances(NamedTuple):
    """One figure per part for each kind of variance."""

    own: np.ndarray
    common: np.ndarray
    loading: np.ndarray


class OwnPriors(NamedTuple):
    """(part,) fields of PART. Floors and caps are multiples of the prior mean."""

    own_shape: np.ndarray
    own_floor: np.ndarray
    own_variance_shape: np.ndarray
    own_cap: np.ndarray


def has_heavy_levels(design: Design) -> bool:
    """Not beside clusters: their group stands for all new arms, and may have no rows to hold it in place."""
    return design.prior.heavy_tails and INTERCEPT not in design.alike and not design.n_effects


@lru_cache(maxsize=8)  # every chain of every refresh asks
def own_priors(design: Design) -> OwnPriors:
    is_alike = np.isin(np.arange(N_PARTS), design.alike)
    is_heavy = (np.arange(N_PARTS) == INTERCEPT) & has_heavy_levels(design)
    return OwnPriors(
        np.where(is_alike, ALIKE_SHAPE, SCALE_SHAPE),
        np.where(is_alike, ALIKE_FLOOR, FLOOR),
        np.where(is_heavy, LEVEL_SHAPE, SHAPE),
        np.where(is_heavy, 1e30, CAP),
    )


def prior_means(design: Design, n_terms: int) -> Variances:
    """Of the scales; a part that the sum lacks has no variance."""
    signal = signal_variance(design.prior)
    own, common, loading = np.zeros((3, N_PARTS))
    if design.n_own:
        own[OWN] = signal / design.n_own / (16 if design.n_shared else 1)
    if design.n_shared:
        per_tree = signal / design.n_shared
        own[SHARED], common[SHARED], loading[SHARED] = per_tree / 12, per_tree / 2, _LOADING_VARIANCE
    if n_terms:
        own[INTERCEPT], common[INTERCEPT], loading[INTERCEPT] = signal / 2, signal / 2, _LOADING_VARIANCE
    if n_terms > 1:
        per_slope = 12 * signal / (n_terms - 1)  # a term's own variance is about 1/12
        # More than the whole signal, since slopes of correlated features may have to cancel each other.
        own[SLOPE], common[SLOPE], loading[SLOPE] = 2 * per_slope, 2 * per_slope, _LOADING_VARIANCE
    return Variances(own, common, loading)


@inlined
def _common_posterior(covariance: Covariance, part: int) -> tuple[float, float]:
    """Precision and weighted sum of the common factor, with the own parts integrated out."""
    precision, weighted_sum = 1 / covariance.parts[part].common_variance, 0.0
    for group in range(len(covariance.precision)):
        member = covariance.groups[part, group]
        passed = member.loading / (1 + member.own_variance * covariance.precision[group])
        precision += passed * member.loading * covariance.precision[group]
        weighted_sum += passed * covariance.weighted_sum[group]
    return precision, weighted_sum


@called
def vector_evidence(covariance: Covariance, part: int) -> float:
    """Log marginal likelihood of the next vector."""
    precision, weighted_sum = _common_posterior(covariance, part)
    twice_log = weighted_sum * weighted_sum / precision
    determinant = precision * covariance.parts[part].common_variance
    for group in range(len(covariance.precision)):
        variance = covariance.groups[part, group].own_variance
        gain = 1 + variance * covariance.precision[group]
        twice_log += variance * covariance.weighted_sum[group] ** 2 / gain
        determinant *= gain
        if determinant > 1e200:  # one logarithm for many groups
            twice_log, determinant = twice_log - math.log(determinant), 1.0
    return 0.5 * (twice_log - math.log(determinant))


@called
def draw_vector(covariance: Covariance, part: int, rng: np.ndarray) -> float:
    """Draw the next vector into ``drawn``, and note it for `draw_covariance`. Returns its common factor."""
    precision, weighted_sum = _common_posterior(covariance, part)
    common = weighted_sum / precision + normal(rng) / math.sqrt(precision)
    covariance.parts[part].common_squares += common * common
    for group in range(len(covariance.precision)):
        member, precision = covariance.groups[part, group], covariance.precision[group]
        variance = member.own_variance / (1 + member.own_variance * precision)
        centre = member.loading * common
        mean = centre + variance * (covariance.weighted_sum[group] - precision * centre)
        value = mean + math.sqrt(variance) * normal(rng)
        covariance.drawn[group] = value
        member.n_values += 1
        member.squares += value * value
        member.products += value * common
    return common


@inlined
def _draw_loadings(covariance: Covariance, part: int, rng: np.ndarray) -> float:
    """Draw loadings, which are Normal around 1; leave the own parts' squares; return the loadings'."""
    common_squares, spread = covariance.parts[part].common_squares, covariance.parts[part].loading_variance
    loading_squares = 0.0
    for group in range(len(covariance.precision)):
        member = covariance.groups[part, group]
        variance = 1 / (1 / spread + common_squares / member.own_variance)
        mean = variance * (1 / spread + member.products / member.own_variance)
        member.loading = loading = mean + math.sqrt(variance) * normal(rng)
        member.squares += loading * (loading * common_squares - 2 * member.products)
        loading_squares += (loading - 1) ** 2
    return loading_squares


@inlined
def _next_variance(
    variance: float, shape: float, scale: float, cap: float, count: float, squares: float, rng: np.ndarray
) -> float:
    drawn = (shape * scale + squares / 2) / gamma(rng, shape + count / 2)
    return drawn if 0 < drawn < cap else variance


@inlined
def _next_scale(scale: float, floor: float, shape: float, rate: float, rng: np.ndarray) -> float:
    drawn = gamma(rng, shape) / rate
    return drawn if drawn > floor else scale


@called
def _next_pair(
    variance: float,
    scale: float,
    prior: tuple[float, float, float],
    count: float,
    squares: float,
    rng: np.ndarray,
) -> tuple[float, float]:
    """A variance that has its scale to itself, then that scale. ``prior`` is its mean, shape and floor."""
    mean, shape, floor = prior
    variance = _next_variance(variance, SHAPE, scale, CAP * mean, count, squares, rng)
    return variance, _next_scale(scale, floor * mean, shape + SHAPE, shape / mean + SHAPE / variance, rng)


@inlined
def draw_covariance(covariance: Covariance, part: int, rng: np.ndarray) -> None:
    """Gibbs steps for one part. A draw outside the prior's range is a rejected Metropolis step."""
    n_groups, prior, floor = len(covariance.precision), covariance.parts[part], FLOOR[part]
    loading_squares = 0.0 if part == OWN else _draw_loadings(covariance, part, rng)
    shape, cap = prior.own_variance_shape, prior.own_cap * prior.own_prior_mean
    rate = prior.own_shape / prior.own_prior_mean
    for group in range(n_groups):
        member = covariance.groups[part, group]
        member.own_variance = _next_variance(
            member.own_variance, shape, prior.own_scale, cap, member.n_values, member.squares, rng
        )
        rate += shape / member.own_variance
    prior.own_scale = _next_scale(
        prior.own_scale, prior.own_floor * prior.own_prior_mean, prior.own_shape + shape * n_groups, rate, rng
    )
    if part == OWN:
        return
    n_vectors = covariance.groups[part, 0].n_values
    of_common, of_loadings = (
        (prior.common_prior_mean, SCALE_SHAPE, floor),
        (prior.loading_prior_mean, prior.own_shape, floor),
    )
    prior.common_variance, prior.common_scale = _next_pair(
        prior.common_variance, prior.common_scale, of_common, n_vectors, prior.common_squares, rng
    )
    prior.loading_variance, prior.loading_scale = _next_pair(
        prior.loading_variance, prior.loading_scale, of_loadings, float(n_groups), loading_squares, rng
    )


@inlined
def log_prior_of_stretch(covariance: Covariance, part: int, kinds: int, factor: float) -> float:
    """Log prior ratio, Jacobian included, of multiplying values and their standard deviations alike."""
    prior, square, log_ratio = covariance.parts[part], factor * factor, 0.0
    if kinds & OWN_VALUES:
        for group in range(len(covariance.precision)):
            if square * covariance.groups[part, group].own_variance >= prior.own_cap * prior.own_prior_mean:
                return -math.inf
        relative = prior.own_scale / prior.own_prior_mean
        if square * relative <= prior.own_floor:
            return -math.inf
        log_ratio += prior.own_shape * (math.log(square) - (square - 1) * relative)
    if kinds & COMMON_VALUES:
        relative = prior.common_scale / prior.common_prior_mean
        if (
            square * prior.common_variance >= CAP * prior.common_prior_mean
            or square * relative <= FLOOR[part]
        ):
            return -math.inf
        log_ratio += SCALE_SHAPE * (math.log(square) - (square - 1) * relative)
    return log_ratio


@called
def draw_stretch(
    covariance: Covariance, part: int, kinds: int, precision: float, weighted_sum: float, rng: np.ndarray
) -> float:
    """Metropolis steps on a factor for these values, by which their variances are then stretched.

    The log likelihood of adding d times the values to the fit is ``d * weighted_sum - d**2 * precision / 2``.
    """
    factor, log_density, reach = 1.0, 0.0, 1.0
    for _ in range(_STRETCH_STEPS):
        proposed = factor * math.exp(reach * normal(rng))
        proposed_density = (proposed - 1) * (weighted_sum - precision * (proposed - 1) / 2)
        proposed_density += log_prior_of_stretch(covariance, part, kinds, proposed)
        if math.log(uniform(rng)) < proposed_density - log_density:
            factor, log_density = proposed, proposed_density
        reach /= 3
    prior, square = covariance.parts[part], factor * factor
    if kinds & OWN_VALUES:
        prior.own_scale *= square
        for group in range(len(covariance.precision)):
            covariance.groups[part, group].own_variance *= square
    if kinds & COMMON_VALUES:
        prior.common_variance *= square
        prior.common_scale *= square
    return factor


@inlined
def forget_values(covariance: Covariance, part: int) -> None:
    covariance.parts[part].common_squares = 0.0
    for group in range(len(covariance.precision)):
        member = covariance.groups[part, group]
        member.n_values = member.squares = member.products = 0.0
