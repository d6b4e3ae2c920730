"""Flags and types of values that several commands take."""

import argparse
import csv
from argparse import ArgumentTypeError
from collections.abc import Callable
from pathlib import Path

from mabwiser_bart.tables.table import DECIMAL_MARKS, FileOptions


def whole_number(least: int) -> Callable[[str], int]:
    """An argument type for whole numbers from ``least`` up."""

    def parse(text: str) -> int:
        if not text.strip().isdecimal() or int(text) < least:
            raise ArgumentTypeError(f"needs a whole number of at least {least}, not {text!r}")
        return int(text)

    return parse


def job_count(text: str) -> int:
    """A number of cores, as joblib counts them."""
    if not text.removeprefix("-").isdecimal() or int(text) == 0:
        raise ArgumentTypeError(f"needs a number of cores, or -1 for all, not {text!r}")
    return int(text)


def name_list(text: str) -> list[str]:
    """Names between commas, each once. Double quotes protect a name that holds a comma."""
    names = [name.strip() for name in next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True))]
    if not any(names):
        raise ArgumentTypeError("needs at least one name")
    return list(dict.fromkeys(filter(None, names)))


def add_file_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `file_options` reads."""
    add = parser.add_argument_group("when the file is ambiguous").add_argument
    add("--encoding", metavar="NAME", help="the text's encoding, such as cp1252")
    add("--decimal", choices=DECIMAL_MARKS, help="the decimal mark in numbers such as 1,234")
    add("--sheet", metavar="NAME", help="the workbook's sheet")
    add("--categorical", type=name_list, default=[], metavar="A,B", help="columns whose numbers are names")


def file_options(args: argparse.Namespace) -> FileOptions:
    has_partner = bool(getattr(args, "arm_features", None))
    return FileOptions(args.encoding, args.decimal, args.sheet, args.categorical, has_partner)


def add_features_argument(parser: argparse.ArgumentParser, purpose: str) -> None:
    parser.add_argument("--arm-features", type=Path, metavar="FILE", help=f"one row per arm, {purpose}")


def add_model_argument(parser: argparse.ArgumentParser, help: str) -> None:
    parser.add_argument("--model", type=Path, required=True, metavar="FILE", help=help)


def add_after_argument(parser: argparse.ArgumentParser) -> None:
    purpose = "columns that were written after the decision"
    parser.add_argument("--after", action="extend", type=name_list, default=[], metavar="A,B", help=purpose)


def add_context_argument(parser: argparse.ArgumentParser) -> None:
    purpose = "for a model that Python fitted on unnamed columns: those columns, in order"
    parser.add_argument("--context", type=name_list, default=[], metavar="A,B", help=purpose)


def check_target(flag: str, path: Path, inputs: dict[str, Path]) -> None:
    """Fail before the work, if the file could not be written or is one of the inputs."""
    if path.is_dir():
        raise OSError(f"{flag} needs a file, and {path} is a folder")
    if not path.resolve().parent.is_dir():
        raise OSError(f"cannot write {path}: its folder does not exist")
    for role, other in inputs.items():
        if path.exists() and other.exists() and path.samefile(other):
            raise ValueError(f"{flag} would overwrite the {role}, {other}; name another file")
