"""`mabwiser-bart compare`: policies side by side on a built-in problem, a table or an experiment."""

import argparse
import sys
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from mabwiser_bart.baselines import POLICY_NAMES
from mabwiser_bart.baselines.arm_features import names_using_features
from mabwiser_bart.baselines.registry import check_name
from mabwiser_bart.cli.arguments import (
    add_features_argument,
    add_file_arguments,
    file_options,
    name_list,
    whole_number,
)
from mabwiser_bart.cli.comparison_report import print_summary, write_comparison
from mabwiser_bart.cli.experiment import meaning_of_regret, read_experiment
from mabwiser_bart.compare import PROBLEM_NAMES, Problem, compare, load_problem
from mabwiser_bart.compare.catalogue import usual_spelling
from mabwiser_bart.compare.problem import played
from mabwiser_bart.compare.study import DEFAULT_POLICIES, DEFAULT_REPS, DEFAULT_ROUNDS
from mabwiser_bart.held_warnings import held_warnings
from mabwiser_bart.tables.features_file import FeaturesFile
from mabwiser_bart.tables.table import read_table


class _Source(NamedTuple):
    problem: Problem
    notes: list[str]  # how the file was read
    meaning: list[str]  # of the regret
    features: FeaturesFile | None = None
    arm_features: pd.DataFrame | None = None  # of the problem's arms


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "source",
        metavar="PROBLEM|TABLE",
        help=f"a file with a label column, an experiment's file, or one of: {', '.join(PROBLEM_NAMES)}",
    )
    add("--label", metavar="COL", help="the table's column of classes, each an arm (default: the last)")
    add(
        "--context",
        type=name_list,
        metavar="A,B",
        help="the table's columns to decide from (default: all others, but for an experiment's outcomes)",
    )
    add_features_argument(parser, "with its features, for bfts-tuned")
    add(
        "--policies",
        type=name_list,
        metavar="A,B",
        help=f"any of {', '.join(POLICY_NAMES)} (default: {','.join(DEFAULT_POLICIES)}, and no-context "
        "on an experiment)",
    )
    add(
        "--rounds",
        type=whole_number(1),
        default=DEFAULT_ROUNDS,
        metavar="N",
        help=f"decisions in a run, at most one per row of a labelled table (default: {DEFAULT_ROUNDS})",
    )
    add(
        "--batch",
        type=whole_number(1),
        default=1,
        metavar="N",
        help="decisions made before their rewards arrive (default: 1)",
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
    add = parser.add_argument_group("to play a randomised experiment as a bandit").add_argument
    add("--action", metavar="COL", help="the arm that each row got")
    add("--reward", metavar="COL", help="what it earned")
    add("--strata", type=name_list, metavar="A,B", help="columns that split the rows into a few large groups")
    add("--minimise", action="store_true", help="the reward is a cost")
    add_file_arguments(parser)


def run(args: argparse.Namespace) -> None:
    if args.diagnostics and args.out is None:
        raise ValueError("--diagnostics go to the report, so they need --out")
    default_policies = [*DEFAULT_POLICIES, "no-context"] if args.action else DEFAULT_POLICIES
    policies = [name.lower() for name in args.policies or default_policies]
    for name in policies:
        check_name(name)
    with held_warnings():
        problem, notes, meaning, features, frame = _source(args)
    if features and frame is not None:
        features.print_readings()
        notes.append(features.about_use(names_using_features(policies), policies, len(frame)))
    for note in notes:
        print(note, file=sys.stderr)
    result = compare(
        problem,
        policies,
        arm_features=frame,
        rounds=args.rounds,
        batch=args.batch,
        reps=args.reps,
        seed=args.seed,
        pilot=not args.no_pilot,
        diagnostics=args.diagnostics,
        store=args.out and args.out / "store",
        n_jobs=args.jobs,
        progress=True,
    )
    print_summary(result, args, meaning)
    if args.out is not None:
        batches = f" Rewards arrived in batches of {args.batch:,}." if args.batch > 1 else ""
        streams = f"All policies saw the same streams, from seed {args.seed}.{batches}"
        write_comparison(result, args.out, [*notes, streams], meaning)


def _source(args: argparse.Namespace) -> _Source:
    path = Path(args.source)
    roles = {"--action": args.action, "--reward": args.reward, "--strata": args.strata}
    is_experiment = args.minimise or any(roles.values())
    if usual_spelling(args.source) in PROBLEM_NAMES and not path.is_file():
        if args.label or args.context or args.arm_features or is_experiment:
            raise ValueError(
                "--label, --context, --arm-features and an experiment's flags are for a table, and "
                f"{args.source} is a built-in problem"
            )
        return _Source(load_problem(args.source), [], [])
    if not path.exists():
        raise ValueError(
            f"{args.source!r} is neither a file nor one of the problems {', '.join(PROBLEM_NAMES)}"
        )
    if not is_experiment:
        return _labelled_table(path, args)
    if args.label:
        raise ValueError("give --label for a labelled table or --action for an experiment, not both")
    if missing := [flag for flag, value in roles.items() if not value]:
        raise ValueError(
            f"an experiment also needs {' and '.join(missing)}: name the columns of the arm (--action) and "
            "the reward (--reward), and one or two that split the rows into a few large groups (--strata)"
        )
    return _experiment(path, args)


def _labelled_table(path: Path, args: argparse.Namespace) -> _Source:
    table = read_table(path, file_options(args), expected=[args.label, *(args.context or [])])
    label = table.find(args.label) if args.label else table.names[-1]
    if label in map(table.find, args.context or []):
        raise ValueError(f"the label {label!r} cannot be in --context too")
    labels = table.labels(label).to_numpy()
    features = (
        FeaturesFile(args.arm_features, file_options(args), table, label) if args.arm_features else None
    )
    of_classes = features.of_arms(sorted(set(labels))) if features else None
    of_arm = features.leave_out_copies(args.context) if features else []
    frame = table.features(args.context, without=[label, *of_arm])
    note = f"Label: {label!r}. Context: {_listed(list(frame.columns))}."
    frame[label] = labels
    problem = Problem.from_table(frame, label, path.name)
    table.print_readings()
    shares, rounds = frame[label].value_counts(normalize=True), min(args.rounds, len(frame))
    meaning = (
        f"Regret is the number of rows, out of {rounds:,}, on which a policy chose the wrong {label!r}. "
        f"Always choosing {shares.index[0]!r} would have about {rounds * (1 - shares.max()):,.0f}."
    )
    return _Source(problem, [note], [meaning], features, of_classes)


def _experiment(path: Path, args: argparse.Namespace) -> _Source:
    table = read_table(
        path, file_options(args), expected=[args.action, args.reward, *args.strata, *(args.context or [])]
    )
    features = (
        FeaturesFile(args.arm_features, file_options(args), table, args.action) if args.arm_features else None
    )
    experiment = read_experiment(table, args, features)
    of_arms = features.of_arms(experiment.arms) if features else None
    table.print_readings()
    counts = experiment.counts
    notes = [
        f"Rows: {counts.sum():,}. Arms: {len(experiment.arms)}. Strata: {len(counts)}, each with at least "
        f"{counts.min():,} rows per arm. Context: {_listed(list(experiment.contexts.columns))}.",
        "Each arm's mean in each stratum is taken as the truth, which needs arms that were given at random.",
    ]
    meaning = meaning_of_regret(experiment, table.find(args.reward), args.rounds, args.minimise)
    return _Source(played(experiment, path.name), notes, meaning, features, of_arms)


def _listed(names: list[str], most: int = 30) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + rest
