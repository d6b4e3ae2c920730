"""The arms that `update` removes from a model, and those it adds: by name, or from a file of features."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from mabwiser_bart.contexts.spellings import number_in
from mabwiser_bart.loop.contexts import readings_of
from mabwiser_bart.loop.results import LogFile
from mabwiser_bart.loop.table_model import TableModel
from mabwiser_bart.phrases import quoted
from mabwiser_bart.tables.arm_names import ArmNames
from mabwiser_bart.tables.features_file import FeaturesFile
from mabwiser_bart.tables.reading.cells import plain
from mabwiser_bart.tables.table import Table

_ROUNDING = 1e-6  # numbers closer than this, relatively, are the same feature


def read_features(model: TableModel, log: LogFile, table: Table) -> FeaturesFile | None:
    """Each column is read as the model's first file of features had it."""
    if log.arm_features is None:
        return None
    if (known := model.learner.arm_features) is None:
        raise ValueError("the model has no arm features; to give it some, fit again with --arm-features")
    columns = list(map(str, known.schema.labels))
    earlier = readings_of(known.schema, columns) | model.arm_readings
    return FeaturesFile(log.arm_features, log.options, table, log.action, columns, earlier)


def remove_arms(model: TableModel, names: Sequence[str], added: Sequence[str]) -> None:
    """An arm that is gone already is no mistake, so that a weekly job can keep its flags."""
    known = model.learner.arm_list.known
    find = ArmNames(known).find
    for name in names:
        if (position := find(name)) is None:
            raise ValueError(f"--remove-arms has {name!r}, and the model has only {quoted(model.mab.arms)}")
        if position in map(find, added):
            raise ValueError(f"the arm {name!r} is in both --new-arms and --remove-arms")
        if model.mab.arms == [known[position]]:
            raise ValueError("--remove-arms would leave the model without an arm")
        if known[position] in model.mab.arms:
            model.mab.remove_arm(known[position])


def add_arms(model: TableModel, names: Sequence[str], features: FeaturesFile | None) -> None:
    """A removed arm comes back only if it is among the ``names``."""
    if features is not None:
        _add_from_file(model, features)
    for name in names:
        if ArmNames(model.mab.arms).find(name) is not None:
            continue
        removed = model.learner.arm_list.removed
        if model.learner.arm_features is None:
            model.mab.add_arm(_as_arms(model, [name])[0])
        elif (position := ArmNames(removed).find(name)) is not None:
            model.mab.add_arm(removed[position])
        else:
            advice = (
                f"the new arm {name!r} needs a row in {features.path}"
                if features
                else f"put the new arm {name!r} and its features in a file, and pass that as --arm-features"
            )
            raise ValueError(f"the model's arms have features, so {advice}")


def _as_arms(model: TableModel, names: Sequence[str]) -> list[Hashable]:
    are_numbers = not any(isinstance(arm, str) for arm in model.learner.arm_list.known)
    return [number if are_numbers and (number := number_in(name)) is not None else name for name in names]


def _add_from_file(model: TableModel, features: FeaturesFile) -> None:
    known = model.learner.arm_features
    assert known is not None
    positions = ArmNames(model.learner.arm_list.known).pair(features.arms)
    level_names = [{code: level for level, code in levels.items()} for levels in known.schema.levels]
    rows = features.frame.to_numpy(object).tolist()
    for arm, position, row in zip(features.arms, positions, rows, strict=True):
        if position is None:
            continue
        for column, levels, code, now in zip(
            features.frame, level_names, known.values[position], row, strict=True
        ):
            if not _is_same(before := levels.get(code, code), now):
                raise ValueError(
                    f"{features.path}: the arm {arm!r} has {_shown(now)} for {column!r}, and the model has "
                    f"{_shown(before)}; features cannot change, so restore it, give the changed arm a new "
                    "name, or fit a new model"
                )
    for new, position, row in zip(_as_arms(model, features.arms), positions, rows, strict=True):
        if position is None:
            model.mab.add_arm(new, features=dict(zip(known.schema.labels, row, strict=True)))


def _is_same(before: Any, now: Any) -> bool:
    if pd.isna(before) or pd.isna(now):
        return bool(pd.isna(before) and pd.isna(now))
    if isinstance(now, str):
        return plain(str(before)) == plain(now)
    return math.isclose(before, now, rel_tol=_ROUNDING)


def _shown(value: Any) -> str:
    return "nothing" if pd.isna(value) else repr(value) if isinstance(value, str) else f"{value:.12g}"
