"""Limits that cannot all hold, in words that name them."""

import numpy as np
import scipy

from ....display.phrases import joined
from ....errors import InputError
from .limits import TOLERANCE, Limits
from .projection import projected

_QUICK_CELLS = 5000  # of a linear program


def require_no_conflict(limits: Limits, floor: float = 0.0) -> None:
    if conflict := conflict_of(limits, floor):
        raise InputError(conflict)


def conflict_of(limits: Limits, floor: float = 0.0) -> str | None:
    if not len(limits.offers.of_row):
        return None
    return _within_a_row(limits, floor) or _of_one_limit(limits, floor) or _between_limits(limits, floor)


def _causes(limits: Limits, floor: float, arms: np.ndarray, with_masks: bool = True) -> list[str]:
    """Whatever narrows the chances of these arms."""
    bounds = limits.constraints.bounds
    bounded = [limits.arms[at] for at in np.flatnonzero(arms).tolist() if limits.arms[at] in bounds]
    causes = [f"the bounds of {arm!r} ({bounds[arm][0]:g} to {bounds[arm][1]:g})" for arm in bounded]
    if floor:
        causes.append(f"min_probability={floor:g}")
    if limits.holdout:
        causes.append(f"the holdout of {100 * limits.holdout.share:g}%")
    if with_masks and not limits.offers.allowed.all():
        causes.append("the arms on offer")
    return causes


def _given(limits: Limits, floor: float) -> str:
    causes = _causes(limits, floor, np.ones(len(limits.arms), bool))
    return f"given {joined(causes, 6)}, " if causes else ""


def _within_a_row(limits: Limits, floor: float) -> str | None:
    of_row, allowed, low, high = limits.offers
    is_broken = (low > high + TOLERANCE).any(axis=1)
    is_broken |= (low.sum(axis=1) > 1 + TOLERANCE) | (high.sum(axis=1) < 1 - TOLERANCE)
    if not is_broken.any():
        return None
    offered = allowed[of_row[is_broken[of_row].argmax()]]
    names = joined([repr(limits.arms[at]) for at in np.flatnonzero(offered).tolist()], 6)
    causes = joined(_causes(limits, floor, offered, with_masks=False), 6)
    return f"on a row that offers {names}, no chances that add up to 1 fit {causes}; loosen one of them"


def _of_one_limit(limits: Limits, floor: float) -> str | None:
    for limit, target, least in zip(limits.shared, limits.targets, limits.least_loads(), strict=True):
        if least > target + TOLERANCE * max(target, 1):
            needed = limit.base + limit.unit * (least + limit.most - target)
            if least > limit.most:
                needed = limit.base + limit.unit * least
            verb = "cost" if limit.arm is None else "need"
            luck = ", with room for the luck of the draw" * bool(least <= limit.most)
            return (
                f"{limit.name} cannot hold: {_given(limits, floor)}the {len(limits.offers.of_row):,} rows "
                f"{verb} at least {needed:,.6g}{luck}"
            )
    return None


def _between_limits(limits: Limits, floor: float) -> str | None:
    """A linear program finds the least excess over all limits, and its prices tell which ones cause it."""
    offers, uses, targets = limits.offers, limits.uses, limits.targets
    if len(uses) < 2 or (uses @ (offers.sizes @ offers.filled(uses.sum(axis=0))) <= targets).all():
        return None
    offer, arm = np.nonzero(offers.high > 0)
    sizes, n_cells = offers.sizes, len(offer)
    if n_cells > _QUICK_CELLS:  # any chances that keep the limits settle it, and these come sooner
        found = projected(np.zeros((len(offers.of_row), len(limits.arms))), limits).chances
        if (uses @ found.sum(axis=0) <= targets + 100 * TOLERANCE).all():
            return None
    ends = np.column_stack([offers.low[offer, arm], offers.high[offer, arm]]) * sizes[offer, None]
    solved = scipy.optimize.linprog(
        np.append(np.zeros(n_cells), 1),
        scipy.sparse.hstack([scipy.sparse.csc_array(uses)[:, arm], -np.ones((len(uses), 1))]),
        targets,
        scipy.sparse.csr_array((np.ones(n_cells), (offer, np.arange(n_cells))), (len(sizes), n_cells + 1)),
        sizes,
        np.vstack([np.sort(ends, axis=1), [0, np.inf]]),
    )
    if not solved.success:  # it proves nothing, and the chances that are found later are checked anyway
        return None
    if solved.fun <= 100 * TOLERANCE:
        return None
    names = [
        limit.name for limit, price in zip(limits.shared, solved.ineqlin.marginals, strict=True) if price
    ]
    return (
        f"{joined(names, 6)} cannot hold together: {_given(limits, floor)}they leave some of the "
        f"{len(offers.of_row):,} rows without an arm"
    )
