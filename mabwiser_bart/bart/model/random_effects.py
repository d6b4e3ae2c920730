"""Random effects: what each cluster of rows has to itself, at a cost that follows its rows.

An effect adds a Normal value per cluster to the rows that match its rule. The first is the intercept, whose
rule every row matches. All clusters share an effect's rule and standard deviation, so together they learn
in which respects clusters differ. Rules are uniform by feature, and standard deviations log-normal.
"""

import math
from typing import NamedTuple

import numpy as np

from ..jit import inlined
from .forest import Design
from .prior import signal_variance

# Prior medians of the standard deviations, as fractions of that of the whole sum.
_INTERCEPT_SHARE, _RULE_SHARE = 0.25, 0.06
LOG_SPREAD = 1.0  # the prior's standard deviation of their logarithms


class Effects(NamedTuple):
    """The random effects' part of a chain's state."""

    first_row: np.ndarray  # (cluster + 1,) uint32
    rule: np.ndarray  # (effect,) uint32
    deviation: np.ndarray  # (effect,)
    median: np.ndarray  # (effect,) of the deviation's prior
    values: np.ndarray  # (effect, cluster) float32
    n_usable: int  # rules are on so many of Rules.usable, from the first
    weight: np.ndarray  # (2, cluster) of the rows that match the rule, and a proposed one
    total: np.ndarray  # (2, cluster) their weighted residual without the effect


class EffectDraws(NamedTuple):
    rule: np.ndarray  # (effect, draw) uint32
    deviation: np.ndarray  # (effect, draw) float32
    values: np.ndarray  # (cluster, effect, draw) float32


def prior_medians(design: Design) -> np.ndarray:
    shares = np.where(np.arange(design.n_effects), _RULE_SHARE, _INTERCEPT_SHARE)
    return shares * math.sqrt(signal_variance(design.prior))


@inlined
def effect_evidence(weight: np.ndarray, total: np.ndarray, precision: float, deviation: float) -> float:
    """Log marginal likelihood of an effect, against its absence."""
    ratio, squares, twice_log, determinant = precision * deviation * deviation, 0.0, 0.0, 1.0
    for cluster in range(len(weight)):
        gain = 1 + ratio * weight[cluster]
        squares += total[cluster] * total[cluster] / gain
        determinant *= gain
        if determinant > 1e200:
            twice_log, determinant = twice_log - math.log(determinant), 1.0
    return 0.5 * (twice_log + ratio * precision * squares - math.log(determinant))
