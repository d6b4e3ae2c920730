"""A user's problem in words: what was played, and what its regret means."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mabwiser_bart.compare.experiment import Experiment
from mabwiser_bart.display.phrases import quoted

_MOST_LISTED = 30


class Description(NamedTuple):
    notes: list[str]
    meaning: list[str]  # of the regret


def describe_labelled(frame: pd.DataFrame, label: str, rounds: int) -> Description:
    shares, rounds = frame[label].value_counts(normalize=True), min(rounds, len(frame))
    meaning = (
        f"Regret is the number of rows, out of {rounds:,}, on which a policy chose the wrong {label!r}. "
        f"Always choosing {shares.index[0]!r} would have about {rounds * (1 - shares.max()):,.0f}."
    )
    return Description(
        [f"Label: {label!r}. Context: {quoted(frame.columns.drop(label), _MOST_LISTED)}."], [meaning]
    )


def describe_experiment(experiment: Experiment, rounds: int) -> Description:
    counts, reward, reference = experiment.counts, experiment.reward_name, experiment.reference(rounds)
    notes = [
        f"Rows: {counts.sum():,}. Arms: {len(experiment.arms)}. Strata: {len(counts)}, each with at least "
        f"{counts.min():,} rows per arm. Context: {quoted(experiment.contexts.columns, _MOST_LISTED)}.",
        "Each arm's mean in each stratum is taken as the truth, which needs arms that were given at random.",
    ]
    lost = f"the extra {reward!r}" if experiment.minimise else f"the {reward!r} lost"
    meaning = [
        f"Regret is {lost} over {rounds:,} decisions, against always playing each stratum's best arm, which "
        f"totals {_amount(reference.best_total)}. Lower is better.",
        f"The experiment's own split of the arms has a regret of {_amount(reference.split_regret)}. The "
        f"best single arm, {reference.best_arm!r}, has {_amount(reference.best_arm_regret)}, but is known "
        "only in hindsight.",
    ]
    return Description(notes, meaning)


def describe_streams(seed: int, batch: int) -> str:
    batches = f" Rewards arrived in batches of {batch:,}." if batch > 1 else ""
    return f"All policies saw the same streams, from seed {seed}.{batches}"


def _amount(value: float) -> str:
    if abs(value) >= 100:
        return f"{value:,.0f}"
    return np.format_float_positional(value + 0.0, 3, fractional=False, trim="-")
