"""The gain over the control as more rows are treated, or more is spent (a Qini curve for several arms)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mabwiser_bart.bandit.deciding.constrained.limits import Limits, Shared
from mabwiser_bart.bandit.deciding.constrained.projection import best_within
from mabwiser_bart.bandit.deciding.constraints import Constraints
from mabwiser_bart.ope.estimating.constrained import limits_on
from mabwiser_bart.ope.estimating.intervals import Gain, Margins, covering, gain_between
from mabwiser_bart.ope.estimating.reasons import missing_estimates
from mabwiser_bart.ope.estimating.replays import refit_variance
from mabwiser_bart.ope.estimating.scorer import Estimated
from mabwiser_bart.ope.estimating.scores import score_probabilities
from mabwiser_bart.ope.log import Log, offered

_STEPS = 10
_STAGES = 5  # rows whose gains agree in five digits may as well share


class Ranking(NamedTuple):
    """A policy's expected rewards, by which rows are treated."""

    policy: str
    means: np.ndarray  # (1 or 2, row, arm): by the row's own fold's model, and by another fold's
    folds: np.ndarray  # (row,)


class Point(NamedTuple):
    table: np.ndarray  # (row, arm)
    refit_variance: float


def curve_points(log: Log, ranking: Ranking, constraints: Constraints | None, control: int) -> list[Point]:
    """From the fewest rows treated to the most, each with its best arm. Other limits play no part.

    Where every other arm costs more than the control, the steps are of money, and otherwise of rows.
    """
    asked = constraints or Constraints()
    limits = limits_on(log, Constraints(costs=asked.costs, reward_value=asked.reward_value))
    is_treatment, extra = np.arange(len(log.arms)) != control, limits.costs - limits.costs[control]
    use = extra / extra.max() if _is_by_spend(log, constraints, control) else is_treatment * 1.0
    tables = np.zeros((_STEPS + 1, *ranking.means.shape))
    for which, means in enumerate(ranking.means):
        for fold in np.unique(ranking.folds):
            rows = np.flatnonzero(ranking.folds == fold)
            net = np.where(
                offered(log)[rows] & is_treatment, means[rows] * limits.values - limits.costs, -np.inf
            )
            treated = np.where(np.isfinite(net).any(axis=1), net.argmax(axis=1), control)
            tables[:, which, rows] = _path(means[rows], limits.reordered(rows), use, treated)
    return [
        Point(each[0], refit_variance(log, each[0], each[-1], ranking.folds) if len(each) > 1 else 0.0)
        for each in tables
    ]


def _is_by_spend(log: Log, constraints: Constraints | None, control: int) -> bool:
    costs = _costs(log, constraints)
    return np.count_nonzero(costs > costs[control]) == len(costs) - 1


def _costs(log: Log, constraints: Constraints | None) -> np.ndarray:
    return np.array([(constraints or Constraints()).costs.get(arm, 0.0) for arm in log.arms])


def _path(means: np.ndarray, limits: Limits, use: np.ndarray, treated: np.ndarray) -> list[np.ndarray]:
    least, most = limits.offers.least_load(use), use[treated].sum()
    limits, tables = limits._replace(shared=[Shared("", None, use, np.inf, np.inf)]), []
    for load in np.linspace(least, most, _STEPS + 1)[:-1]:
        chances = best_within(means, limits._replace(targets=np.array([load])), True, _STAGES).chances
        chances[chances < 1e-6] = 0
        tables.append(chances / chances.sum(axis=1, keepdims=True))
    return [*tables, np.eye(len(use))[treated]]


def gain_curve(
    points: Sequence[Point], readings: Sequence[Estimated], constraints: Constraints | None, control: int
) -> pd.DataFrame:
    """The first reading gives the estimates, and the band covers all."""
    log, sign = readings[0].reading.log, -1 if readings[0].minimise else 1
    gains = np.array(
        [covering([_gain(point, each, control) for each in readings]).times(sign) for point in points]
    )
    gains[np.isnan(gains).any(axis=1)] = np.nan
    curve = pd.DataFrame(
        {
            "treated": [1 - point.table[:, control].mean() for point in points],
            "spend": [point.table.sum(axis=0) @ _costs(log, constraints) for point in points],
        }
    )
    curve[["gain", "gain_low", "gain_high"]] = gains + 0.0
    curve["at_random"] = np.linspace(curve["gain"].iloc[0], curve["gain"].iloc[-1], len(curve))
    curve["best"] = curve.index == curve["gain"].fillna(-np.inf).argmax()
    curve.attrs["by_spend"] = _is_by_spend(log, constraints, control)
    return curve if curve["gain"][1:].notna().any() and np.ptp(curve["treated"]) > 0 else curve[:0]


def _gain(point: Point, found: Estimated, control: int) -> Gain:
    if (point.table[:, control] == 1).all():
        return Gain(0, 0, 0)
    log, predicted = found.basis["logged"].log, found.basis["logged"].predicted
    own = replace(score_probabilities(log, predicted, point.table), refit_variance=point.refit_variance)
    if missing_estimates(found.reading, {"it": own}, found.fault, {}):
        return Gain()
    return gain_between(own, found.basis[f"always:{log.arms[control]}"], Margins(log))
