"""The result of a comparison: its stored runs, tables, tests and plots."""

import math
from collections.abc import Callable, Iterable
from itertools import combinations, count
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.stats import mannwhitneyu

from mabwiser_bart.compare import plots
from mabwiser_bart.compare.simulation import DIAGNOSTICS, curve_rounds, probe_rounds
from mabwiser_bart.errors import InputError
from mabwiser_bart.files.resumable import CsvStore, Record, version_of

_RUN = ["problem", "policy", "replication"]
_RUN_TYPES = {
    "problem": str,
    "policy": str,
    "replication": int,
    "rounds": int,
    "regret": float,
    "cpu_seconds": float,
    "wall_seconds": float,
    "settings": str,
}
SIGNIFICANCE = 0.1
_MOST_FOR_EXACT = 30  # runs of a policy
_RUN_FIELDS = (
    *("problem", "policy", "settings", "seed", "replication", "rounds", "regret"),
    *("cpu_seconds", "wall_seconds", "regret_curve", "wall_curve", *DIAGNOSTICS, "inclusion"),
)
_PILOT_FIELDS = ("problem", "policy", "settings")
_BATCH = " in batches of "


def _study_of(record: Record) -> tuple[str, str, int]:
    return record["seed"], record["rounds"], batch_of(record)


def _variant_of(record: Record) -> tuple[str, str]:
    return record["settings"], version_of(record["key"])


class Comparison:
    """What `compare` returns.

    Attributes
    ----------
    runs : DataFrame
        One row per run: problem, policy, replication, rounds, regret, cpu_seconds, wall_seconds and settings.
    """

    def __init__(self, records: Iterable[Record]) -> None:
        self._records = list(records)
        self.runs = pd.DataFrame(self._records, columns=list(_RUN_TYPES)).astype(_RUN_TYPES)

    def __repr__(self) -> str:
        return self.summary().to_string(index=False)

    @classmethod
    def load(cls, store: str | Path) -> "Comparison":
        """The runs in a folder that `compare` wrote, without running any.

        If the folder holds several studies, each problem keeps its latest seed, rounds and batch, and each
        policy its latest settings and version.
        """
        records = list(run_store(store).records.values())
        if not records:
            raise FileNotFoundError(f"there are no stored runs in {store}")
        study = {row["problem"]: _study_of(row) for row in records}
        records = [row for row in records if study[row["problem"]] == _study_of(row)]
        variant = {(row["problem"], row["policy"]): _variant_of(row) for row in records}
        records = [row for row in records if variant[row["problem"], row["policy"]] == _variant_of(row)]
        return cls({tuple(row[name] for name in _RUN): row for row in records}.values())

    def select(
        self, problems: Iterable[str] | None = None, policies: Iterable[str] | None = None
    ) -> "Comparison":
        """Only these problems and policies, in the order given."""
        records = self._records
        for column, names in (("policy", policies), ("problem", problems)):
            if names is not None:
                listed = [names] if isinstance(names, str) else list(names)
                known = list(self.runs[column].unique())
                if unknown := [name for name in listed if name not in known]:
                    raise InputError(f"there are no runs of the {column} {unknown[0]!r}, only of {known}")
                records = [row for name in listed for row in records if row[column] == name]
        if not records:
            raise InputError(f"there are no runs with problems={problems!r} and policies={policies!r}")
        return Comparison(records)

    def summary(self) -> pd.DataFrame:
        """A row for each problem and policy: mean and SD of the final regret, rank, runs and mean seconds."""
        table = self.runs.groupby(["problem", "policy"], sort=False, as_index=False).agg(
            regret=("regret", "mean"),
            sd=("regret", "std"),
            reps=("regret", "size"),
            rounds=("rounds", "first"),
            cpu_seconds=("cpu_seconds", "mean"),
            wall_seconds=("wall_seconds", "mean"),
        )
        table.insert(4, "rank", table.groupby("problem")["regret"].rank())
        return table

    def average_ranks(self) -> pd.Series:
        """Each policy's rank by mean regret, averaged over the problems; 1 is best."""
        return mean_regret(self.runs).rank(axis=1).mean().rename("average_rank")

    def normalised_regret(self) -> pd.Series:
        """Each policy's mean regret over the lowest on that problem, averaged over the problems."""
        means = mean_regret(self.runs)
        lowest = means.min(axis=1)
        return (
            means.div(lowest, axis=0).mask(means.eq(lowest, axis=0), 1.0).mean().rename("normalised_regret")
        )

    def win_tie_loss(self) -> pd.DataFrame:
        """For each policy and rival, the numbers of problems won, tied and lost.

        A win is a two-sided Mann-Whitney test at 0.1, Bonferroni-corrected for the number of pairs.
        """
        return win_tie_loss(self.runs)

    def curves(self) -> pd.DataFrame:
        """Cumulative regret and wall-clock seconds of each run, at up to 25 rounds."""
        return self._long({"regret": "regret_curve", "wall_seconds": "wall_curve"}, "round", curve_rounds)

    def diagnostics(self) -> pd.DataFrame:
        """A row for each run and probed round. It is empty unless `compare` had ``diagnostics=True``."""
        return self._long(dict(zip(DIAGNOSTICS, DIAGNOSTICS, strict=True)), "round", probe_rounds)

    def inclusion(self) -> pd.DataFrame:
        """For each run of BFTS, the summed importance of an arm's 1, 2, ... 20 leading features."""
        return self._long({"share": "inclusion"}, "features", lambda _: count(1))

    def plot_regret(self, problem: str | None = None, ax: Axes | None = None) -> Axes:
        """Cumulative regret by round: the mean, in a band of one standard deviation."""
        return plots.by_round(self._on(problem).curves(), "regret", ax)

    def plot_time(self, problem: str | None = None, ax: Axes | None = None) -> Axes:
        """Cumulative wall-clock seconds by round."""
        return plots.by_round(self._on(problem).curves(), "wall_seconds", ax)

    def plot_diagnostic(self, measure: str, problem: str | None = None, ax: Axes | None = None) -> Axes:
        """One column of `diagnostics` by round."""
        if measure not in DIAGNOSTICS:
            raise InputError(f"there is no measure {measure!r}; choose from {', '.join(DIAGNOSTICS)}")
        return plots.by_round(self._on(problem).diagnostics(), measure, ax)

    def plot_coverage(self, problem: str | None = None, ax: Axes | None = None) -> Axes:
        """Coverage of 95% intervals against their length, from the first probed round to the last."""
        return plots.coverage_frontier(self._on(problem).diagnostics(), ax)

    def plot_inclusion(self, problem: str | None = None, ax: Axes | None = None) -> Axes:
        """The feature-inclusion frontier: a steep start means that few features matter."""
        return plots.inclusion_frontier(self._on(problem).inclusion(), ax)

    def _on(self, problem: str | None) -> "Comparison":
        problems = list(self.runs["problem"].unique())
        if problem is None and len(problems) > 1:
            raise InputError(f"a plot shows one problem; name one of {problems}")
        return self.select(problem)

    def _long(self, fields: dict[str, str], step: str, steps: Callable[[int], Iterable[int]]) -> pd.DataFrame:
        """The series in these fields, one row per value. `steps` gives a run's positions from its rounds."""
        rows = []
        for record in self._records:
            series = {name: numbers(record[field]) for name, field in fields.items() if record[field]}
            run = {name: _RUN_TYPES[name](record[name]) for name in _RUN}
            for position, values in zip(
                steps(int(record["rounds"])), zip(*series.values(), strict=True), strict=False
            ):
                rows.append(run | {step: position} | dict(zip(series, values, strict=True)))
        return pd.DataFrame(rows, columns=[*_RUN, step, *fields])


def mean_regret(runs: pd.DataFrame) -> pd.DataFrame:
    """One row per problem and one column per policy, both in order of appearance."""
    table = runs.pivot_table("regret", index="problem", columns="policy")
    return table.loc[runs["problem"].unique(), runs["policy"].unique()]


def win_tie_loss(runs: pd.DataFrame) -> pd.DataFrame:
    """On each problem a Mann-Whitney test for each pair, Bonferroni-corrected for the number of pairs."""
    policies = runs["policy"].unique()
    pairs = pd.MultiIndex.from_tuples(
        [(one, other) for one in policies for other in policies if one != other], names=["policy", "rival"]
    )
    counts = pd.DataFrame(0, index=pairs, columns=["wins", "ties", "losses"])
    for _, on_problem in runs.groupby("problem"):
        regrets = {policy: own.to_numpy() for policy, own in on_problem.groupby("policy")["regret"]}
        for one, other in combinations(regrets, 2):
            # Left to itself, scipy meets one repeated value with an approximation that few runs cannot pass.
            is_small = max(len(regrets[one]), len(regrets[other])) <= _MOST_FOR_EXACT
            test = mannwhitneyu(regrets[one], regrets[other], method="exact" if is_small else "asymptotic")
            lead = 0
            if test.pvalue < SIGNIFICANCE / math.comb(len(regrets), 2):
                lead = int(np.sign(len(regrets[one]) * len(regrets[other]) / 2 - test.statistic))
            counts.loc[(one, other), counts.columns[1 - lead]] += 1
            counts.loc[(other, one), counts.columns[1 + lead]] += 1
    return counts.reset_index()


def fewest_replications(n_policies: int) -> int:
    """With fewer, even runs that never overlap are a tie."""
    reps = 1
    while 2 / math.comb(2 * reps, reps) * math.comb(n_policies, 2) >= SIGNIFICANCE:
        reps += 1
    return reps


def with_batch(settings: str, batch: int) -> str:
    """The batch shares the settings' cell, so that every release's files have the same columns."""
    return settings if batch == 1 else f"{settings}{_BATCH}{batch}"


def batch_of(record: Record) -> int:
    _, found, batch = record["settings"].rpartition(_BATCH)
    return int(batch) if found else 1


def numbers(cell: str) -> np.ndarray:
    """A cell that holds a series."""
    return np.array(cell.split(), dtype=float)


def run_store(folder: str | Path | None) -> CsvStore:
    return CsvStore(None if folder is None else Path(folder) / "runs.csv", _RUN_FIELDS)


def pilot_store(folder: str | Path | None) -> CsvStore:
    return CsvStore(None if folder is None else Path(folder) / "pilots.csv", _PILOT_FIELDS)
