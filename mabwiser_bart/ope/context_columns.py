"""Which columns of a file may serve as the context."""

import warnings
from collections.abc import Hashable

import numpy as np
import pandas as pd

from mabwiser_bart.ope.leaks import find_leaks


class LeakWarning(UserWarning):
    """A column seems written after the decision."""

    def __init__(self, message: str, column: Hashable = None) -> None:
        super().__init__(message)
        self.column = column


def honest_columns(
    contexts: pd.DataFrame,
    arm_indices: np.ndarray,
    rewards: np.ndarray,
    clusters: np.ndarray | None = None,
    propensities: np.ndarray | None = None,
    *,
    were_named: bool = False,
    keep_causes: bool = False,
) -> list[Hashable]:
    """Warn of each column that seems written after the decision, and leave it out unless it was named."""
    clusters = np.arange(len(rewards)) if clusters is None else clusters
    leaks = find_leaks(contexts, arm_indices, rewards, clusters, propensities, keep_causes=keep_causes)
    for name, role in leaks.items():
        if were_named:
            outcome = "if it was not known before the decision, the results are wrong"
        else:
            outcome = "it is left out; if it was known before the decision, name it in --context"
        if role == "action" and propensities is not None:
            outcome += " (if it was, check --propensity, and give --cluster if users keep their arm)"
        warnings.warn(LeakWarning(f"column {name!r} gives away the {role}: {outcome}", name), stacklevel=2)
    return [name for name in contexts if were_named or name not in leaks]
