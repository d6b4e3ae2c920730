"""Feeds that cannot be right. Each check raises an error that names the cause and the rows."""

import re

import numpy as np

from ..bandit.learning.history import are_unrelated
from ..bandit.row_checks import changed_unit
from ..contexts.periods import date_of
from ..display.phrases import count_of, joined
from ..errors import InputError
from ..ledger.maturity import FAR
from ..ledger.rows import Ledger
from ..ledger.settings import Settings

_FORCE = "or pass `force=True`"
_FEWEST_ORDINARY = 20
_NINES = re.compile(r"-?9{2,}")
_VERY_UNLIKELY = 1e-4
_DECADE, _MANY_STEPS = 3650, 100
_FEWEST_TAKEN_BACK, _NEARLY_ALL = 20, 0.9


def on_rows(lines: np.ndarray) -> str:
    return f"row{'s' * (len(lines) > 1)} {joined(map(str, lines.tolist()), 5)}"


def refuse_placeholders(name: str, rewards: np.ndarray, lines: np.ndarray, earlier: np.ndarray) -> None:
    """A value far from 0 and 1 among clicks, or a row of nines far from any amount."""
    every = np.concatenate([earlier, rewards])
    is_far = np.abs(every) > FAR
    is_click = (every == 0) | (every == 1)
    if not (is_click | is_far).all() or np.count_nonzero(every == 1) < 3 * np.count_nonzero(is_far):
        nines = [value for value in {every.min(), every.max()} if _NINES.fullmatch(f"{value:.15g}")]
        ordinary = every[~np.isin(every, nines)]
        if np.count_nonzero(ordinary) < _FEWEST_ORDINARY:
            return
        largest, has_refunds = np.abs(ordinary).max(), ordinary.min() < 0
        is_far = np.isin(
            every,
            [
                value
                for value in nines
                if abs(value) > FAR * largest or (value < 0 and not has_refunds and -value > largest)
            ],
        )
    if (is_wrong := is_far[len(earlier) :]).any() and len(every) - is_far.sum() >= _FEWEST_ORDINARY:
        ordinary = every[~is_far]
        raise InputError(
            f"column {name!r} has {rewards[is_wrong][0]:.12g} on {on_rows(lines[is_wrong])}, and otherwise "
            f"only {ordinary.min():.6g} to {ordinary.max():.6g}; if that stands for no result, empty those "
            f"cells, {_FORCE}"
        )


def refuse_other_unit(
    name: str, rewards: np.ndarray, lines: np.ndarray, earlier: np.ndarray, is_news: np.ndarray
) -> None:
    """The news are judged apart too, since the old rows of a cumulative file would hide their unit."""
    change = changed_unit(earlier, rewards) or changed_unit(earlier, rewards[is_news], may_be_repeats=True)
    if change and is_news.any():
        raise InputError(
            f"column {name!r} {change}, as on {on_rows(lines[is_news & (rewards != 0)])}; check its unit, "
            f"and that it is the reward, {_FORCE}"
        )


def refuse_far_periods(
    settings: Settings, periods: np.ndarray, lines: np.ndarray, earlier: np.ndarray
) -> None:
    """Such a period would be the latest for ever, or make all the others seem to be one."""
    name, calendar, every = settings.period, settings.calendar, np.concatenate([earlier, periods])
    known = np.unique(every[~np.isnan(every)])
    if len(known) < 3 - bool(calendar.days):
        return
    steps = np.diff(known)
    at, widest = int(steps.argmax()), steps.max()
    is_later = np.count_nonzero(every > known[at]) < np.count_nonzero(every <= known[at])
    is_far, rest = (
        (periods > known[at], known[: at + 1]) if is_later else (periods <= known[at], known[at + 1 :])
    )
    if (
        is_far.any()
        and widest > 2 * np.ptp(rest)
        and widest > (_DECADE if calendar.days else _MANY_STEPS * steps.min())
    ):
        far, first, last = (
            str(date_of(each).date()) if calendar.days else f"{each:.12g}"
            for each in (periods[is_far][0], rest[0], rest[-1])
        )
        raise InputError(
            f"column {name!r} has the period {far} on {on_rows(lines[is_far])}, far from the others, which "
            f"run from {first} to {last}; correct it, {_FORCE}"
        )


def refuse_other_arms(arms: np.ndarray, lines: np.ndarray, recorded: np.ndarray) -> None:
    """A cell that is no arm at all has None, since a spreadsheet may have done that."""
    if (differs := (arms != recorded) & np.not_equal(arms, None)).any():  # type: ignore[call-overload]
        raise InputError(
            f"the table has the arm {arms[differs][0]!r} where the ledger has {recorded[differs][0]!r} for "
            f"that id, and differs on {on_rows(lines[differs])}; if these are other decisions they need ids "
            "of their own, and otherwise `force=True` keeps the ledger's arms"
        )


def refuse_successes_alone(ledger: Ledger, rows: np.ndarray, rewards: np.ndarray) -> None:
    """``rows`` are the ledger's. Without the failures beside them, the rate would be learned as 1."""
    after, runs = ledger["reward"].copy(), ledger.runs
    after[rows] = rewards
    sizes, n_known, n_successes = (
        np.bincount(runs, each, len(ledger.entries))
        for each in (ledger.is_decided, ~np.isnan(after), np.nan_to_num(after) != 0)
    )
    is_suspect = (
        (n_successes == n_known) & (2 * n_known < sizes) & (np.bincount(runs[rows], minlength=len(sizes)) > 0)
    )
    rate = (n_successes[~is_suspect].sum() + 1) / (n_known[~is_suspect].sum() + 2)
    if is_suspect.any() and rate ** n_known[is_suspect].sum() < _VERY_UNLIKELY:
        raise InputError(
            f"the file has only successes, for {int(n_known[is_suspect].sum()):,} of "
            f"{count_of(int(sizes[is_suspect].sum()), 'decision')}; if the others earned nothing, say so "
            f"with `default_reward=0`, {_FORCE}"
        )


def refuse_unrelated(before: np.ndarray, rewards: np.ndarray, lines: np.ndarray) -> None:
    if are_unrelated(before[is_known := ~np.isnan(before)], rewards[is_known]):
        raise InputError(
            f"the rewards on {on_rows(lines[is_known])} are unrelated to those that the ledger has for their "
            f"ids; if these are new decisions they need ids of their own, {_FORCE}"
        )


def refuse_stale_zeros(before: np.ndarray, rewards: np.ndarray, lines: np.ndarray) -> None:
    """An export from before the results came would take them all back."""
    had_success = np.nan_to_num(before) != 0
    is_lost = had_success & (rewards == 0)
    if (
        is_lost.sum() >= max(_FEWEST_TAKEN_BACK, _NEARLY_ALL * had_success.sum())
        and not rewards[~had_success].any()
    ):
        raise InputError(
            f"the file takes back {is_lost.sum():,} of the {had_success.sum():,} successes of its decisions, "
            f"on {on_rows(lines[is_lost])}, and has no new one; if it is an old export, leave it out, "
            f"{_FORCE}"
        )
