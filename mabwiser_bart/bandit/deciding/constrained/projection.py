"""The chances nearest to given odds that keep every limit, in Kullback and Leibler's divergence.

A row's chances are its odds, times exp(-price) of each arm, scaled and clipped to its bounds. The prices
minimise a convex dual, by Newton's method with Levenberg and Marquardt's damping.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from ....bart.data.rows import evenly_spaced
from ....bart.jit import inlined, kernel
from .limits import TOLERANCE, Limits

_MOST_STEPS = 300
_ROUGHLY = 1e-3  # of the rows: how near to its targets a solution comes, if it only starts the next
_NEGLIGIBLE = 1e-15  # a chance
_STAGES, _COOLING = 8, 10.0  # scores end as odds at a temperature of 1e-8 of their range
_ROWS_TO_START = 20_000


class Priced(NamedTuple):
    chances: np.ndarray  # (row, arm)
    prices: np.ndarray  # (shared,) per unit of use


class _Point(NamedTuple):
    prices: np.ndarray
    chances: np.ndarray
    dual: float
    slack: np.ndarray  # (shared,) the dual's gradient
    curvature: np.ndarray  # (shared, shared)


def within_bounds(log_odds: np.ndarray, limits: Limits) -> np.ndarray:
    return _point(log_odds, limits, np.zeros(len(limits.shared))).chances


def projected(
    log_odds: np.ndarray, limits: Limits, lowest: np.ndarray | None = None, tolerance: float | None = None
) -> Priced:
    """A price that may fall below 0, as far as ``lowest``, also fills a limit that has room."""
    lowest = np.zeros(len(limits.shared)) if lowest is None else lowest
    tolerance = tolerance or TOLERANCE + 1e-13 * len(log_odds)
    point, radius = _point(log_odds, limits, np.zeros(len(lowest))), 4.0
    for _ in range(_MOST_STEPS):
        if (miss := _miss(point, lowest)) <= tolerance or radius < 1e-9:
            break
        trial = _point(log_odds, limits, _newton_step(point, lowest, miss / radius))
        # Near the end the dual changes by less than its rounding error, and the gradient has to tell.
        is_level = trial.dual <= point.dual + 1e-12 * abs(point.dual) and _miss(trial, lowest) < miss
        if trial.dual < point.dual or is_level or trial.slack @ (trial.prices - point.prices) <= 0:
            point, radius = trial, min(radius * 3, 1e12)
        else:
            radius = min(radius, np.abs(trial.prices - point.prices).max()) / 4
    return Priced(point.chances, point.prices)


def best_within(
    scores: np.ndarray, limits: Limits, fills_limits: bool = False, n_stages: int = _STAGES
) -> Priced:
    """The chances that earn the most, net of costs: a linear program's answer, in which equal rows share.

    It is the projection of exp(score / temperature), as the temperature falls.
    """
    on_offer = (scores * limits.values)[limits.offers.allowed[limits.offers.of_row]]
    unit = float(np.ptp(on_offer) if len(on_offer) else 0) or float(np.ptp(limits.costs)) or 1.0
    prices, uses, first = np.zeros(len(limits.shared)), limits.uses, 1 if limits.shared else n_stages
    if limits.shared and len(scores) > 2 * _ROWS_TO_START:
        rows, first = evenly_spaced(len(scores), _ROWS_TO_START), 3
        prices = best_within(scores[rows], limits.of_part(rows), fills_limits, first).prices
    for stage in range(first, n_stages + 1):
        temperature = unit / _COOLING**stage
        net = limits.net(scores) - prices @ uses
        net -= net.max(axis=1, keepdims=True)
        lowest = np.full(len(prices), -np.inf) if fills_limits else -prices / temperature
        tolerance = None if stage == n_stages else _ROUGHLY * min(len(scores) / 2**stage, 1000)
        chances, moves = projected(net / temperature, limits, lowest, tolerance)
        prices = np.where(moves > lowest, prices + moves * temperature, 0)
    return Priced(chances, prices)


def _miss(point: _Point, lowest: np.ndarray) -> float:
    """How far a limit is passed, or has room although its price could fall."""
    return float(np.where(point.prices > lowest, np.abs(point.slack), -point.slack).max(initial=0))


def _newton_step(point: _Point, lowest: np.ndarray, damping: float) -> np.ndarray:
    damping += 1e-12 * np.trace(point.curvature)
    root = scipy.linalg.cholesky(point.curvature + damping * np.eye(len(lowest)))
    aim, room = -scipy.linalg.solve_triangular(root, point.slack, trans="T"), lowest - point.prices
    step = scipy.linalg.solve_triangular(root, aim)
    if (step < room).any():
        scale = np.abs(aim).max()  # the solver's tolerance is absolute
        step = scipy.optimize.lsq_linear(root / scale, aim / scale, (room, np.inf), "bvls", tol=1e-14).x
    return np.where(step <= room * (1 - 1e-12), lowest, point.prices + step)


def _point(log_odds: np.ndarray, limits: Limits, prices: np.ndarray) -> _Point:
    uses, offers, n_arms = limits.uses, limits.offers, log_odds.shape[1]
    chances, curvature = np.empty(log_odds.shape), np.zeros((n_arms, n_arms))
    dual = _fill_chances(
        np.ascontiguousarray(log_odds),
        prices @ uses,
        (offers.of_row, offers.low, offers.high),
        np.empty(n_arms, np.int64),
        chances,
        curvature,
    )
    loads = np.ascontiguousarray(chances.T).sum(axis=1)  # summed in pairs, which keeps more digits
    slack = limits.targets - uses @ loads
    return _Point(prices, chances, dual + prices @ limits.targets, slack, uses @ curvature @ uses.T)


@inlined
def _fill_row(
    log_odds: np.ndarray,
    prices: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    free: np.ndarray,
    chances: np.ndarray,
) -> tuple[int, float]:
    """Bitran and Hax's method: share out what is left, and peg the arms on the side that is passed by more.

    Returns how many arms, at the front of ``free``, are not at a bound, and their total chance.
    """
    n_free, left = 0, 1.0
    for arm in range(len(chances)):
        chances[arm] = 0.0
        if high[arm] > 0:
            free[n_free] = arm
            n_free += 1
    while n_free:
        top, total, under, over = -np.inf, 0.0, 0.0, 0.0
        for arm in free[:n_free]:
            top = max(top, log_odds[arm] - prices[arm])
        for arm in free[:n_free]:
            chances[arm] = math.exp(log_odds[arm] - prices[arm] - top)
            total += chances[arm]
        for arm in free[:n_free]:
            chance = chances[arm] / total * max(left, 0.0)
            chances[arm] = chance if chance > _NEGLIGIBLE else 0.0
            under += max(low[arm] - chances[arm], 0.0)
            over += max(chances[arm] - high[arm], 0.0)
        if under == 0 and over == 0:
            break
        n_kept = 0
        for arm in free[:n_free]:
            if chances[arm] < low[arm] if under >= over else chances[arm] > high[arm]:
                chances[arm] = low[arm] if under >= over else high[arm]
                left -= chances[arm]
            else:
                free[n_kept] = arm
                n_kept += 1
        n_free = n_kept
    return n_free, left


@kernel
def _fill_chances(
    log_odds: np.ndarray,
    prices: np.ndarray,
    offers: tuple[np.ndarray, np.ndarray, np.ndarray],
    free: np.ndarray,
    chances: np.ndarray,
    curvature: np.ndarray,
) -> float:
    """Returns the rows' part of the dual. ``prices`` and ``curvature`` are by arm; ``free`` is scratch."""
    (of_row, low, high), dual = offers, 0.0
    for row in range(len(chances)):
        own = chances[row]
        n_free, left = _fill_row(log_odds[row], prices, low[of_row[row]], high[of_row[row]], free, own)
        for arm in range(len(own)):
            if own[arm] > 0:
                dual += own[arm] * (log_odds[row, arm] - prices[arm] - math.log(own[arm]))
        for at in range(n_free):
            arm = free[at]
            if own[arm] > 0:
                for other in free[:at]:
                    flow = own[arm] * own[other] / left
                    curvature[arm, arm] += flow
                    curvature[other, other] += flow
                    curvature[arm, other] -= flow
                    curvature[other, arm] -= flow
    return dual
