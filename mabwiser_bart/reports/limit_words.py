"""What a table's decisions cost, and what each limit held back."""

import math
from collections.abc import Hashable, Mapping

from mabwiser_bart.bandit.deciding.constrained.allocation import Prices
from mabwiser_bart.bandit.deciding.constraints import Constraints
from mabwiser_bart.display.phrases import count_of, rough

_MOST_CAPACITIES = 10


def about_limits(constraints: Constraints, counts: Mapping[Hashable, int], prices: Prices) -> list[str]:
    said, net = [], ", net of costs" * bool(constraints.costs)
    dearest = sorted(prices.capacity.items(), key=lambda item: -item[1])
    for arm, price in dearest[:_MOST_CAPACITIES]:
        worth = _worth("one more", price, net)
        said.append(f"{arm!r} went to {count_of(counts[arm], 'row')} under its capacity; {worth}.")
    if rest := dearest[_MOST_CAPACITIES:]:
        said.append(f"More room for any of the other {len(rest):,} arms would add no more than that.")
    if constraints.costs:
        spent = (
            f"These decisions cost {sum(counts[arm] * each for arm, each in constraints.costs.items()):,.10g}"
        )
        if prices.budget is not None:
            spent += f" of the budget of {constraints.budget:,.10g}; {_worth('1 more', prices.budget, net)}"
        said.append(f"{spent}.")
    return said


def _worth(more: str, price: float, net: str) -> str:
    if math.isnan(price):
        return "an arm has no room at all, so what more would add was not worked out"
    return f"{more} would add about {rough(price)}{net}" if price else "more would add nothing known"
