"""Which decisions have their final result, so that early successes are not learned ahead of the failures."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from .database import DECIDE, SERVE, UPDATE
from .rows import Ledger
from .settings import Settings

DAY = 86_400.0
EVERY_SERVER = 0  # among the confirmed runs
FAR = 8  # times the largest ordinary reward
_MOST_WILD = 2
_UNLIKELY = 1e-3
_ROUNDING = 1e-4  # seconds
# For a wait that is not declared: how many successes must first have come as 0, and how many it covers.
_MATERIAL_SHARE, _FEWEST_TURNED, _DELAYS_COVERED = 0.1, 5, 0.95
_SMALL_RUN = 30  # decisions, which always count as sent
_MOST_STRAYS = 2  # results, such as those of a test mail, that do not show that a run was sent


class Results(NamedTuple):
    """Of each row, at one time."""

    rewards: np.ndarray  # with the default; NaN if there is none
    due: np.ndarray  # when its wait is over
    is_mature: np.ndarray  # its wait is over, and it has a reward
    is_learned: np.ndarray  # the model learns from it, unless it has left the window
    is_silent: np.ndarray  # its run may never have been sent
    seen_wait: float  # in seconds, if the delays have set one
    is_held_back: bool  # served results are not learned, since only successes come
    n_tamed: int


def results_of(ledger: Ledger, settings: Settings, now: float) -> Results:
    due, seen_wait = _due(ledger, settings)
    rewards, is_over = ledger["reward"], ledger.is_live & (due <= now + _ROUNDING)
    is_silent = np.zeros(len(ledger), bool)
    if settings.default_reward is not None:
        is_silent = is_over & _is_silent(ledger, settings, is_over)
        rewards = np.where(np.isnan(rewards) & is_over & ~is_silent, settings.default_reward, rewards)
    is_served = ledger.came_by(SERVE)
    sent = rewards[is_served & ~np.isnan(rewards)]
    # A site that reports only its clicks would teach a rate of 1.
    is_held_back = (
        settings.default_reward is None
        and EVERY_SERVER not in settings.sent
        and bool(len(sent) and sent.all() and 2 * len(sent) < is_served.sum())
    )
    is_mature = is_over & ~np.isnan(rewards) & ~is_silent & ~(is_served & is_held_back)
    rewards, n_tamed = _tamed(rewards, is_served & is_mature, is_mature)
    # With features, a removed arm's rows go on teaching about arms like it.
    arms = [*settings.arms, *(settings.removed if settings.features is not None else ())]
    has_arm = pd.Index(ledger["arm"], object).isin([str(arm) for arm in arms])
    is_learned = is_mature & has_arm & (ledger["weight"] != 0) & in_scope(ledger, settings, due)
    return Results(rewards, due, is_mature, is_learned, is_silent, seen_wait, is_held_back, n_tamed)


def _tamed(rewards: np.ndarray, is_unchecked: np.ndarray, is_mature: np.ndarray) -> tuple[np.ndarray, int]:
    """Nobody looks at a served reward, so one far beyond all others counts as the largest of those."""
    sizes = np.abs(rewards[is_mature & (rewards != 0)]) if is_unchecked.any() else np.zeros(0)
    if len(sizes) < 2:
        return rewards, 0
    bound = FAR * np.partition(sizes, -(rank := min(_MOST_WILD + 1, len(sizes))))[-rank]
    is_wild = is_unchecked & (np.abs(rewards) > bound)
    return np.where(is_wild, np.sign(rewards) * sizes[sizes <= bound].max(), rewards), int(is_wild.sum())


def in_scope(ledger: Ledger, settings: Settings, due: np.ndarray) -> np.ndarray:
    """(row,). A new fit replaces what was learned before it. The results that were still awaited count."""
    fit, first_block = ledger.fit, ledger.first_report_block
    if settings.default_reward is not None:
        first_block = np.where(ledger.came_by(SERVE), 0, ledger.least_in_run(first_block))
    last_before = fit.details.get("after_block", 0)
    was_settled = (
        (ledger["block"] <= last_before) & (first_block <= last_before) & (due <= fit.at + _ROUNDING)
    )
    return ledger.is_in_fit | np.where(ledger.is_decided, ~was_settled, ledger["entry"] > fit.number)


def _due(ledger: Ledger, settings: Settings) -> tuple[np.ndarray, float]:
    """A row from elsewhere waits from its date, or else from its first feed if it has an id."""
    due, seen_wait = np.full(len(ledger), -np.inf), 0.0
    if settings.wait == 0:
        return due, seen_wait
    if settings.wait is not None:
        due = np.nan_to_num(np.where(ledger.is_decided, ledger["at"], (ledger["day"] + 1) * DAY), nan=-np.inf)
        due += settings.wait
    correctable = ~ledger.is_decided & (ledger["id"] != 0)
    for rows in (correctable, *([ledger.is_decided] if settings.wait is None else [])):
        if wait := _seen_wait(ledger, settings, rows):
            rows = rows & ledger.came_by(UPDATE, DECIDE, SERVE)
            due, seen_wait = np.where(rows, np.maximum(due, ledger["at"] + wait), due), wait
    return due, seen_wait


def _seen_wait(ledger: Ledger, settings: Settings, rows: np.ndarray) -> float:
    """A high quantile of the delays of the successes that first seemed failures, if they are many."""
    successes = np.flatnonzero(rows & ledger.is_live & ~np.isnan(ledger.first_success_at))
    if len(successes) < _FEWEST_TURNED:
        return 0.0
    first_heard = ledger.first_reported_at
    if settings.default_reward is not None:
        first_heard = np.where(ledger.came_by(SERVE), ledger["at"], ledger.least_in_run(first_heard))
    turned = successes[ledger.first_success_at[successes] > first_heard[successes]]
    if len(turned) < max(_FEWEST_TURNED, _MATERIAL_SHARE * len(successes)):
        return 0.0
    delays = ledger.first_success_at[turned] - ledger["at"][turned]
    return max(float(np.quantile(delays, _DELAYS_COVERED, method="higher")), 0.0)


def _is_silent(ledger: Ledger, settings: Settings, is_over: np.ndarray) -> np.ndarray:
    """(row,) whether its run has next to no result, which would be very unlikely if it had been sent."""
    is_asked = ledger.came_by(DECIDE) & ~np.isin(ledger["entry"], settings.sent)
    others = ledger["reward"][is_over & (ledger.has_heard | ~is_asked)]
    n_hits = int(np.count_nonzero(~np.isnan(others) & (others != settings.default_reward)))
    sizes = np.bincount(ledger.runs, minlength=1)
    n_heard = np.bincount(ledger.runs, ~np.isnan(ledger["reward"]), minlength=1)
    is_silent = (n_heard <= _MOST_STRAYS) & is_unlikely_silence(n_hits, len(others) - n_hits, sizes, n_heard)
    return is_asked & is_silent[ledger.runs]


def is_unlikely_silence(n_hits: int, n_misses: int, size: Any, n_heard: Any = 0) -> Any:
    """That so many decisions have so few results, after those counts of decisions with and without one."""
    betaln, chance = scipy.special.betaln, 0.0
    for n in range(_MOST_STRAYS + 1):  # the beta-binomial's lower tail
        rest = np.maximum(size - n, 0)
        ratio = np.exp(betaln(n_hits + 1 + n, n_misses + 1 + rest) - betaln(n_hits + 1, n_misses + 1))
        chance += (n <= n_heard) * scipy.special.binom(size, n) * ratio
    return (chance < _UNLIKELY) & (size > _SMALL_RUN)
