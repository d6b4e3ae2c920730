"""A ledger by period and arm, and anything in it that needs attention."""

import datetime
import warnings

import numpy as np
import pandas as pd
import scipy

from ..bandit.learning.history import Batch
from ..bandit.learning.learner import Learner
from ..bandit.row_checks import (
    FEWEST_ROWS,
    OUTWEIGHS,
    crowded_columns,
    dominant_reward,
    moves,
    profile,
    warn_of_crowded_columns,
    warn_of_silent_periods,
)
from ..bart.data.rows import evenly_spaced
from ..display.phrases import count_of, joined
from ..ledger.blocks import FLOAT
from ..ledger.database import SERVE
from ..ledger.maturity import DAY, Results
from ..ledger.model import needs_column, periods_of
from ..ledger.rows import CONTEXT, Ledger
from ..ledger.settings import Settings
from ..logs.periods import name_of_period

_FEWEST_FOR_AN_INTERVAL = 8  # rows
_MOST_RUNS_A_DAY = 8  # that are shown apart
_ROWS_PROFILED = 2000


def date_text(at: float) -> str:
    return f"{datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=at):%Y-%m-%d}"


def named_periods(ledger: Ledger, settings: Settings, rows: np.ndarray) -> pd.Categorical:
    """In the order of time. A row has the user's own name for its period, or else its date and its run."""
    periods, names = ledger["period"][rows], ledger["period_name"][rows]
    if needs_column(settings.period) and settings.calendar.days:
        periods = periods_of(ledger, settings)["period"][rows]
        names = name_of_period(periods, settings.calendar)
    days, is_unnamed = ledger["at"][rows] // DAY, pd.isna(names)
    runs, firsts = np.unique(
        ledger.runs[rows] + len(ledger.entries) * days.astype(np.int64), return_inverse=True
    )
    dates = pd.Series([date_text(DAY * day) for day in (runs // len(ledger.entries)).tolist()], dtype=object)
    on_date = dates.groupby(dates)
    is_shown_apart = on_date.transform("size").between(2, _MOST_RUNS_A_DAY)
    dates = dates.mask(is_shown_apart, dates + ", run " + (on_date.cumcount() + 1).astype(str))
    codes, distinct = pd.factorize(np.where(is_unnamed, dates.to_numpy(object)[firsts], names))
    first = np.unique(codes, return_index=True)[1]
    by_call = 0 if needs_column(settings.period) else ledger.runs[rows][first]
    order = np.lexsort((first, np.nan_to_num(periods[first], nan=np.inf), by_call + 0 * first))
    return pd.Categorical.from_codes(np.argsort(order)[codes], pd.Index(distinct[order], object))


def by_period_and_arm(
    periods: pd.Categorical, arms: np.ndarray, rewards: np.ndarray, weights: np.ndarray
) -> pd.DataFrame:
    """The mean reward is that of the rows that got the arm, with a 95% interval. Rows count by weight."""
    unit = float(np.abs(rewards).max(initial=0)) or 1.0  # squares of raw rewards may overflow
    scaled, (codes, names) = rewards / unit, pd.factorize(arms, sort=True)
    sums = pd.DataFrame({"rows": weights, "total": weights * scaled, "squares": weights * scaled**2})
    cells = sums.groupby([periods.codes, codes]).sum()
    rows = cells["rows"]
    mean, n_rows = cells["total"] / rows, rows.where(rows >= _FEWEST_FOR_AN_INTERVAL)
    # One more row like any other, so that an arm without a success yet still has an interval.
    spread = (
        (cells["squares"] - rows * mean**2).clip(lower=0) + (scaled.var() if len(scaled) else 0)
    ) / n_rows
    reach = scipy.special.stdtrit(n_rows - 1, 0.975) * np.sqrt(spread / n_rows)
    ends = [mean - reach, mean + reach]
    if ((rewards == 0) | (rewards == 1)).all():
        ends = [
            scipy.special.betaincinv(cells["total"] + 0.5, n_rows - cells["total"] + 0.5, tail)
            for tail in (0.025, 0.975)
        ]
    table = {
        "period": periods.categories[cells.index.get_level_values(0)],
        "arm": names[cells.index.get_level_values(1)],
        "rows": rows if (rows % 1).any() else rows.astype(int),
        "share": rows / rows.groupby(level=0).transform("sum"),
        "reward": mean * unit,
        "reward_low": np.minimum(ends[0], mean) * unit,
        "reward_high": np.maximum(ends[1], mean) * unit,
    }
    return pd.DataFrame({name: np.asarray(values) for name, values in table.items()})


def about_served(results: Results) -> list[str]:
    said = []
    if results.is_held_back:
        said.append(
            "the server gets only successes, so it learns nothing; if the other decisions earned nothing, "
            "say so with an update that has `default_reward=0`, and otherwise with `force=True`"
        )
    if results.n_tamed:
        said.append(
            f"{count_of(results.n_tamed, 'served reward')} lay far beyond all others, and so got the size of "
            "the largest ordinary one"
        )
    return said


def about_empty_columns(ledger: Ledger, settings: Settings) -> list[str]:
    """A site may leave a column out, so only the ledger shows that it misspells the name."""
    is_served = ledger.came_by(SERVE) & ledger.is_live
    if is_served.sum() < FEWEST_ROWS:
        return []
    return [
        f"no request to the server has had a value for {name!r}; check its spelling there"
        for name in settings.context or ()
        if pd.isna(ledger[CONTEXT + name][is_served]).all()
    ]


def about_start(learner: Learner) -> list[str]:
    if learner.started:
        return []
    waiting = count_of(max(learner.end_of_start - learner.start_progress, 1), "more result")
    return [f"the arms are still handed out in turn, whatever they earned, for {waiting}"]


def about_contexts(ledger: Ledger, settings: Settings, before: np.ndarray, latest: np.ndarray) -> list[str]:
    """Columns that have moved between these rows of the ledger."""
    names = [name for name in settings.context or () if CONTEXT + name in ledger.columns]
    if not names or min(len(before), len(latest)) < FEWEST_ROWS:
        return []
    columns, profiles = [ledger[CONTEXT + name] for name in names], []
    for rows in (before, latest):
        cells = [column[rows[evenly_spaced(len(rows), _ROWS_PROFILED)]] for column in columns]
        profiles.append(
            profile(
                np.column_stack(
                    [
                        each if each.dtype.kind == FLOAT else np.where(pd.isna(each), np.nan, 0)
                        for each in cells
                    ]
                )
            )
        )
    return [
        f"column {names[at]!r} {words}"
        for at, words in moves(profiles[0], profiles[1], np.ones(len(names), bool)).items()
    ]


def about_rows(learner: Learner, periods: pd.Categorical, arms: np.ndarray, rewards: np.ndarray) -> list[str]:
    """What keeps the model from learning as much as it seems to."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        rows = Batch(
            pd.factorize(arms)[0], rewards, periods.codes[:, None].astype(float), rewards, periods.codes
        )
        warn_of_silent_periods(0, rows, rows)
        if learner.schema is not None:
            warn_of_crowded_columns(learner.schema, crowded_columns(learner.schema))
    return [str(warning.message) for warning in caught]


def about_results(
    settings: Settings, periods: pd.Categorical, arms: np.ndarray, rewards: np.ndarray
) -> list[str]:
    said, is_latest = [], periods.codes == periods.codes.max(initial=0)
    if settings.features is None and is_latest.sum() >= FEWEST_ROWS:
        recent, ever = set(pd.unique(arms[is_latest])), set(pd.unique(arms))
        if absent := [arm for arm in settings.arms if str(arm) in ever - recent]:
            said.append(
                f"{joined(map(repr, absent))} had no rows in the latest period, so a change there would go "
                "unseen"
            )
    if (wild := dominant_reward(rewards)) is not None:
        said.append(f"the reward {wild:g} in the period {periods[rewards == wild][0]} {OUTWEIGHS}")
    return said
