"""`mabwiser-bart fit`: from a log in a file to a model's file."""

import argparse

from mabwiser_bart import MAB, BARTForest, LearningPolicy
from mabwiser_bart.bandit import limits
from mabwiser_bart.cli.arguments import add_features_argument, add_file_arguments, file_options, name_list
from mabwiser_bart.cli.loop.model_file import Model, add_model_argument, check_target, locked
from mabwiser_bart.cli.loop.results import (
    add_result_arguments,
    count_of,
    first_results,
    learn,
    print_outcome,
    remember_columns,
    roles_of,
)
from mabwiser_bart.held_warnings import held_warnings
from mabwiser_bart.ope.log import MAX_ARMS
from mabwiser_bart.tables.features_file import FeaturesFile, listed
from mabwiser_bart.tables.table import read_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_result_arguments(parser)
    add_model_argument(parser, "the file to write")
    add("--context", type=name_list, metavar="A,B", help="what was known before (default: the other columns)")
    add_features_argument(parser, "with its features; arms that the log lacks are added")
    add("--overwrite", action="store_true", help="replace the model's file if it exists")
    add_file_arguments(parser)


def run(args: argparse.Namespace) -> None:
    check_target("--model", args.model, {"log": args.log, "arms' features": args.arm_features or args.log})
    _refuse_to_overwrite(args)
    with held_warnings():
        table = read_table(args.log, file_options(args), roles_of(args) + (args.context or []))
        played = table.labels(args.action).to_numpy()
        features = (
            FeaturesFile(args.arm_features, file_options(args), table, args.action)
            if args.arm_features
            else None
        )
        played = features.respelled(played) if features else played
        logged = sorted(set(played))
        frame = features.with_new_arms(logged) if features else None
        arms = logged if frame is None else frame.index.tolist()
        most, flag = (limits.MAX_ARMS, "--arm-features") if features else (MAX_ARMS, "--action")
        if not 2 <= len(arms) <= most:
            raise ValueError(f"a model needs from 2 to {most:,} arms, not {len(arms):,}; check {flag}")
        results = first_results(table, args, played, features)
        if not results.weights.any():
            raise ValueError("every weight is zero, so there is nothing to learn from")
        mab = MAB(arms, LearningPolicy.ThompsonSampling(), BARTForest.tuned(), args.seed, arm_features=frame)
    model = Model(mab, minimise=args.minimise, context=list(results.contexts))
    remember_columns(model, table, args)
    model.learned.append(results.fingerprints(model, table, args))
    with locked(args.model):
        _refuse_to_overwrite(args)  # another fit may have ended meanwhile
        table.print_readings()
        if features:
            features.print_readings()
            model.arm_readings = features.table.readings
        learn(model, results, args.jobs)
        model.save(args.model)
    n_rows, aim = model.learner.n_seen, "low" if args.minimise else "high"
    sentence = (
        f"Wrote {args.model}: {count_of(n_rows, 'row')} and {len(arms):,} arms, aiming at a {aim} "
        f"{model.reward!r}.\nContext columns: {', '.join(results.contexts) or '(none)'}"
    )
    if features:
        sentence += f"\nArm features: {', '.join(features.frame)}"
    if new := arms[len(logged) :]:
        sentence += (
            f"\nNot in the log, and known only by their features: {count_of(len(new), 'arm')}, {listed(new)}."
        )
    print_outcome(model, args, sentence, n_rows, 0)


def _refuse_to_overwrite(args: argparse.Namespace) -> None:
    if args.model.exists() and not args.overwrite:
        raise FileExistsError(
            f"{args.model} exists already; add rows to it with update, or replace it with --overwrite"
        )
