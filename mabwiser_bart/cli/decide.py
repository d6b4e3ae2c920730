"""`mabwiser-bart decide`: an arm and its probability for each row of a table."""

import argparse
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from mabwiser_bart.cli.arguments import (
    check_target,
    file_options,
)
from mabwiser_bart.cli.constraints import constraints_of
from mabwiser_bart.cli.terminal import printable, tell
from mabwiser_bart.loop.deciding import Decisions, decide, read_rows_to_decide
from mabwiser_bart.loop.table_model import TableModel
from mabwiser_bart.phrases import count_of
from mabwiser_bart.reports.limit_words import about_limits
from mabwiser_bart.reports.report import print_table
from mabwiser_bart.tables.details import ARM
from mabwiser_bart.tables.table import Table
from mabwiser_bart.tables.writing import escape_formula, write_csv

_ARMS_SHOWN = 30
_OTHER_FORMATS = {".xlsx", ".xls", ".parquet", ".json", ".jsonl", ".gz", ".zip", ".dta"}


def run(args: argparse.Namespace) -> None:
    if args.to:
        check_target("--to", args.to, {"table": args.table, "model": args.model})
        if args.to.suffix.lower() in _OTHER_FORMATS:
            raise ValueError(f"--to writes CSV, not {args.to.suffix}; name a .csv file")
    model = TableModel.load(args.model)
    if args.best and model.learner.reward_model is None:
        raise ValueError(f"{args.model} has not been fitted, so it knows no best arm; leave out --best")
    constraints = constraints_of(args, model.mab.arms)
    if args.holdout and not args.key:
        raise ValueError(
            "--holdout needs --key, the column that names each person, to keep the same ones out"
        )
    rows = read_rows_to_decide(model, args.table, file_options(args), args.key, args.allowed, args.context)
    decisions = decide(model, rows, args.seed, args.best, args.details, constraints)
    rows.table.print_readings()  # only now, so that a conflict of limits is the one line
    for name, now in decisions.renamed.items():
        tell(f"The table's own column {name!r} is now {now!r}.")
    arms = np.fromiter(model.mab.arms, object)
    counts = np.bincount(decisions.positions, minlength=len(arms))
    if constraints and decisions.prices:
        for line in about_limits(
            constraints, dict(zip(arms, counts.tolist(), strict=True)), decisions.prices
        ):
            tell(line)
    if args.json and not args.to:
        _print_json(decisions.cells, rows.table)
        return
    _write(decisions, arms, rows.table, args.to)
    if args.to:
        tell(f"Wrote {args.to}.")
        _print_shares(arms, counts, args.json)


def _write(decisions: Decisions, arms: np.ndarray, table: Table, path: Path | None) -> None:
    names = np.array([escape_formula(str(arm)) for arm in arms], object)
    cells = decisions.cells.assign(**{ARM: names[decisions.positions]})
    if path is None and sys.stdout.isatty():
        cells = cells.map(lambda cell: printable(cell) if isinstance(cell, str) else cell)
        cells = cells.rename(columns=printable)
    write_csv(cells, table, path)


def _print_shares(arms: np.ndarray, counts: np.ndarray, as_json: bool) -> None:
    shares = pd.DataFrame({"arm": arms, "rows": counts, "share": counts / counts.sum()})
    if as_json:
        print_table(shares, as_json=True)
        return
    chosen = shares[counts > 0].sort_values("rows", ascending=False, kind="stable")
    print_table(chosen[:_ARMS_SHOWN])
    if len(rest := chosen[_ARMS_SHOWN:]):
        print(f"{count_of(len(rest), 'more arm')} got {count_of(int(rest['rows'].sum()), 'row')}.")
    if n_unchosen := len(arms) - len(chosen):
        print(f"{count_of(n_unchosen, 'arm')} got no rows.")


def _print_json(cells: pd.DataFrame, table: Table) -> None:
    is_repeated = cells.columns.duplicated(keep=False)  # a record cannot hold one name twice
    names = [table.names[at] if is_repeated[at] else name for at, name in enumerate(cells.columns)]
    before = "["
    for row in cells.itertuples(index=False, name=None):
        record = {name: None if cell != cell else cell for name, cell in zip(names, row, strict=True)}
        print(before + json.dumps(record, default=np.generic.item), end="")
        before = ",\n"
    print("]")
