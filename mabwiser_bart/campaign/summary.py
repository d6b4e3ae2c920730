"""How a campaign stands. Each change stores this, so that `status` need not read the ledger."""

from typing import Any, NamedTuple

import numpy as np

from ..ledger.contents import Contents, clock
from ..ledger.database import DECIDE, Database
from ..ledger.maturity import in_scope
from . import health
from .earnings import Earnings, Gain, earnings_of

_PERIODS_KEPT = 100


class Summary(NamedTuple):
    """Plain JSON."""

    last_entry: int
    last_block: int
    valid_until: float | None  # when the next wait ends
    earnings: Earnings | None
    n_decided: int
    n_learned: int  # rows that the model holds
    n_unlearned: int  # that have matured since
    n_waiting: int  # whose wait is not over
    n_unreported: int  # past any wait, with no result
    last_due: float | None
    seen_wait: float
    silent_runs: list[tuple[int, float, int]]  # each one's entry, time and decisions
    doubts: list[str]  # of which a command warns when they are new
    remarks: list[str]
    periods: list[float]  # the latest
    table: dict[str, list[Any]]  # by period and arm

    @classmethod
    def restored(cls, content: dict[str, Any]) -> "Summary":
        if not content["earnings"]:
            return cls(**content)
        gain, outcomes, *rest = content["earnings"]
        gains = {name: Gain(*each) for name, each in outcomes.items()}
        return cls(**content)._replace(earnings=Earnings(gain and Gain(*gain), gains, *rest))


def summary_of(contents: Contents) -> Summary:
    ledger, settings, learner, now = (
        contents.ledger,
        contents.settings,
        contents.model.bandit.learner,
        contents.now,
    )
    results, (_, learned) = contents.results(now), contents.as_of(contents.state.learned)
    is_counted = ledger.is_live & in_scope(ledger, settings, results.due)
    periods = health.named_periods(ledger, settings, counted := np.flatnonzero(is_counted))
    is_latest = periods.codes == periods.codes.max(initial=0)
    moved = health.about_contexts(ledger, settings, counted[~is_latest], counted[is_latest])
    rows = counted[is_shown := (results.is_mature & (ledger["weight"] != 0))[counted]]
    shown = periods[is_shown], ledger["arm"][rows], results.rewards[rows]
    table = health.by_period_and_arm(*shown, np.nan_to_num(ledger["weight"][rows], nan=1.0))
    is_waiting = is_counted & (results.due > now)
    waits, silent = results.due[is_waiting], np.unique(ledger["entry"][results.is_silent], return_counts=True)
    n_learned = int(learned.is_learned.sum())
    return Summary(
        last_entry=contents.entries[-1].number,
        last_block=contents.last_block,
        valid_until=float(waits.min()) if len(waits) else None,
        earnings=None if settings.control is None else earnings_of(ledger, settings, results),
        n_decided=int((ledger.is_decided & ledger.is_live).sum()),
        n_learned=min(n_learned, settings.window or n_learned),
        n_unlearned=max(int(results.is_learned.sum()) - n_learned, 0),
        n_waiting=len(waits),
        n_unreported=int((is_counted & ~is_waiting & ~results.is_mature & ~results.is_silent).sum()),
        last_due=float(waits.max()) if len(waits) else None,
        seen_wait=results.seen_wait,
        silent_runs=[
            (run, ledger.entries[run].at, size)
            for run, size in zip(*(each.tolist() for each in silent), strict=True)
        ],
        doubts=[
            *(f"in the latest period, {words}" for words in moved),
            *health.about_rows(learner, *shown),
            *health.about_empty_columns(ledger, settings),
        ],
        remarks=[*health.about_served(results), *health.about_results(settings, *shown)],
        periods=np.unique(ledger["period"][counted][~np.isnan(ledger["period"][counted])])[
            -_PERIODS_KEPT:
        ].tolist(),
        table=table.to_dict("list"),
    )


def current_summary(database: Database) -> Summary:
    """The stored one, with the runs that were decided since, unless more has happened."""
    with database.reading():
        if stored := database.state().summary:
            summary, settings, now = (
                Summary.restored(stored),
                database.settings(),
                clock(database.latest()[1]),
            )
            sizes, later = (
                database.rows_by_entry(summary.last_block),
                database.entries(summary.last_entry - 1),
            )
    if stored and sizes.keys() <= {entry.number for entry in later if entry.verb == DECIDE} | {
        summary.last_entry
    }:
        runs = [
            entry for entry in later if entry.verb == DECIDE and entry.number in sizes and not entry.is_undone
        ]
        wait = summary.seen_wait if settings.wait is None else settings.wait
        ends = [
            summary.valid_until,
            *(entry.at + wait for entry in runs if wait and settings.default_reward is not None),
        ]
        if all(end is None or end > now for end in ends):
            n_waiting = sum(sizes[entry.number] for entry in runs if entry.at + wait > now)
            n_decided = sum(sizes[entry.number] for entry in runs)
            return summary._replace(
                n_decided=summary.n_decided + n_decided,
                n_waiting=summary.n_waiting + n_waiting,
                n_unreported=summary.n_unreported + n_decided - n_waiting,
                last_due=max([summary.last_due or 0.0, *(entry.at + wait for entry in runs)]),
            )
    return summary_of(Contents.read(database))
