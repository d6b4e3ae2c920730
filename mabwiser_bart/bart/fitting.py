"""Fitting several models at once: every chain of every model is one joblib task."""

from concurrent.futures import CancelledError
from contextlib import nullcontext
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from joblib.parallel import get_active_backend
from tqdm import tqdm

from .chain import Chain, Run, Stop, run_chain, sweep_work
from .draws import pool
from .model import Model
from .predict import Predictor
from .problem import Problem

_ATTEMPTS = 3
_WORTH_THREADS = 2e8  # in sweep_work's units, about 30 ms; joblib polls every 10


@dataclass(frozen=True)
class Workers:
    """Where chains run. Results never depend on it."""

    n_jobs: int | None = 1
    backend: str | None = None
    progress: bool = False


class Job(NamedTuple):
    problem: Problem
    runs: list[Run]


def chain_seed(*keys: int) -> int:
    return int(np.random.SeedSequence(keys).generate_state(1, np.uint64)[0])


def _work(problem: Problem, run: Run) -> float:
    return sweep_work(problem) * (run.n_burn + run.n_draws)


def _uses_threads(workers: Workers) -> bool:
    if workers.backend is not None:
        return workers.backend == "threading"
    return bool(getattr(get_active_backend(prefer="threads")[0], "uses_threads", False))


def _pooled(problem: Problem, chains: list[Chain]) -> Model:
    draws = pool([chain.draws for chain in chains])
    return Model(
        Predictor(draws, problem.grid, problem.terms, problem.design.n_own),
        problem.scale,
        np.sum([chain.move_counts for chain in chains], axis=0),
        tuple(chain.position for chain in chains if chain.position is not None),
    )


def fit_models(jobs: list[Job], workers: Workers) -> list[Model]:
    """Run the largest models first, and pool each as soon as its chains are in, to free their memory."""
    order = sorted(range(len(jobs)), key=lambda job: -_work(jobs[job].problem, jobs[job].runs[0]))
    tasks = [(job, jobs[job].problem, run) for job in order for run in jobs[job].runs]
    in_threads = _uses_threads(workers)
    is_small = in_threads and sum(_work(problem, run) for _, problem, run in tasks) < _WORTH_THREADS
    n_jobs = 1 if is_small else workers.n_jobs
    models: dict[int, Model] = {}
    chains: list[Chain] = []
    n_done, stop = 0, Stop()
    shown = workers.progress and not is_small
    with (
        tqdm(total=len(tasks), desc="sampling", unit="chain", leave=False) if shown else nullcontext() as bar
    ):
        for attempt in range(1, _ATTEMPTS + 1):
            generate = workers.backend != "multiprocessing"  # that backend can only return a list
            parallel = Parallel(
                n_jobs,
                workers.backend,
                "generator" if generate else "list",
                prefer="threads",
                max_nbytes=None,
            )
            try:
                for chain in parallel(
                    delayed(run_chain)(problem, run, stop) for _, problem, run in tasks[n_done:]
                ):
                    job, problem, _ = tasks[n_done]
                    chains.append(chain)
                    n_done += 1
                    if len(chains) == len(jobs[job].runs):
                        models[job], chains = _pooled(problem, chains), []
                    if bar is not None:
                        bar.update()
                break
            except (Exception, CancelledError):
                # A worker that dies takes the data sent to it along. Chains are seeded, so a rerun is the same.
                if in_threads or attempt == _ATTEMPTS:
                    raise
            finally:
                if in_threads:
                    stop.set()
    return [models[job] for job in range(len(jobs))]
