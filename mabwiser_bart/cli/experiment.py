"""The earlier way to call `compare.files.read_experiment`."""

import argparse

from mabwiser_bart.compare import files
from mabwiser_bart.compare.experiment import Experiment
from mabwiser_bart.ope.context_columns import honest_columns
from mabwiser_bart.tables.table import Table


def read_experiment(table: Table, args: argparse.Namespace) -> Experiment:
    return files.read_experiment(table, args.action, args.reward, strata=args.strata, screen=honest_columns)
