"""`mabwiser-bart decide`: an arm and its probability for each row of a table."""

import argparse
import io
import json
import os
import sys
from hashlib import blake2b
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
from tqdm import tqdm

from mabwiser_bart.bandit.deciding import choice
from mabwiser_bart.bandit.explaining.best_arm import best_arms
from mabwiser_bart.cli.arguments import add_file_arguments
from mabwiser_bart.cli.loop.contexts import (
    DISPLACED,
    add_context_argument,
    is_displaced,
    read_with_contexts,
)
from mabwiser_bart.cli.loop.model_file import Model, add_model_argument, check_target
from mabwiser_bart.cli.loop.results import count_of
from mabwiser_bart.held_warnings import held_warnings
from mabwiser_bart.mab import bandit_of
from mabwiser_bart.reports.report import print_table
from mabwiser_bart.tables.arm_names import ArmNames, Offers
from mabwiser_bart.tables.table import Table

_BLOCK_ROWS, _BLOCK_CELLS = 20_000, 2_000_000  # a cell is one row's score of one arm
_ARMS_SHOWN = 30
_OTHER_FORMATS = {".xlsx", ".xls", ".parquet", ".json", ".jsonl", ".gz", ".zip"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("table", type=Path, metavar="TABLE", help="one row per decision, with the model's context columns")
    add_model_argument(parser, "the file that fit wrote")
    add("--key", metavar="COL", help="an id; its arm then does not depend on the table's other rows")
    add("--to", type=Path, metavar="FILE", help="the CSV file to write (default: standard output)")
    add("--best", action="store_true", help="give each row its best arm, and explore nothing")
    add("--allowed", metavar="COL", help="the arms that are on offer, separated by |")
    add_context_argument(parser)
    add_file_arguments(parser)


def run(args: argparse.Namespace) -> None:
    if args.to:
        check_target("--to", args.to, {"table": args.table, "model": args.model})
        if args.to.suffix.lower() in _OTHER_FORMATS:
            raise ValueError(f"--to writes CSV, not {args.to.suffix}; name a .csv file")
    model = Model.load(args.model)
    if args.best and model.learner.reward_model is None:
        raise ValueError(f"{args.model} has not been fitted, so it knows no best arm; leave out --best")
    with held_warnings():
        table, contexts = read_with_contexts(args.table, args, model, [args.key, args.allowed])
        keys = table.labels(args.key).to_numpy() if args.key else None
        allowed = ArmNames(model.mab.arms).offers(table, args.allowed) if args.allowed else None
    table.print_readings()
    cells = table.as_typed()
    if keys is None and not args.best:
        bandit = bandit_of(model.mab, "decide")
        bandit.stream = bandit.stream.branched(args.seed, _digest(cells), model.learner.n_refits)
    positions, probabilities = _decisions(model, contexts, allowed, keys, args.best)
    arms = np.fromiter(model.mab.arms, object)
    decided = _with_room(cells).assign(arm=arms[positions], probability=probabilities)
    if args.json and not args.to:
        _print_json(decided.set_axis(_json_names(table, decided), axis=1))
        return
    _write_csv(decided, table, args.to)
    if args.to:
        print(f"Wrote {args.to}.", file=sys.stderr)
        _print_shares(arms, np.bincount(positions, minlength=len(arms)), args.json)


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


def _digest(cells: pd.DataFrame) -> int:
    """With one stream for all tables, every table's first row would have the same luck."""
    digest = blake2b(digest_size=16)
    for _, column in cells.items():
        digest.update("\n".join(column.tolist()).encode(errors="replace"))
    return int.from_bytes(digest.digest())


def _decisions(
    model: Model, contexts: pd.DataFrame, allowed: Offers | None, keys: np.ndarray | None, best: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's arm, as a position, and the chance that it had."""
    bandit, n_rows = bandit_of(model.mab, "decide"), len(contexts)
    arms, probabilities = np.empty(n_rows, np.int64), np.ones(n_rows)
    step = min(_BLOCK_ROWS, _BLOCK_CELLS // max(len(model.mab.arms), 1))
    with tqdm(total=n_rows, desc="deciding", unit=" rows", delay=1, leave=False, disable=None) as progress:
        for first in range(0, n_rows, step):
            rows = slice(first, first + step)
            block = contexts[rows] if contexts.shape[1] else contexts[rows].to_numpy(float)
            request, _ = bandit.request(
                block, allowed and allowed.mask(rows), None if keys is None else keys[rows]
            )
            if best:
                arms[rows] = best_arms(request.learner, request.contexts, request.allowed)
            else:
                arms[rows], _, shares = choice.choose(request, with_probabilities=True)
                assert shares is not None
                probabilities[rows] = shares[np.arange(len(block)), arms[rows]]
            progress.update(len(block))
    return arms, probabilities


def _with_room(cells: pd.DataFrame) -> pd.DataFrame:
    """The table's own columns `arm` and `probability` stay, under other names."""
    names = list(cells.columns)
    for position, name in enumerate(names):
        if is_displaced(name):
            others = (DISPLACED + name + f"_{number}" * (number > 1) for number in count(1))
            names[position] = next(other for other in others if other not in names)
            print(f"The table's own column {name!r} is now {names[position]!r}.", file=sys.stderr)
    return cells.set_axis(names, axis=1)


def _json_names(table: Table, decided: pd.DataFrame) -> list[str]:
    """A record cannot hold one name twice."""
    is_repeated = decided.columns.duplicated(keep=False)
    return [table.names[at] if is_repeated[at] else name for at, name in enumerate(decided.columns)]


def _print_json(decided: pd.DataFrame) -> None:
    names, before = list(decided.columns), "["
    for row in decided.itertuples(index=False, name=None):
        print(before + json.dumps(dict(zip(names, row, strict=True)), default=np.generic.item), end="")
        before = ",\n"
    print("]")


def _write_csv(decided: pd.DataFrame, table: Table, path: Path | None) -> None:
    """Semicolons and decimal commas stay, since a reader tells what 1.234 means by them."""
    has_commas = any(reading.get("decimal") == "," for reading in table.readings.values())
    separator = "\t" if path and path.suffix.lower() == ".tsv" else ";" if table.separator == ";" else ","
    style = {"sep": separator, "decimal": "," if has_commas else ".", "index": False, "lineterminator": "\n"}
    if path is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", errors="replace")
        decided.to_csv(sys.stdout, **style)
    elif path.exists() and not path.is_file():  # a pipe or a device
        decided.to_csv(path, errors="replace", **style)
    else:  # half a mailing list would pass for a whole one
        target = path.resolve()
        partial = target.with_name(f".{target.name[:100]}.{os.getpid()}.partial")
        try:
            decided.to_csv(partial, errors="replace", **style)
            os.replace(partial, target)
        except OSError as error:
            raise OSError(f"cannot write {path}: {error.strerror}") from error
        finally:
            partial.unlink(missing_ok=True)
