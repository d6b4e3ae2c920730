"""What a user can tell a campaign's verbs, and the settings that follow from it."""

import datetime
import math
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from .. import checks
from ..bandit.deciding.constraints import Constraints
from ..display.phrases import joined
from ..errors import InputError, nearest
from ..ledger.settings import BY_ARM, Settings, constraints_of
from ..logs.arms import ArmNames
from ..tables.sources import FileOptions, encoding_named

HOLDOUT = 0.1
SECONDS = {"d": 86_400, "h": 3600, "m": 60, "s": 1}
_DURATION = re.compile(r"(\d+\.?\d*) ?(d|h|m|s)(?:ays?|ours?|in|inutes?|ec|econds?)?|0")

LIMITS = ("cost", "reward_value", "budget", "capacity", "bounds", "holdout", "constraints")
FILE = ("encoding", "decimal", "sheet", "query", "categorical")
AIMS = ("key", "control", "wait", "default_reward", "outcomes", *LIMITS)
_COLUMNS = ("action", "reward", "weight", "id", "context", "minimise", "arm_features", "force", "at", *FILE)
_OF_A_MODEL = ("user", "period", "window", "overwrite", "seed", *_COLUMNS, *AIMS)
TAKEN_BY = {
    "start": _OF_A_MODEL,
    "fit": (*_OF_A_MODEL, "after", "skip_missing"),
    "update": (*_COLUMNS, *AIMS, "skip_missing", "keep_repeats", "new_arms", "remove_arms"),
    "decide": (
        "key",
        "allowed",
        "best",
        "details",
        "dry_run",
        "seed",
        "context",
        "force",
        "at",
        *LIMITS,
        *FILE,
    ),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """Each has the name of its flag. docs/commands.md says what they mean."""

    action: str | None = None
    reward: str | None = None
    weight: str | None = None
    id: Sequence[str] = ()
    context: Sequence[str] = ()
    after: Sequence[str] = ()
    outcomes: Sequence[str] = ()
    key: str | None = None
    user: str | None = None
    period: str | None = None
    allowed: str | None = None
    minimise: bool = False
    window: int | None = None
    control: Hashable | None = None
    wait: str | float | datetime.timedelta | None = None
    default_reward: float | None = None
    arm_features: Any = None
    new_arms: Sequence[Hashable] = ()
    remove_arms: Sequence[Hashable] = ()
    cost: Mapping[Any, float] = field(default_factory=dict)
    reward_value: float | Mapping[Any, float] | None = None
    budget: float | None = None
    capacity: Mapping[Any, float] = field(default_factory=dict)
    bounds: Mapping[Any, tuple[float, float]] = field(default_factory=dict)
    holdout: tuple[Hashable, float] | None = None
    constraints: Constraints | None = None
    best: bool = False
    details: bool = False
    dry_run: bool = False
    skip_missing: bool = False
    keep_repeats: bool = False
    overwrite: bool = False
    force: bool = False
    at: Any = None
    seed: int = 0
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    query: str | None = None
    categorical: Sequence[str] = ()

    @classmethod
    def of(cls, verb: str, given: Mapping[str, Any]) -> "Options":
        """None stands for an option that is not given, and one name for a list of it."""
        if unknown := [name for name in given if name not in TAKEN_BY[verb]]:
            raise TypeError(f"{verb} has no option {unknown[0]!r}{nearest(unknown[0], TAKEN_BY[verb])}")
        lists = {each.name for each in fields(cls) if each.default == ()}
        values = {name: value for name, value in given.items() if value is not None}
        for name in lists & values.keys():
            values[name] = [values[name]] if isinstance(values[name], str) else list(values[name])
        options = cls(**values)
        checks.whole_number("seed", options.seed, 0)
        if options.encoding:  # it may be stored before any file needs it
            encoding_named(options.encoding)
        return options

    def file_options(self, settings: Settings | None = None) -> FileOptions:
        return FileOptions(
            **{name: getattr(self, name) for name in FILE},
            has_partner=self.arm_features is not None,
            remembered_encoding=settings.encoding if settings else None,
        )

    def given(self, names: Sequence[str]) -> list[str]:
        return [name for name in names if getattr(self, name) not in (None, (), [], {})]


def seconds_in(name: str, duration: str | float | datetime.timedelta) -> float:
    if isinstance(duration, datetime.timedelta | np.timedelta64):
        duration = pd.Timedelta(duration).total_seconds()
    elif isinstance(duration, str):
        if not (parts := _DURATION.fullmatch(duration.strip().lower())):
            raise InputError(f"`{name}` needs a time such as 21d, 12h, 30m or 60s, not {duration!r}")
        duration = float(parts[1]) * SECONDS[parts[2]] if parts[1] else 0
    return checks.number(name, duration, 0, 1e10, "[]")


def arm_named(option: str, name: Hashable, arms: Sequence[Hashable]) -> Hashable:
    if (at := ArmNames(arms).find(str(name))) is None:
        raise InputError(f"`{option}` names the arm {name!r}, but the arms are {joined(map(repr, arms), 10)}")
    return arms[at]


def with_limits(stored: Mapping[str, Any], options: Options, arms: Sequence[Hashable]) -> dict[str, Any]:
    """Those given replace those stored, arm by arm."""
    given = {"costs" if name == "cost" else name: getattr(options, name) for name in options.given(LIMITS)}
    if (constraints := given.pop("constraints", None)) is not None:
        if not isinstance(constraints, Constraints):
            raise TypeError(f"constraints must be a Constraints, not a {type(constraints).__name__}")
        given = {
            name: value for name, value in vars(constraints).items() if value != getattr(Constraints(), name)
        } | given
    limits = dict(stored)
    for name, value in given.items():
        option = "cost" if name == "costs" else name
        if name == "holdout":
            arm, share = Constraints(holdout=value).holdout or value
            limits[name] = [str(arm_named(option, arm, arms)), share]
        elif hasattr(value, "items"):
            by_arm = {
                str(arm_named(option, arm, arms)): np.asarray(each).tolist() for arm, each in value.items()
            }
            if len(by_arm) < len(value):
                raise InputError(f"`{option}` names an arm twice")
            earlier = limits.get(name, {})
            is_by_arm = isinstance(earlier, dict)
            limits[name] = (earlier if is_by_arm else dict.fromkeys(map(str, arms), earlier)) | by_arm
        elif name in BY_ARM:
            raise TypeError(f"{option} must be a dict by arm, not {value!r}")
        else:
            limits[name] = np.asarray(value).tolist()
    if limits.get("budget") == math.inf:
        del limits["budget"]
    if "capacity" in limits:
        limits["capacity"] = {arm: most for arm, most in limits["capacity"].items() if repr(most) != "1.0"}
    if limits.get("budget") is not None and not limits.get("costs"):
        raise InputError("`budget` needs `cost`; to limit a number of rows, give `capacity`")
    constraints_of(limits, arms)
    return limits


def with_aims(settings: Settings, options: Options) -> Settings:
    """With the key, the control, the wait, the further outcomes, and the costs and limits that were given."""
    names, control, limits = list(map(str, settings.arms)), settings.control, dict(settings.limits)
    if options.control is not None:
        control = str(arm_named("control", options.control, settings.arms))
        limits["holdout"] = [control, limits.get("holdout", [control, HOLDOUT])[1]]
    if control is not None and control not in names and options.holdout is None:
        raise InputError(f"the arm {control!r} is the control, and must stay; name another in `control`")
    limits = with_limits(limits, options, settings.arms)
    if (held := limits.get("holdout", [control])[0]) != control and options.control is not None:
        raise InputError(f"`holdout` must name the control, {control!r}, and not {held!r}")
    default = options.default_reward
    return replace(
        settings,
        key=options.key or settings.key,
        control=held,
        wait=settings.wait if options.wait is None else seconds_in("wait", options.wait),
        default_reward=settings.default_reward
        if default is None
        else checks.number("default_reward", default, -math.inf),
        outcomes=list(dict.fromkeys([*settings.outcomes, *options.outcomes])),
        limits=limits,
    )
