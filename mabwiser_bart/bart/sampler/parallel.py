"""Running chains through joblib, on threads, processes or a cluster."""

import sys
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import nullcontext
from dataclasses import dataclass

from joblib import Parallel, delayed, parallel_config
from joblib.parallel import get_active_backend
from tqdm import tqdm

from .chain import Chain, ChainPlan, Stop, run_chain, sweep_work
from .training_set import TrainingSet

_ATTEMPTS = 3
_LEAST_THREADED_WORK = 2e8  # in sweep_work's units, about 30 ms; joblib polls every 10

Task = tuple[TrainingSet, ChainPlan]


@dataclass(frozen=True)
class Workers:
    """Where chains run. Results never depend on it."""

    n_jobs: int | None = 1
    backend: str | None = None
    progress: bool = False


def work(training: TrainingSet, plan: ChainPlan) -> float:
    return sweep_work(training) * (plan.n_burn + plan.n_draws)


def _attempt(tasks: list[Task], n_jobs: int | None, streams: bool) -> Iterator[Chain]:
    stop = Stop()
    parallel = Parallel(
        n_jobs, return_as="generator" if streams else "list", prefer="threads", max_nbytes=None
    )
    try:
        yield from parallel(delayed(run_chain)(training, plan, stop) for training, plan in tasks)
    finally:
        stop.set()


def _with_retries(tasks: list[Task], n_jobs: int | None, streams: bool) -> Iterator[Chain]:
    """A worker that dies takes the data sent to it along. Chains are seeded, so a rerun is the same."""
    n_done = 0
    for attempt in range(1, _ATTEMPTS + 1):
        try:
            for chain in _attempt(tasks[n_done:], n_jobs, streams):
                n_done += 1
                yield chain
            return
        except (Exception, CancelledError):
            if attempt == _ATTEMPTS:
                raise


def run_chains(tasks: list[Task], workers: Workers) -> Generator[Chain, None, None]:
    """The tasks' chains, in order, each as soon as it is in."""
    # Given straight to Parallel, the name "dask" fails on an argument that its backend does not know.
    with nullcontext() if workers.backend is None else parallel_config(backend=workers.backend):
        backend = get_active_backend(prefer="threads")[0]
        is_small = sum(work(*task) for task in tasks) < _LEAST_THREADED_WORK
        if not getattr(backend, "uses_threads", False):
            chains = _with_retries(tasks, workers.n_jobs, backend.supports_return_generator)
        elif is_small or workers.n_jobs == 1:
            chains = (run_chain(*task, Stop()) for task in tasks)
        else:
            chains = _attempt(tasks, workers.n_jobs, True)
        shown = workers.progress and not is_small and sys.stderr is not None
        yield from tqdm(chains, "sampling", len(tasks), leave=False, unit="chain") if shown else chains
