"""Plots of an evaluation. Each draws on the axes given, or on new ones, and returns them."""

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from ..checks import choice
from ..display.palette import plot_text, policy_colours, styled_axes
from ..errors import InputError
from .results import MEASURES, Evaluation
from .scores import ESTIMATORS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ONE_ARM_LINES = ["--", ":", "-.", (0, (6, 2, 1, 2, 1, 2))]  # of many arms, only so many best are drawn
_MOST_COLUMNS = 15
_WEIGHT_BINS = 30
_LINE = 22  # letters of a name, before it is wrapped
_TITLES = {name: name.upper().replace("_AREA", ", mean along the log") for name in MEASURES}


def plot_values(evaluation: Evaluation, ax: "Axes | None" = None, *, emphasise: str | None = None) -> "Axes":
    """Each policy's SNIPS and DR estimates, with their 95% intervals, the best first."""
    ax, colours = styled_axes(ax), _best_first(evaluation, _shown(evaluation, emphasise))
    for place, (name, colour) in enumerate(colours.items()):
        row = evaluation.summary.loc[name]
        _mark_missing(ax, place, row["snips"])
        for estimator, shift, fill in zip(ESTIMATORS, (-0.15, 0.15), (colour, "white"), strict=True):
            ax.plot(row[[f"{estimator}_low", f"{estimator}_high"]], [place + shift] * 2, color=colour)
            ax.plot(row[estimator], place + shift, "o", color=colour, markerfacecolor=fill)
    for estimator, fill in zip(ESTIMATORS, ("black", "white"), strict=True):
        ax.plot([], [], "o-", color="black", markerfacecolor=fill, label=_TITLES[estimator])
    ax.axvline(evaluation.summary.loc["logged", "snips"], color="black", linewidth=0.6)
    ax.set_xlabel("Estimated reward per row, with 95% interval")
    _name_rows(ax, list(colours))
    if emphasise is not None:
        place = list(colours).index(emphasise)
        ax.axhspan(place - 0.45, place + 0.45, color=colours[emphasise], alpha=0.12, linewidth=0)
        ax.get_yticklabels()[place].set_fontweight("bold")
    ax.locator_params("x", nbins=4)
    return _legend(ax)


def plot_curves(
    evaluation: Evaluation,
    estimator: str = "snips",
    ax: "Axes | None" = None,
    *,
    emphasise: str | None = None,
) -> "Axes":
    """Each policy's estimate (``"snips"`` or ``"dr"``) along the log.

    One policy is drawn thick, in its 95% band: ``emphasise``, or else the first.
    """
    choice("estimator", estimator, ESTIMATORS)
    ax, colours, dashes = styled_axes(ax), _shown(evaluation, emphasise), cycle(_ONE_ARM_LINES)
    first = emphasise or next((name for name in colours if name not in evaluation.reasons), "logged")
    for name, colour in colours.items():
        style = next(dashes) if name.startswith("always:") else "-"
        look = {"linewidth": 2.6, "zorder": 3} if name == first else {"linewidth": 1.1, "linestyle": style}
        ax.plot(evaluation.curves.loc[name, estimator], color=colour, label=plot_text(name, _LINE), **look)
    colour, curve = colours[first], evaluation.curves.loc[first]
    low, high = curve[f"{estimator}_low"], curve[f"{estimator}_high"]
    if low.notna().any():
        label = "95% interval of\nthe thick line"
        ax.fill_between(curve.index, low, high, color=colour, alpha=0.18, linewidth=0, label=label)
    # The first rows' estimates swing so widely that they would flatten the rest.
    late = [evaluation.curves.loc[name, estimator] for name in colours] + [low, high]
    settled = np.concatenate([values.iloc[len(values) // 12 :].dropna() for values in late])
    if len(settled) and (margin := 0.1 * np.ptp(settled)):
        ax.set_ylim(settled.min() - margin, settled.max() + margin)
    ax.set(xlabel="Logged rows", ylabel=f"Reward per row so far ({_TITLES[estimator]})")
    ax.set_xlim(0, curve.index[-1])
    ax.locator_params("x", nbins=5)
    return _legend(ax)


def plot_gain_curve(evaluation: Evaluation, ax: "Axes | None" = None) -> "Axes":
    """The gain over the control as more rows are treated, or more is spent, beside treating at random."""
    curve = evaluation.gain_curve
    if curve.empty:
        raise InputError("a gain curve needs a control and a fitted policy, each with an estimate")
    ax, colour = styled_axes(ax), next(iter(policy_colours([curve.attrs["policy"]]).values()))
    x, best = curve["spend"] if curve.attrs["by_spend"] else 100 * curve["treated"], curve["best"]
    ax.plot(x, curve["gain"], color=colour, linewidth=2.2, label="Best rows first")
    band = curve["gain_low"], curve["gain_high"]
    ax.fill_between(x, *band, color=colour, alpha=0.18, linewidth=0, label="95% interval")
    ax.plot(x, curve["at_random"], "--", color="grey", label="Rows at random")
    ax.plot(x[best], curve["gain"][best], "o", color="black", label="Best point")
    ax.axhline(0, color="black", linewidth=0.6)
    ax.set_xlabel("Spend on all the log's rows" if curve.attrs["by_spend"] else "Rows treated (%)")
    ax.set_ylabel(f"{'Saving' if evaluation.minimise else 'Gain'} per row over the control")
    ax.locator_params("x", nbins=5)
    return _legend(ax)


def plot_gaps(
    evaluation: Evaluation, measure: str = "snips", reference: str = "logged", ax: "Axes | None" = None
) -> "Axes":
    """Boxes of each policy's gap to the reference over the resamples, in one of the summary's measures."""
    choice("measure", measure, MEASURES)
    choice("reference", reference, evaluation.summary.index)
    if evaluation.resamples.empty:
        raise InputError("this evaluation has no resamples to plot; set n_bootstrap above 0")
    ax, draws = styled_axes(ax), evaluation.resamples[measure]
    colours = _best_first(evaluation, _shown(evaluation))
    colours.pop(reference, None)
    for place, (name, colour) in enumerate(colours.items()):
        gaps = (draws.loc[name] - draws.loc[reference]).dropna()
        _mark_missing(ax, place, gaps.mean())
        # Drawn by hand: boxplot's argument for lying boxes differs between matplotlib's releases.
        if len(gaps):
            low, lower, median, upper, high = gaps.quantile([0.025, 0.25, 0.5, 0.75, 0.975])
            ax.plot([low, high], [place] * 2, color=colour, marker="|")
            ax.barh(place, upper - lower, 0.55, lower, color=colour, zorder=2)
            ax.plot([median] * 2, [place - 0.26, place + 0.26], color="white")
    ax.axvline(0, color="black", linewidth=0.6)
    ax.use_sticky_edges = False
    ax.locator_params("x", nbins=4)
    ax.set_xlabel(f"Gap to {plot_text(reference)} in {_TITLES[measure]}\n(box 50%, whiskers 95%)")
    return _name_rows(ax, list(colours))


def plot_weights(evaluation: Evaluation, policy: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """A histogram of one policy's importance weights; by default the first's."""
    policy = next(iter(evaluation.weights), "") if policy is None else policy
    choice("policy", policy, evaluation.weights)
    ax, weights = styled_axes(ax), evaluation.weights[policy]
    shares = np.full(len(weights), 1 / len(weights))
    ax.hist(weights, _WEIGHT_BINS, weights=shares, log=True, color=_shown(evaluation)[policy])
    ax.set(xlabel=f"Importance weight of {plot_text(policy)}", ylabel="Share of rows")
    return ax


def plot_importances(evaluation: Evaluation, ax: "Axes | None" = None) -> "Axes":
    """The context columns that the BFTS learners rely on most."""
    if evaluation.importances.empty:
        raise InputError("importances need a BFTS learner and a log with contexts")
    ax, colours, shares = styled_axes(ax), _shown(evaluation), evaluation.importances
    shares = shares.loc[shares.mean(axis=1).nlargest(_MOST_COLUMNS).index]
    height = 0.8 / shares.shape[1]
    for index, name in enumerate(shares):
        places = np.arange(len(shares)) - 0.4 + height * (index + 0.5)
        ax.barh(places, shares[name], height, color=colours[name], label=plot_text(name, _LINE))
    ax.set_xlabel("Importance (share), mean over arms")
    return _legend(_name_rows(ax, list(shares.index)))


def _ranked(evaluation: Evaluation) -> list[str]:
    return list(evaluation.summary["dr"].sort_values(ascending=evaluation.minimise, kind="stable").index)


def _shown(evaluation: Evaluation, emphasise: str | None = None) -> dict[str, str]:
    """The policies to draw, with their colours."""
    names = [name for name in evaluation.summary.index if not name.startswith("always:")]
    names += [name for name in _ranked(evaluation) if name.startswith("always:")][: len(_ONE_ARM_LINES)]
    if emphasise is not None and choice("emphasise", emphasise, evaluation.summary.index) not in names:
        names[-1] = emphasise
    return policy_colours(names)


def _best_first(evaluation: Evaluation, colours: dict[str, str]) -> dict[str, str]:
    return {name: colours[name] for name in _ranked(evaluation) if name in colours}


def _mark_missing(ax: "Axes", place: int, value: float) -> None:
    if np.isnan(value):
        ax.text(0.02, place, "no estimate", color="grey", va="center", transform=ax.get_yaxis_transform())


def _name_rows(ax: "Axes", names: list[str]) -> "Axes":
    ax.set_yticks(range(len(names)), [plot_text(name, _LINE) for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)
    return ax


def _legend(ax: "Axes") -> "Axes":
    """Above the axes, where it hides nothing and takes none of a narrow figure's width."""
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, columnspacing=1)
    return ax
