"""An experiment's file as a problem for `compare`, and its regret in the user's words."""

import argparse

import numpy as np
import pandas as pd

from mabwiser_bart.compare.experiment import Experiment
from mabwiser_bart.held_warnings import held_warnings
from mabwiser_bart.ope.context_columns import honest_columns
from mabwiser_bart.tables.features_file import FeaturesFile
from mabwiser_bart.tables.table import Table


def read_experiment(
    table: Table, args: argparse.Namespace, features: FeaturesFile | None = None
) -> Experiment:
    with held_warnings():
        action, reward = table.find(args.action), table.find(args.reward)
        played, rewards = table.labels(action).to_numpy(), table.numbers(reward).to_numpy()
        strata = table.features(args.strata)
        of_arm = features.leave_out_copies(args.context) if features else []
        contexts = table.features(args.context, without=[action, reward, *of_arm])
        columns = pd.DataFrame(dict(contexts.items()) | dict(strata.items()))
        named = list(columns if args.context else strata)
        arms = pd.factorize(played)[0]
        honest_columns(columns[named], arms, rewards, were_named=True)
        honest = named + honest_columns(columns.drop(columns=named), arms, rewards)
        for name in columns.columns.difference(honest, sort=False):
            table.leave_out(name, "seems written after the decision")
        frame = pd.DataFrame(dict(columns.items()) | {action: played, reward: rewards})
        context = [name for name in contexts if name in honest]
        return Experiment(frame, action, reward, list(strata), context, args.minimise)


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
