"""`mabwiser-bart fit`: from a log in a file to a model's file."""

import argparse

from mabwiser_bart.cli.arguments import (
    check_target,
)
from mabwiser_bart.cli.learning import (
    learn_with_progress,
    log_file,
    print_outcome,
    writing_alone,
)
from mabwiser_bart.loop.learning import read_first_log
from mabwiser_bart.loop.results import ReadLog
from mabwiser_bart.loop.table_model import TableModel
from mabwiser_bart.phrases import count_of, quoted


def run(args: argparse.Namespace) -> None:
    check_target("--model", args.model, {"log": args.log, "arms' features": args.arm_features or args.log})
    _refuse_to_overwrite(args)
    model, log = read_first_log(log_file(args), args.window, args.seed)
    if args.minimise:
        model.take_rewards_for_costs()
    with writing_alone(args.model):
        _refuse_to_overwrite(args)  # another fit may have ended meanwhile
        counts = learn_with_progress(model, log, args.jobs)
        model.save(args.model)
    print_outcome(model, log, counts, args, _lines(model, log, args))


def _refuse_to_overwrite(args: argparse.Namespace) -> None:
    if args.model.exists() and not args.overwrite:
        raise FileExistsError(
            f"{args.model} exists already; add rows to it with update, or replace it with --overwrite"
        )


def _lines(model: TableModel, log: ReadLog, args: argparse.Namespace) -> list[str]:
    arms, aim = model.mab.arms, "low" if model.has_costs else "high"
    lines = [
        f"Wrote {args.model}: {count_of(model.learner.n_seen, 'row')} and {len(arms):,} arms, aiming at a "
        f"{aim} {model.reward!r}.",
        f"Context columns: {', '.join(model.context or ['(none)'])}",
    ]
    if model.id_columns:
        lines.append(f"Id columns: {', '.join(model.id_columns.spellings)}")
    if log.features:
        lines.append(f"Arm features: {', '.join(log.features.frame)}")
        if new := arms[len(set(log.rows.results.arms)) :]:
            unplayed = f"{count_of(len(new), 'arm')}, {quoted(new)}"
            lines.append(f"Not in the log, and known only by their features: {unplayed}.")
    return lines
