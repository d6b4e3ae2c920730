"""A forked child has none of its parent's other threads, but has their locks, and the same random state."""

import os
import sys
from functools import cached_property
from threading import RLock
from typing import Protocol
from weakref import WeakSet

from numba.core.compiler_lock import global_compiler_lock


class ForkAware(Protocol):
    def after_fork(self) -> None: ...


_WATCHED: WeakSet[ForkAware] = WeakSet()


def watch(item: ForkAware) -> None:
    """Have its ``after_fork`` called in every child that inherits it."""
    _WATCHED.add(item)


def _unlock_cached_properties() -> None:
    """In Python 3.11 each has one lock for all instances."""
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("mabwiser_bart.")]
    for kind in {value for module in modules for value in vars(module).values() if isinstance(value, type)}:
        for attribute in vars(kind).values():
            if isinstance(attribute, cached_property) and hasattr(attribute, "lock"):
                attribute.lock = RLock()


def _in_child() -> None:
    global_compiler_lock.release()
    if _WATCHED:
        _unlock_cached_properties()
    for item in list(_WATCHED):
        item.after_fork()


if hasattr(os, "register_at_fork"):
    # A fork waits while another thread compiles or loads a kernel; the child could never load one otherwise.
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=_in_child,
    )
