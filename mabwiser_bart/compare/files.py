"""A user's file as the table of a problem: rows with a label, or a randomised experiment."""

from collections.abc import Callable, Hashable, Sequence

import pandas as pd

from mabwiser_bart.compare.experiment import Experiment
from mabwiser_bart.tables.features_file import FeaturesFile
from mabwiser_bart.tables.table import Table


def labelled_frame(
    table: Table, label: str, context: Sequence[str] | None = None, features: FeaturesFile | None = None
) -> pd.DataFrame:
    """The context, by default every other column, and then the label."""
    if label in map(table.find, context or []):
        raise ValueError(f"the label {label!r} cannot be in --context too")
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
    screen: Callable[..., list[Hashable]],
) -> Experiment:
    """Without a ``context``, it is the columns that ``screen`` takes to be known before the decision."""
    action, reward = table.find(action), table.find(reward)
    played, rewards = table.labels(action).to_numpy(), table.numbers(reward).to_numpy()
    strata_columns = table.features(strata)
    of_arm = features.leave_out_copies(context) if features else []
    contexts = table.features(context, without=[action, reward, *of_arm])
    columns = pd.DataFrame(dict(contexts.items()) | dict(strata_columns.items()))
    named = list(columns if context else strata_columns)
    arms = pd.factorize(played)[0]
    screen(columns[named], arms, rewards, were_named=True)
    kept = named + screen(columns.drop(columns=named), arms, rewards)
    for name in columns.columns.difference(kept, sort=False):
        table.leave_out(name, "seems written after the decision")
    frame = pd.DataFrame(dict(columns.items()) | {action: played, reward: rewards})
    kept_context = [name for name in contexts if name in kept]
    return Experiment(frame, action, reward, list(strata_columns), kept_context, minimise)
