"""From a request and its constraints to chances, and from those to arms."""

import warnings
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ...rules.counting import CountingRule
from ..choice import parts_of
from ..constraints import Constraints
from ..randomness import KeyedRandomness
from ..request import Request
from ..sampling import draw_arms
from ..start import rows_in_start
from .conflicts import conflict_of, require_no_conflict
from .limits import Limits, limits_of
from .prices import priced_chances
from .projection import Priced, best_within
from .rounding import rounded
from .row_hashes import row_hashes

_SLIP = 1e-5  # of a row, by which the solver may miss a limit; a draw that passes one is drawn again
_HALVINGS = 12
_MOST_UPGRADES = 20


class Prices(NamedTuple):
    """What one more row of a capacity, or one more unit of the budget, would add, net of costs.

    It is NaN for a limit that leaves an arm no room at all, since that arm is then never weighed.
    """

    capacity: dict[Hashable, float]
    budget: float | None


class Allocation(NamedTuple):
    """All but `order` is in the order of the rows' content."""

    order: np.ndarray  # (row,) where each stands in the request
    limits: Limits
    chances: np.ndarray  # (row, arm) for a row that is not held out
    shadow_prices: np.ndarray  # (shared,) in rewards per use
    is_held: np.ndarray  # (row,)

    def probabilities(self) -> np.ndarray:
        return self.as_asked(self.limits.with_lottery(self.chances))

    def as_asked(self, values: np.ndarray) -> np.ndarray:
        restored = np.empty_like(values)
        restored[self.order] = values
        return restored

    def prices(self) -> Prices:
        limits, constraints = self.limits, self.limits.constraints
        found = {
            limit.arm: float(price) * limits.worth / limit.unit
            for limit, price in zip(limits.shared, self.shadow_prices, strict=True)
        }
        is_shut = np.asarray(limits.offers.allowed.any(axis=0) & ~limits.offers.high.any(axis=0))
        capacity = {
            arm: np.nan if is_shut[at] else found.get(at, 0.0)
            for at, arm in enumerate(limits.arms)
            if arm in constraints.capacity
        }
        budget = found.get(None, 0.0) or (np.nan if limits.costs[is_shut].any() else 0.0)
        return Prices(capacity, None if constraints.budget is None else budget)


def allocate(request: Request, constraints: Constraints, means: np.ndarray | None = None) -> Allocation:
    """By the request's rule; or, given (row, arm) ``means``, for the most reward and with no exploring."""
    learner, keys, n_rows = request.learner, request.keys, len(request.allowed)
    floor = learner.settings.min_probability if means is None else 0.0
    order = np.argsort(row_hashes(request.allowed, request.contexts), kind="stable")
    ordered = request.of_part(order, request.arms)

    def attempt(counts_on_holdout: bool) -> Allocation:
        limits = limits_of(constraints, learner.arm_list.arms, ordered.allowed, floor, counts_on_holdout)
        require_no_conflict(limits, floor)
        priced = _by_rule(ordered, limits) if means is None else best_within(means[order], limits)
        if (limits.uses @ priced.chances.sum(axis=0) > limits.targets + _SLIP + 1e-9 * n_rows).any():
            raise ValueError("the limits leave so little room that no chances were found; loosen one of them")
        is_held = np.zeros(n_rows, bool)
        if limits.holdout and keys is not None:
            is_held = limits.holdout.holds(keys, learner.holdout_salt)[order]
            is_held &= ordered.allowed[:, limits.holdout.arm]
        return Allocation(order, limits, *priced, is_held)

    # Rows that share a key share their luck in the lottery, so less of it can be counted on.
    allocation = attempt(keys is None or not constraints.holdout or len(set(keys)) == n_rows)
    if keys is None or not (passed := _passed_by_lottery(allocation)):
        return allocation
    held = f"these keys hold out {allocation.is_held.sum():,} of {n_rows:,} rows, which is far from its share"
    if _passed_by_lottery(allocation := attempt(False)):
        raise ValueError(f"{passed} cannot hold beside the holdout: {held}")
    warnings.warn(f"{held}; if held-out rows were taken off the table, drop the holdout", stacklevel=3)
    return allocation


def choose_within(request: Request, allocation: Allocation) -> np.ndarray:
    """(row,) arms, in the request's order."""
    limits, order = allocation.limits, allocation.order
    if limits.holdout and request.keys is None:
        raise ValueError("a holdout needs keys, such as each row's customer, to keep the same people out")
    uniforms, chances = request.randomness.uniforms((len(order), 2))[order], _after_lottery(allocation)
    arms = np.zeros(len(order), np.int64)
    if not limits.shared:
        draw_arms(chances, uniforms, arms)
        return allocation.as_asked(arms)
    shuffled, most = np.argsort(uniforms[:, 0], kind="stable"), [limit.most for limit in limits.shared]
    rng = np.random.default_rng(np.bitwise_xor.reduce(np.unique(uniforms[:, 1]).view(np.uint64)))
    while True:
        arms[shuffled] = rounded(chances[shuffled], limits.costs, rng)
        if (limits.uses @ np.bincount(arms, minlength=chances.shape[1]) <= np.add(most, 1e-9)).all():
            return allocation.as_asked(arms)


def best_arms_within(request: Request, constraints: Constraints, means: np.ndarray) -> np.ndarray:
    """The same at every call: without keys, the rows' content settles ties."""
    allocation = allocate(request, constraints, means)
    if request.keys is None:
        places = allocation.as_asked(np.arange(len(means), dtype=np.uint64))
        seeds = row_hashes(request.allowed, request.contexts) + places * bool(allocation.limits.shared)
        request = request._replace(randomness=KeyedRandomness(seeds))
    arms, limits = choose_within(request, allocation), allocation.limits
    if constraints.budget is None or constraints.bounds or limits.holdout or not limits.shared:
        return arms
    return allocation.as_asked(_upgraded(arms[allocation.order], means[allocation.order], limits))


def _upgraded(arms: np.ndarray, means: np.ndarray, limits: Limits) -> np.ndarray:
    """Spend what was left for rounding, each time on the move that gains the most."""
    uses, most = limits.uses, np.array([limit.most for limit in limits.shared])
    net = limits.net(means)
    for _ in range(_MOST_UPGRADES):
        room = most - uses @ np.bincount(arms, minlength=net.shape[1])
        fits = np.ones((net.shape[1],) * 2, bool)  # (from, to)
        for use, left in zip(uses, room, strict=True):
            fits &= use - use[:, None] <= left + 1e-10
        gains = np.where(fits[arms], net - net[np.arange(len(arms)), arms, None], 0)
        row, arm = np.unravel_index(gains.argmax(), gains.shape)
        if gains[row, arm] <= 0:
            break
        arms[row] = arm
    return arms


def _after_lottery(allocation: Allocation) -> np.ndarray:
    if (holdout := allocation.limits.holdout) is None:
        return allocation.chances
    only_its_arm = np.arange(allocation.chances.shape[1]) == holdout.arm
    return np.where(allocation.is_held[:, None], only_its_arm, allocation.chances)


def _passed_by_lottery(allocation: Allocation) -> str | None:
    if allocation.limits.holdout is None:
        return None
    loads = _after_lottery(allocation).sum(axis=0)
    slip = 2 * _SLIP + 1e-9 * len(allocation.order)
    return next((each.name for each in allocation.limits.shared if each.use @ loads > each.safe + slip), None)


def _by_rule(request: Request, limits: Limits) -> Priced:
    rule = request.rule
    if not len(request.allowed):
        return Priced(np.zeros(request.allowed.shape), np.zeros(len(limits.shared)))
    if not isinstance(rule, CountingRule) or rule.has_candidate_per_draw or rows_in_start(request).any():
        return priced_chances(request, limits)
    scores = np.zeros(request.allowed.shape)
    for _, rows, arms in parts_of(request):
        part = request.of_part(rows, arms)
        for some, draws in part.draws():
            scores[rows[some, None], arms] = rule.candidates(draws, part.counts)[:, 0].T
    return best_within(scores, _exploring(limits, rule.epsilon))


def _exploring(limits: Limits, epsilon: float) -> Limits:
    """Epsilon raises each arm's least chance. It is no promise, so it is halved until the limits allow it."""
    offers = limits.offers
    for halvings in range(_HALVINGS * bool(epsilon)):
        at_random = epsilon / 2**halvings / offers.allowed.sum(axis=1, keepdims=True)
        raised = limits._replace(offers=offers._replace(low=np.clip(at_random, offers.low, offers.high)))
        if not conflict_of(raised):
            return raised
    return limits
