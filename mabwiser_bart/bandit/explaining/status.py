"""What a bandit holds, by period and arm, and anything in it that needs attention."""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

from ...contexts.periods import date_of
from ...phrases import count_of, joined
from ..column_checks import crowded_columns, warn_of_crowded_columns, warn_of_silent_periods
from ..learning.learner import Learner
from ..moved_columns import FEWEST_ROWS, moves_in, profile, with_rewards
from ..reward_checks import RewardWatch

_FEWEST_FOR_AN_INTERVAL = 8  # rows


def _periods(learner: Learner) -> np.ndarray:
    """(row,) in the order of time."""
    if learner.schema is None or learner.schema.period is None:
        return np.zeros(learner.history.n_rows)
    return np.nan_to_num(learner.history.rows.contexts[:, learner.schema.period], nan=-np.inf)


def _name_of(period: float, learner: Learner, are_dates: bool) -> str:
    if (schema := learner.schema) is None or schema.period is None or period == -np.inf:
        return "all" if schema is None or schema.period is None else "none"
    if levels := schema.levels[schema.period]:
        return next(str(level) for level, code in levels.items() if code == period)
    return str(date_of(period).date()) if are_dates else f"{period:.12g}"


def by_period_and_arm(learner: Learner, are_dates: bool, sign: float) -> pd.DataFrame:
    """The mean reward is that of the rows that got the arm, with a 95% interval. Rows count by weight."""
    arms, rewards, _, weights, _ = learner.history.rows
    unit = float(np.abs(rewards).max(initial=0)) or 1.0  # squares of raw rewards may overflow
    scaled = sign * rewards / unit
    sums = pd.DataFrame({"rows": weights, "total": weights * scaled, "squares": weights * scaled**2})
    cells = sums.groupby([_periods(learner), arms]).sum()
    periods, rows = cells.index.get_level_values(0), cells["rows"]
    mean, n_rows = cells["total"] / rows, rows.where(rows >= _FEWEST_FOR_AN_INTERVAL)
    # One more row like any other, so that an arm without a success yet still has an interval.
    spread = (
        (cells["squares"] - rows * mean**2).clip(lower=0) + (scaled.var() if len(scaled) else 0)
    ) / n_rows
    reach = stats.t.ppf(0.975, n_rows - 1) * np.sqrt(spread / n_rows)
    ends = [mean - reach, mean + reach]
    if np.isin(sign * rewards, (0, 1)).all():
        ends = [
            stats.beta.ppf(tail, cells["total"] + 0.5, n_rows - cells["total"] + 0.5)
            for tail in (0.025, 0.975)
        ]
    names = {period: _name_of(period, learner, are_dates) for period in periods.unique()}
    table = {
        "period": periods.map(names),
        "arm": [learner.arm_list.known[arm] for arm in cells.index.get_level_values(1)],
        "rows": rows if (rows % 1).any() else rows.astype(int),
        "share": rows / rows.groupby(level=0).transform("sum"),
        "reward": mean * unit,
        "reward_low": np.minimum(ends[0], mean) * unit,
        "reward_high": np.maximum(ends[1], mean) * unit,
    }
    return pd.DataFrame(
        {name: np.asarray(values, object if name == "arm" else None) for name, values in table.items()}
    )


def needs_attention(learner: Learner) -> list[str]:
    """In sentences."""
    said, rows, schema = [], learner.history.rows, learner.schema
    if not learner.started:
        waiting = count_of(max(learner.end_of_start - learner.start_progress, 1), "more row")
        said.append(f"the arms are still handed out in turn, whatever they earned, for {waiting}")
    if schema is None or not learner.history.n_rows:
        return _sentences(said)
    periods = _periods(learner)
    is_latest = periods == periods.max()
    if learner.arm_features is None:
        counts = np.bincount(rows.arms[is_latest], minlength=len(learner.status))
        if absent := [arm for arm, count in zip(learner.arm_list.arms, counts, strict=True) if not count]:
            when = "" if is_latest.all() else " in the latest period"
            said.append(f"{joined(map(repr, absent))} had no rows{when}, so a change there would go unseen")
    if min(is_latest.sum(), (~is_latest).sum()) >= FEWEST_ROWS:
        before, latest = (with_rewards(rows.take(part)) for part in (~is_latest, is_latest))
        said += [
            f"in the latest period, {words}" for words in moves_in(learner, profile(before), latest).values()
        ]
    with warnings.catch_warnings(record=True, action="always") as caught:
        if schema.period is not None:
            warn_of_silent_periods(schema.period, rows, rows)
        warn_of_crowded_columns(schema, crowded_columns(schema))
        RewardWatch().check(rows.rewards, rows.weights, rows.rewards)
    return _sentences(said + [str(warning.message) for warning in caught])


def _sentences(texts: list[str]) -> list[str]:
    return [f"{text[0].upper()}{text[1:]}." for text in texts]
