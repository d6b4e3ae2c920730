"""Reading the flags that several commands take."""

import argparse
from pathlib import Path

from mabwiser_bart.tables.table import FileOptions


def file_options(args: argparse.Namespace) -> FileOptions:
    has_partner = bool(getattr(args, "arm_features", None))
    return FileOptions(args.encoding, args.decimal, args.sheet, args.categorical, has_partner)


def check_target(flag: str, path: Path, inputs: dict[str, Path]) -> None:
    """Fail before the work, if the file could not be written or is one of the inputs."""
    if path.is_dir():
        raise OSError(f"{flag} needs a file, and {path} is a folder")
    if not path.resolve().parent.is_dir():
        raise OSError(f"cannot write {path}: its folder does not exist")
    for role, other in inputs.items():
        if path.exists() and other.exists() and path.samefile(other):
            raise ValueError(f"{flag} would overwrite the {role}, {other}; name another file")
