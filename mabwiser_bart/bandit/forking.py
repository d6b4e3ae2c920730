"""A forked child has none of its parent's other threads, but has their locks, and the same random state."""

import os
import sys
from functools import cached_property
from threading import RLock
from typing import Protocol
from weakref import WeakSet

from ..bart.numba_internals import global_compiler_lock


class ForkAware(Protocol):
    def after_fork(self) -> None: ...


_WATCHED: WeakSet[ForkAware] = WeakSet()
_process = os.getpid()


def watch(item: ForkAware) -> None:
    """Have its ``after_fork`` called in every child that inherits it."""
    notice()  # or a later call would take this item for an inherited one
    _WATCHED.add(item)


def notice() -> None:
    """A server that forks in C, as uWSGI does, runs none of Python's hooks, so each use of a bandit asks."""
    global _process
    if _process == os.getpid():
        return
    if _WATCHED:
        _unlock_cached_properties()
    for item in list(_WATCHED):
        item.after_fork()
    _process = os.getpid()


def _unlock_cached_properties() -> None:
    """In Python 3.11 each has one lock for all instances."""
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("mabwiser_bart.")]
    for kind in {value for module in modules for value in vars(module).values() if isinstance(value, type)}:
        for attribute in vars(kind).values():
            if isinstance(attribute, cached_property) and hasattr(attribute, "lock"):
                attribute.lock = RLock()


def _in_child() -> None:
    global_compiler_lock.release()
    notice()


if hasattr(os, "register_at_fork"):
    # A fork waits while another thread compiles or loads a kernel; the child could never load one otherwise.
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=_in_child,
    )
