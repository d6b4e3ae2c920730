"""The units that got their arms together: users, or whole schools, branches or days."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mabwiser_bart.ope.design.columns import Evidence, codes_of, equal_rows
from mabwiser_bart.ope.design.dependence import Assignment, effective_size, value_groups
from mabwiser_bart.ope.design.strata import calibrated

MIN_UNITS_PER_ARM = 4
_MANY_UNITS = 20  # with so many, taking them for units costs little even if they are none
_ONE_ARM = 0.9  # of the pairs of a unit's rows, beyond chance: real tests let a few users change arms
_COARSE = 10


class Units(NamedTuple):
    column: Hashable | None  # None for rows that are equal in all columns
    indices: np.ndarray
    keep_their_arm: bool


def recurring_id(columns: Mapping[Hashable, Evidence], assignment: Assignment) -> Units | None:
    """Of the ids that recur, the one with the most values."""
    units = {name: _unit_indices(column.values) for name, column in columns.items() if column.is_id}
    names = [name for name, indices in units.items() if _could_be_users(indices)]
    if not names:
        return None
    indices = units[name := max(names, key=lambda name: units[name].max())]
    return Units(name, indices, assignment.repeated_share_within(indices) > _ONE_ARM)


def units_by_arm(
    predictors: Mapping[Hashable, Evidence], contexts: Sequence[pd.Series], assignment: Assignment
) -> Units | None:
    """Groups of the present units that share their arm, by one of the arm's predictors or by all contexts."""
    groupings = {name: column.values for name, column in predictors.items()}
    if len(contexts) > 1:
        groupings[None] = pd.Series(equal_rows(*contexts))
    shares = {name: assignment.repeated_share_within(codes_of(values)) for name, values in groupings.items()}
    with_one_arm = [
        name
        for name, share in shares.items()
        if share > _ONE_ARM
        and groupings[name].groupby(assignment.arms).nunique().min() >= MIN_UNITS_PER_ARM
        and (name is None or predictors[name].is_id or not divides_the_arms(groupings[name], assignment.arms))
    ]
    if with_one_arm:
        name = min(with_one_arm, key=lambda name: groupings[name].nunique())
        return Units(name, _unit_indices(groupings[name]), True)
    # Rows may repeat without an id to show it. Their contexts then share arms beyond what strata explain.
    many = [
        name
        for name, share in shares.items()
        if 0 < share <= _ONE_ARM
        and effective_size(np.bincount(codes_of(groupings[name]))) >= _MANY_UNITS
        and groupings[name].groupby(assignment.clusters).nunique().max() == 1  # known users stay whole
    ]
    if many:
        coarse = [value_groups(column.values, _COARSE) for column in predictors.values()]
        strata = np.array([groups for groups in coarse if groups.max() <= _COARSE], int)
        chances = calibrated(
            assignment.propensities, assignment.arms, strata.reshape(-1, len(assignment.arms)).T
        )
        adjusted = Assignment(assignment.arms, chances, assignment.clusters)
        left = {name: adjusted.repeated_share_within(codes_of(groupings[name])) for name in many}
        if left[name := max(left, key=left.__getitem__)]:
            return Units(name, _unit_indices(groupings[name]), False)
    return None


def divides_the_arms(values: pd.Series, arms: np.ndarray) -> bool:
    """Whether the arms hold separate ranges of a number, as when they followed one another in time."""
    if not pd.api.types.is_numeric_dtype(values):
        return False
    ranges = values.astype(float).groupby(arms).agg(["min", "max"]).sort_values("min").to_numpy()
    return bool((ranges[:-1, 1] <= ranges[1:, 0]).all())


def _could_be_users(indices: np.ndarray) -> bool:
    """A few large groups, such as shops, are units only if they keep their arm."""
    sizes = np.bincount(indices)
    is_fine = effective_size(sizes) >= _MANY_UNITS or len(sizes) >= len(indices) / _COARSE
    return _MANY_UNITS <= len(sizes) < len(indices) and is_fine


def _unit_indices(values: pd.Series) -> np.ndarray:
    """A row without a value is a unit of its own."""
    codes = pd.factorize(values)[0]
    return pd.factorize(np.where(codes < 0, -1 - np.arange(len(codes)), codes))[0]
