"""What a campaign was told about its columns, arms and aims. The journal keeps each version, as JSON."""

from collections.abc import Hashable, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from ..bandit.deciding.constraints import Constraints, checked_constraints
from ..logs.periods import Calendar
from ..tables.column import NUMBERS, Reading

SHARED_LIMITS = ("budget", "capacity")  # over the rows of one table
BY_ARM = ("costs", "capacity", "bounds")


@dataclass(frozen=True)
class Settings:
    """Everywhere but in ``arms``, an arm goes by its text."""

    arms: list[Any]
    removed: list[Any] = field(default_factory=list)
    features: dict[str, dict[str, Any]] | None = None  # by arm and column
    arm_readings: dict[str, Reading] = field(default_factory=dict)
    action: str | None = None
    reward: str | None = None
    weight: str | None = None
    key: str | None = None
    key_digits: dict[str, int] = field(default_factory=dict)  # by column: of keys with leading zeros, or 1
    user: str | None = None
    period: str | None = None
    calendar: Calendar = field(default_factory=Calendar)
    ids: dict[str, list[Any]] = field(default_factory=dict)  # by column: its digits, and its order of dates
    context: list[str] | None = None  # None while a bandit from Python has not named its columns
    outcomes: list[str] = field(default_factory=list)
    readings: dict[str, Reading] = field(default_factory=dict)
    encoding: str | None = None
    minimise: bool = False
    window: int | None = None
    control: str | None = None
    wait: float | None = None  # in seconds; None leaves it to the delays that are seen
    default_reward: float | None = None
    limits: dict[str, Any] = field(default_factory=dict)  # arguments of `Constraints`
    sent: list[int] = field(default_factory=list)  # runs without any result that the user has confirmed
    n_expired: int = 0  # rows that had left the window before there was a ledger
    # From that time: periods, by an id's or run's hash.
    awaited: dict[str, float] = field(default_factory=dict)

    @classmethod
    def restored(cls, content: dict[str, Any]) -> "Settings":
        return replace(cls(**content), calendar=Calendar(*content["calendar"]))

    def content(self) -> dict[str, Any]:
        return asdict(self) | {"calendar": list(self.calendar)}

    @property
    def sign(self) -> float:
        """From the user's rewards or costs to the bandit's rewards, and back."""
        return -1.0 if self.minimise else 1.0

    def holds_numbers(self, column: str) -> bool:
        return self.readings[column]["kind"] == NUMBERS


def constraints_of(limits: dict[str, Any], arms: Sequence[Hashable]) -> Constraints | None:
    """For these arms. What was stored for one that is gone does not count."""
    named, given = {str(arm): arm for arm in arms}, dict(limits)
    for name, values in limits.items():
        if isinstance(values, dict):
            given[name] = {named[arm]: value for arm, value in values.items() if arm in named}
    if holdout := limits.get("holdout"):
        given["holdout"] = (named[holdout[0]], holdout[1]) if holdout[1] else None
    return checked_constraints(Constraints(**given))
