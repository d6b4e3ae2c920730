"""A rule's chances once each limit has the price at which the rule, left to itself, just keeps it."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ....bart.data.rows import evenly_spaced
from ...rules.rule import ArmDraws
from ..choice import parts_of
from ..floor import equal_chances, with_floor
from ..request import Request
from .limits import Limits
from .projection import Priced, projected, within_bounds

_SAMPLE_CELLS, _FEWEST_SAMPLED = 1_500_000, 250  # draws, and rows, on which prices are sought
_MOST_STEPS = 80
_NEAR = 0.003  # of a target; the projection does the rest
_MOST_TOP_UP = 2.0  # in log odds, by which the projection fills a limit that has a price
# An arm without a chance gets log odds that are too low to show, and that fall as it trails by more.
# Rows that the projection must move then go to their next best arm, and the closest go first.
_NO_CHANCE, _PER_UNIT = -40.0, 1000.0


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
