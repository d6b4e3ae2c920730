"""How far a log can speak for a policy."""

import re
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from mabwiser_bart.bart.data.binning import MAX_BINS
from mabwiser_bart.ope.design.dependence import effective_size
from mabwiser_bart.ope.design.propensities import ESTIMATED, ESTIMATED_WARNING
from mabwiser_bart.ope.estimating.reasons import sorted_by
from mabwiser_bart.ope.estimating.scores import Scores
from mabwiser_bart.ope.log import Log
from mabwiser_bart.phrases import joined

MIN_EFFECTIVE_ROWS = 100
MIN_CLUSTERS = 20
_WEIGHT_QUANTILES = {"weight_50": 0.5, "weight_95": 0.95, "weight_99": 0.99, "weight_max": 1.0}
_NAMES_SHOWN = 6
_MOST_REASONS = 5  # of more, those that differ only in their figures are told once


def overlap_figures(replays: Sequence[Scores]) -> dict[str, float]:
    """Means over a policy's replays."""
    figures = []
    for scores in replays:
        weights = scores.weights
        in_users = effective_size(np.bincount(scores.log.cluster_indices, weights))
        quantiles = np.quantile(weights, list(_WEIGHT_QUANTILES.values()))
        figures.append([scores.match_rate, in_users, weights.mean(), *quantiles, effective_size(weights)])
    names = ["match_rate", "effective_size", "weight_mean", *_WEIGHT_QUANTILES, "effective_rows"]
    return dict(zip(names, np.mean(figures, axis=0), strict=True))


def cautions_about(log: Log, overlap: pd.DataFrame, reasons: Mapping[str, str]) -> list[str]:
    """Why estimates are missing, and what else the reader should know, from the `overlap_figures`."""
    by_reason: dict[str, list[str]] = {}
    are_many = len(set(reasons.values())) > _MOST_REASONS
    for name, reason in reasons.items():
        kind = re.sub(r"\d[\d.]*", "", reason.replace(name, "")) if are_many else reason
        by_reason.setdefault(kind, []).append(name)
    found = []
    for names in by_reason.values():
        which = "for the first, " * (len({reasons[name] for name in names}) > 1)
        found.append(f"no estimate for {joined(names, _NAMES_SHOWN)}: {which}{reasons[names[0]]}")
    size = overlap["effective_rows"]
    if thin := [f"{name} ({rows:.0f})" for name, rows in size.items() if round(rows) < MIN_EFFECTIVE_ROWS]:
        found.append(
            f"overlap is too thin to trust for {joined(thin, _NAMES_SHOWN)}: "
            f"the effective sample size is under {MIN_EFFECTIVE_ROWS} rows"
        )
    if log.n_clusters < min(MIN_CLUSTERS, len(log)):
        found.append(f"intervals from only {log.n_clusters} clusters are rough")
    if log.table_rows is None and (role := sorted_by(log)):
        found.append(
            f"the rows seem sorted by {role}; that is harmless if the file was sorted afterwards, but if the "
            "arms took turns over time, each turn must count as one user"
            if role == "action"
            else f"the rows seem sorted by {role}, so the curves along the log mean nothing"
        )
    if log.propensity_source == ESTIMATED:
        found.append(ESTIMATED_WARNING)
    return [*found, *log.cautions, *filter(None, map(_about_categories, dict(log.contexts.items()).items()))]


def _about_categories(column: tuple[Hashable, pd.Series]) -> str | None:
    name, values = column
    if pd.api.types.is_numeric_dtype(values):
        return None
    cells = values.dropna().astype(str).drop_duplicates()
    parts = cells.str.split(r"\s*[|;,]\s*")
    if 2 * parts.explode().nunique() < len(cells):
        return (
            f"column {name!r} seems to hold several values in a cell, such as "
            f"{cells[parts.str.len() > 1].iloc[0][:40]!r}. Each of its {len(cells):,} combinations counts as "
            "one category, so a gain from personalising by it may be missed; give each value a 0/1 column"
        )
    if len(cells) > MAX_BINS:
        return f"column {name!r} has {len(cells):,} categories, and a forest tells only {MAX_BINS} apart; group them"
    return None
