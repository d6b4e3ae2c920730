"""Each arm's effect where it had a chance, and how that changes with time and with the declared columns."""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from mabwiser_bart.ope.design.columns import codes_of, evidence_of
from mabwiser_bart.ope.design.dependence import effective_size, value_groups
from mabwiser_bart.ope.estimating.intervals import LEVEL, Gain
from mabwiser_bart.ope.estimating.scores import rewards_of_all_arms
from mabwiser_bart.ope.log import Log, assignment_of
from mabwiser_bart.ope.verdict.judging import Gains
from mabwiser_bart.phrases import joined

CHANGE = "change per step"
DECISION = "the user's decision"  # by its number, where no period is named
_MOST_ARMS, _MOST_ARMS_BY_COLUMN, _MOST_COLUMNS = 20, 3, 10
_MOST_LEVELS, _RANGES = 6, 3


class Effect(NamedTuple):
    """Above 0 is better, also for a cost. Arms have their policies' labels."""

    arm: str
    against: str
    column: Hashable | None  # None for all rows on which both had a chance
    group: str | None  # those rows, or some, in words; None for the change per step of the column
    rows: int
    gain: Gain


def effects_of(log: Log, gains: Gains, control: str | None) -> list[Effect]:
    """Over the control, or else over the worst of the arms that ran most widely."""
    order, is_trial = gains.standings.order, control is not None and _is_micro_randomised(log)
    against = control or max(reversed(order), key=lambda name: gains.common_rows(name, name).sum())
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
    return table.fillna({"group": CHANGE}).replace(
        dict.fromkeys(["arm", "against"], "^always:"), "", regex=True
    )


def _is_micro_randomised(log: Log) -> bool:
    is_repeated = log.n_clusters < len(log) and log.table_rows is None and log.held_out is None
    return log.has_availability or (is_repeated and not assignment_of(log).is_by_user)


def _moderators(log: Log) -> list[tuple[Hashable, pd.Series]]:
    """Time, and the columns that are declared to be known before the decision."""
    columns = dict(log.contexts.items()) if log.candidates is None else {}
    if log.period is not None and log.others is not None:
        columns = {log.period: columns.get(log.period, log.others.get(log.period))} | columns
    elif log.n_clusters < len(log):
        columns = {
            DECISION: pd.Series(log.cluster_indices).groupby(log.cluster_indices).cumcount() + 1
        } | columns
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
    if steps[~rows].isin(steps[rows]).any() or steps[rows].isna().any():
        return None
    levels = values.iloc[steps[rows].drop_duplicates().sort_values(key=codes_of).index].tolist()
    if len(levels) <= _RANGES:
        return f"{name} is {joined(map(_shown, levels), joint='or')}"
    if (
        not pd.api.types.is_numeric_dtype(steps)
        or steps[~rows].between(*steps[rows].agg(["min", "max"])).any()
    ):
        return None
    return f"{name} is from {_shown(levels[0])} to {_shown(levels[-1])}"


def _shown(value: Any) -> str:
    text = f"{value:.10g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00")
    return text if text[-1:].isdigit() else repr(text)
