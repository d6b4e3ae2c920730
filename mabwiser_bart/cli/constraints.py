"""From the flags for costs and limits, which `decide` and `evaluate` share, to `Constraints`."""

import argparse
from collections.abc import Hashable, Sequence
from typing import Any

from mabwiser_bart.bandit.deciding.constraints import Constraints, checked_constraints
from mabwiser_bart.phrases import joined
from mabwiser_bart.tables.arm_names import ArmNames


def constraints_of(args: argparse.Namespace, arms: Sequence[Hashable]) -> Constraints | None:
    def by_arm(flag: str) -> dict[Hashable, Any]:
        given = getattr(args, flag.replace("-", "_"))
        found = {arm_named(f"--{flag}", name, arms): value for name, value in given}
        if len(found) < len(given):
            raise ValueError(f"--{flag} names an arm twice")
        return found

    for_all = [value for name, value in args.reward_value if name is None]
    if for_all and len(args.reward_value) > len(for_all):
        raise ValueError("--reward-value takes one number, or else a value for each arm")
    if len(args.holdout) > 1:
        raise ValueError("--holdout takes one arm")
    if args.budget is not None and not args.cost:
        raise ValueError("--budget needs --cost; to limit a number of rows, give --capacity")
    constraints = Constraints(
        costs=by_arm("cost"),
        reward_value=for_all[-1] if for_all else by_arm("reward-value") or 1.0,
        budget=args.budget,
        capacity=by_arm("capacity"),
        bounds=by_arm("bounds"),
        holdout=next(iter(by_arm("holdout").items()), None),
    )
    return checked_constraints(constraints)


def arm_named(flag: str, name: str, arms: Sequence[Hashable]) -> Hashable:
    if (at := ArmNames(arms).find(name)) is None:
        raise ValueError(f"{flag} names the arm {name!r}, but the arms are {joined(map(repr, arms), 10)}")
    return arms[at]
