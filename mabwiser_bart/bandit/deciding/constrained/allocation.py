"""From a request and its constraints to chances, and from those to arms."""

import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ....bart.data.rows import evenly_spaced
from ....errors import InputError
from ...rules.counting import CountingRule
from ...rules.rule import ArmDraws
from ..choice import parts_of, rows_in_start
from ..constraints import Constraints
from ..randomness import KeyedRandomness
from ..request import Request
from ..sampling import draw_arms, equal_chances, with_floor
from .conflicts import conflict_of, require_no_conflict
from .limits import Limits, limits_of, row_hashes
from .projection import Priced, best_within, projected, within_bounds
from .rounding import rounded

_SAMPLE_CELLS, _FEWEST_SAMPLED = 1_500_000, 250  # draws, and rows, on which prices are sought
_MOST_STEPS = 80
_NEAR = 0.003  # of a target; the projection does the rest
_MOST_TOP_UP = 2.0  # in log odds, by which the projection fills a limit that has a price
# An arm without a chance gets log odds that are too low to show, and that fall as it trails by more.
# Rows that the projection must move then go to their next best arm, and the closest go first.
_NO_CHANCE, _PER_UNIT = -40.0, 1000.0
_SLIP = 1e-5  # of a row, by which the solver may miss a limit; a draw that passes one is drawn again
_HALVINGS = 12
_MOST_UPGRADES = 20


class _Block(NamedTuple):
    request: Request
    rows: np.ndarray
    arms: np.ndarray
    draws: ArmDraws | None  # None in the start
    means: np.ndarray  # (row, arm)


def priced_chances(request: Request, limits: Limits) -> Priced:
    prices, shape = np.zeros(len(limits.shared)), request.allowed.shape
    blocks: Iterable[_Block] = _blocks(request, limits.values)
    if limits.shared and (model := request.learner.reward_model) is not None:
        n_sampled = max(_SAMPLE_CELLS // (shape[1] * model.n_draws), _FEWEST_SAMPLED)
        if n_sampled < shape[0]:
            rows = evenly_spaced(shape[0], n_sampled)
            sampled = _blocks(request.of_part(rows, request.arms), limits.values)
            prices = _prices(list(sampled), limits.of_part(rows))
        else:
            prices = _prices(blocks := list(blocks), limits)
    log_odds = _log_odds(blocks, limits.costs + prices @ limits.uses, shape)
    return Priced(projected(log_odds, limits, -_MOST_TOP_UP * (prices > 0)).chances, prices)


def _blocks(request: Request, values: np.ndarray) -> Iterator[_Block]:
    """Draws are of what the rewards are worth, by each arm's value."""
    for is_in_start, rows, arms in parts_of(request):
        part = request.of_part(rows, arms)
        if is_in_start:
            yield _Block(part, rows, arms, None, np.zeros(part.allowed.shape))
            continue
        for some, draws in part.draws():
            if (values != 1).any():
                noise = draws.noise * np.where(values > 0, values, 1)  # rules divide by it
                draws = draws._replace(values=draws.values * values[arms, None, None], noise=noise)
            block = part._replace(contexts=part.contexts[some], allowed=part.allowed[some])
            yield _Block(block, rows[some], arms, draws, draws.values.mean(axis=1).T)


def _log_odds(blocks: Iterable[_Block], charges: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    log_odds = np.zeros(shape)
    for request, rows, arms, draws, means in blocks:
        if draws is None:
            chances, behind = equal_chances(request.allowed), means
        else:
            charged = draws._replace(values=draws.values - charges[arms, None, None])
            chances = with_floor(request, request.odds(charged, request.allowed))
            net = np.where(request.allowed, means - charges[arms], -np.inf)
            behind = (net.max(axis=1, keepdims=True) - net) / draws.unit
        log_odds[rows[:, None], arms] = np.log(
            chances, out=_NO_CHANCE - _PER_UNIT * behind, where=chances > 0
        )
    return log_odds


def _prices(blocks: list[_Block], limits: Limits) -> np.ndarray:
    uses, shape = limits.uses, (len(limits.offers.of_row), len(limits.arms))
    drawn = [block.draws for block in blocks if block.draws is not None]
    if not drawn:
        return np.zeros(len(uses))

    def excess_at(prices: np.ndarray) -> np.ndarray:
        chances = within_bounds(_log_odds(blocks, limits.costs + prices @ uses, shape), limits)
        return uses @ chances.sum(axis=0) - limits.targets

    widest = max(float(np.ptp(draws.values, axis=0).max()) for draws in drawn) + np.ptp(limits.costs)
    # Past this no rule has a reason to play the arm, and only the projection can take rows from it.
    ceilings = (widest + 3 * drawn[0].noise.max()) / np.array([_least_step(use) for use in uses])
    return _balanced(excess_at, _NEAR * np.maximum(limits.targets, 1), (widest or 1.0) / 16, ceilings)


def _least_step(use: np.ndarray) -> float:
    return float(np.diff(np.unique(use)).min(initial=1))


def _balanced(
    excess_at: Callable[[np.ndarray], np.ndarray], near: np.ndarray, first_step: float, ceilings: np.ndarray
) -> np.ndarray:
    """Each price follows the sign of its excess, by a step that halves at each turn and otherwise grows.

    That is Riedmiller and Braun's Rprop. It needs no slope, which a rule that counts wins does not have.
    """
    prices, last, steps = np.zeros(len(near)), np.zeros(len(near)), np.full(len(near), first_step)
    for _ in range(_MOST_STEPS):
        excess = excess_at(prices)
        signs = np.sign(excess) * np.where(excess > 0, prices < ceilings, prices > 0)
        is_off = (np.abs(excess) > near) & (signs != 0)
        if not is_off.any():
            return prices
        if (steps[is_off] < 1e-5 * first_step).all():
            break
        turns = signs * last
        steps *= np.where(turns < 0, 0.5, np.where(turns > 0, 1.5, 1))
        prices, last = np.clip(prices + signs * steps, 0, ceilings), signs * (turns >= 0)
    # Where many rows tip at one price, end below it: the projection can always take rows away.
    return np.maximum(prices - 2 * np.minimum(steps, 1e-3 * first_step), 0)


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
            raise InputError("the limits leave so little room that no chances were found; loosen one of them")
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
        raise InputError(f"{passed} cannot hold beside the holdout: {held}")
    warnings.warn(f"{held}; if held-out rows were taken off the table, drop the holdout", stacklevel=3)
    return allocation


def choose_within(request: Request, allocation: Allocation) -> np.ndarray:
    """(row,) arms, in the request's order."""
    limits, order = allocation.limits, allocation.order
    if limits.holdout and request.keys is None:
        raise InputError("a holdout needs keys, such as each row's customer, to keep the same people out")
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
