"""One writer of a model at a time. The system frees the lock of a killed process, and readers need none."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from mabwiser_bart.replacing import hidden_beside


@contextmanager
def locked(path: Path, on_waiting: Callable[[], None] = lambda: None) -> Iterator[None]:
    lock = hidden_beside(path.resolve(), "lock")
    with ExitStack() as stack:
        try:
            _acquire(lock, on_waiting, stack)
        except OSError as error:
            advice = f"; if no command is running, remove {lock}" if os.path.lexists(lock) else ""
            raise OSError(f"cannot lock {path} with a file beside it: {error.strerror}{advice}") from error
        yield


if sys.platform == "win32":
    from filelock import FileLock, Timeout

    def _acquire(path: Path, on_waiting: Callable[[], None], stack: ExitStack) -> None:
        lock = FileLock(path)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            on_waiting()
            lock.acquire()
        stack.callback(lock.release)

else:
    import fcntl

    def _acquire(path: Path, on_waiting: Callable[[], None], stack: ExitStack) -> None:
        """filelock needs to write to the file, which another user may have left."""
        descriptor = _opened(path)
        stack.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            on_waiting()
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        stack.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)  # a forked worker may still hold a copy

    def _opened(path: Path) -> int:
        with suppress(FileExistsError):
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL)
            with suppress(OSError):
                os.fchmod(descriptor, 0o666)  # it stays empty, and the next user must open it
            return descriptor
        try:
            return os.open(path, os.O_RDWR | os.O_NOFOLLOW)
        except PermissionError:  # only network drives need more than reading
            return os.open(path, os.O_RDONLY | os.O_NOFOLLOW)
