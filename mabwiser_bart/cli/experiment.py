"""An experiment's file as a problem for `compare`, and its regret in the user's words."""

import argparse
import warnings

import numpy as np
import pandas as pd

from mabwiser_bart.cli.table import Table
from mabwiser_bart.compare.experiment import Experiment
from mabwiser_bart.ope.leaks import leaking_columns
from mabwiser_bart.ope.log import Log


def read_experiment(table: Table, args: argparse.Namespace) -> Experiment:
    # Warnings wait until the experiment is known to be sound, so that a mistake in it is told in one line.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        experiment = _experiment(table, args)
    for doubt in dict.fromkeys(str(warning.message) for warning in caught):
        warnings.warn(doubt, stacklevel=1)
    return experiment


def _experiment(table: Table, args: argparse.Namespace) -> Experiment:
    action, reward = table.find(args.action), table.find(args.reward)
    outcomes = {action: table.labels(action).to_numpy(), reward: table.numbers(reward).to_numpy()}
    strata = table.features(args.strata)
    contexts = table.features(args.context, without=[action, reward])
    frame = pd.DataFrame(dict(contexts.items()) | dict(strata.items()) | outcomes)
    leaks = _leaks(frame, action, reward)
    for name, role in leaks.items():
        outcome = (
            "if it was not known before the decision, the regrets are wrong"
            if args.context or name in strata
            else "it is left out; if it was known before the decision, name it in --context"
        )
        warnings.warn(f"column {name!r} gives away the {role}: {outcome}", stacklevel=1)
    context = [name for name in contexts if args.context or name not in leaks]
    return Experiment(frame, action, reward, list(strata), context, args.minimise)


def _leaks(frame: pd.DataFrame, action: str, reward: str) -> dict[str, str]:
    shares = frame[action].map(frame[action].value_counts(normalize=True))
    return leaking_columns(Log(frame[action], frame[reward], shares, frame.drop(columns=[action, reward])))


def meaning_of_regret(experiment: Experiment, reward: str, rounds: int, minimise: bool) -> list[str]:
    """With two yardsticks that need no bandit: the experiment's own split, and its best single arm."""
    decisions = rounds * experiment.counts / experiment.counts.sum()  # of shape (stratum, arm)
    best = experiment.means.max(axis=1)
    gaps = best[:, None] - experiment.means
    per_stratum = decisions.sum(axis=1)
    of_arms = per_stratum @ gaps
    total = _amount((per_stratum @ best) * (-1 if minimise else 1))
    lost = f"the extra {reward!r}" if minimise else f"the {reward!r} lost"
    return [
        f"Regret is {lost} over {rounds:,} decisions, against always playing each stratum's best arm, which "
        f"totals {total}. Lower is better.",
        f"The experiment's own split of the arms has a regret of {_amount((decisions * gaps).sum())}. The "
        f"best single arm, {experiment.arms[of_arms.argmin()]!r}, has {_amount(of_arms.min())}, but is known "
        "only in hindsight.",
    ]


def _amount(value: float) -> str:
    if abs(value) >= 100:
        return f"{value:,.0f}"
    return np.format_float_positional(value + 0.0, 3, fractional=False, trim="-")
