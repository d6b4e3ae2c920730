"""Plots of a fitted bandit. Each draws on ``ax``, or on a new figure, and returns the axes."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from . import checks
from .bandit.explaining.diagnostics import traces
from .bandit.explaining.importances import partial_dependence
from .display.palette import distinct_colours, plot_text, styled_axes
from .mab import MAB, bandit_of

__all__ = ["plot_importances", "plot_reward", "plot_traces"]

_MOST_POINTS = 5  # a column with more values is drawn as a line
_MOST_ARMS, _BUSIEST = 20, 8  # of more arms, only the busiest are drawn


def _legend(ax: Axes, handles: list[Any], names: Any, title: str) -> None:
    ax.legend(handles, [plot_text(name) for name in names], title=title)


def _shown_arms(mab: MAB) -> tuple[np.ndarray, str]:
    """Their positions, and the legend's title."""
    rows = bandit_of(mab, "plots").learner.status["seen"]
    if len(rows) <= _MOST_ARMS:
        return np.arange(len(rows)), "arm"
    return np.argsort(-rows, kind="stable")[:_BUSIEST], f"the {_BUSIEST} arms with most rows"


def plot_reward(mab: MAB, feature: Hashable, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Each arm's expected reward against one feature, averaged over stored rows, with its credible band.

    ``feature`` is a column's name, or its position if columns have no names. Categories are drawn as points,
    and so are numbers with few values, such as 0 and 1.
    """
    tail = (1 - checks.number("level", level, 0, 1)) / 2
    learner = bandit_of(mab, "plot_reward").learner
    points, draws = partial_dependence(learner, feature)
    if isinstance(points, np.ndarray) and learner.schema is not None:
        column = learner.history.rows.contexts[:, learner.schema.labels.index(feature)]
        if len(values := np.unique(column[~np.isnan(column)])) <= _MOST_POINTS:
            is_seen = np.isin(points, values)
            points, draws = [f"{point:.10g}" for point in points[is_seen]], draws[:, is_seen]
    shown, title = _shown_arms(mab)
    draws = draws[:, :, shown]
    means, (lower, upper) = draws.mean(axis=0), np.quantile(draws, [tail, 1 - tail], axis=0)
    ax, handles, n_arms = styled_axes(ax), [], draws.shape[2]
    for arm, colour in enumerate(distinct_colours(n_arms)):
        if isinstance(points, np.ndarray):
            handles += ax.plot(points, means[:, arm], color=colour)
            ax.fill_between(points, lower[:, arm], upper[:, arm], color=colour, alpha=0.2, linewidth=0)
        else:
            places = np.arange(len(points)) + 0.5 * ((arm + 0.5) / n_arms - 0.5)
            handles += ax.plot(places, means[:, arm], "o", color=colour)
            ax.vlines(places, lower[:, arm], upper[:, arm], color=colour)
            ax.set_xticks(range(len(points)), [plot_text(point) for point in points], rotation=30, ha="right")
            ax.set_xlim(-0.5, len(points) - 0.5)
    ax.set(xlabel=plot_text(feature), ylabel=f"expected reward ({100 * level:g}% band)")
    _legend(ax, handles, [learner.arm_list.arms[arm] for arm in shown], title)
    return ax


def plot_importances(mab: MAB, top: int = 15, ax: Axes | None = None) -> Axes:
    """The ``top`` features by `MAB.feature_importances`, with one bar per arm."""
    top, shares = checks.whole_number("top", top, 1), mab.feature_importances()
    shown, title = _shown_arms(mab)
    shares = shares.iloc[:, shown]
    shares = shares.iloc[np.argsort(-shares.to_numpy().sum(axis=1), kind="stable")[:top]]
    ax, (n_features, n_arms) = styled_axes(ax), shares.shape
    places = np.arange(n_features) - 0.4
    bars = [
        ax.barh(places + 0.8 * arm / n_arms, shares.iloc[:, arm], 0.8 / n_arms, align="edge", color=colour)
        for arm, colour in enumerate(distinct_colours(n_arms))
    ]
    ax.set_yticks(range(n_features), [plot_text(name) for name in shares.index])
    ax.set(xlabel="importance (share)", ylabel="feature", ylim=(n_features - 0.5, -0.5))
    _legend(ax, bars, shares.columns, title)
    return ax


def plot_traces(mab: MAB, arm: Hashable, context: Any = None, ax: Axes | None = None) -> Axes:
    """Each chain's draws of an arm's noise, or of its expected reward at one ``context`` row."""
    bandit = bandit_of(mab, "plot_traces")
    request = None if context is None else bandit.request(context)[0]
    chains = traces(request.learner if request else bandit.learner, arm, request and request.contexts)
    ax, colours = styled_axes(ax), distinct_colours(len(chains))
    lines = [
        ax.plot(chain, color=colour, linewidth=0.7)[0] for chain, colour in zip(chains, colours, strict=True)
    ]
    quantity = "noise (standard deviation)" if context is None else "expected reward"
    ax.set(xlabel="draw", ylabel=f"{quantity} of {plot_text(arm)}")
    _legend(ax, lines, range(1, len(chains) + 1), "chain")
    return ax
