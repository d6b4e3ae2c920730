"""A later table's context columns, read as the model first read them."""

import argparse
import warnings
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from mabwiser_bart.cli.arguments import file_options, name_list
from mabwiser_bart.cli.loop.model_file import Model
from mabwiser_bart.contexts.cells import NUMBER, UNKNOWN
from mabwiser_bart.contexts.schema import Schema
from mabwiser_bart.tables.reading.cells import loose_spelling
from mabwiser_bart.tables.reading.readings import CATEGORIES, NUMBERS, Reading
from mabwiser_bart.tables.table import Table, read_table

DISPLACED = "input_"


def is_displaced(name: str) -> bool:
    """Whether `decide` puts the prefix before a table's own column, which would be taken for one it adds."""
    return loose_spelling(name) in ("arm", "probability")


def add_context_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--context",
        type=name_list,
        metavar="A,B",
        help="for a model that Python fitted on unnamed columns: those columns, in order",
    )


def read_with_contexts(
    path: Path, args: argparse.Namespace, model: Model, roles: Sequence[str | None]
) -> tuple[Table, pd.DataFrame]:
    """The table, and its contexts under the bandit's own labels. Sets the model's ``context``."""
    schema = model.learner.schema
    if schema is None or not model.learner.has_contexts:
        model.context = []
        table = read_table(path, file_options(args), roles, earlier=model.readings)
        return table, pd.DataFrame(index=range(len(table.rows)))
    model.context = names = _context_names(path, args, model, schema, roles)
    earlier = readings_of(schema, names) | model.readings
    aliases = {name: DISPLACED + name for name in names if is_displaced(name)}
    aliases = {name: alias for name, alias in aliases.items() if alias not in names}
    earlier |= {alias: earlier[name] for name, alias in aliases.items() if name in earlier}
    table = read_table(path, file_options(args), roles, earlier=earlier)
    present = set(map(loose_spelling, table.names))
    aliases = {name: alias for name, alias in aliases.items() if loose_spelling(alias) in present}
    try:
        found = [table.find(aliases.get(name, name)) for name in names]
    except ValueError as error:
        raise ValueError(f"{path} needs each of the model's context columns: {error}") from None
    return table, table.features(found).set_axis(pd.Index(schema.labels, tupleize_cols=False), axis=1)


def _context_names(
    path: Path, args: argparse.Namespace, model: Model, schema: Schema, roles: Sequence[str | None]
) -> list[str]:
    n_columns = len(schema.kinds)
    if schema.names is not None and schema.names != tuple(range(n_columns)):
        names = [str(name) for name in schema.names]
        if args.context and set(args.context) != set(names):
            raise ValueError(f"the model's context is {', '.join(names)}; to change it, fit a new model")
        return names
    if names := args.context or model.context or []:
        if len(names) != n_columns:
            raise ValueError(f"--context must name the model's {n_columns} columns, not {len(names)}")
        return names
    table = read_table(path, file_options(args), roles)
    taken = {table.find(role) for role in roles if role}
    names = [name for name in table.names if name not in taken]
    if len(names) != n_columns:
        raise ValueError(
            f"the model was fitted on {n_columns} columns without names; list them in order with --context"
        )
    warnings.warn(f"the model's columns have no names, and are taken to be {', '.join(names)}", stacklevel=1)
    return names


def readings_of(schema: Schema, names: Sequence[str]) -> dict[str, Reading]:
    """For a bandit that has read no file."""
    return {
        name: {"kind": NUMBERS if kind == NUMBER else CATEGORIES}
        for name, kind in zip(names, schema.kinds, strict=True)
        if kind != UNKNOWN
    }
