"""`mabwiser-bart evaluate`: what policies would have earned on a log in a file."""

import argparse
import re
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
from mabwiser_bart.cli.context_columns import honest_columns
from mabwiser_bart.cli.report import Section, print_table, write_report
from mabwiser_bart.cli.table import add_file_arguments, read_table
from mabwiser_bart.ope.fitted import PREFIX
from mabwiser_bart.ope.propensities import ESTIMATED, ESTIMATED_WARNING, RANDOMISED, for_all_rows
from mabwiser_bart.ope.results import BEST_ARM
from mabwiser_bart.ope.scores import is_reference

DEFAULT_POLICIES = ["bfts", "bfts-tuned", "linucb", "lints", "fitted:bfts-tuned"]
# On a short log, the luck of one replay is as large as the gaps between good policies.
SHORT_LOG, SHORT_LOG_REPLAYS = 50_000, 3
_VALUES = ["snips", "snips_low", "snips_high", "dr", "dr_low", "dr_high"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("log", type=Path, metavar="LOG", help="CSV, TSV, xlsx, Parquet or JSON Lines; rows in time order")
    add("--action", required=True, metavar="COL", help="the arm that was played")
    add("--reward", required=True, metavar="COL", help="what it earned")
    add(
        "--propensity",
        required=True,
        metavar="COL",
        help="the chance that this arm had: a column, a number such as 1/3, randomised or estimated",
    )
    add("--context", type=name_list, metavar="A,B", help="what was known before (default: the other columns)")
    add("--cluster", metavar="COL", help="the user, if one has several rows")
    add("--allowed", metavar="COL", help="the arms that were on offer, separated by |")
    add(
        "--policies",
        type=name_list,
        default=DEFAULT_POLICIES,
        metavar="A,B",
        help=f"from {', '.join(POLICY_NAMES)}, each also as {PREFIX}NAME "
        f"(default: {','.join(DEFAULT_POLICIES)})",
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
    add("--uncorrected", action="store_true", help="replay in the logger's proportions, as the paper does")
    add_file_arguments(parser)


def run(args: argparse.Namespace) -> None:
    policies = [name.lower() for name in args.policies if not is_reference(name)]
    for name in policies:
        check_name(name.removeprefix(PREFIX))
    # Warnings wait until the log is known to be sound, so that a mistake in it is told in one line.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        log = _read_log(args)
    doubts = list(dict.fromkeys(str(warning.message) for warning in caught))
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=1)
    notes = _describe(log, args)
    print(*notes, sep="\n", file=sys.stderr if args.json else sys.stdout, flush=True, end="\n\n")
    warnings.filterwarnings("ignore", re.escape(ESTIMATED_WARNING))  # told above
    evaluation = ope.evaluate(
        log,
        policies,
        n_replays=_replays(log, args),
        n_bootstrap=args.bootstrap,
        resample=args.resample,
        seed=args.seed,
        n_jobs=args.jobs,
        progress=sys.stderr.isatty(),
        correct_skew=not args.uncorrected,
    )
    over_best = evaluation.gaps(BEST_ARM)[_VALUES]
    table = _all_measures(evaluation, over_best)
    print_table(
        (table if args.json else table[[*_VALUES, "match_rate", "effective_size"]]).reset_index(), args.json
    )
    if not args.json:
        if not (reasons := _reasons(evaluation)).empty:
            print("\nNo estimate:")
            print_table(reasons)
        if not (gaps := over_best.dropna(how="all")).empty:
            print("\nGain over the best single arm:")
            print_table(gaps.reset_index())
    if args.out is not None:
        title = f"Off-policy evaluation of {args.log.name}"
        write_report(
            args.out,
            title,
            _sections(evaluation, over_best),
            notes,
            list(dict.fromkeys(doubts + evaluation.warnings)),
        )


def _read_log(args: argparse.Namespace) -> ope.Log:
    roles = [args.action, args.reward, args.cluster, args.allowed]
    could_be_stated = _is_stated(args.propensity)
    expected = roles + (args.context or []) + [args.propensity] * (not could_be_stated)
    table = read_table(args.log, args, expected=expected)
    action, reward, cluster, offers = (name and table.find(name) for name in roles)
    try:
        propensity = table.find(args.propensity)
    except ValueError as error:
        if not could_be_stated:
            raise ValueError(f"{error} (--propensity also takes a number, randomised or estimated)") from None
        propensity = None
    named = list(filter(None, [action, reward, propensity, cluster, offers]))
    if len(set(named)) < len(named):
        raise ValueError(
            "--action, --reward, --propensity, --cluster and --allowed must name different columns"
        )
    columns = {action: table.labels(action), reward: table.numbers(reward)}
    if propensity:
        columns[propensity] = table.numbers(propensity)
    contexts = table.features(args.context, without=named)
    frame = pd.DataFrame(dict(contexts.items()) | columns)
    for name in filter(None, [cluster, offers]):
        frame[name] = table.labels(name).astype("category")
    stated = None if propensity else for_all_rows(args.propensity)
    log_with = partial(
        ope.Log.from_frame, frame.set_axis(table.rows), action, reward, cluster=cluster, allowed=offers
    )
    if stated is None:
        bare = log_with(propensity, context=list(contexts))
    else:  # propensities that rest on the context wait until it is chosen
        with warnings.catch_warnings(action="ignore"):
            bare = log_with(RANDOMISED if stated == ESTIMATED else stated)
    kept = honest_columns(
        contexts,
        bare.arm_indices,
        bare.rewards,
        bare.cluster_indices,
        None if stated == ESTIMATED else bare.propensities,
        were_named=bool(args.context),
        keep_causes=stated == ESTIMATED,
    )
    return log_with(propensity or stated, context=kept)


def _is_stated(propensity: str) -> bool:
    """Whether it is a number or a keyword. One out of range is refused once no column has that name."""
    try:
        return for_all_rows(propensity) is not None
    except ValueError:
        return True


def _replays(log: ope.Log, args: argparse.Namespace) -> int:
    return args.replays or (SHORT_LOG_REPLAYS if len(log) <= SHORT_LOG and args.resample == "scores" else 1)


def _describe(log: ope.Log, args: argparse.Namespace) -> list[str]:
    units = f"{log.n_clusters:,} clusters" if args.cluster else "rows"
    way = "resamples of" if args.resample == "scores" else "a replay on each resample of"
    return [
        f"{len(log):,} rows and {len(log.arms):,} arms. Intervals are 95%, from {way} the {units}.",
        f"Replays of each learner: {_replays(log, args)}{' per resample' * (args.resample == 'log')}.",
        f"Context columns: {', '.join(log.contexts.columns) or '(none)'}",
    ]


def _all_measures(evaluation: ope.Evaluation, over_best: pd.DataFrame) -> pd.DataFrame:
    table = evaluation.summary.join(evaluation.overlap).join(over_best.add_prefix("over_best_arm_"))
    return table.assign(reason=pd.Series(evaluation.reasons, dtype=object))


def _reasons(evaluation: ope.Evaluation) -> pd.DataFrame:
    return pd.DataFrame(list(evaluation.reasons.items()), columns=["policy", "reason"])


def _sections(evaluation: ope.Evaluation, over_best: pd.DataFrame) -> list[Section]:
    height = min(1.6 + 0.35 * len(evaluation.summary), 6)

    def drawn(plot: Callable[..., object], *arguments: str, height: float = height) -> Figure:
        figure = Figure(figsize=(8, height), layout="constrained")
        plot(evaluation, *arguments, ax=figure.subplots())
        return figure

    sections = [
        Section(
            "Estimated reward per row",
            "SNIPS weighs the logged rewards by how likely the policy was to play the logged arm. DR (doubly "
            "robust) adds a model of the rewards. A learner starts from nothing, so its figure includes "
            "the cost of learning. A fitted policy learned from the other users' rows, and plays its best "
            "arm. Plots show at most four single arms, the best.",
            evaluation.summary[_VALUES].reset_index(),
            drawn(ope.plot_values),
        ),
        Section(
            "Gain over the logged policy",
            "A gain whose interval holds 0 may be chance.",
            evaluation.gaps()[_VALUES].reset_index(),
            None if evaluation.resamples.empty else drawn(ope.plot_gaps),
            csv="gaps.csv",
        ),
        Section(
            "Gain over the best single arm",
            "The intervals allow for that arm's having been picked in hindsight.",
            over_best.reset_index(),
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
            "number of equally weighted users that would be as informative.",
            evaluation.overlap.reset_index(),
            drawn(ope.plot_weights, height=3) if evaluation.weights else None,
        ),
        Section(
            "All measures",
            "An area is the mean of the estimate along the log.",
            _all_measures(evaluation, over_best).reset_index(),
            csv="summary.csv",
            show_table=False,
        ),
    ]
    if evaluation.reasons:
        sections.insert(
            1, Section("No estimate", "What this log cannot tell, and why.", _reasons(evaluation))
        )
    if not evaluation.importances.empty:
        table = evaluation.importances.rename_axis("column").reset_index()
        caption = "The context columns that it relied on when the replay ended."
        figure = drawn(ope.plot_importances, height=min(1.4 + 0.35 * len(table), 6))
        sections.insert(
            -1, Section("What BFTS used", caption, table, figure, "importances.csv", show_table=False)
        )
    return sections
