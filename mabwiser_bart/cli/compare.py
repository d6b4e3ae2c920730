"""`mabwiser-bart compare`: policies side by side on a built-in problem, a table or an experiment."""

import argparse
import sys
from pathlib import Path

import pandas as pd

from mabwiser_bart.baselines.registry import check_name, names_using_features
from mabwiser_bart.cli.options import (
    file_options,
    name_of_source,
)
from mabwiser_bart.cli.terminal import tell_lines, with_flags
from mabwiser_bart.compare import PROBLEM_NAMES, Problem, compare, load_problem
from mabwiser_bart.compare.built_in import canonical_name
from mabwiser_bart.compare.files import labelled_frame, read_experiment
from mabwiser_bart.compare.problem import experiment_problem
from mabwiser_bart.display.names import DEFAULT_POLICIES
from mabwiser_bart.errors import InputError, held_warnings
from mabwiser_bart.logs.arms import FeaturesFile
from mabwiser_bart.reports.comparison_report import (
    Description,
    answer_of,
    describe_experiment,
    describe_labelled,
    describe_streams,
    print_summary,
    write_comparison,
)
from mabwiser_bart.tables.sources import paths_of, read_table


def run(args: argparse.Namespace) -> None:
    first, *others = args.source
    is_built_in = canonical_name(first) in PROBLEM_NAMES and not (
        others or args.query or Path(first).is_file()
    )
    _check_flags(args, is_built_in)
    default_policies = [*DEFAULT_POLICIES, "no-context"] if args.action else DEFAULT_POLICIES
    policies = [name.lower() for name in args.policies or default_policies]
    for name in policies:
        check_name(name)
    with held_warnings():
        problem, arm_features, (notes, meaning) = (
            (load_problem(first), None, Description([], [])) if is_built_in else _read(args, policies)
        )
    for note in notes:
        print(note, file=sys.stderr)
    result = compare(
        problem,
        policies,
        arm_features=arm_features,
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
    answer = list(map(with_flags, answer_of(result, meaning)))
    print_summary(result, args.json, answer)
    if args.out is not None:
        write_comparison(result, args.out, [*notes, describe_streams(args.seed, args.batch)], answer)


def _check_flags(args: argparse.Namespace, is_built_in: bool) -> None:
    roles = {"--action": args.action, "--reward": args.reward, "--strata": args.strata}
    is_experiment = args.minimise or any(roles.values())
    if args.diagnostics and args.out is None:
        raise InputError("--diagnostics go to the report, so they need --out")
    if is_built_in and (args.label or args.context or args.arm_features or is_experiment):
        raise InputError(
            "--label, --context, --arm-features and an experiment's flags are for a table, and "
            f"{args.source[0]} is a built-in problem"
        )
    absent = [str(path) for path in paths_of(args.source) if not path.exists()]
    if absent and not (is_built_in or args.query):
        raise InputError(
            f"{absent[0]!r} is neither a file nor one of the problems {', '.join(PROBLEM_NAMES)}"
        )
    if is_experiment and args.label:
        raise InputError("give --label for a labelled table or --action for an experiment, not both")
    if is_experiment and (missing := [flag for flag, value in roles.items() if not value]):
        raise InputError(
            f"an experiment also needs {' and '.join(missing)}: name the columns of the arm (--action) and "
            "the reward (--reward), and one or two that split the rows into a few large groups (--strata)"
        )


def _read(args: argparse.Namespace, policies: list[str]) -> tuple[Problem, pd.DataFrame | None, Description]:
    """The file's problem, its arms' features, and what to say of it."""
    title, options = name_of_source(args.source), file_options(args)
    roles = [args.action, args.reward, *args.strata] if args.action else [args.label]
    table = read_table(
        args.source, options, [*roles, *(args.context or [])], arm_columns=roles[:1] if roles[0] else []
    )
    arm_column = table.find(roles[0]) if roles[0] else table.names[-1]
    features = FeaturesFile(args.arm_features, options, table, arm_column) if args.arm_features else None
    if args.action:
        experiment = read_experiment(
            table,
            args.action,
            args.reward,
            strata=args.strata,
            context=args.context,
            minimise=args.minimise,
            features=features,
        )
        problem, arms = experiment_problem(experiment, title), experiment.arms
        description = describe_experiment(experiment, args.rounds)
    else:
        frame = labelled_frame(table, arm_column, args.context, features)
        problem, arms = Problem.from_table(frame, arm_column, title), sorted(set(frame[arm_column]))
        description = describe_labelled(frame, arm_column, args.rounds)
    arm_features = features.of_arms(arms) if features else None
    tell_lines(table.summary())
    if features:
        tell_lines(features.summary())
        description.notes.append(features.about_use(names_using_features(policies), policies, len(arms)))
    return problem, arm_features, description
