"""Refreshing in a thread, while rows go on arriving."""

import atexit
import ctypes
import threading
from collections.abc import Callable
from typing import Protocol
from weakref import WeakSet

import numpy as np

from ..bart.sampler.parallel import Workers
from .learning.learner import Learner

Step = Callable[[Learner], Learner]

_THREADS: WeakSet[threading.Thread] = WeakSet()
_EXITING = threading.Event()


class Owner(Protocol):
    learner: Learner

    @property
    def writing(self) -> threading.RLock: ...


class Refresher:
    """Runs one refresh at a time outside the owner's lock. The owner holds that lock to call anything here
    but `refresh`, and passes itself each time, since a cycle would delay freeing it."""

    def __init__(self, writing: threading.RLock) -> None:
        self._ended = threading.Condition(writing)
        self._is_running = False
        self._steps: list[Step] | None = None  # changes since it began; None if it is not wanted
        self._n_waiting = 0  # callers of `refresh`, who go first
        self._failure: BaseException | None = None

    def raise_failure(self) -> None:
        failure, self._failure = self._failure, None
        if failure is not None:
            failure.add_note(
                "A background refresh failed with this, and the earlier posterior is still in service. "
                "This call did nothing; repeat it."
            )
            raise failure

    def note(self, step: Step) -> None:
        """The running refresh began before this step, so its result has to take it too."""
        if self._steps is not None:
            self._steps.append(step)

    def discard(self) -> None:
        self._steps = None

    def start_if_due(self, owner: Owner, workers: Workers) -> None:
        if self._is_running or self._n_waiting or _EXITING.is_set() or not owner.learner.is_due:
            return
        arguments = owner, owner.learner.detached(), workers
        thread = threading.Thread(None, self._catch_up, "mabwiser-bart refresh", arguments, daemon=True)
        self._is_running, self._steps = True, []
        _THREADS.add(thread)
        try:
            thread.start()
        except RuntimeError as error:  # the system has no thread to spare
            self._failure = error
            self._end()

    def refresh(self, owner: Owner, workers: Workers) -> None:
        """In the caller's thread, where Ctrl-C and joblib's active backend apply."""
        with owner.writing:
            self._n_waiting += 1
            try:
                self._ended.wait_for(lambda: not self._is_running)
            finally:
                self._n_waiting -= 1
            self.raise_failure()
            learner = owner.learner.detached()
            self._is_running, self._steps = True, []
        try:
            self._put_in_service(owner, learner, learner.refreshed(workers))
        finally:
            with owner.writing:
                self._end()
        with owner.writing:
            self.start_if_due(owner, workers)

    def _catch_up(self, owner: Owner, learner: Learner, workers: Workers) -> None:
        failure = None
        try:
            self._put_in_service(owner, learner, learner.caught_up(workers))
        except BaseException as error:
            failure = error
        with owner.writing:
            self._failure = None if self._steps is None else failure
            self._end()
            if self._failure is None:
                self.start_if_due(owner, workers)

    def _put_in_service(self, owner: Owner, before: Learner, fitted: Learner) -> None:
        assert fitted.reward_model is not None
        # The first one-row call lays the draws out, which no request should wait for.
        fitted.reward_model.evaluate(np.full((1, fitted.n_features), np.nan))
        with owner.writing:
            if self._steps is not None:
                for step in self._steps:
                    fitted = step(fitted)
                owner.learner = owner.learner.with_posterior_of(fitted, fitted.schema is not before.schema)

    def _end(self) -> None:
        self._is_running, self._steps = False, None
        self._ended.notify_all()


@atexit.register
def _interrupt_refreshes() -> None:
    """As Ctrl-C would. Waiting could take minutes, and a kernel must not outlive the interpreter."""
    _EXITING.set()
    for thread in list(_THREADS):
        while thread.is_alive():
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit)
            )
            thread.join(1)
