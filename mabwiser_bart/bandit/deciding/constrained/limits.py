"""`Constraints` as arrays, for one call's rows.

Bounds and loads are those of a row's chances once it has escaped the holdout's lottery.
"""

import math
import warnings
from collections.abc import Hashable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from ....bart.jit import kernel
from ....bart.random_numbers import mixed
from ....display.phrases import listed, quoted
from ....errors import InputError
from ..constraints import Constraints
from ..randomness import KeyedRandomness

_EVERY_REFRESH = -1
_MISS = 1e-6  # the chance that the lottery leaves less room than was counted on
TOLERANCE = 1e-9  # of a sum of chances


def row_hashes(allowed: np.ndarray, contexts: np.ndarray | None = None) -> np.ndarray:
    hashes = np.zeros(len(allowed), np.uint64)
    _absorb(np.packbits(allowed, axis=1).astype(np.uint64, order="C"), hashes)
    if contexts is not None:
        _absorb(np.array(contexts, float, order="C").view(np.uint64), hashes)
    return hashes


@kernel
def _absorb(words: np.ndarray, hashes: np.ndarray) -> None:
    for row in range(words.shape[0]):
        for column in range(words.shape[1]):
            hashes[row] = mixed(hashes[row] ^ words[row, column], column)


class Holdout(NamedTuple):
    arm: int
    share: float

    def holds(self, keys: list[bytes], salt: str) -> np.ndarray:
        """(row,). A larger share keeps the keys of a smaller one."""
        return KeyedRandomness.of(keys, salt, _EVERY_REFRESH).uniforms((len(keys), 1))[:, 0] < self.share

    def mixed_into(self, chances: np.ndarray, is_on_offer: np.ndarray) -> np.ndarray:
        shares = self.share * is_on_offer
        mixed = chances * (1 - shares[:, None])
        mixed[:, self.arm] += shares
        return np.minimum(mixed, 1)

    def taken_out_of(self, chances: np.ndarray, is_on_offer: np.ndarray) -> np.ndarray:
        shares, rest = self.share * is_on_offer, chances.copy()
        rest[:, self.arm] -= shares
        return rest / (1 - shares[:, None])

    def room(self, most: float, use: np.ndarray, n_rows: int, counts_on_it: bool) -> float:
        """What all rows' chances may use, so that the limit holds once the lottery is drawn.

        Chances must not depend on who is held out, or they would not be the true ones. By Chernoff's bound,
        of a load w the held-out rows free at least share * w - sqrt(2 * share * w * log(1 / miss)).
        """
        if use[self.arm]:
            most -= use[self.arm] * float(scipy.stats.binom.isf(_MISS, n_rows, self.share))
        if not counts_on_it or most <= 0:
            return most
        spread, kept = math.sqrt(-2 * self.share * math.log(_MISS)), 1 - self.share
        return max(most, ((math.sqrt(spread**2 + 4 * kept * most) - spread) / (2 * kept)) ** 2)


class Offers(NamedTuple):
    """Rows that have the same arms on offer have the same bounds."""

    of_row: np.ndarray  # (row,) which offer
    allowed: np.ndarray  # (offer, arm)
    low: np.ndarray
    high: np.ndarray

    @property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.of_row, minlength=len(self.low))

    def filled(self, use: np.ndarray) -> np.ndarray:
        """(offer, arm) the chances within the bounds that use the least, given each arm's use."""
        order, chances = np.argsort(use, kind="stable"), self.low.copy()
        room, rest = (self.high - self.low)[:, order], 1 - self.low.sum(axis=1, keepdims=True)
        chances[:, order] += np.clip(rest - (room.cumsum(axis=1) - room), 0, room)
        return chances

    def least_load(self, use: np.ndarray) -> float:
        if np.count_nonzero(use) > 1:
            return float(self.sizes @ self.filled(use) @ use)
        arm = use.argmax()  # a catalogue may have a capacity for each arm, so this is worth a short cut
        left_over = 1 - self.high.sum(axis=1) + self.high[:, arm]
        return float(self.sizes @ np.maximum(self.low[:, arm], left_over) * use[arm])


class Shared(NamedTuple):
    """A capacity or the budget. A row uses between 0 and 1 of it."""

    name: str
    arm: int | None  # None for the budget
    use: np.ndarray  # (arm,)
    most: float  # of the choices
    safe: float  # the most of the chances at which rounding cannot pass `most`
    unit: float = 1.0  # what a use of 1 stands for, in rows or money
    base: float = 0.0  # what the rows cost at a use of 0


class Limits(NamedTuple):
    constraints: Constraints
    arms: Sequence[Hashable]
    worth: float  # of a reward of 1, with the arm that makes the most of it
    values: np.ndarray  # (arm,) of a reward of 1, in units of `worth`
    costs: np.ndarray  # (arm,) in units of `worth`
    offers: Offers
    holdout: Holdout | None
    shared: list[Shared]
    targets: np.ndarray  # (shared,) the most that the chances may use

    @property
    def uses(self) -> np.ndarray:
        """(shared, arm)."""
        return np.array([limit.use for limit in self.shared]).reshape(-1, len(self.arms))

    def net(self, means: np.ndarray) -> np.ndarray:
        """What (row, arm) expected rewards are worth after costs; minus infinity where an arm has no room."""
        is_open = self.offers.high[self.offers.of_row] > 0
        return np.where(is_open, means * self.values - self.costs, -np.inf)

    def least_loads(self) -> np.ndarray:
        return np.array([self.offers.least_load(limit.use) for limit in self.shared])

    def reordered(self, rows: np.ndarray) -> "Limits":
        return self._replace(offers=self.offers._replace(of_row=self.offers.of_row[rows]))

    def of_part(self, rows: np.ndarray) -> "Limits":
        """Some rows get what they must use, and their share of the rest."""
        part, share = self.reordered(rows), len(rows) / len(self.offers.of_row)
        return part._replace(targets=part.least_loads() + share * (self.targets - self.least_loads()))

    def with_lottery(self, chances: np.ndarray) -> np.ndarray:
        if self.holdout is None:
            return chances
        return self.holdout.mixed_into(chances, self.offers.allowed[self.offers.of_row, self.holdout.arm])


def limits_of(
    constraints: Constraints,
    arms: Sequence[Hashable],
    allowed: np.ndarray,
    floor: float = 0.0,
    counts_on_holdout: bool = True,
) -> Limits:
    """With ``counts_on_holdout``, the other rows get what held-out rows are all but sure to leave unused."""
    place = _places(constraints, arms)
    costs, holdout = np.zeros(len(arms)), None
    costs[[place[arm] for arm in constraints.costs]] = list(constraints.costs.values())
    if constraints.holdout and constraints.holdout[1]:
        holdout = Holdout(place[constraints.holdout[0]], constraints.holdout[1])
    offers = _offers(allowed, {place[arm]: ends for arm, ends in constraints.bounds.items()}, floor, holdout)
    shared = [
        _capacity(arm, place[arm], most, len(arms), len(allowed))
        for arm, most in constraints.capacity.items()
    ]
    shared.sort(key=lambda limit: limit.arm or 0)
    for limit in shared:
        if not limit.most:
            offers = _without(offers, limit.use > 0)
    if constraints.budget is not None and len(allowed):
        offers, budget = _budget(constraints.budget, costs, offers, holdout)
        shared.append(budget)
    shared = [limit for limit in shared if limit.most < len(allowed) * limit.use.max()]
    targets = [limit.safe for limit in shared]
    if holdout:
        n_rows = int(np.count_nonzero(allowed[:, holdout.arm]))
        counts_on_holdout &= n_rows == len(allowed)
        targets = [holdout.room(each.safe, each.use, n_rows, counts_on_holdout) for each in shared]
    values = reward_values(constraints, arms)
    worth = float(values.max())
    return Limits(
        constraints, arms, worth, values / worth, costs / worth, offers, holdout, shared, np.array(targets)
    )


def reward_values(constraints: Constraints, arms: Sequence[Hashable]) -> np.ndarray:
    """What a reward of 1 is worth with each arm. None is assumed: a wrong one would decide every row."""
    given = constraints.reward_value
    if not isinstance(given, Mapping):
        return np.full(len(arms), given)
    if missing := [arm for arm in arms if arm not in given]:
        raise InputError(f"the reward's value is given by arm, but not for {quoted(missing)}; name every arm")
    return np.array([given[arm] for arm in arms])


def _places(constraints: Constraints, arms: Sequence[Hashable]) -> dict[Hashable, int]:
    place, held = {arm: at for at, arm in enumerate(arms)}, (constraints.holdout or ())[:1]
    valued = constraints.reward_value if isinstance(constraints.reward_value, Mapping) else ()
    named = constraints.costs, valued, constraints.capacity, constraints.bounds, held
    for name, its_arms in zip(("costs", "reward_value", "capacity", "bounds", "holdout"), named, strict=True):
        for arm in its_arms:
            if arm not in place:
                raise InputError(f"the arm {arm!r} in {name} is not one of the arms, {listed(arms)}")
    return place


def _offers(
    allowed: np.ndarray, bounds: dict[int, tuple[float, float]], floor: float, holdout: Holdout | None
) -> Offers:
    of_row, distinct = pd.factorize(row_hashes(allowed), sort=True)
    masks = np.empty((len(distinct), allowed.shape[1]), bool)
    masks[of_row] = allowed
    n_allowed = masks.sum(axis=1, keepdims=True)
    low, high = masks * np.minimum(floor, 1 / n_allowed), masks.astype(float)
    for arm, (least, most) in bounds.items():
        has_rival = masks[:, arm] & (n_allowed[:, 0] > 1)
        low[has_rival, arm], high[has_rival, arm] = np.maximum(low[has_rival, arm], least), most
    if holdout:
        low, high = (holdout.taken_out_of(ends, masks[:, holdout.arm]) for ends in (low, high))
    return Offers(of_row, masks, np.maximum(low, 0), np.minimum(high, 1))


def _without(offers: Offers, is_barred: np.ndarray) -> Offers:
    """A row that cannot do without such an arm keeps it, for the error to name the limit."""
    high = np.where(is_barred & (offers.low == 0) & (offers.high > 0), 0, offers.high)
    return offers._replace(high=np.where(high.sum(axis=1, keepdims=True) > 1 - TOLERANCE, high, offers.high))


def _decimal(value: float) -> Fraction:
    """As it was typed, so that 0.29 of 100 rows is 29."""
    return Fraction(repr(float(value)))


def _capacity(arm: Hashable, place: int, capacity: int | float, n_arms: int, n_rows: int) -> Shared:
    most = capacity if isinstance(capacity, int) else math.floor(_decimal(capacity) * n_rows + TOLERANCE)
    if capacity and n_rows and not most:
        warnings.warn(
            f"a capacity holds within one call, and {100 * capacity:g}% of this call's rows is less than "
            f"one, so no row gets {arm!r}; decide more rows at once, or give the arm a cost instead",
            stacklevel=2,
        )
    return Shared(
        f"the capacity of {arm!r} ({most:,})", place, 1.0 * (np.arange(n_arms) == place), most, most
    )


def _budget(
    budget: float, costs: np.ndarray, offers: Offers, holdout: Holdout | None
) -> tuple[Offers, Shared]:
    """Rounding adds less than the dearest arm's extra cost, and only multiples of the costs' divisor."""
    name, n_rows = f"the budget of {budget:,.10g}", len(offers.of_row)
    cheapest = np.where(offers.allowed, costs, np.inf).min(axis=1)
    spare = budget * (1 + 1e-12) - offers.sizes @ cheapest
    offers = _without(offers, costs - cheapest[:, None] > max(spare, 0))
    is_open = offers.high.max(axis=0) > 0
    if holdout:
        is_open[holdout.arm] = True
    levels = [_decimal(cost) for cost in np.unique(costs[is_open])] or [Fraction(0)]
    left, extras = _decimal(budget) - n_rows * levels[0], [level - levels[0] for level in levels]
    scale = math.lcm(*(extra.denominator for extra in extras))
    divisor = Fraction(math.gcd(*(int(extra * scale) for extra in extras)), scale) or Fraction(1)
    unit, base = extras[-1] or Fraction(1), float(levels[0])
    most = math.floor((left + _decimal(budget) / 10**13) / divisor) * divisor
    use = np.clip((costs - base) / float(unit), 0, 1) * is_open
    safe = float((most + divisor - unit) / unit)
    if not offers.low.any() and spare >= 0:  # the cheapest arms leave nothing to chance
        safe = max(safe, float(offers.sizes @ (cheapest - base)) / float(unit))
    return offers, Shared(name, None, use, float(most / unit), safe, float(unit), base * n_rows)
