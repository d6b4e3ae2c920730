"""The commands that run a campaign. Each calls the library and prints."""

import argparse
import json
import sys
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mabwiser_bart.bart.sampler.parallel import Workers
from mabwiser_bart.campaign import deciding, learning
from mabwiser_bart.campaign.campaign import Campaign
from mabwiser_bart.campaign.options import TAKEN_BY, Options, seconds_in
from mabwiser_bart.cli.options import check_target, limits_of
from mabwiser_bart.cli.terminal import printable, tell, tell_lines, with_flags
from mabwiser_bart.display.phrases import count_of
from mabwiser_bart.errors import InputError
from mabwiser_bart.ledger.database import is_url, name_of
from mabwiser_bart.reports.limit_words import about_limits
from mabwiser_bart.reports.report import print_sentences, print_table
from mabwiser_bart.reports.status_report import print_status, write_status
from mabwiser_bart.server import processes
from mabwiser_bart.tables.table import Table
from mabwiser_bart.tables.writing import is_parquet, write_table

_ARMS_SHOWN = 30
_OTHER_FORMATS = {".xlsx", ".xls", ".json", ".jsonl", ".gz", ".zip", ".dta"}


def _options(verb: str, args: argparse.Namespace) -> Options:
    return Options.of(verb, {name: getattr(args, name, None) for name in TAKEN_BY[verb]} | limits_of(args))


def _workers(args: argparse.Namespace) -> Workers:
    return Workers(args.jobs, None, sys.stderr.isatty())


def _campaign(args: argparse.Namespace) -> Campaign:
    return Campaign(args.model, n_jobs=args.jobs, progress=sys.stderr.isatty())


def _print(outcome: Any, args: argparse.Namespace) -> None:
    lines = outcome.lines if isinstance(outcome, learning.Learned) else [str(outcome)]
    print(
        *(printable(with_flags(line)) for line in lines),
        sep="\n",
        file=sys.stderr if args.json else sys.stdout,
    )
    if args.json:
        record = {name: value for name, value in asdict(outcome).items() if name != "lines"}
        print(json.dumps([{"model": name_of(args.model)} | record], indent=2))


def start(args: argparse.Namespace) -> None:
    _print(learning.create(args.model, args.arms, None, _options("start", args), _workers(args)), args)


def fit(args: argparse.Namespace) -> None:
    if not is_url(args.model):
        check_target("--model", Path(args.model), {"log": args.log, "arms' features": args.arm_features})
    _print(learning.create(args.model, None, args.log, _options("fit", args), _workers(args)), args)


def update(args: argparse.Namespace) -> None:
    _print(learning.update(args.model, args.log or None, _options("update", args), _workers(args)), args)


def serve(args: argparse.Namespace) -> None:
    refresh_every = seconds_in("refresh_every", args.refresh_every)
    if not refresh_every:
        raise InputError("--refresh-every must be above 0")
    processes.serve(args.model, args.host, args.port, args.workers, refresh_every, args.jobs)


def undo(args: argparse.Namespace) -> None:
    _print(_campaign(args).undo(), args)


def forget(args: argparse.Namespace) -> None:
    _print(_campaign(args).forget(args.key), args)


def status(args: argparse.Namespace) -> None:
    found = _campaign(args).status()
    worded = {
        name: list(map(with_flags, lines)) for name, lines in vars(found).items() if isinstance(lines, list)
    }
    print_status(found := replace(found, **worded), args.json)  # type: ignore[arg-type]
    if args.out is not None:
        write_status(found, Path(name_of(args.model)).name, args.out)


def export(args: argparse.Namespace) -> None:
    _check_output(args, {})
    cells = _campaign(args).log(args.key)
    for name, values in [] if is_parquet(args.to) else list(cells.items()):
        if values.dtype.kind == "M" or (
            values.dtype.kind == "f" and not (values % 1).any() and values.abs().max() < 1e15
        ):
            codes, distinct = pd.factorize(values)
            plain = (
                distinct.strftime("%Y-%m-%dT%H:%M:%SZ") if values.dtype.kind == "M" else distinct.astype(int)
            )
            cells[name] = pd.Series(np.array([*plain.tolist(), None], object)[codes], dtype=object)
    _write(cells, None, args)
    if args.json and args.to:
        print(json.dumps([{"model": name_of(args.model), "rows": len(cells)}], indent=2))


def decide(args: argparse.Namespace) -> None:
    _check_output(args, {"table": args.table})
    decisions = deciding.decide(args.model, args.table, _options("decide", args), args.jobs)
    try:
        _hand_out(decisions, args)
    except (OSError, KeyboardInterrupt):
        if decisions.run is not None:
            deciding.withdraw(args.model, decisions.run)
        raise
    if args.to:
        _print_shares(decisions, args.json)


def _check_output(args: argparse.Namespace, inputs: dict[str, Any]) -> None:
    if args.to:
        check_target("--to", args.to, inputs | {"model": Path(args.model)})
        if args.to.suffix.lower() in _OTHER_FORMATS:
            raise InputError(
                f"--to writes CSV or Parquet, not {args.to.suffix}; name a .csv or .parquet file"
            )
        is_parquet(args.to)


def _hand_out(decisions: deciding.Decisions, args: argparse.Namespace) -> None:
    table, added, arms, choices, constraints, _ = decisions
    tell_lines(table.summary())
    cells = table.as_values() if is_parquet(args.to) else table.as_typed()
    names = decisions.names_with_room(header := cells.columns.tolist())
    for before, now in zip(header, names, strict=True):
        if before != now:
            tell(f"The table's own column {before!r} is now {now!r}.")
    if constraints and choices.prices and (constraints.costs or constraints.capacity):
        counts = np.bincount(choices.positions, minlength=len(arms)).tolist()
        print_sentences(
            about_limits(constraints, dict(zip(arms, counts, strict=True)), choices.prices), sys.stderr
        )
    if is_parquet(args.to) or (args.json and not args.to):  # these cannot hold one name twice
        names = [table.names[at] if names.count(name) > 1 else name for at, name in enumerate(names)]
    ours = pd.DataFrame({name: pd.Series(each, dtype=each.dtype) for name, each in added.items()})
    _write(pd.concat([cells.set_axis(names, axis=1), ours], axis=1), table, args)


def _write(cells: pd.DataFrame, source: Table | None, args: argparse.Namespace) -> None:
    if args.to:
        write_table(cells, source, args.to)
        tell(f"Wrote {args.to}.")
    elif args.json:
        rows = cells.astype(object).where(cells.notna(), None).to_numpy().tolist()
        records = (
            json.dumps(dict(zip(cells.columns, row, strict=True)), default=np.generic.item) for row in rows
        )
        print("[", ",\n".join(records), "]", sep="", flush=True)
    elif sys.stdout.isatty():
        shown = cells.map(lambda cell: printable(cell) if isinstance(cell, str) else cell)
        write_table(shown.rename(columns=printable), source, None)
    else:
        write_table(cells, source, None)


def _print_shares(decisions: deciding.Decisions, as_json: bool) -> None:
    counts = np.bincount(decisions.choices.positions, minlength=len(decisions.arms))
    shares = pd.DataFrame(
        {"arm": np.fromiter(decisions.arms, object), "rows": counts, "share": counts / counts.sum()}
    )
    if as_json:
        print_table(shares, as_json=True)
        return
    chosen = shares[counts > 0].sort_values("rows", ascending=False, kind="stable")
    print_table(chosen[:_ARMS_SHOWN])
    if len(rest := chosen[_ARMS_SHOWN:]):
        print(f"{count_of(len(rest), 'more arm')} got {count_of(int(rest['rows'].sum()), 'row')}.")
    if n_unchosen := len(shares) - len(chosen):
        print(f"{count_of(n_unchosen, 'arm')} got no rows.")
