"""`mabwiser-bart update`: add a file's results to a model."""

import argparse
import warnings

import numpy as np

from mabwiser_bart.cli.arguments import add_features_argument, add_file_arguments, file_options, name_list
from mabwiser_bart.cli.loop.contexts import add_context_argument, read_with_contexts
from mabwiser_bart.cli.loop.model_file import Model, add_model_argument, locked, require_model
from mabwiser_bart.cli.loop.new_arms import add_arms, read_features
from mabwiser_bart.cli.loop.repeats import find_repeats
from mabwiser_bart.cli.loop.results import (
    Results,
    add_result_arguments,
    count_of,
    first_results,
    learn,
    print_outcome,
    remember_columns,
    roles_of,
)
from mabwiser_bart.held_warnings import held_warnings
from mabwiser_bart.tables.arm_names import ArmNames
from mabwiser_bart.tables.features_file import FeaturesFile, listed
from mabwiser_bart.tables.reading.cells import loose_spelling
from mabwiser_bart.tables.table import Table, read_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_result_arguments(parser)
    add_model_argument(parser, "the file to change")
    add("--new-arms", type=name_list, default=[], metavar="A,B", help="arms to add to the model")
    add_features_argument(parser, "for a model that has features; its new arms are added")
    add("--keep-repeats", action="store_true", help="add rows even if they seem to have been learned before")
    add_context_argument(parser)
    add_file_arguments(parser)


def run(args: argparse.Namespace) -> None:
    require_model(args.model)
    with locked(args.model):
        model = Model.load(args.model)
        _check_can_learn(model, args)
        n_before, n_arms = model.learner.n_seen, len(model.mab.arms)
        with held_warnings():
            table, features, results = _read(model, args)
            _warn_of_other_columns(model, table, args)
        table.print_readings()
        if features:
            features.print_readings()
        remember_columns(model, table, args)
        repeats = find_repeats(results.fingerprints(model, table, args), model.learned)
        is_new = ~repeats.rows | args.keep_repeats
        if repeats.n_doubtful and not args.keep_repeats:
            warnings.warn(
                f"this may be an edited copy of an earlier file, in {count_of(repeats.n_doubtful, 'row')}, "
                "which count as new; to correct earlier results, fit again",
                stacklevel=1,
            )
        if is_new.any():
            learn(model, results.take(is_new), args.jobs)
        n_added, n_repeated = model.learner.n_seen - n_before, int((~is_new).sum())
        if n_added or len(model.mab.arms) > n_arms:
            model.learned, model.context = repeats.learned, model.context or list(map(str, results.contexts))
            model.save(args.model)
    n_void = int(is_new.sum()) - n_added
    sentence = _sentence(model, args, n_added, n_repeated, n_void)
    if new := model.mab.arms[n_arms:]:
        sentence += f" It has {count_of(len(new), 'new arm')}: {listed(new)}."
    print_outcome(model, args, sentence, n_added, n_repeated)


def _check_can_learn(model: Model, args: argparse.Namespace) -> None:
    model.learner.require_rows("learn")
    if model.needs_binarizer:
        raise ValueError(f"{args.model} was saved with a binarizer, which is code; update it in Python")
    if args.minimise and not model.minimise and model.learner.n_seen:
        raise ValueError(
            f"{args.model} was fitted to maximise {repr(model.reward) if model.reward else 'its reward'}, "
            "which --minimise contradicts; leave the flag out, or fit a new model with it"
        )
    model.minimise |= args.minimise


def _read(model: Model, args: argparse.Namespace) -> tuple[Table, FeaturesFile | None, Results]:
    """It adds the new arms too, since the rows may have them."""
    if model.learner.schema is None:  # saved before its first rows
        table, contexts = (
            read_table(args.log, file_options(args), roles_of(args) + (args.context or [])),
            None,
        )
    else:
        table, contexts = read_with_contexts(args.log, args, model, roles_of(args))
    features = read_features(model, args, table)
    add_arms(model, args.new_arms, features)
    known = model.learner.arm_list.known
    flag = "--new-arms" if model.learner.arm_features is None else "--arm-features"
    positions = ArmNames(known).positions(table, args.action, f"correct it, or add it with {flag}")
    arms = np.fromiter(known, object)[positions]
    if contexts is None:
        return table, features, first_results(table, args, arms, features)
    return table, features, Results.of(table, args, arms, contexts)


def _warn_of_other_columns(model: Model, table: Table, args: argparse.Namespace) -> None:
    reward = table.find(args.reward)
    if model.reward and loose_spelling(reward) != loose_spelling(model.reward):
        kind = "cost" if model.minimise else "reward"
        warnings.warn(f"the model's {kind} is {model.reward!r}, and {reward!r} is taken for it", stacklevel=1)
    if model.weight in table.names and not args.weight:
        warnings.warn(f"each row counts once, since --weight {model.weight!r} was not given", stacklevel=1)


def _sentence(model: Model, args: argparse.Namespace, n_added: int, n_repeated: int, n_void: int) -> str:
    added = count_of(n_added, "row") if n_added else "nothing"
    parts = [f"Added {added} to {args.model}, which has {count_of(model.learner.n_seen, 'row')}."]
    if n_repeated:
        parts.append(
            f"Skipped {count_of(n_repeated, 'row')} that it had already learned; "
            "if they are new results that only look the same, pass --keep-repeats."
        )
    if n_void:
        parts.append(f"Skipped {count_of(n_void, 'row')} with a weight of zero or a removed arm.")
    return " ".join(parts)
