"""From the flags that several commands share to the library's options."""

import argparse
from pathlib import Path
from typing import Any

from mabwiser_bart.display.phrases import joined
from mabwiser_bart.errors import InputError
from mabwiser_bart.tables.sources import FileOptions, paths_of


def file_options(args: argparse.Namespace) -> FileOptions:
    has_partner = bool(getattr(args, "arm_features", None))
    return FileOptions(args.encoding, args.decimal, args.sheet, args.query, args.categorical, has_partner)


def name_of_source(source: list[str]) -> str:
    """For a title. A database's URL may hold a password."""
    return joined(path.resolve().name for path in paths_of(source)) or "a query"


def check_target(flag: str, path: Path, inputs: dict[str, Any]) -> None:
    """Fail before the work, if the file could not be written or is one of the inputs."""
    if path.is_dir():
        raise OSError(f"{flag} needs a file, and {path} is a folder")
    if not path.resolve().parent.is_dir():
        raise OSError(f"cannot write {path}: its folder does not exist")
    for role, source in inputs.items():
        for other in paths_of(source):
            if path.exists() and other.exists() and path.samefile(other):
                raise InputError(f"{flag} would overwrite the {role}, {other}; name another file")
            if (
                other.is_dir()
                and other.resolve() in path.resolve().parents
                and path.suffix in (".parquet", ".pq")
            ):
                raise InputError(f"{flag} would add a file to the {role}, {other}; name another folder")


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
