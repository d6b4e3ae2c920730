"""What a caller asks of one call's choices: costs, a budget, capacities, bounds and a holdout."""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from ... import checks
from ...errors import InputError


class _ByArm(Mapping[Any, Any]):
    """A dict that cannot change, and so has a hash."""

    def __init__(self, values: Mapping[Any, Any]) -> None:
        self._values = dict(values)

    def __getitem__(self, arm: Any) -> Any:
        return self._values[arm]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return hash(frozenset(self._values.items()))

    def __repr__(self) -> str:
        return repr(self._values)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self._values,)


@dataclass(frozen=True, kw_only=True, repr=False)
class Constraints:
    """Costs and limits for one call of ``predict``, ``decide``, ``predict_proba`` or ``best_arm``.

    Parameters
    ----------
    costs : dict, optional
        What each arm costs, and 0 for an arm that is left out. Choices aim at ``reward_value`` times the
        reward, minus the cost. The model goes on learning the reward alone.
    reward_value : float or dict
        What a reward of 1 is worth, in the unit of the costs. A dict gives it for every arm, as when the arms
        are prices or vouchers.
    budget : float, optional
        The most that the call's choices may cost together.
    capacity : dict, optional
        For an arm, the most rows of the call that get it: an integer, or a share as a float.
    bounds : dict, optional
        For an arm, ``(low, high)``: its chance on every row where it is on offer beside another.
    holdout : tuple, optional
        ``(arm, share)``. That share of the ``keys`` gets the arm wherever it is on offer, whatever the
        refresh. Probabilities include this lottery.

    Examples
    --------
    >>> Constraints(costs={"mail": 0.15}, capacity={"mail": 0.3})
    Constraints(costs={'mail': 0.15}, capacity={'mail': 0.3})
    """

    __module__ = "mabwiser_bart"  # pickles name the public place

    costs: Mapping[Any, float] = field(default_factory=dict)
    reward_value: float | Mapping[Any, float] = 1.0
    budget: float | None = None
    capacity: Mapping[Any, int | float] = field(default_factory=dict)
    bounds: Mapping[Any, tuple[float, float]] = field(default_factory=dict)
    holdout: tuple[Hashable, float] | None = None

    def __post_init__(self) -> None:
        checks.store(
            self,
            costs=_by_arm("costs", self.costs, _amount),
            reward_value=_reward_value(self.reward_value),
            budget=None if self.budget is None else _amount("budget", self.budget),
            capacity=_by_arm("capacity", self.capacity, _capacity),
            bounds=_by_arm("bounds", self.bounds, _bounds),
            holdout=None if self.holdout is None else _holdout(self.holdout),
        )
        if self.budget is not None and not self.costs:
            raise InputError("a budget needs the arms' costs; to limit a number of rows, give a capacity")

    def __setstate__(self, state: dict[str, Any]) -> None:
        checks.store(self, **state)
        self.__post_init__()

    __repr__ = checks.short_repr


def ties_rows(constraints: Constraints) -> bool:
    """Whether a row's arm depends on the other rows of the call."""
    return constraints.budget is not None or bool(constraints.capacity)


def limits_choices(constraints: Constraints) -> bool:
    """Whether it does more than put a price on the arms."""
    return ties_rows(constraints) or bool(constraints.bounds or constraints.holdout)


def checked_constraints(constraints: Any) -> Constraints | None:
    """None if they ask for nothing."""
    if constraints is not None and not isinstance(constraints, Constraints):
        raise TypeError(f"constraints must be a Constraints, not a {type(constraints).__name__}")
    return None if constraints == Constraints() else constraints


def _by_arm(name: str, given: Any, checked: Callable[[str, Any], Any]) -> _ByArm:
    if given is not None and not hasattr(given, "items"):
        raise TypeError(f"{name} must be a dict by arm, not {given!r}")
    items = () if given is None else given.items()
    return _ByArm({arm: checked(f"the {name.replace('costs', 'cost')} of {arm!r}", v) for arm, v in items})


def _amount(name: str, value: Any) -> float:
    return checks.number(name, value, 0, math.inf, "[)")


def _reward_value(value: Any) -> float | _ByArm:
    if not hasattr(value, "items"):
        return checks.number("reward_value", value, 0)
    values = _by_arm("reward_value", value, _amount)
    if not any(values.values()):
        raise InputError("the reward's value must be above 0 for some arm")
    return values


def _capacity(name: str, value: Any) -> int | float:
    if isinstance(value, Integral):
        return checks.whole_number(name, value, 0)
    if (share := _amount(name, value)) > 1:
        raise InputError(f"{name} must be a whole number of rows, or a share of at most 1, not {share!r}")
    return share


def _pair(name: str, value: Any, form: str) -> tuple[Any, Any]:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise TypeError(f"{name} must be a pair {form}, not {value!r}")
    return value[0], value[1]


def _bounds(name: str, value: Any) -> tuple[float, float]:
    low, high = (checks.number(name, end, 0, 1, "[]") for end in _pair(name, value, "(low, high)"))
    if low > high:
        raise InputError(f"{name} must have the lower one first, not {low:g} and then {high:g}")
    return low, high


def _holdout(value: Any) -> tuple[Hashable, float]:
    arm, share = _pair("holdout", value, "(arm, share)")
    return arm, checks.number("the holdout's share", share, 0, 1, "[)")
