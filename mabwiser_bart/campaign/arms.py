"""A campaign's arms: its first ones, and those that are added or removed, by name or from a file."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ..bandit import limits
from ..contexts.spellings import number_in
from ..display.phrases import quoted
from ..errors import InputError
from ..ledger.settings import Settings
from ..logs.arms import ArmNames, FeaturesFile
from ..tables.cells import loose_name, plain
from ..tables.table import Table
from .options import Options

MAX_ARMS = 1000  # without features
_ROUNDING = 1e-6  # numbers closer than this, relatively, are the same feature


def first_arms(named: Sequence[Any], features: FeaturesFile | None, option: str, force: bool) -> Settings:
    """With a file of features, its other arms follow."""
    frame = features.with_new_arms(list(map(str, named))) if features else None
    arms = list(named) if frame is None else frame.index.tolist()
    most, option = (limits.MAX_ARMS, "arm_features") if features else (MAX_ARMS, option)
    if not 2 <= len(arms) <= most:
        raise InputError(f"a model needs from 2 to {most:,} arms, not {len(arms):,}; check `{option}`")
    spelled: dict[str, Any] = {}
    for arm in arms:
        if not isinstance(arm, str | int | float) or arm != arm or not str(arm).strip():
            raise InputError(f"an arm must be a name or a number, not {arm!r}")
        other = spelled.setdefault(str(arm) if force or features else loose_name(str(arm)), arm)
        if other is not arm:
            raise InputError(
                f"`{option}` has both {other!r} and {arm!r}; spell them alike, or pass `force=True` if they "
                "are two arms"
            )
    if frame is None or features is None:
        return Settings(arms)
    return Settings(
        arms, features=dict(zip(arms, _records(frame), strict=True)), arm_readings=features.table.readings
    )


def _records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    cells = frame.astype(object).where(frame.notna(), None)
    return [dict(zip(frame.columns, row, strict=True)) for row in cells.to_numpy().tolist()]


def read_features(
    settings: Settings | None, options: Options, log: Table | None, action: str
) -> FeaturesFile | None:
    """For a campaign that has ``settings``, each column is read as its first file of features had it."""
    if options.arm_features is None:
        return None
    if settings is None:
        return FeaturesFile(options.arm_features, options.file_options(), log, action)
    if settings.features is None:
        raise InputError("the model has no arm features; to give it some, fit again with `arm_features`")
    columns = list(next(iter(settings.features.values())))
    return FeaturesFile(
        options.arm_features, options.file_options(settings), log, action, columns, settings.arm_readings
    )


def with_arms(settings: Settings, options: Options, features: FeaturesFile | None) -> Settings:
    """A removed arm comes back only by name. Removing it again is no mistake, so a job can keep its flags."""
    if features is not None:
        settings = _with_arms_of(settings, features)
    arms, removed = list(settings.arms), list(settings.removed)
    for name in options.new_arms:
        if (at := ArmNames(known := arms + removed).find(str(name))) is None:
            if settings.features is not None:
                advice = (
                    f"put the new arm {name!r} and its features in a file, and pass that as `arm_features`"
                )
                advice = f"the new arm {name!r} needs a row in {features.path}" if features else advice
                raise InputError(f"the model's arms have features, so {advice}")
            arms.append(_like(known, name))
        elif at >= len(arms):
            arms.append(removed.pop(at - len(arms)))
    for name in options.remove_arms:
        find = ArmNames(arms + removed).find
        if (at := find(str(name))) is None:
            raise InputError(f"`remove_arms` has {name!r}, and the model has only {quoted(arms)}")
        if at in (find(str(new)) for new in options.new_arms):
            raise InputError(f"the arm {name!r} is in both `new_arms` and `remove_arms`")
        if at < len(arms):
            removed.append(arms.pop(at))
    if not arms:
        raise InputError("`remove_arms` would leave the model without an arm")
    return replace(settings, arms=arms, removed=removed)


def _like(known: Sequence[Hashable], name: Any) -> Any:
    """A number, among arms that are all numbers."""
    are_numbers = isinstance(name, str) and not any(isinstance(arm, str) for arm in known)
    return number if are_numbers and (number := number_in(name)) is not None else name


def _with_arms_of(settings: Settings, features: FeaturesFile) -> Settings:
    assert settings.features is not None
    known, new = [*settings.arms, *settings.removed], {}
    for arm, at, row in zip(
        features.arms, ArmNames(known).pair(features.arms), _records(features.frame), strict=True
    ):
        if at is None:
            new[_like(known, arm)] = row
            continue
        for column, before in settings.features[str(known[at])].items():
            if not _is_same(before, row[column]):
                raise InputError(
                    f"{features.path}: the arm {arm!r} has {_shown(row[column])} for {column!r}, and the "
                    f"model has {_shown(before)}; features cannot change, so restore it, give the changed "
                    "arm a new name, or fit a new model"
                )
    added = {str(arm): row for arm, row in new.items()}
    return replace(settings, arms=[*settings.arms, *new], features=settings.features | added)


def _is_same(before: Any, now: Any) -> bool:
    if before is None or now is None:
        return before is now
    if isinstance(now, str):
        return plain(str(before)) == plain(now)
    return math.isclose(before, now, rel_tol=_ROUNDING)


def _shown(value: Any) -> str:
    return "nothing" if value is None else repr(value) if isinstance(value, str) else f"{value:.12g}"
