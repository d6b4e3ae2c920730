"""`mabwiser-bart compare`: policies side by side on a built-in problem or a labelled table."""

import argparse
import sys
from pathlib import Path

from mabwiser_bart.baselines import POLICY_NAMES
from mabwiser_bart.cli.arguments import name_list, whole_number
from mabwiser_bart.cli.comparison_report import print_summary, write_comparison
from mabwiser_bart.cli.table import add_file_arguments, read_table
from mabwiser_bart.compare import PROBLEM_NAMES, Problem, compare, load_problem
from mabwiser_bart.compare.catalogue import usual_spelling
from mabwiser_bart.compare.study import DEFAULT_POLICIES, DEFAULT_REPS, DEFAULT_ROUNDS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "source",
        metavar="PROBLEM|TABLE",
        help=f"a file with a label column, or one of: {', '.join(PROBLEM_NAMES)}",
    )
    add("--label", metavar="COL", help="the table's column of classes, each an arm (default: the last)")
    add(
        "--context",
        type=name_list,
        metavar="A,B",
        help="the table's columns to decide from (default: all others)",
    )
    add(
        "--policies",
        type=name_list,
        default=DEFAULT_POLICIES,
        metavar="A,B",
        help=f"any of {', '.join(POLICY_NAMES)} (default: {','.join(DEFAULT_POLICIES)})",
    )
    add(
        "--rounds",
        type=whole_number(1),
        default=DEFAULT_ROUNDS,
        metavar="N",
        help=f"decisions in a run, at most one a row of a table (default: {DEFAULT_ROUNDS})",
    )
    add(
        "--reps",
        type=whole_number(1),
        default=DEFAULT_REPS,
        metavar="N",
        help=f"replications (default: {DEFAULT_REPS})",
    )
    add("--no-pilot", action="store_true", help="leave the baselines at their default settings")
    add("--diagnostics", action="store_true", help="add calibration, mixing and stability to the report")
    add_file_arguments(parser)


def run(args: argparse.Namespace) -> None:
    if args.diagnostics and args.out is None:
        raise ValueError("--diagnostics go to the report, so they need --out")
    problem, notes = _problem(args)
    result = compare(
        problem,
        [name.lower() for name in args.policies],
        rounds=args.rounds,
        reps=args.reps,
        seed=args.seed,
        pilot=not args.no_pilot,
        diagnostics=args.diagnostics,
        store=args.out and args.out / "store",
        n_jobs=args.jobs,
        progress=True,
    )
    print_summary(result, args)
    if args.out is not None:
        write_comparison(
            result, args.out, [*notes, f"All policies saw the same streams, from seed {args.seed}."]
        )


def _problem(args: argparse.Namespace) -> tuple[Problem, list[str]]:
    """The problem, and what the report should say of it."""
    path = Path(args.source)
    if usual_spelling(args.source) in PROBLEM_NAMES and not path.is_file():
        if args.label or args.context:
            raise ValueError(
                f"--label and --context are for a table, and {args.source} is a built-in problem"
            )
        return load_problem(args.source), []
    if not path.exists():
        raise ValueError(
            f"{args.source!r} is neither a file nor one of the problems {', '.join(PROBLEM_NAMES)}"
        )
    table = read_table(path, args, expected=[args.label, *(args.context or [])])
    label = table.find(args.label) if args.label else table.names[-1]
    if label in map(table.find, args.context or []):
        raise ValueError(f"the label {label!r} cannot be in --context too")
    labels = table.labels(label).to_numpy()
    frame = table.features(args.context, without=[label])
    note = f"Label: {label!r}. Context: {_listed(list(frame.columns))}."
    frame[label] = labels
    problem = Problem.from_table(frame, label, path.name)
    print(note, file=sys.stderr)
    return problem, [note]


def _listed(names: list[str], most: int = 30) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + rest
