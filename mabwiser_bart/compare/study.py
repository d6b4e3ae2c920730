"""A whole comparison: pilots, then every policy on every stream, in parallel and resumably."""

import json
import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import joblib
import numpy as np
from mabwiser.mab import MAB as StockMAB

from mabwiser_bart import MAB, BARTForest, LearningPolicy
from mabwiser_bart.bandit.model.encodings import FEW_ARMS
from mabwiser_bart.baselines import MABWiserPolicy, make_policy, pilot_grid
from mabwiser_bart.baselines.registry import StudyFeatures, can_use_features, warn_of_no_users
from mabwiser_bart.baselines.rival import INITIAL_PULLS, FeaturesByArm, Policy
from mabwiser_bart.checks import whole_number
from mabwiser_bart.compare.built_in import load_problem
from mabwiser_bart.compare.comparison import Comparison, pilot_store, run_store, with_batch
from mabwiser_bart.compare.problem import Problem, Stream, draw_stream
from mabwiser_bart.compare.simulation import best_settings, pilot_streams, simulate
from mabwiser_bart.display.names import DEFAULT_POLICIES, DEFAULT_REPS, DEFAULT_ROUNDS
from mabwiser_bart.errors import InputError
from mabwiser_bart.files.resumable import CsvStore, Record, Task, key_of, run_all
from mabwiser_bart.mab import bandit_of

GivenPolicy: TypeAlias = str | BARTForest | StockMAB | Callable[[list[Any], int], Policy]

_THOMPSON = LearningPolicy.ThompsonSampling()
_STREAM, _POLICY, _PILOT = range(3)  # branches of the seed
_warmed_up: set[str | None] = set()


@dataclass(frozen=True)
class PolicySpec:
    build: Callable[[list[Any], int], Any]  # from the arms and a seed
    settings: str | None  # what its runs are stored under; None for a user's function, which has no such text
    baseline: str | None = None  # the name to pilot it by
    takes_features: bool = False
    needs_features: bool = False  # it copies a bandit that has some
    has_features: bool = False

    def with_features(self, features: StudyFeatures) -> "PolicySpec":
        if not self.takes_features:
            return self
        settings = f"{self.settings} with arm features {features.digest}"
        return replace(
            self,
            build=partial(_built_with_features, self.build, features),
            settings=settings,
            has_features=True,
        )

    def identity(self, arms: list[Any]) -> str:
        """Changes when the policy's settings do."""
        if self.settings is not None:
            return self.settings
        try:
            return joblib.hash(self.build(arms, 0))
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            raise InputError(f"runs can be stored only for a policy that can be pickled: {error}") from error


def policy_specs(policies: str | Iterable[str] | Mapping[str, GivenPolicy]) -> dict[str, PolicySpec]:
    if not isinstance(policies, Mapping):
        names = [policies] if isinstance(policies, str) else list(policies)
        if not all(isinstance(name, str) for name in names):
            raise TypeError("policies must be a list of names, or a dict from a label to a policy")
        policies = dict(zip(names, names, strict=True))
    if not policies:
        raise InputError("policies is empty")
    return {str(label): _spec(policy) for label, policy in policies.items()}


def baseline_spec(name: str, settings: dict[str, Any]) -> PolicySpec:
    listed = ", ".join(f"{key}={value!r}" for key, value in sorted(settings.items()))
    return PolicySpec(partial(make_policy, name, **settings), f"{name}({listed})", name)


def _spec(policy: GivenPolicy) -> PolicySpec:
    if isinstance(policy, str):
        template = make_policy(policy, [0, 1])  # a missing extra fails here, before any run
        return _spec(template) if isinstance(template, StockMAB) else baseline_spec(policy, {})
    if isinstance(policy, BARTForest):
        return PolicySpec(
            partial(_from_template, _THOMPSON, policy), repr(policy), takes_features=can_use_features(policy)
        )
    if isinstance(policy, StockMAB):
        learning, neighborhood = policy.learning_policy, policy.neighborhood_policy
        if isinstance(neighborhood, BARTForest) and repr(learning) == repr(_THOMPSON):
            spec = _spec(neighborhood)
        else:
            build = partial(_from_template, learning, neighborhood)
            spec = PolicySpec(
                build, f"{learning!r}, {neighborhood!r}", takes_features=can_use_features(policy)
            )
        has_features = spec.takes_features and bandit_of(policy, "compare").learner.arm_features is not None
        return replace(spec, needs_features=has_features)
    if callable(policy):
        return PolicySpec(policy, None)
    raise TypeError(f"a policy is a name, a BARTForest, a MAB or a function of (arms, seed), not {policy!r}")


def _built_with_features(
    build: Callable[[list[Any], int], MAB], features: StudyFeatures, arms: list[Any], seed: int
) -> MAB:
    return features.given_to(build(arms, seed))


def _from_template(learning: Any, neighborhood: Any, arms: list[Any], seed: int) -> Any:
    kind = MAB if isinstance(neighborhood, BARTForest) else MABWiserPolicy
    return kind(list(arms), seed=seed, learning_policy=learning, neighborhood_policy=neighborhood)


class _Job(NamedTuple):
    labels: dict[str, Any]  # stored with the result
    key: str
    streams: Callable[[], Any]
    work: Callable[[Any], dict[str, Any]]

    def task(self) -> Task:
        return Task(self.key, _labelled, lambda: (self.labels, self.work, self.streams()))


def compare(
    problems: str | Problem | Iterable[str | Problem],
    policies: Iterable[str] | Mapping[str, GivenPolicy] = DEFAULT_POLICIES,
    *,
    rounds: int = DEFAULT_ROUNDS,
    batch: int = 1,
    reps: int = DEFAULT_REPS,
    seed: int = 0,
    pilot: bool = True,
    diagnostics: bool = False,
    store: str | Path | None = None,
    n_jobs: int = 1,
    progress: bool = False,
    arm_features: FeaturesByArm | None = None,
) -> Comparison:
    """Run policies on identical streams of contexts and rewards.

    Parameters
    ----------
    problems : str, Problem, or a list of them
        Built-in problems by name, or your own.
    policies : list of str, or dict
        Names from ``baselines.POLICY_NAMES``; or a dict from a label to such a name, a ``BARTForest``, a
        ``MAB`` whose policies are copied, or a function of ``(arms, seed)`` that builds an object with
        ``predict`` and ``partial_fit``.
    rounds : int
        Decisions in a run. A table with fewer rows ends sooner.
    batch : int
        Decisions that are made in one call, before any of their rewards arrives.
    reps : int
        Replications, each on its own stream.
    seed : int
        All streams and decisions follow from it, whatever `n_jobs` and the other policies are.
    pilot : bool
        Choose the named baselines' settings for each problem, on separate streams.
    diagnostics : bool
        Also measure calibration, mixing and stability on 40 fixed contexts.
    store : path, optional
        A folder to which each run is written as it ends. Runs found there are not repeated, unless
        another version of this package made them.
    n_jobs : int
        Runs at a time, as in joblib. Each run uses one core.
    progress : bool
        Show a progress bar on standard error.
    arm_features : DataFrame or dict of dicts, optional
        As for ``MAB``, with a row for each arm of each problem. They go to ``"bfts-tuned"`` and to every
        ``BARTForest`` or ``MAB`` with ``encoding="shared"``. Other policies, and functions, run without them.

    Returns
    -------
    Comparison
    """
    rounds, reps = whole_number("rounds", rounds, 1), whole_number("reps", reps, 1)
    seed, batch = whole_number("seed", seed, 0), whole_number("batch", batch, 1)
    specs = policy_specs(policies)
    runs = run_store(store)
    finish = partial(_finish, n_jobs=n_jobs, progress=progress)
    specs_by_problem = {
        problem: _with_features(specs, problem, arm_features) for problem in _problems(problems)
    }
    if arm_features is not None and not any(spec.takes_features for spec in specs.values()):
        warn_of_no_users()
    if pilot:
        pilots = pilot_store(store)
        jobs = [
            job for problem in specs_by_problem for job in _pilot_jobs(problem, specs, rounds, batch, seed)
        ]
        chosen = {(row["problem"], row["policy"]): row["settings"] for row in finish(jobs, pilots, "pilots")}
        specs_by_problem = {
            problem: _with_settings(own, problem.name, chosen) for problem, own in specs_by_problem.items()
        }
    # Replication after replication, so that whatever has finished is a balanced table.
    jobs = [
        job
        for replication in range(reps)
        for problem, own_specs in specs_by_problem.items()
        for job in _run_jobs(
            problem, own_specs, rounds, batch, seed, replication, diagnostics, store is not None
        )
    ]
    return Comparison(finish(jobs, runs, "runs"))


def _problems(given: str | Problem | Iterable[str | Problem]) -> list[Problem]:
    listed = [given] if isinstance(given, str | Problem) else list(given)
    if hasattr(given, "columns") or not all(isinstance(problem, str | Problem) for problem in listed):
        raise TypeError("a problem is a name or a Problem; for a frame, use Problem.from_table(frame, label)")
    problems = [load_problem(problem) if isinstance(problem, str) else problem for problem in listed]
    names = [problem.name for problem in problems]
    if not names or len(set(names)) < len(names):
        raise InputError(f"there must be at least one problem, each with its own name, not {names}")
    return problems


def _with_features(
    specs: dict[str, PolicySpec], problem: Problem, arm_features: FeaturesByArm | None
) -> dict[str, PolicySpec]:
    if arm_features is None:
        if labels := [label for label, spec in specs.items() if spec.needs_features]:
            raise InputError(
                f"only the settings of {labels[0]!r} are copied, not its arms' features; "
                "pass those to compare as arm_features"
            )
        return specs
    features = StudyFeatures.of(arm_features, draw_stream(problem, 1, np.random.SeedSequence(0)).arms)
    return {label: spec.with_features(features) for label, spec in specs.items()}


def _pilot_jobs(
    problem: Problem, specs: dict[str, PolicySpec], rounds: int, batch: int, seed: int
) -> Iterator[_Job]:
    def streams() -> list[Stream]:
        return pilot_streams(problem, rounds, np.random.SeedSequence(seed, spawn_key=(_PILOT,)), batch)

    names = [spec.baseline for spec in specs.values() if spec.baseline]
    names = [name for name in names if len(pilot_grid(name)) > 1]
    fingerprints = [stream.fingerprint for stream in streams()] if names else []
    for name in names:
        key = key_of(fingerprints, name, pilot_grid(name))
        yield _Job({"problem": problem.name, "policy": name}, key, streams, partial(_pilot, name))


def _pilot(name: str, streams: list[Stream]) -> dict[str, Any]:
    return {"settings": json.dumps(best_settings(name, streams))}


def _with_settings(
    specs: dict[str, PolicySpec], problem: str, chosen: dict[tuple[str, str], str]
) -> dict[str, PolicySpec]:
    return {
        label: baseline_spec(spec.baseline, json.loads(chosen.get((problem, spec.baseline), "{}")))
        if spec.baseline
        else spec
        for label, spec in specs.items()
    }


def _run_jobs(
    problem: Problem,
    specs: dict[str, PolicySpec],
    rounds: int,
    batch: int,
    seed: int,
    replication: int,
    diagnostics: bool,
    stored: bool,
) -> Iterator[_Job]:
    draw = partial(
        draw_stream, problem, rounds, np.random.SeedSequence(seed, spawn_key=(_STREAM, replication)), batch
    )
    policy_seed = int(
        np.random.SeedSequence(seed, spawn_key=(_POLICY, replication)).generate_state(1)[0] >> 1
    )
    stream = draw()
    if not replication:
        _warn_if_nothing_is_learned(problem.name, stream, specs)
    for label, spec in specs.items():
        identity = spec.identity(stream.arms) if stored else label
        labels = {
            "problem": problem.name,
            "policy": label,
            "settings": with_batch(spec.settings or "", batch),
            "seed": seed,
            "replication": replication,
        }
        key = key_of(stream.fingerprint, identity, policy_seed, bool(diagnostics))
        yield _Job(labels, key, draw, partial(_run, spec, policy_seed, diagnostics))


def _warn_if_nothing_is_learned(name: str, stream: Stream, specs: dict[str, PolicySpec]) -> None:
    before_last_batch = (len(stream) - 1) // stream.batch * stream.batch
    # Arms with features learn from each other, so a policy that has them does not wait for every arm.
    waiting = [spec for spec in specs.values() if not spec.has_features or len(stream.arms) <= FEW_ARMS]
    if waiting and before_last_batch < INITIAL_PULLS * len(stream.arms):
        policies = "the policies" + " without arm features" * (len(waiting) < len(specs))
        start = f"the first {INITIAL_PULLS} pulls of each of the {len(stream.arms)} arms"
        cause = start if stream.batch == 1 else f"{start}, in batches of {stream.batch}"
        warnings.warn(
            f"{name}: {len(stream)} rounds are used up by {cause}, so {policies} never start to learn",
            stacklevel=1,
        )


def _run(spec: PolicySpec, seed: int, diagnostics: bool, stream: Stream) -> dict[str, Any]:
    build = partial(spec.build, stream.arms, seed)
    if spec.settings not in _warmed_up:  # imports and compilation are no part of a run's time
        start = stream.head(INITIAL_PULLS * len(stream.arms) + 2)
        simulate(build, replace(start, batch=min(stream.batch, 2)))
        _warmed_up.add(spec.settings)
    return simulate(build, stream, diagnostics)


def _labelled(labels: dict[str, Any], work: Callable[[Any], dict[str, Any]], streams: Any) -> dict[str, Any]:
    return labels | work(streams)


def _finish(jobs: list[_Job], store: CsvStore, title: str, n_jobs: int, progress: bool) -> list[Record]:
    """Every job's record, under today's names: a stored run may have had other labels."""
    records = run_all([job.task() for job in jobs], store, n_jobs, title if progress else None)
    return [
        record | {name: job.labels[name] for name in ("problem", "policy")}
        for record, job in zip(records, jobs, strict=True)
    ]
