"""What the decisions earned over giving everyone the control, from the chances that were recorded.

The control's mean weights the rows that got it by the inverse of that chance. The interval is a confidence
sequence, Robbins's normal mixture, so it holds at every reading together.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..ledger.maturity import Results
from ..ledger.rows import OUTCOME, Ledger
from ..ledger.settings import Settings

LEAST_CHANCE = 0.01  # of the control; with less, a few rows would decide the estimate
_MISS = 0.05
_FEWEST_CONTROLS = 10  # people
_FIRST_READING = 1000  # decisions, at least, at which the interval is to be narrow


class Gain(NamedTuple):
    """Per decision: the campaign's mean, the control's, and the difference with its 95% interval."""

    mean: float
    control: float
    over_control: float
    low: float
    high: float
    n_decisions: int


class Earnings(NamedTuple):
    gain: Gain | None  # after costs; a saving if the reward is a cost
    outcomes: dict[str, Gain]
    n_left_out: int  # mature decisions for which the control had too small a chance
    is_priced: bool


def prices_of(ledger: Ledger) -> tuple[np.ndarray, np.ndarray]:
    """(row,) the cost of its arm, and the value of its reward, when it was decided."""
    arms, names = pd.factorize(ledger["arm"], use_na_sentinel=False)
    codes, pairs = pd.factorize(ledger.runs * len(names) + arms)
    entries, prices = list(ledger.entries.values()), []
    for run, arm in zip(*np.divmod(pairs, max(len(names), 1)), strict=True):
        limits = entries[run].details.get("limits", {})
        value = limits.get("reward_value", 1.0)
        value = value.get(names[arm], np.nan) if isinstance(value, dict) else value
        prices.append((limits.get("costs", {}).get(names[arm], 0.0), value))
    costs, values = np.array(prices, float).reshape(-1, 2).T
    return costs[codes], values[codes]


def earnings_of(ledger: Ledger, settings: Settings, results: Results) -> Earnings:
    entries = [entry.details for entry in ledger.entries.values()]
    is_counted = ledger.is_decided & results.is_mature
    chances, people = ledger["control_probability"], _people(ledger)
    is_compared = ledger.of_entries([each.get("control") == settings.control for each in entries])
    rows = np.flatnonzero(is_counted & is_compared & (chances >= LEAST_CHANCE))
    # What someone got before may still act, so of people who return only the holdout stands for the control.
    shares = ledger.of_entries([each.get("limits", {}).get("holdout", [None, 0.0])[1] for each in entries])[
        rows
    ]
    has_returned = pd.Index(np.where(ledger.is_decided & ledger.is_live, people, -1)).duplicated()[rows] & (
        shares > 0
    )
    is_control = np.where(has_returned, ledger["held"][rows] != 0, ledger["arm"][rows] == settings.control)
    sample = _Sample(
        np.nan_to_num(ledger["weight"][rows], nan=1.0),
        is_control / np.where(has_returned, shares, chances[rows]),
        people[rows],
        max(int(np.isin(ledger["entry"][rows], ledger["entry"][rows[:1]]).sum()), _FIRST_READING),
    )
    costs, values = (each[rows] for each in prices_of(ledger))
    outcomes = {}
    for name in settings.outcomes:
        outcome = ledger[OUTCOME + name][rows]
        only_events_come = settings.default_reward is not None or not (outcome == 0).any()
        if gain := sample.gain(
            np.nan_to_num(outcome) if only_events_come and outcome[outcome == outcome].size else outcome
        ):
            outcomes[name] = gain
    gain = sample.gain(settings.sign * values * results.rewards[rows] - costs)
    return Earnings(
        gain, outcomes, int(is_counted.sum()) - len(rows), bool(costs.any() or (values != 1).any())
    )


def _people(ledger: Ledger) -> np.ndarray:
    """(row,) codes. A row with neither a key nor a user is a person of its own."""
    codes = pd.factorize(np.where(pd.isna(ledger["key"]), ledger["user"], ledger["key"]))[0]
    return np.where(codes < 0, len(codes) + np.arange(len(codes)), codes)


class _Sample(NamedTuple):
    weights: np.ndarray
    as_control: np.ndarray  # 0, or the inverse of the chance
    people: np.ndarray
    first_reading: int

    def gain(self, values: np.ndarray) -> Gain | None:
        """Over the rows that have a value."""
        weights, n_rows = self.weights * ~np.isnan(values), np.count_nonzero(~np.isnan(values))
        of_control = weights * self.as_control
        if len(pd.unique(self.people[of_control > 0])) < _FEWEST_CONTROLS:
            return None
        unit = float(np.nanmax(np.abs(values))) or 1.0  # squares of raw rewards may overflow
        values, of_all, of_control = (
            np.nan_to_num(values) / unit,
            weights / weights.sum(),
            of_control / of_control.sum(),
        )
        mean, control = of_all @ values, of_control @ values
        by_person = np.bincount(self.people, of_all * (values - mean) - of_control * (values - control))
        # A control that has had no success yet would seem to have no noise either.
        pooled = of_all @ np.square(values - mean) * np.square(of_all - of_control).sum()
        tuning = self.first_reading / (2 * n_rows)
        reach = np.sqrt(
            max(by_person @ by_person, pooled) * (1 + tuning) * np.log((1 + 1 / tuning) / _MISS**2)
        )
        gain = mean - control
        figures: list[Any] = (unit * np.array([mean, control, gain, gain - reach, gain + reach])).tolist()
        return Gain._make([*figures, round(weights.sum())])
