"""How the gain over the control varies: by arm, with time, by column, and as more rows are treated."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ..bandit.deciding.constrained.limits import Limits, Shared
from ..bandit.deciding.constrained.projection import best_within
from ..bandit.deciding.constraints import Constraints
from ..display.phrases import joined
from ..logs.assignment import codes_of, effective_size, value_groups
from ..logs.screen import evidence_of
from .frozen import limits_on
from .intervals import LEVEL, Gain, Margins, covering, gain_between
from .judging import Gains
from .log import Log, assignment_of, offered
from .replays import refit_variance
from .scorer import Estimated, missing_estimates
from .scores import rewards_of_all_arms, score_probabilities

CHANGE = "change per step"
DECISION = "the user's decision"  # by its number, where no period is named
_MOST_ARMS, _MOST_ARMS_BY_COLUMN, _MOST_COLUMNS = 20, 3, 10
_MOST_LEVELS, _RANGES = 6, 3
_STEPS = 10
_STAGES = 5  # rows whose gains agree in five digits may as well share


class Effect(NamedTuple):
    """Above 0 is better, also for a cost. Arms have their policies' labels."""

    arm: str
    against: str
    column: Hashable | None  # None for all rows on which both had a chance
    group: str | None  # those rows, or some, in words; None for the change per step of the column
    rows: int
    gain: Gain


def effects_of(log: Log, gains: Gains, control: str | None) -> list[Effect]:
    """Over the control if it ran beside them all, or else over the worst of the arms that ran most widely."""
    order, is_trial = gains.standings.order, control is not None and _is_micro_randomised(log)
    against = max(reversed(order), key=lambda name: gains.common_rows(name, name).sum())
    if control and all(gains.common_rows(name, control).any() for name in order):
        against = control
    found = []
    for place, arm in enumerate([name for name in order if name != against][:_MOST_ARMS]):
        both = gains.common_rows(arm, against)
        if log.has_availability:
            where = "available"
        elif both.all():
            where = "all rows"
        else:
            columns = [*log.contexts.items(), *([] if log.others is None else log.others.items())]
            where = next(
                filter(None, (_in_words(name, values, both) for name, values in columns)), "both had a chance"
            )
        found.append(Effect(arm, against, None, where, both.sum(), gains.lead(arm, against, LEVEL)))
        for name, values in _moderators(log) if is_trial and place < _MOST_ARMS_BY_COLUMN else ():
            steps = evidence_of(name, values, is_context=False).values
            for rows in _groups(steps):
                gain, words = gains.lead(arm, against, LEVEL, rows), _in_words(name, values, rows)
                found.append(Effect(arm, against, name, words, (both & rows).sum(), gain))
            if pd.api.types.is_numeric_dtype(steps) and steps[both].nunique() > 1:
                rows = both & steps.notna().to_numpy()
                slope = _slope(gains, arm, against, steps.to_numpy(float, na_value=np.nan), rows)
                found.append(Effect(arm, against, name, None, rows.sum(), slope))
    return [effect for effect in found if not np.isnan(effect.gain.value)]


def effect_table(effects: list[Effect], minimise: bool) -> pd.DataFrame:
    """As in the other tables, a cost that rises is above 0."""
    rows = [(*each[:-1], *each.gain.times(-1 if minimise else 1)) for each in effects]
    table = pd.DataFrame(rows, columns=[*Effect._fields[:-1], "effect", "effect_low", "effect_high"])
    table[["arm", "against"]] = table[["arm", "against"]].map(lambda name: name.removeprefix("always:"))
    return table.assign(group=[each.group or CHANGE for each in effects])


def _is_micro_randomised(log: Log) -> bool:
    is_repeated = log.n_clusters < len(log) and log.table_rows is None and log.held_out is None
    return log.has_availability or (is_repeated and not assignment_of(log).is_by_user)


def _moderators(log: Log) -> list[tuple[Hashable, pd.Series]]:
    """Time, and the columns that are declared to be known before the decision."""
    columns = dict(log.contexts.items()) if log.candidates is None else {}
    if log.period is not None and log.others is not None:
        columns = {log.period: columns.get(log.period, log.others.get(log.period))} | columns
    elif log.n_clusters < len(log):
        users = pd.Series(log.cluster_indices)
        columns = {DECISION: users.groupby(users).cumcount() + 1} | columns
    return list(columns.items())[:_MOST_COLUMNS]


def _groups(steps: pd.Series) -> Iterator[np.ndarray]:
    """A column's commonest values, or its numbers in a few ranges."""
    codes = codes_of(steps)
    if pd.api.types.is_numeric_dtype(steps) and steps.nunique() > _MOST_LEVELS:
        ranges = value_groups(steps, _RANGES)
        codes = pd.Series(codes).groupby(ranges).transform("min").to_numpy()
    for code in sorted(pd.Series(codes[codes > 0]).value_counts().index[:_MOST_LEVELS]):
        yield codes == code


def _slope(gains: Gains, arm: str, against: str, steps: np.ndarray, rows: np.ndarray) -> Gain:
    """The least-squares slope of the rows' effects by DR, with the variance between users."""
    log, table = gains.log, rewards_of_all_arms(gains.log, gains.predicted)
    effects = gains.sign * (table[rows, gains.places[arm]] - table[rows, gains.places[against]])
    centred, users = steps[rows] - steps[rows].mean(), log.cluster_indices[rows]
    slope = centred @ effects / (centred @ centred)
    by_user = np.bincount(users, centred * (effects - effects.mean() - slope * centred)) / (centred @ centred)
    n_users = max(effective_size(np.bincount(users, centred**2)), 3)
    reach = stats.t.ppf((1 + LEVEL) / 2, n_users - 2) * np.sqrt(by_user @ by_user * n_users / (n_users - 2))
    return Gain(slope, slope - reach, slope + reach)


def _in_words(name: Hashable, values: pd.Series, rows: np.ndarray) -> str | None:
    """Such as "wave is 1 or 2", if a few values of the column, or one range, mark just these rows."""
    steps = evidence_of(name, values, is_context=False).values
    inside, outside = steps[rows], steps[~rows]
    if outside.isin(inside).any() or inside.isna().any():
        return None
    levels = values.iloc[inside.drop_duplicates().sort_values(key=codes_of).index].tolist()
    if len(levels) <= _RANGES:
        return f"{name} is {joined(map(_shown, levels), joint='or')}"
    is_range = pd.api.types.is_numeric_dtype(steps) and not outside.between(inside.min(), inside.max()).any()
    return f"{name} is from {_shown(levels[0])} to {_shown(levels[-1])}" if is_range else None


def _shown(value: Any) -> str:
    text = f"{value:.10g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00")
    return text if text[-1:].isdigit() else repr(text)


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
