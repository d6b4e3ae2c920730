"""A log's results as `fit` and `update` take them: reading them, choosing a context, and learning."""

import argparse
import re
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from mabwiser_bart.cli.loop.fingerprints import Fingerprints, fingerprints_of
from mabwiser_bart.cli.loop.model_file import Model
from mabwiser_bart.ope.context_columns import honest_columns
from mabwiser_bart.reports.report import print_table
from mabwiser_bart.tables.features_file import FeaturesFile
from mabwiser_bart.tables.reading.cells import loose_spelling, plain
from mabwiser_bart.tables.table import Table

_OUTCOME = "seems written after the decision"
_PROPENSITY = re.compile(r"(input)?(probability|prob|propensity|propensityscore|pscore|chance)\d*")


def add_result_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("log", type=Path, metavar="LOG", help="CSV, TSV, xlsx, Parquet or JSON Lines")
    add("--action", required=True, metavar="COL", help="the arm that was played")
    add("--reward", required=True, metavar="COL", help="what it earned")
    add("--minimise", action="store_true", help="the reward is a cost; the model remembers this")
    add("--weight", metavar="COL", help="how many rows each row counts as")


def roles_of(args: argparse.Namespace) -> list[str]:
    return [name for name in (args.action, args.reward, args.weight) if name]


class Results(NamedTuple):
    arms: np.ndarray  # (row,) the model's own arms
    rewards: np.ndarray  # as in the file, also if they are costs
    weights: np.ndarray
    contexts: pd.DataFrame

    @classmethod
    def of(
        cls, table: Table, args: argparse.Namespace, arms: np.ndarray, contexts: pd.DataFrame
    ) -> "Results":
        named = [table.find(name) for name in roles_of(args)]
        if len(set(named)) < len(named):
            raise ValueError("--action, --reward and --weight must name different columns")
        for name in named:
            if name in _context_of(table):
                raise ValueError(f"{name!r} is in the context, so it cannot be the action, reward or weight")
        weights = table.numbers(args.weight).to_numpy() if args.weight else np.ones(len(arms))
        if (weights < 0).any():
            row = int(np.argmax(weights < 0))
            raise ValueError(
                f"row {table.rows[row]} of column {named[2]!r} is {weights[row]:g}, a negative weight"
            )
        return cls(arms, table.numbers(args.reward).to_numpy(), weights, contexts)

    def take(self, rows: np.ndarray) -> "Results":
        return Results(self.arms[rows], self.rewards[rows], self.weights[rows], self.contexts[rows])

    def fingerprints(self, model: Model, table: Table, args: argparse.Namespace) -> Fingerprints:
        columns = [pd.Series(self.arms, dtype=object), pd.Series(self.rewards)]
        used = _context_of(table)
        used.update(map(table.find, (args.action, args.reward)))
        # Other outcomes may be filled in between one export and the next.
        used.update(name for name, reading in model.readings.items() if reading.get("reason") == _OUTCOME)
        return fingerprints_of(table, pd.concat([*columns, self.contexts], axis=1), used)


def _context_of(table: Table) -> set[str]:
    return {name for name, reading in table.readings.items() if reading.get("is_context")}


def first_results(
    table: Table, args: argparse.Namespace, arms: np.ndarray, features: FeaturesFile | None
) -> Results:
    """With the context that the user named, or else the one that `evaluate` would pick."""
    results = Results.of(table, args, arms, pd.DataFrame())
    of_logger = {} if args.context else _columns_of_the_logger(table, args, arms)
    for name, reason in of_logger.items():
        table.leave_out(name, reason)
        warnings.warn(f"column {name!r} is left out as {reason}; if not, name it in --context", stacklevel=1)
    of_arm = features.leave_out_copies(args.context) if features else []
    contexts = table.features(args.context, without=[*roles_of(args), *of_logger, *of_arm])
    # A column that the logger chose by must stay, or its effect would be taken for the arm's.
    honest = honest_columns(
        contexts, pd.factorize(arms)[0], results.rewards, were_named=bool(args.context), keep_causes=True
    )
    for name in contexts.columns.difference(honest, sort=False):
        table.leave_out(name, _OUTCOME)
    return Results.of(table, args, arms, contexts[honest])


def _columns_of_the_logger(table: Table, args: argparse.Namespace, arms: np.ndarray) -> dict[str, str]:
    """Those that `evaluate` is told of by --propensity and --allowed. No later table has them beforehand."""
    found, roles, top = {}, set(map(table.find, roles_of(args))), table.as_typed().head(1000)
    for position, name in enumerate(table.names):
        offers = [[arm.strip() for arm in cell.split("|")] for cell in top.iloc[:, position]]
        if name in roles:
            continue
        if _PROPENSITY.fullmatch(loose_spelling(name)):
            found[name] = "the arm's chance"
        elif max(map(len, offers)) > 1 and all(
            plain(str(arm)) in map(plain, row) for arm, row in zip(arms, offers, strict=False)
        ):
            found[name] = "the arms on offer"
    return found


def learn(model: Model, results: Results, jobs: int) -> None:
    """Whatever the schedule says, the rows count in the next decision."""
    mab, saved_jobs = model.mab, model.mab.n_jobs
    print(f"Learning from {count_of(len(results.arms), 'row')} ...", file=sys.stderr, flush=True)
    mab.n_jobs, mab.progress = jobs, sys.stderr.isatty()
    rewards = -results.rewards if model.minimise else results.rewards
    contexts = results.contexts if results.contexts.shape[1] else None
    mab.partial_fit(results.arms, rewards, contexts, weights=results.weights)
    if model.learner.status["unfitted"].any():
        mab.refresh()
    mab.n_jobs = saved_jobs


def remember_columns(model: Model, table: Table, args: argparse.Namespace) -> None:
    """Call it before the model learns the table."""
    model.reward = model.reward or table.find(args.reward)
    model.weight = model.weight or (args.weight and table.find(args.weight))
    if model.learner.schema is None:  # later files may spell the names otherwise
        model.readings = table.readings


def print_outcome(model: Model, args: argparse.Namespace, sentence: str, added: int, repeated: int) -> None:
    print(sentence, file=sys.stderr if args.json else sys.stdout)
    if args.json:
        record = {
            "model": str(args.model),
            "added": added,
            "repeated": repeated,
            "rows": model.learner.n_seen,
            "arms": list(map(str, model.mab.arms)),
            "context": model.context,
            "minimise": model.minimise,
        }
        print_table(pd.DataFrame([record]), as_json=True)


def count_of(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
