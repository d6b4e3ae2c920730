"""A copy of a bandit gets a random stream of its own, except those that a seeded study makes for itself."""

import copy
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import cloudpickle

_T = TypeVar("_T")
ARE_EXACT = ContextVar("copies continue the stream", default=False)


@contextmanager
def _exactly() -> Iterator[None]:
    token = ARE_EXACT.set(True)
    try:
        yield
    finally:
        ARE_EXACT.reset(token)


def exact_copy(holder: _T) -> _T:
    """A deep copy, in which any bandit decides as the original would."""
    with _exactly():
        return copy.deepcopy(holder)


class Sent:
    """Carries a value to a worker, where any bandit in it decides as it would here."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (cloudpickle.dumps(self.value),)


def _received(pickled: bytes) -> Sent:
    with _exactly():
        return Sent(pickle.loads(pickled))
