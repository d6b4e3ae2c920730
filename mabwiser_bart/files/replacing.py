"""Replacing a file, so that a crash or a full disk leaves the old one whole."""

import os
import secrets
import stat
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

_PAUSES = [0.002 * 2**step for step in range(5)] + [0.05] * 40  # seconds; two in all
_NAME_BYTES = 100  # of the 255 that a name may have
_ACL = "system.posix_acl_access"

Result = TypeVar("Result")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that takes the place of ``path``, with its permissions, once the block ends without an error.

    A symbolic link stays, and its target is replaced. A pipe or a device is written directly.
    """
    try:
        old = os.stat(path)
    except FileNotFoundError:
        old = None
    if old and not stat.S_ISREG(old.st_mode):
        with open(path, "wb") as file:
            yield file
        return
    target = Path(path).resolve()
    partial = hidden_beside(target, f"{secrets.token_hex(4)}.partial")
    # Permissions are checked on opening, so whoever opened it while it was empty could read it later.
    mode = old.st_mode & 0o600 if old else 0o666
    try:
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if old and os.name == "posix":
                _copy_permissions(target, old, file.fileno())
            yield file
            file.flush()
            os.fsync(file.fileno())
        with_retries(lambda: os.replace(partial, target))
    finally:
        partial.unlink(missing_ok=True)
    _sync_folder(target.parent)


def hidden_beside(path: Path, suffix: str) -> Path:
    """``.NAME.suffix`` in the same folder, with the name cut to a length that file systems accept."""
    return path.with_name(f".{os.fsencode(path.name)[:_NAME_BYTES].decode(errors='ignore')}.{suffix}")


def with_retries(call: Callable[[], Result]) -> Result:
    """Windows refuses to replace a file that a reader has open, and to open one that is being replaced."""
    for pause in _PAUSES:
        try:
            return call()
        except PermissionError:
            time.sleep(pause)
    return call()


def _copy_permissions(source: Path, old: os.stat_result, descriptor: int) -> None:
    """As far as this user and file system may; what cannot be copied leaves the new file more private."""
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
        with suppress(OSError):
            os.fchown(descriptor, owner, group)
    mode, acl = stat.S_IMODE(old.st_mode), _acl_of(source)
    if os.fstat(descriptor).st_gid != old.st_gid:
        # The group's members are other people now, so they and the rest get only what both had.
        common = 0 if acl else mode >> 3 & mode & 0o7
        mode, acl = mode & 0o700 | common << 3 | common, None
    with suppress(OSError):
        if acl:
            os.setxattr(descriptor, _ACL, acl)
        elif _acl_of(descriptor):  # inherited from the folder
            os.removexattr(descriptor, _ACL)
        os.fchmod(descriptor, mode)


def _acl_of(file: Path | int) -> bytes | None:
    try:
        return os.getxattr(file, _ACL) if hasattr(os, "getxattr") else None
    except OSError:
        return None


def _sync_folder(folder: Path) -> None:
    """Make the new name outlast a power cut. Windows and some network drives cannot."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
