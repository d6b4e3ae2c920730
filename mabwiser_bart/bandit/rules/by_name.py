"""The rule that a learning policy and the setting ``chances`` name."""

from typing import NamedTuple

from .counting import FlooredThompson, Greedy, Thompson, UpperBound
from .optimistic import Optimistic
from .rule import Rule

THOMPSON, GREEDY, UCB = STRATEGIES = "thompson", "greedy", "ucb"
THOMPSON_RULES: dict[str, type[Thompson | Optimistic]] = {
    "floored": FlooredThompson,
    "counted": Thompson,
    "optimistic": Optimistic,
}


class Strategy(NamedTuple):
    """A learning policy of MABWiser's."""

    name: str
    strength: float = 0.0  # greedy's epsilon, or UCB's alpha

    def rule(self, chances: str, spread: float) -> Rule:
        if self.name == THOMPSON:
            return THOMPSON_RULES[chances](spread)
        return Greedy(self.strength) if self.name == GREEDY else UpperBound(self.strength)
