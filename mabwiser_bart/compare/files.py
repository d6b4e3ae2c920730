"""A user's file as the table of a problem: rows with a label, or a randomised experiment."""

import warnings
from collections.abc import Sequence

import pandas as pd

from mabwiser_bart.compare.experiment import Experiment
from mabwiser_bart.errors import InputError
from mabwiser_bart.logs.arms import FeaturesFile
from mabwiser_bart.logs.assignment import RANDOMISED
from mabwiser_bart.logs.screen import UNDECIDED, Declared, screen
from mabwiser_bart.tables.table import Table


def labelled_frame(
    table: Table, label: str, context: Sequence[str] | None = None, features: FeaturesFile | None = None
) -> pd.DataFrame:
    """The context, by default every other column, and then the label."""
    if label in map(table.find, context or []):
        raise InputError(f"the label {label!r} cannot be in `context` too")
    labels = table.labels(label).to_numpy()
    of_arm = features.leave_out_copies(context) if features else []
    frame = table.features(context, without=[label, *of_arm])
    frame[label] = labels
    return frame


def read_experiment(
    table: Table,
    action: str,
    reward: str,
    *,
    strata: Sequence[str],
    context: Sequence[str] | None = None,
    minimise: bool = False,
    features: FeaturesFile | None = None,
) -> Experiment:
    """Without a ``context``, it is the columns that seem to have been known before the decision."""
    action, reward = table.find(action), table.find(reward)
    played, rewards = table.labels(action).to_numpy(), table.numbers(reward).to_numpy()
    strata_columns = table.features(strata)
    of_arm = features.leave_out_copies(context) if features else []
    contexts = table.features(context, without=[action, reward, *of_arm])
    columns = pd.DataFrame(dict(contexts.items()) | dict(strata_columns.items()))
    named = list(columns if context else strata_columns)
    told = Declared(named, source=RANDOMISED)
    found = screen(columns, list(columns), pd.factorize(played)[0], pd.Series(rewards, name=reward), told)
    for caution in found.warnings:
        warnings.warn(caution, stacklevel=1)
    for name, reason in found.left_out.items():
        table.leave_out(str(name), reason)
        if reason == UNDECIDED:
            warnings.warn(
                f"column {name!r} {reason}, so the arms' means may not be their effects; if the arms were "
                "given by it, name it in `strata`",
                stacklevel=1,
            )
    frame = pd.DataFrame(dict(columns.items()) | {action: played, reward: rewards})
    kept_context = [name for name in contexts if name in found.context]
    return Experiment(frame, action, reward, list(strata_columns), kept_context, minimise)
