"""How far a log can speak for a policy."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mabwiser_bart.ope.bootstrap import gaps_allowed
from mabwiser_bart.ope.log import Log
from mabwiser_bart.ope.scores import Scores

MIN_EFFECTIVE_SIZE = 100
MIN_CLUSTERS = 20
_WEIGHT_QUANTILES = {"weight_50": 0.5, "weight_95": 0.95, "weight_99": 0.99, "weight_max": 1.0}
_ROWS_TO_TELL_ORDER = 10
_NAMES_SHOWN = 5


def overlap_figures(replays: Sequence[Scores]) -> dict[str, float]:
    """Means over a policy's replays."""
    figures = []
    for scores in replays:
        weights = scores.weights
        effective_size = 1 / np.square(weights / weights.sum()).sum() if weights.any() else 0.0
        quantiles = np.quantile(weights, list(_WEIGHT_QUANTILES.values()))
        figures.append([scores.match_rate, effective_size, weights.mean(), *quantiles])
    names = ["match_rate", "effective_size", "weight_mean", *_WEIGHT_QUANTILES]
    return dict(zip(names, np.mean(figures, axis=0), strict=True))


def doubts(log: Log, overlap: pd.DataFrame) -> list[str]:
    """Reasons not to trust the estimates, from each policy's `overlap_figures`."""
    found = []
    size, mean = overlap["effective_size"], overlap["weight_mean"]
    if (thin := size.round() < MIN_EFFECTIVE_SIZE).any():
        found.append(
            f"overlap is too thin to trust for {_listed(size[thin], '.0f')}: "
            f"the effective sample size is under {MIN_EFFECTIVE_SIZE} rows"
        )
    # With true propensities the weights average 1, within this standard error.
    with gaps_allowed():
        error = mean.clip(lower=1) * np.sqrt((1 / size - 1 / len(log)).clip(lower=0))
    if (off := ~thin & ((mean - 1).abs() > np.maximum(0.05, 4 * error))).any():
        found.append(
            f"importance weights should average 1, but do not for {_listed(mean[off], '.2f')}: either the "
            "propensities are not those of the logged arm, or overlap is missing because some arms were "
            "never tried in some contexts"
        )
    if log.n_clusters < min(MIN_CLUSTERS, len(log)):
        found.append(f"intervals from only {log.n_clusters} clusters are rough")
    if np.ptp(log.rewards) == 0:
        found.append("all rewards are equal, so the log cannot tell policies apart")
    for role, values in {"action": log.arm_indices, "reward": log.rewards}.items():
        if _is_sorted(values):
            found.append(f"the rows seem sorted by {role}, which misleads a learner; put them in time order")
    return found


def _is_sorted(values: np.ndarray) -> bool:
    """Whether there is a trend, or a grouping, that chance would hardly give."""
    if np.count_nonzero(values != pd.Series(values).mode()[0]) < _ROWS_TO_TELL_ORDER:
        return False
    steps, n_distinct = np.diff(values), len(np.unique(values))
    is_grouped = np.count_nonzero(steps) < n_distinct <= len(values) / 2
    return bool(is_grouped or (steps >= 0).all() or (steps <= 0).all())


def _listed(figures: pd.Series, style: str) -> str:
    shown = ", ".join(f"{name} ({figure:{style}})" for name, figure in figures.head(_NAMES_SHOWN).items())
    return shown + (f" and {len(figures) - _NAMES_SHOWN} more" if len(figures) > _NAMES_SHOWN else "")
