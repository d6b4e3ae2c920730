"""The flags for costs and limits, which `decide` and `evaluate` share."""

import argparse
from argparse import ArgumentTypeError
from collections.abc import Callable, Hashable, Sequence
from decimal import Decimal, InvalidOperation
from typing import Any

from mabwiser_bart.bandit.deciding.constraints import Constraints, checked_constraints
from mabwiser_bart.cli.arguments import name_list
from mabwiser_bart.phrases import joined
from mabwiser_bart.tables.arm_names import ArmNames


def add_constraint_arguments(parser: argparse.ArgumentParser, rows: str) -> None:
    add = parser.add_argument_group("costs and limits").add_argument

    def add_by_arm(flag: str, form: str, parse: Callable[[str], Any], help: str) -> None:
        add(flag, type=_by_arm(form, parse), action="extend", default=[], metavar=form, help=help)

    add_by_arm("--cost", "ARM=C,...", float, "what an arm costs (default: 0)")
    add(
        "--reward-value",
        type=float,
        default=1.0,
        metavar="V",
        help="what a reward of 1 is worth (default: 1)",
    )
    add("--budget", type=float, metavar="B", help=f"the most that {rows} may cost together")
    add_by_arm("--capacity", "ARM=N,...", _capacity, f"the most of {rows} that get an arm, as 500 or 30%%")
    add_by_arm("--bounds", "ARM=LOW:HIGH,...", _bounds, "an arm's least and greatest chance on any row")
    add_by_arm("--holdout", "ARM=10%", _share, "the share of the keys that always gets this arm")


def constraints_of(args: argparse.Namespace, arms: Sequence[Hashable]) -> Constraints | None:
    def by_arm(flag: str) -> dict[Hashable, Any]:
        found = {arm_named(f"--{flag}", name, arms): value for name, value in getattr(args, flag)}
        if len(found) < len(getattr(args, flag)):
            raise ValueError(f"--{flag} names an arm twice")
        return found

    if len(args.holdout) > 1:
        raise ValueError("--holdout takes one arm")
    if args.budget is not None and not args.cost:
        raise ValueError("--budget needs --cost; to limit a number of rows, give --capacity")
    constraints = Constraints(
        costs=by_arm("cost"),
        reward_value=args.reward_value,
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


def _by_arm(form: str, parse: Callable[[str], Any]) -> Callable[[str], list[tuple[str, Any]]]:
    def parse_all(text: str) -> list[tuple[str, Any]]:
        try:
            items = [item.rsplit("=", 1) for item in name_list(text)]
            return [(arm.strip(), parse(value.strip())) for arm, value in items]
        except (ValueError, InvalidOperation):
            raise ArgumentTypeError(f"needs the form {form}, not {text!r}") from None

    return parse_all


def _share(text: str) -> float:
    return float(Decimal(text.removesuffix("%")) / (100 if text.endswith("%") else 1))


def _capacity(text: str) -> int | float:
    return int(text) if text.isdecimal() else _share(text)


def _bounds(text: str) -> tuple[float, float]:
    low, high = text.split(":")
    return _share(low.strip() or "0"), _share(high.strip() or "1")
