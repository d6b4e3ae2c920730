"""From the flags for costs and limits, which several commands share, to the library's options."""

import argparse
from typing import Any

from mabwiser_bart.errors import InputError


def limits_of(args: argparse.Namespace) -> dict[str, Any]:
    """As the options of a campaign's verbs."""
    limits: dict[str, Any] = {"budget": args.budget}
    for name in ("cost", "reward_value", "capacity", "bounds", "holdout"):
        limits[name] = dict(pairs := getattr(args, name))
        if len(limits[name]) < len(pairs) and None not in limits[name]:
            raise InputError(f"`{name}` names an arm twice")
    values = limits["reward_value"]
    if None in values and len(values) > 1:
        raise InputError("--reward-value takes one number, or else a value for each arm")
    if len(limits["holdout"]) > 1:
        raise InputError("--holdout takes one arm")
    return limits | {
        "reward_value": values.get(None, values or None),
        "holdout": next(iter(limits["holdout"].items()), None),
    }
