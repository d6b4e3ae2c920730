"""A later table's context columns, read as the model first read them."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from mabwiser_bart.contexts.cells import NUMBER, UNKNOWN
from mabwiser_bart.contexts.schema import Schema
from mabwiser_bart.loop.table_model import TableModel
from mabwiser_bart.tables.details import DISPLACED, MODEL, detail_columns, is_added_name
from mabwiser_bart.tables.reading.cells import loose_spelling
from mabwiser_bart.tables.reading.readings import CATEGORIES, NUMBERS, Reading
from mabwiser_bart.tables.table import FileOptions, Table, read_table


class ContextColumns:
    """Sets the model's ``context``. ``named`` lists the columns, if Python fitted them without names."""

    def __init__(
        self,
        model: TableModel,
        path: Path,
        options: FileOptions,
        roles: Sequence[str | None],
        named: Sequence[str] | None = None,
    ) -> None:
        self._path, self._options, self._roles = path, options, roles
        schema, self._earlier = model.learner.schema, model.readings
        self._names, self._labels = list[str](), pd.Index([])
        if schema is not None and model.learner.has_contexts and schema.n_required:
            schema = _without_factors(schema)
            self._names = self._context_names(schema, named, model.context)
            self._labels = pd.Index(schema.labels, tupleize_cols=False)
            self._earlier = readings_of(schema, self._names) | model.readings
            model.context = self._names

    def read_table(self) -> Table:
        earlier = self._earlier
        aliases = {alias: earlier[name] for name, alias in self._aliases.items() if name in earlier}
        return read_table(self._path, self._options, self._roles, earlier=earlier | aliases)

    def of(self, table: Table) -> pd.DataFrame:
        """The table's contexts, under the bandit's own labels."""
        if not self._names:
            return pd.DataFrame(index=range(len(table.rows)))
        present = set(map(loose_spelling, table.names))
        aliases = {name: alias for name, alias in self._aliases.items() if loose_spelling(alias) in present}
        try:
            found = [table.find(aliases.get(name, name)) for name in self._names]
        except ValueError as error:
            raise ValueError(f"{self._path} needs each of the model's context columns: {error}") from None
        models = {name for name in found if loose_spelling(name) == MODEL}
        if models and models & set(detail_columns(table)):
            raise ValueError(
                f"{self._path} lacks the context column {MODEL!r}, which decide --details wrote as "
                f"{DISPLACED + MODEL!r}"
            )
        return table.features(found).set_axis(self._labels, axis=1)

    @property
    def _aliases(self) -> dict[str, str]:
        """The names that context columns have in what `decide` wrote."""
        return {
            name: DISPLACED + name
            for name in self._names
            if is_added_name(name) and DISPLACED + name not in self._names
        }

    def _context_names(
        self, schema: Schema, named: Sequence[str] | None, before: list[str] | None
    ) -> list[str]:
        n_columns = len(schema.kinds)
        if schema.names is not None and schema.names != tuple(range(n_columns)):
            names = [str(name) for name in schema.names]
            if named and set(named) != set(names):
                raise ValueError(f"the model's context is {', '.join(names)}; to change it, fit a new model")
            return names
        if names := list(named or before or []):
            if len(names) != n_columns:
                raise ValueError(f"--context must name the model's {n_columns} columns, not {len(names)}")
            return names
        table = read_table(self._path, self._options, self._roles)
        taken = {table.find(role) for role in self._roles if role}.union(detail_columns(table))
        names = [name for name in table.names if name not in taken]
        if len(names) != n_columns:
            raise ValueError(
                f"the model's {n_columns} columns have no names; list them in order with --context"
            )
        warnings.warn(
            f"the model's columns have no names, and are taken to be {', '.join(names)}", stacklevel=1
        )
        return names


def _without_factors(schema: Schema) -> Schema:
    """The user and the period are read apart."""
    if not schema.optional:
        return schema
    kept = [column for column in range(len(schema.kinds)) if column not in schema.optional]
    names = tuple(schema.labels[at] for at in kept)
    return Schema(names, tuple(schema.kinds[at] for at in kept), tuple(schema.levels[at] for at in kept))


def readings_of(schema: Schema, names: Sequence[str]) -> dict[str, Reading]:
    """For a bandit that has read no file."""
    return {
        name: {"kind": NUMBERS if kind == NUMBER else CATEGORIES}
        for name, kind in zip(names, schema.kinds, strict=True)
        if kind != UNKNOWN
    }
