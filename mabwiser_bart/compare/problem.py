"""A bandit problem, and the stream of rounds that every policy sees in one replication."""

import hashlib
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mabwiser_bart.baselines.features import as_rows
from mabwiser_bart.compare.experiment import Experiment
from mabwiser_bart.errors import InputError, unknown_column

N_PROBES = 40
MAX_CLASSES = 500
_PROBE_SEED = 0  # the probes are the same in every replication

ContextSampler = Callable[[np.random.Generator, int], pd.DataFrame | np.ndarray]
# Contexts to the expected and the realised rewards. It may draw its own parameters, once a replication.
RewardFunction = Callable[[np.random.Generator, Any], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Stream:
    """One replication. The tables of rewards have one row per round and one column per arm."""

    arms: list[Any]
    table: pd.DataFrame  # of contexts
    expected: np.ndarray
    rewards: np.ndarray
    probe_table: pd.DataFrame
    probe_expected: np.ndarray | None  # unknown for a labelled table
    batch: int = 1  # decisions between the arrivals of rewards
    keeps_names: bool = False  # for a policy that knows a column by its name

    def __len__(self) -> int:
        return len(self.table)

    @cached_property
    def contexts(self) -> np.ndarray | pd.DataFrame:
        """As policies get them: an array is the cheaper for one row, and a frame for many."""
        return _rows(self.table) if self.batch == 1 and not self.keeps_names else self.table

    @cached_property
    def probes(self) -> np.ndarray | pd.DataFrame:
        return _rows(self.probe_table) if self.batch == 1 and not self.keeps_names else self.probe_table

    @property
    def has_binary_rewards(self) -> bool:
        return bool(np.isin(self.rewards, (0, 1)).all())

    def head(self, rounds: int) -> "Stream":
        first = slice(rounds)
        return replace(
            self, table=self.table.iloc[first], expected=self.expected[first], rewards=self.rewards[first]
        )

    @cached_property
    def fingerprint(self) -> str:
        """Equal for equal streams. Single precision hides the last digit, in which processors differ."""
        digest = hashlib.sha256()
        for table in (_rows(self.table), self.expected, self.rewards):
            digest.update(
                str(table.tolist()).encode() if table.dtype == object else table.astype("<f4").tobytes()
            )
        if self.batch > 1:
            digest.update(str(self.batch).encode())
        return digest.hexdigest()


@dataclass(frozen=True, eq=False)
class Problem:
    """A source of contexts and rewards. Build one with a ``from_`` method, or with `load_problem`.

    Attributes
    ----------
    name : str
        Its name in tables and plots.
    """

    name: str
    _draw: Callable[[np.random.Generator, int], Stream] = field(repr=False)

    @classmethod
    def from_table(cls, table: pd.DataFrame, label: Hashable, name: str = "table") -> "Problem":
        """Each class is an arm, which earns 1 on the rows of that class and 0 on the others.

        Parameters
        ----------
        table : DataFrame
            Numbers, strings, categories and missing values. Each replication shuffles its rows and uses a
            row at most once.
        label : column name
            The column of classes. All others are the context.
        name : str
            The problem's name.
        """
        if label not in table.columns:
            raise unknown_column(str(label), list(map(str, table.columns)))
        classes, arms = _classes(table[label])
        features = table.drop(columns=[label])
        if features.columns.empty:
            raise InputError(f"the table has no column besides the label {label!r} to decide from")
        probes = _probes(features)

        def draw(rng: np.random.Generator, rounds: int) -> Stream:
            order = rng.permutation(len(classes))[:rounds]
            rewards = (classes[order, None] == np.arange(len(arms))).astype(float)
            return Stream(arms, features.iloc[order], rewards, rewards, probes, None)

        return cls(name, draw)

    @classmethod
    def from_experiment(
        cls,
        table: pd.DataFrame,
        action: Hashable,
        reward: Hashable,
        *,
        strata: Sequence[Hashable],
        context: Sequence[Hashable],
        minimise: bool = False,
        name: str = "experiment",
    ) -> "Problem":
        """A randomised experiment, played as a bandit with no fitted model.

        Each round draws a row of the table. An arm's reward is that of a random row of the same stratum
        that got this arm, and its expected reward is the mean of those rows.

        Parameters
        ----------
        table : DataFrame
            One row per person.
        action, reward : column name
            The arm that the person got at random, and what it earned.
        strata : list of column names
            Each combination of their values is a stratum, which needs 20 rows of every arm.
        context : list of column names
            What policies see. Name only columns that were known before the decision, and include those that
            the strata come from.
        minimise : bool
            Whether the reward is a cost.
        name : str
            The problem's name.
        """
        return experiment_problem(Experiment(table, action, reward, strata, context, minimise), name)

    @classmethod
    def from_function(
        cls,
        expected_rewards: Callable[[pd.DataFrame], ArrayLike] | Callable[[np.ndarray], ArrayLike],
        contexts: int | ContextSampler,
        noise: float | Callable[[np.random.Generator, np.ndarray], np.ndarray] = 1.0,
        arms: Sequence[Hashable] | None = None,
        name: str = "function",
    ) -> "Problem":
        """A simulated problem whose truth is known.

        Parameters
        ----------
        expected_rewards : callable
            From a table of contexts to the expected rewards, of shape (row, arm).
        contexts : int or callable
            A number of features, each uniform on [0, 1]; or ``contexts(rng, n_rows)``, giving a table.
        noise : float or callable
            The standard deviation of normal noise; or ``noise(rng, expected)``, giving the realised rewards.
        arms : sequence, optional
            The arms' names; by default 0, 1, ...
        name : str
            The problem's name.
        """
        if not callable(noise) and not noise >= 0:
            raise InputError(f"noise must be a standard deviation or a function, not {noise!r}")

        def draw_rewards(rng: np.random.Generator, rows: Any) -> tuple[np.ndarray, np.ndarray]:
            expected = _reward_table(expected_rewards(rows), len(rows), "expected_rewards")
            if arms is not None and len(arms) != expected.shape[1]:
                raise InputError(
                    f"there are {len(arms)} arms, but expected_rewards gave {expected.shape[1]} columns"
                )
            rewards = noise(rng, expected.copy()) if callable(noise) else rng.normal(expected, noise)
            if np.shape(rewards) != expected.shape:
                raise InputError(f"noise must keep the shape {expected.shape}, not give {np.shape(rewards)}")
            return expected, _reward_table(rewards, len(rows), "noise")

        return simulated(name, contexts, draw_rewards, arms)


def draw_stream(problem: Problem, rounds: int, seed: np.random.SeedSequence, batch: int = 1) -> Stream:
    """At most `rounds` rounds: a table may run out."""
    return replace(problem._draw(np.random.default_rng(seed), rounds), batch=batch)


def experiment_problem(experiment: Experiment, name: str) -> Problem:
    probes = _probes(experiment.contexts)
    probe_expected = experiment.expected(probes.index.to_numpy())

    def draw(rng: np.random.Generator, rounds: int) -> Stream:
        people = rng.integers(len(experiment.contexts), size=rounds)
        expected, rewards = experiment.expected(people), experiment.draw_rewards(rng, people)
        contexts = experiment.contexts.iloc[people]
        return Stream(experiment.arms, contexts, expected, rewards, probes, probe_expected)

    return Problem(name, draw)


def simulated(
    name: str,
    contexts: int | ContextSampler,
    draw_rewards: RewardFunction,
    arms: Sequence[Hashable] | None = None,
) -> Problem:
    def draw_contexts(rng: np.random.Generator, n_rows: int) -> Any:
        rows = contexts(rng, n_rows) if callable(contexts) else rng.random((n_rows, contexts))
        if np.ndim(rows) != 2 or len(rows) != n_rows:
            raise InputError(
                f"contexts must give a table of {n_rows} rows, not one of shape {np.shape(rows)}"
            )
        return rows

    def draw(rng: np.random.Generator, rounds: int) -> Stream:
        parts = [draw_contexts(rng, rounds), draw_contexts(np.random.default_rng(_PROBE_SEED), N_PROBES)]
        table = (
            pd.concat(parts, ignore_index=True) if isinstance(parts[0], pd.DataFrame) else np.vstack(parts)
        )
        expected, rewards = draw_rewards(rng, table)
        frame = pd.DataFrame(table).infer_objects()
        contexts_played, probes = frame.iloc[:rounds], frame.iloc[rounds:]
        names = list(range(expected.shape[1]) if arms is None else arms)
        return Stream(names, contexts_played, expected[:rounds], rewards[:rounds], probes, expected[rounds:])

    return Problem(name, draw)


def _probes(contexts: pd.DataFrame) -> pd.DataFrame:
    probes = contexts.sample(min(N_PROBES, len(contexts)), random_state=_PROBE_SEED)
    as_rows(probes)  # a column of dates fails here, before any run
    return probes


def _rows(frame: pd.DataFrame) -> np.ndarray:
    return np.array(as_rows(frame), order="C")


def _reward_table(values: Any, n_rows: int, source: str) -> np.ndarray:
    table = np.array(values, dtype=float)
    if table.ndim != 2 or len(table) != n_rows or table.shape[1] < 2:
        raise InputError(
            f"{source} must give a row for each of the {n_rows} contexts and a column for each of at least "
            f"two arms, not the shape {table.shape}"
        )
    if not np.isfinite(table).all():
        raise InputError(f"{source} gave a missing or infinite value")
    return table


def _classes(labels: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each row's class as an index, and the classes' names."""
    if labels.isna().any():
        raise InputError(
            f"the label {labels.name!r} has {labels.isna().sum()} missing values "
            f"(first at row {labels.isna().to_numpy().argmax()}); drop those rows"
        )
    classes, names = pd.factorize(labels.astype(str), sort=True)
    if len(names) < 2:
        raise InputError(
            f"the label {labels.name!r} needs at least two distinct values, and has {len(names)}"
        )
    most = min(MAX_CLASSES, max(2, len(labels) // 2))
    if len(names) > most:
        raise InputError(
            f"the label {labels.name!r} has {len(names):,} distinct values in {len(labels):,} rows, and each "
            f"would be an arm; choose a column of at most {most} classes, or group the values"
        )
    return classes, list(names)
