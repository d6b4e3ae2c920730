"""Giving the arms' features to those policies of a study that can use them."""

import hashlib
import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mabwiser_bart import MAB, BARTForest
from mabwiser_bart.bandit.learning.arms import features_of_arms
from mabwiser_bart.baselines.registry import forest_of


class StudyFeatures(NamedTuple):
    table: Any  # as `MAB` takes it
    digest: str  # changes with whatever a policy sees of the table

    @classmethod
    def of(cls, given: Any, arms: Sequence[Hashable]) -> "StudyFeatures":
        table = _under_arms(given, arms)
        schema, values = features_of_arms(table, arms)
        described = repr((schema.labels, schema.kinds, np.asarray(values).tolist()))
        return cls(table, hashlib.sha256(described.encode()).hexdigest()[:16])

    def given_to(self, mab: MAB) -> MAB:
        """A new bandit with the settings of this one."""
        policies = mab.learning_policy, mab.neighborhood_policy
        return MAB(list(mab.arms), *policies, mab.seed, mab.n_jobs, arm_features=self.table)


def can_use_features(policy: Any) -> bool:
    """For a bandit, or for a forest's settings."""
    forest = getattr(policy, "neighborhood_policy", policy)
    return isinstance(forest, BARTForest) and forest.encoding == "shared"


def names_using_features(names: Sequence[str]) -> list[str]:
    return [name for name in names if can_use_features(forest_of(name))]


def warn_of_no_users() -> None:
    warnings.warn("none of the policies uses the arms' features; add bfts-tuned, which does", stacklevel=3)


def _under_arms(given: Any, arms: Sequence[Hashable]) -> Any:
    """A table's classes become text, so the label 7 also stands for the arm '7'."""
    if not isinstance(given, pd.DataFrame | Mapping):
        return given
    labels = given.index.tolist() if isinstance(given, pd.DataFrame) else list(given)
    present = set(labels)
    lacking = {str(arm): arm for arm in arms if arm not in present}
    labels = [lacking.get(str(label), label) for label in labels]
    if isinstance(given, pd.DataFrame):
        return given.set_axis(pd.Index(labels, dtype=object, tupleize_cols=False))
    return dict(zip(labels, given.values(), strict=True))
