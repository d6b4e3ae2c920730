"""The steps and messages that `fit` and `update` share."""

import argparse
import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path

import pandas as pd

from mabwiser_bart.bandit.learning.row_ids import RowCounts
from mabwiser_bart.cli.arguments import file_options
from mabwiser_bart.cli.terminal import printable, tell
from mabwiser_bart.loop.learning import learn
from mabwiser_bart.loop.locking import locked
from mabwiser_bart.loop.results import LogFile, ReadLog
from mabwiser_bart.loop.table_model import TableModel
from mabwiser_bart.phrases import count_of
from mabwiser_bart.reports.report import print_table


def log_file(args: argparse.Namespace) -> LogFile:
    columns = args.action, args.reward, args.weight, args.id, args.context
    declared = {name: getattr(args, name) for name in ("after", "user", "period") if name in args}
    return LogFile(args.log, file_options(args), *columns, args.arm_features, args.skip_missing, **declared)


def writing_alone(path: Path) -> AbstractContextManager[None]:
    return locked(path, lambda: tell(f"Waiting for another command that is changing {path} ..."))


def learn_with_progress(model: TableModel, log: ReadLog, jobs: int) -> RowCounts:
    log.table.print_readings()
    if log.features:
        log.features.print_readings()
    if n_rows := len(log.rows.results.arms):
        tell(f"Learning from {count_of(n_rows, 'row')} ...")
    return learn(model, log.rows.results, jobs, sys.stderr.isatty())


def print_outcome(
    model: TableModel, log: ReadLog, counts: RowCounts, args: argparse.Namespace, lines: Sequence[str]
) -> None:
    learner, (_, n_copies, n_learned, about_periods), lines = model.learner, log.rows, list(lines)
    if about_periods:
        lines.append(about_periods)
    if n_copies:
        lines.append(f"Left out {count_of(n_copies, 'row')} that the file has twice, with the same id.")
    if counts.skipped:
        expired = ", or an id that has left the window" * bool(learner.settings.window and model.id_columns)
        lines.append(
            f"Skipped {count_of(counts.skipped, 'row')} with a weight of zero or a removed arm{expired}."
        )
    if log.missing:
        lines.append(log.missing.sentence())
    if learner.settings.window and learner.history.n_rows < learner.n_seen:
        lines.append(f"Its window keeps the latest {count_of(learner.history.n_rows, 'row')}.")
    print(*map(printable, lines), sep="\n", file=sys.stderr if args.json else sys.stdout)
    if args.json:
        record = {
            "model": str(args.model),
            "added": counts.added,
            "replaced": counts.replaced,
            "unchanged": counts.unchanged,
            "repeated": n_learned,
            "skipped": counts.skipped,
            "missing": log.missing.n_rows if log.missing else 0,
            "rows": learner.n_seen,
            "arms": list(map(str, model.mab.arms)),
            "context": model.context or [],
            "minimise": model.has_costs,
        }
        print_table(pd.DataFrame([record]), as_json=True)
