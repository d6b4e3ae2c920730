"""What `status` says: the earnings, the other outcomes, what is awaited, and the health."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..bandit.learning.learner import Learner
from ..display.phrases import count_of, joined, rough
from ..ledger.model import needs_column
from ..ledger.settings import Settings
from .earnings import LEAST_CHANCE, Earnings, Gain
from .health import about_start, date_text
from .options import SECONDS
from .summary import Summary

_UNITS = {"d": "day", "h": "hour", "m": "minute", "s": "second"}


@dataclass(frozen=True, repr=False)
class Status:
    """How a campaign is doing. Printing it gives the sentences.

    Attributes
    ----------
    gain : Gain or None
        Per decision and after costs: ``mean``, ``control``, ``over_control`` with its ``low`` and ``high``
        ends, and ``n_decisions``. Where the reward is a cost, a gain is a saving.
    outcomes : dict
        The same for each further outcome.
    awaited : int
        The decisions whose results are not final yet.
    attention : list of str
    periods : DataFrame
        Each arm's rows, share and mean reward by period.
    """

    gain: Gain | None
    outcomes: dict[str, Gain]
    awaited: int
    attention: list[str]
    periods: pd.DataFrame
    settings: Settings
    is_priced: bool
    earnings: list[str]
    about_outcomes: list[str]
    about_results: list[str]
    set_up: list[str]

    @property
    def lines(self) -> list[str]:
        heading = "This needs attention:" if self.attention else "Nothing was found that needs attention."
        said = [*self.earnings, *self.about_outcomes, *self.about_results, heading]
        return [*said, *(f"  {line}" for line in self.attention), "", *self.set_up]

    def __repr__(self) -> str:
        return "\n".join(self.lines)

    def records(self) -> list[dict[str, Any]]:
        """The earnings, each outcome, and then the periods."""
        records: list[dict[str, Any]] = []
        if self.settings.control is not None:
            record = {"policy": "logged", "control": self.settings.control} | _record(self.gain)
            records.append(record | {"awaited": self.awaited})
        for name, gain in self.outcomes.items():
            records.append({"outcome": name} | _record(gain) | {"is_worse": gain.low > 0})
        return records + self.periods.astype(object).where(self.periods.notna(), None).to_dict("records")


def _record(gain: Gain | None) -> dict[str, Any]:
    names = "value", "control_value", "over_control", "over_control_low", "over_control_high", "decisions"
    return dict(zip(names, gain or [None] * len(names), strict=True)) | {
        "total": gain and gain.over_control * gain.n_decisions
    }


def duration_text(seconds: float) -> str:
    unit = next((unit for unit, length in SECONDS.items() if seconds >= length), "s")
    amount = f"{seconds / SECONDS[unit]:.3g}"
    return f"{amount} {_UNITS[unit]}{'s' * (amount != '1')}"


def about_seen_wait(seconds: float) -> str:
    return (
        f"Many results that first came as 0 later turned into successes, so a decision is learned only after "
        f"{duration_text(seconds)}. `wait` sets another time, and `wait=0` turns this off."
    )


def status_of(summary: Summary, settings: Settings, learner: Learner, is_plain: bool) -> Status:
    gain, outcomes = (summary.earnings.gain, summary.earnings.outcomes) if summary.earnings else (None, {})
    attention = [f"the outcome {name!r} has become worse" for name, each in outcomes.items() if each.low > 0]
    attention += ["the campaign earns less than its control"] if gain and gain.high < 0 else []
    for run, at, size in summary.silent_runs:
        attention.append(
            f"next to nothing was reported of the {size:,} decisions of {date_text(at)} (the export's run "
            f"{run}), which is very unlikely if they were sent. Were they? If not, do nothing, and they stay "
            "out of the model and the earnings. If so, an update with `force=True` and no file learns them "
            f"as {settings.default_reward:g}"
        )
    attention += [*about_start(learner), *summary.doubts, *summary.remarks]
    return Status(
        gain=gain,
        outcomes=outcomes,
        awaited=summary.n_waiting + summary.n_unreported + sum(size for *_, size in summary.silent_runs),
        attention=[f"{text[0].upper()}{text[1:]}." for text in attention],
        periods=pd.DataFrame(summary.table),
        settings=settings,
        is_priced=bool(summary.earnings and summary.earnings.is_priced),
        earnings=[] if is_plain else _about_earnings(summary.earnings, settings),
        about_outcomes=[_about_outcome(name, outcomes.get(name)) for name in settings.outcomes if gain],
        about_results=[*about_awaited(summary), _about_model(summary, settings, learner)],
        set_up=_set_up(settings, learner),
    )


def figures(gain: Gain, factor: float = 1.0) -> str:
    """With as many digits as the interval's width bears."""
    values = [factor * each for each in (gain.over_control, gain.low, gain.high)]
    decimals = max(1 - int(np.floor(np.log10(values[2] - values[1] or 1))), 0)
    style = f"z,.{decimals}f" if decimals < 9 and abs(values[0]) < 1e15 else ".3g"
    return "{} ({} to {})".format(*(format(each, style) for each in values))


def _about_earnings(earnings: Earnings | None, settings: Settings) -> list[str]:
    if earnings is None:
        return ["It has no control, so it cannot say what it earned; an update with `control` names one."]
    control, gain, said = repr(settings.control), earnings.gain, []
    if gain is None:
        said.append(
            f"It cannot say yet what it earned over {control}: too few of that arm's results are final."
        )
    else:
        verb, unit = (
            "saved" if settings.minimise else "earned",
            "after costs" if earnings.is_priced else f"in {settings.reward or 'reward'!r}",
        )
        said.append(
            f"Over giving everyone {control}, it has {verb} {figures(gain)} per decision {unit}, and "
            f"{figures(gain, gain.n_decisions)} in total over {count_of(gain.n_decisions, 'decision')}."
        )
        verdict = "is real" if gain.low > 0 else "is a loss" if gain.high < 0 else "could still be chance"
        said.append(
            f"That {verdict}. The 95% intervals allow for people who return, and for looking every week."
        )
    if earnings.n_left_out:
        left_out = count_of(earnings.n_left_out, "decision")
        said.append(
            f"This leaves out {left_out} where {control} was not the control, or had a chance below "
            f"{LEAST_CHANCE:.0%}."
        )
    return said


def _about_outcome(name: str, gain: Gain | None) -> str:
    if gain is None:
        return f"Too little has been reported of {name!r} to compare it."
    verdict = (
        "higher, so it has become worse"
        if gain.low > 0
        else "lower"
        if gain.high < 0
        else "not clearly different"
    )
    return (
        f"{name!r} is {rough(gain.mean)} per decision, and {rough(gain.control)} with the control: "
        f"{verdict}. The difference is {figures(gain)}."
    )


def about_awaited(summary: Summary) -> list[str]:
    said = [about_seen_wait(summary.seen_wait)] if summary.seen_wait else []
    if summary.n_waiting:
        waiting = count_of(summary.n_waiting, "decision")
        said.append(
            f"Awaited: {waiting} within the wait, which ends for the last on "
            f"{date_text(summary.last_due or 0)}."
        )
    if summary.n_unreported:
        said.append(f"Awaited: {count_of(summary.n_unreported, 'decision')} with no result yet.")
    if summary.n_unlearned:
        said.append(
            f"The next update will learn {count_of(summary.n_unlearned, 'more result')}, with or without a "
            "file."
        )
    return said


def _about_model(summary: Summary, settings: Settings, learner: Learner) -> str:
    held = f"The model holds {count_of(summary.n_learned, 'row')}"
    if not learner.has_rows:
        held = f"It was saved without its {count_of(learner.n_seen, 'row')}, so it decides but cannot learn,"
    aim = f"{'low' if settings.minimise else 'high'} {settings.reward or 'reward'!r}"
    return f"{held} and has {count_of(len(settings.arms), 'arm')}, aiming at a {aim}."


def _set_up(settings: Settings, learner: Learner) -> list[str]:
    periods = repr(settings.period) if needs_column(settings.period) else "each run or file is one"
    periods += {0: "", 1: " by day", 7: " by week"}[settings.calendar.days]
    limits, holdout = dict(settings.limits), settings.limits.get("holdout")
    limits.pop("holdout", None)
    lines = {
        "Arms": joined(map(repr, settings.arms), 20),
        "Context": joined(map(repr, settings.context or ()), 40) or "none",
        "Periods": periods,
        "People": settings.user and repr(settings.user),
        "Key": settings.key and repr(settings.key),
        "Ids": joined(map(repr, settings.ids)),
        "Control": holdout and f"{holdout[0]!r}, with a holdout of {holdout[1] * 100:.4g}%",
        "Wait": settings.wait and duration_text(settings.wait),
        "Default reward": settings.default_reward is not None and f"{settings.default_reward:g}",
        **{name.replace("_", " ").capitalize(): _by_arm(values) for name, values in limits.items()},
        "Window": settings.window and f"the latest {count_of(settings.window, 'row')}",
        "Refreshes so far": f"{learner.n_refits:,}",
    }
    return [f"{name}: {text}." for name, text in lines.items() if text]


def _by_arm(values: Any) -> str:
    if isinstance(values, dict):
        return joined((f"{_by_arm(value)} for {arm!r}" for arm, value in values.items()), 10)
    return " to ".join(f"{value:,.10g}" for value in np.atleast_1d(values).tolist())
