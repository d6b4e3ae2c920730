"""Checks of the decisions, rewards, weights, masks and keys that callers pass."""

import re
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple
from uuid import UUID

import numpy as np
import pandas as pd

from ..contexts.table import ContextTable, is_polars
from ..display.phrases import listed
from ..errors import InputError, nearest
from .learning.arms import ArmList

_LARGEST_WEIGHT = 1e12
_LARGEST_REWARD = 1e300  # differences of rewards must be finite too
_ROW_NUMBER = re.compile(r"((?:^decisions|,|but|first at) row )(\d+)(?=[:) ])")

Binarizer = Callable[[Any, float], Any]


class GivenRows(NamedTuple):
    """The arguments of a call that learns, not yet checked."""

    decisions: Any
    rewards: Any
    contexts: Any
    weights: Any = None
    ids: Any = None


class RewardError(ValueError, TypeError):
    """A bad value, which MABWiser's callers know as a TypeError."""


def as_vector(name: str, values: Any) -> np.ndarray:
    if isinstance(values, list | tuple | range):
        return np.fromiter(values, object, len(values))
    if isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray) or is_polars(
        values, "Series"
    ):
        values = values.to_numpy()
    if not isinstance(values, np.ndarray):
        raise TypeError(f"{name} must be a list, an array or a series, not {type(values).__name__}")
    if values.ndim != 1:
        raise InputError(f"{name} must be one-dimensional, not of shape {values.shape}")
    return values


def _arm_position(arm_list: ArmList, arm: Any, where: str) -> int:
    """Removed arms follow the others."""
    if isinstance(arm, Hashable) and arm is not pd.NA and arm in arm_list.known_position:
        return arm_list.known_position[arm]
    raise InputError(
        f"{where} has the unknown arm {arm!r}; the arms are {listed(arm_list.arms)}, and add_arm adds one"
        + nearest(arm, arm_list.arms)
    )


def arm_positions(arm_list: ArmList, decisions: np.ndarray) -> np.ndarray:
    position, arms = arm_list.known_position, decisions.tolist()
    if decisions.dtype.kind == "U":  # an array of integer and string arms has made them all strings
        position = {str(arm): at for arm, at in reversed(position.items())} | position
    try:
        return np.array([position[arm] for arm in arms], np.int32)
    except (KeyError, TypeError):
        return np.array(
            [_arm_position(arm_list, arm, f"decisions row {row}") for row, arm in enumerate(arms)], np.int32
        )


def _ones(shape: tuple[int, ...], kind: type) -> np.ndarray:
    """For one row, quicker than np.ones."""
    ones: np.ndarray = np.empty(shape, kind)
    ones.fill(1)
    return ones


def _as_floats(values: np.ndarray, name: str) -> np.ndarray:
    """A new array, with NaN for what is missing."""
    if values.dtype.kind in "biuf":
        floats = values.astype(np.float64)
        return floats if type(floats) is np.ndarray else np.ma.filled(floats, np.nan)
    cells = [np.nan if cell is None or cell is pd.NA else cell for cell in values]
    for row, cell in enumerate(cells):
        if not isinstance(cell, float | int | Real | Decimal | np.bool_) or isinstance(cell, np.timedelta64):
            raise RewardError(f"{name} must be numbers, but row {row} is {cell!r}")
    try:
        return np.array(cells, np.float64)
    except OverflowError:  # an integer past the largest float
        return np.array([float(Decimal(cell) if isinstance(cell, int) else cell) for cell in cells])


def checked_weights(values: Any, n_rows: int, name: str = "weights") -> np.ndarray:
    """One float per row: positive and finite, or zero for a row to skip. None gives ones."""
    if values is None:
        return _ones((n_rows,), float)
    weights = _as_floats(as_vector(name, values), name)
    if len(weights) != n_rows:
        raise InputError(f"{name} must have one value per row, {n_rows}, not {len(weights)}")
    if not (is_valid := np.isfinite(weights) & (weights >= 0)).all():
        row = int(np.argmin(is_valid))
        raise InputError(
            f"{name} must be positive and finite, or zero to skip a row, but row {row} is {weights[row]}"
        )
    if (weights > _LARGEST_WEIGHT).any():
        row = int(np.argmax(weights > _LARGEST_WEIGHT))
        raise InputError(
            f"{name} can be at most {_LARGEST_WEIGHT:g}, since a weight counts rows, "
            f"but row {row} is {weights[row]}"
        )
    return weights


def table_rows(table: ContextTable, rows: np.ndarray) -> ContextTable:
    source = table.source.iloc[rows] if isinstance(table.source, pd.DataFrame) else table.source[rows]
    return table._replace(source=source, row_labels=None)


@contextmanager
def numbered_as(rows: np.ndarray) -> Iterator[None]:
    """While only these rows of a call are checked, an error still names a row by its place in the call."""

    def renumbered(found: re.Match[str]) -> str:
        row = int(found[2])
        return f"{found[1]}{rows[row] if row < len(rows) else row}"

    try:
        yield
    except ValueError as error:
        message = _ROW_NUMBER.sub(renumbered, str(error), count=1)
        error.args = (message,)
        raise


def checked_rewards(rewards: np.ndarray, name: str = "rewards") -> np.ndarray:
    values = _as_floats(rewards, name)
    if abs(values.item()) <= _LARGEST_REWARD if len(values) == 1 else (abs(values) <= _LARGEST_REWARD).all():
        return values
    if (missing := np.flatnonzero(np.isnan(values))).size:
        raise RewardError(
            f"{name} has {len(missing)} missing (NaN) value{'s' * (len(missing) > 1)} "
            f"(first at row {missing[0]}); drop those rows, or pass them once the reward is known"
        )
    row = int(np.argmax(np.abs(values) > _LARGEST_REWARD))
    raise RewardError(
        f"{name} must be finite and within ±1e300, but row {row} is {values[row]} (infinite or too large)"
    )


def binarized(binarizer: Binarizer, arm_list: ArmList, arms: np.ndarray, rewards: np.ndarray) -> np.ndarray:
    results = [
        binarizer(arm_list.known[arm], reward)
        for arm, reward in zip(arms.tolist(), rewards.tolist(), strict=True)
    ]
    return checked_rewards(as_vector("rewards", results), "the binarizer's results")


def checked_keys(keys: Any, name: str = "keys") -> list[bytes]:
    """One row's key may stand alone. 7 and "7" are one key, since requests turn one into the other."""
    if isinstance(keys, UUID) or pd.api.types.is_scalar(keys):
        keys = [keys]
    keys, texts = keys if type(keys) is list else as_vector(name, keys).tolist(), []
    with suppress(TypeError, UnicodeError):  # a short cut for plain texts
        if all(map(str.strip, keys)):
            return list(map(str.encode, keys))
    for row, key in enumerate(keys):
        if isinstance(key, UUID):
            key = str(key)
        elif not isinstance(key, str):
            if isinstance(key, bool) or not isinstance(key, int | np.integer):
                raise TypeError(f"{name} must be strings or integers, but row {row} is {key!r}")
            key = str(int(key))
        elif not key.strip():
            raise InputError(
                f"{name} must not be blank, but row {row} is {key!r}; all such rows would be taken for one, "
                "so give each an id of its own"
            )
        texts.append(key.encode(errors="surrogatepass"))
    return texts


def _is_mask_table(allowed: Any) -> bool:
    is_rows = isinstance(allowed, list) and len(allowed) > 0 and isinstance(allowed[0], list | np.ndarray)
    return is_rows or len(getattr(allowed, "shape", ())) == 2


def n_rows_asked(allowed: Any, keys: list[bytes] | None) -> int:
    """Where there are no contexts to tell."""
    if keys is not None:
        return len(keys)
    return len(allowed) if _is_mask_table(allowed) else 1


def _mask_table(arm_list: ArmList, allowed: Any, n_rows: int) -> np.ndarray:
    if is_polars(allowed, "DataFrame"):
        allowed = pd.DataFrame(allowed.to_dict(as_series=False))
    if isinstance(allowed, pd.DataFrame):
        labels = allowed.columns.tolist()
        place = {label: at for at, label in enumerate(labels)}
        missing = [arm for arm in arm_list.arms if arm not in place]
        unknown = [label for label in place if label not in arm_list.known_position]
        repeated = [label for at, label in enumerate(labels) if place[label] != at]
        if not (missing or unknown or repeated):
            allowed = allowed.iloc[:, [place[arm] for arm in arm_list.arms]]
        elif not isinstance(allowed.columns, pd.RangeIndex):
            faults = {"missing": missing, "unknown": unknown, "repeated": repeated}
            shown = ", ".join(f"{fault} {listed(names)}" for fault, names in faults.items() if names)
            raise InputError(f"allowed_arms must have a column for each arm: {shown}")
    table = np.array(allowed, dtype=None if isinstance(allowed, np.ndarray) else object)
    if table.shape != (n_rows, len(arm_list.arms)):
        raise InputError(
            f"a table of allowed_arms must have the shape (rows, arms) = "
            f"{(n_rows, len(arm_list.arms))}, not {table.shape}"
        )
    if table.dtype != bool and not all(isinstance(cell, bool | np.bool_) for cell in table.flat):
        raise TypeError("a table of allowed_arms must hold only True and False")
    return table.astype(bool, order="C")


def allowed_mask(arm_list: ArmList, allowed: Any, n_rows: int) -> np.ndarray:
    """(row, arm)."""
    if not arm_list.arms:
        raise InputError("the bandit has no arms; add one with add_arm")
    if allowed is None:
        return _ones((n_rows, len(arm_list.arms)), bool)
    allowed = list(allowed) if isinstance(allowed, set | frozenset | type({}.keys())) else allowed
    if _is_mask_table(allowed):
        mask = _mask_table(arm_list, allowed, n_rows)
    else:
        arms = as_vector("allowed_arms", allowed).tolist()
        if any(isinstance(arm, bool | np.bool_) for arm in arms) and not any(
            isinstance(arm, bool | np.bool_) for arm in arm_list.arms
        ):
            raise TypeError(
                "allowed_arms must be a list of arms, or a boolean table with a row for each context"
            )
        mask = np.zeros((n_rows, len(arm_list.arms)), bool)
        positions = [_arm_position(arm_list, arm, "allowed_arms") for arm in arms]
        mask[:, [at for at in positions if at < len(arm_list.arms)]] = True
    if not mask.any(axis=1).all():
        raise InputError(f"allowed_arms leaves no arm for row {np.argmin(mask.any(axis=1))}")
    return mask
