"""`mabwiser-bart update`: add a file's results to a model."""

import argparse
from collections.abc import Hashable, Sequence
from pathlib import Path

from mabwiser_bart.bandit.learning.row_ids import RowCounts
from mabwiser_bart.cli.learning import (
    learn_with_progress,
    log_file,
    print_outcome,
    writing_alone,
)
from mabwiser_bart.loop.learning import read_later_log
from mabwiser_bart.loop.results import NewRows
from mabwiser_bart.loop.table_model import TableModel, require_model
from mabwiser_bart.phrases import count_of, quoted


def run(args: argparse.Namespace) -> None:
    require_model(args.model)
    with writing_alone(args.model):
        model = TableModel.load(args.model)
        arms, n_awaited = list(model.mab.arms), len(model.awaited.keys)
        if args.minimise:
            model.take_rewards_for_costs()
        log = read_later_log(model, log_file(args), args.new_arms, args.remove_arms, args.keep_repeats)
        counts = learn_with_progress(model, log, args.jobs)
        if counts.added or counts.replaced or model.mab.arms != arms or len(model.awaited.keys) != n_awaited:
            model.save(args.model)
    lines = _about_rows(args.model, model, log.rows, counts) + _about_arms(arms, model.mab.arms)
    print_outcome(model, log, counts, args, lines)


def _about_rows(path: Path, model: TableModel, rows: NewRows, counts: RowCounts) -> list[str]:
    added = count_of(counts.added, "row") if counts.added else "nothing"
    done = f"Added {added} to"
    if counts.replaced and not counts.added:
        done = f"Replaced {count_of(counts.replaced, 'row')} in"
    lines = [f"{done} {path}, which has {count_of(model.learner.history.n_rows, 'row')}."]
    if model.id_columns and rows.results.ids is not None:
        lines.append(
            f"By {', '.join(model.id_columns.spellings)}: {counts.added:,} added, "
            f"{counts.replaced:,} replaced, {counts.unchanged:,} unchanged."
        )
    if rows.n_learned:
        lines.append(
            f"Skipped {count_of(rows.n_learned, 'row')} that it had already learned; "
            "if they are new results that only look the same, pass --keep-repeats."
        )
    return lines


def _about_arms(before: Sequence[Hashable], now: Sequence[Hashable]) -> list[str]:
    lines, kept = [], set(before) & set(now)
    if new := [arm for arm in now if arm not in kept]:
        lines.append(f"It has {count_of(len(new), 'new arm')}: {quoted(new)}.")
    if gone := [arm for arm in before if arm not in kept]:
        lines.append(f"Removed {count_of(len(gone), 'arm')}: {quoted(gone)}.")
    return lines
