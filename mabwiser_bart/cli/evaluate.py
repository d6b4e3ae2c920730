"""`mabwiser-bart evaluate`: what policies would have earned on a log in a file."""

import argparse
import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from mabwiser_bart import ope
from mabwiser_bart.baselines import POLICY_NAMES
from mabwiser_bart.baselines.registry import check_name
from mabwiser_bart.cli.arguments import name_list, whole_number
from mabwiser_bart.cli.report import Section, print_table, write_report
from mabwiser_bart.cli.table import add_file_arguments, read_table
from mabwiser_bart.ope.leaks import leaking_columns
from mabwiser_bart.ope.scores import is_reference

DEFAULT_POLICIES = ["bfts", "bfts-tuned", "linucb", "lints"]
# On a short log, the luck of one replay is as large as the gaps between good policies.
SHORT_LOG, SHORT_LOG_REPLAYS = 50_000, 3
_VALUES = ["snips", "snips_low", "snips_high", "dr", "dr_low", "dr_high"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("log", type=Path, metavar="LOG", help="CSV, TSV, xlsx, Parquet or JSON Lines; rows in time order")
    add("--action", required=True, metavar="COL", help="the arm that was played")
    add("--reward", required=True, metavar="COL", help="what it earned")
    add("--propensity", required=True, metavar="COL", help="the chance that this arm had of being played")
    add("--context", type=name_list, metavar="A,B", help="what was known before (default: the other columns)")
    add("--cluster", metavar="COL", help="the user, if one has several rows")
    add(
        "--policies",
        type=name_list,
        default=DEFAULT_POLICIES,
        metavar="A,B",
        help=f"from {', '.join(POLICY_NAMES)} (default: {','.join(DEFAULT_POLICIES)})",
    )
    add("--bootstrap", type=whole_number(0), metavar="N", help="resamples (default: 1000, or 30 of the log)")
    add(
        "--replays",
        type=whole_number(1),
        metavar="N",
        help=f"replays to average (default: {SHORT_LOG_REPLAYS}, or 1 past {SHORT_LOG:,} rows)",
    )
    add(
        "--resample",
        choices=["scores", "log"],
        default="scores",
        help="'log' replays each resample, as the paper does, which flatters learners (default: scores)",
    )
    add_file_arguments(parser)


def run(args: argparse.Namespace) -> None:
    policies = [name.lower() for name in args.policies if not is_reference(name)]
    for name in policies:
        check_name(name)
    # Warnings wait until the log is known to be sound, so that a mistake in it is told in one line.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        log = _read_log(args)
    doubts = list(dict.fromkeys(str(warning.message) for warning in caught))
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=1)
    notes = _describe(log, args)
    print(*notes, sep="\n", file=sys.stderr if args.json else sys.stdout, flush=True, end="\n\n")
    evaluation = ope.evaluate(
        log,
        policies,
        n_replays=_replays(log, args),
        n_bootstrap=args.bootstrap,
        resample=args.resample,
        seed=args.seed,
        n_jobs=args.jobs,
        progress=sys.stderr.isatty(),
    )
    table = evaluation.summary.join(evaluation.overlap)
    print_table(
        (table if args.json else table[[*_VALUES, "match_rate", "effective_size"]]).reset_index(), args.json
    )
    if args.out is not None:
        title = f"Off-policy evaluation of {args.log.name}"
        write_report(args.out, title, _sections(evaluation), notes, doubts + evaluation.warnings)


def _read_log(args: argparse.Namespace) -> ope.Log:
    roles = [args.action, args.reward, args.propensity, args.cluster]
    table = read_table(args.log, args, expected=roles + (args.context or []))
    action, reward, propensity, cluster = (name and table.find(name) for name in roles)
    named = list(filter(None, [action, reward, propensity, cluster]))
    if len(set(named)) < len(named):
        raise ValueError("--action, --reward, --propensity and --cluster must name different columns")
    columns = {
        action: table.labels(action),
        reward: table.numbers(reward),
        propensity: table.numbers(propensity),
    }
    contexts = table.features(args.context, without=named)
    frame = pd.DataFrame(dict(contexts.items()) | columns)
    if cluster:
        frame[cluster] = table.labels(cluster).astype("category")
    log_with = partial(
        ope.Log.from_frame, frame.set_axis(table.rows), action, reward, propensity, cluster=cluster
    )
    leaks = leaking_columns(log := log_with(context=list(contexts)))
    for name, role in leaks.items():
        outcome = (
            "if it was not known before the decision, the estimates are wrong"
            if args.context
            else ("it is left out; if it was known before the decision, name it in --context")
        )
        warnings.warn(f"column {name!r} gives away the {role}: {outcome}", stacklevel=1)
    return log if args.context else log_with(context=[name for name in contexts if name not in leaks])


def _replays(log: ope.Log, args: argparse.Namespace) -> int:
    return args.replays or (SHORT_LOG_REPLAYS if len(log) <= SHORT_LOG and args.resample == "scores" else 1)


def _describe(log: ope.Log, args: argparse.Namespace) -> list[str]:
    units = f"{log.n_clusters:,} clusters" if args.cluster else "rows"
    way = "resamples of" if args.resample == "scores" else "a replay on each resample of"
    return [
        f"{len(log):,} rows and {len(log.arms):,} arms. Intervals are 95%, from {way} the {units}.",
        f"Replays of each learner: {_replays(log, args)}{' a resample' * (args.resample == 'log')}.",
        f"Context columns: {', '.join(log.contexts.columns) or '(none)'}",
    ]


def _sections(evaluation: ope.Evaluation) -> list[Section]:
    height = min(1.6 + 0.35 * len(evaluation.summary), 6)

    def drawn(plot: Callable[..., object], *arguments: str, height: float = height) -> Figure:
        figure = Figure(figsize=(8, height), layout="constrained")
        plot(evaluation, *arguments, ax=figure.subplots())
        return figure

    sections = [
        Section(
            "Estimated reward a row",
            "SNIPS weighs the logged rewards by how likely the policy was to play the logged arm. DR (doubly "
            "robust) adds a model of the rewards. A learner starts from nothing, so its figure includes "
            "the cost of learning. Plots show at most four single arms, the best.",
            evaluation.summary[_VALUES].reset_index(),
            drawn(ope.plot_values),
        ),
        Section(
            "Gain over the logged policy",
            "A gain whose interval holds 0 may be chance. The best single arm was picked in hindsight.",
            evaluation.gaps()[_VALUES].reset_index(),
            None if evaluation.resamples.empty else drawn(ope.plot_gaps),
            csv="gaps.csv",
        ),
        Section(
            "Along the log, by SNIPS",
            "The estimate on the rows so far.",
            evaluation.curves.reset_index(),
            drawn(ope.plot_curves, "snips", height=4),
            csv="curves.csv",
            show_table=False,
        ),
        Section("Along the log, by DR", figure=drawn(ope.plot_curves, "dr", height=4)),
        Section(
            "Overlap",
            "A learner learns only from the rows where it matches the logged arm. The effective size is the "
            "number of equally weighted rows that would be as informative.",
            evaluation.overlap.reset_index(),
            drawn(ope.plot_weights, height=3) if evaluation.weights else None,
        ),
        Section(
            "All measures",
            "An area is the mean of the estimate along the log.",
            evaluation.summary.join(evaluation.overlap).reset_index(),
            csv="summary.csv",
            show_table=False,
        ),
    ]
    if not evaluation.importances.empty:
        table = evaluation.importances.rename_axis("column").reset_index()
        caption = "The context columns that it relied on when the replay ended."
        figure = drawn(ope.plot_importances, height=min(1.4 + 0.35 * len(table), 6))
        sections.insert(
            -1, Section("What BFTS used", caption, table, figure, "importances.csv", show_table=False)
        )
    return sections
