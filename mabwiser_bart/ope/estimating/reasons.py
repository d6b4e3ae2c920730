"""Why a log cannot tell what a policy would earn, and how far it can. Each reason says what to do."""

import re
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from ...bart.data.binning import MAX_BINS
from ...display.phrases import joined
from ..design.dependence import MIN_EFFECTIVE_USERS, effective_size, is_grouped
from ..design.propensities import ESTIMATED, ESTIMATED_WARNING, GIVEN
from ..design.readings import LogReading, undeclared_causes
from ..log import Log, assignment_of
from .intervals import effective_users, weight_inflation
from .scores import Scores

_MIN_AMOUNTS = 10
_ROWS_TO_TELL_ORDER = 10
_ROUNDING = 0.05  # of propensities, as when 1/8 is logged as 0.12
_WEIGHT_Z = 4
_NEGLIGIBLE = 0.05  # unsupported decisions, over the root of the rows: a small part of a standard error
LEARNED = (
    "it has already learned rows of this log, which flatters it; use rows that it has not seen, an unfitted "
    "copy, or fitted:NAME"
)
MIN_EFFECTIVE_ROWS = 100
MIN_CLUSTERS = 20
_WEIGHT_QUANTILES = {"weight_50": 0.5, "weight_95": 0.95, "weight_99": 0.99, "weight_max": 1.0}
_NAMES_SHOWN = 6
_MOST_REASONS = 5  # of more, those that differ only in their figures are told once


def fault_of(reading: LogReading) -> str | None:
    """Why no policy has an estimate, but for the logged one."""
    return _against_rewards(reading.log) or reading.fault or _against_drift(reading.log)


def missing_estimates(
    reading: LogReading, scores: Mapping[str, Scores], fault: str | None, known: Mapping[str, str | None]
) -> dict[str, str]:
    """The first reason against each policy that has one. Some are `known` already."""
    log, found = reading.log, {}
    for name, each in scores.items():
        # A column that chance left uneven tilts the weights of a policy that chooses by it.
        is_tilted = reading.is_uneven and not name.startswith("always:")
        if name == "logged":
            reason = _against_rewards(log) or _against_size(each)
        elif name.startswith("always:") and log.positions is not None:
            reason = "a slate cannot hold one arm in every position; evaluate each position's rows apart"
        else:
            reason = known.get(name) or fault or _against_support(each) or _against_size(each)
            reason = reason or (None if is_tilted else _against_weights(name, each))
        if reason:
            found[name] = reason
    return found


def against_part(scores: Scores) -> str | None:
    """For some rows of a log on which, as a whole, the policy's arms have estimates."""
    return _against_rewards(scores.log) or _against_size(scores) or _against_weights("it", scores)


def _against_rewards(log: Log) -> str | None:
    rewards = log.rewards if log.gross_rewards is None else log.gross_rewards
    values, counts = np.unique(rewards, return_counts=True)
    if len(values) == 1:
        return "all rewards are equal, so the log cannot tell policies apart; check the column, or log more"
    n_others = len(log) - counts.max()
    if n_others < _MIN_AMOUNTS and not set(values) <= {0, 1}:
        return (
            f"only {n_others} rewards differ from {values[counts.argmax()]:g}, too few to tell how large one "
            "can be; log more, or use a reward of 0 or 1"
        )
    return None


def _against_drift(log: Log) -> str | None:
    assignment = assignment_of(log)
    has_full_support = log.propensity_source == ESTIMATED and log.allowed is None
    if assignment.is_sorted_by_arm or not assignment.drifts(has_full_support=has_full_support):
        return None
    advice = "name the column of the day or week as --period" if log.period is None else "name a finer period"
    if log.propensity_source != GIVEN or assignment.is_randomised:
        advice += ", or give each row's own propensity"
    return f"the arms' shares change along the log, and the propensities do not say so; {advice}"


def sorted_by(log: Log) -> str | None:
    """Which of "action" and "reward" orders the rows, wholly or in runs."""
    if assignment_of(log).comes_in_runs or _is_sorted(log.arm_indices):
        return "action"
    return "reward" if _is_sorted(log.rewards) else None


def _is_sorted(values: np.ndarray) -> bool:
    """Whether there is a trend, or a grouping, that chance would hardly give."""
    if np.count_nonzero(values != pd.Series(values).mode()[0]) < _ROWS_TO_TELL_ORDER:
        return False
    steps = np.diff(values)
    return bool(is_grouped(values) or (steps >= 0).all() or (steps <= 0).all())


def against_order(log: Log) -> str | None:
    role = sorted_by(log)
    return role and f"a replay is misled by rows sorted by {role}; put them in time order, or use fitted:NAME"


def is_negligible(share: float, log: Log) -> bool:
    return bool(share <= _NEGLIGIBLE / np.sqrt(len(log)))


def _against_support(scores: Scores) -> str | None:
    if is_negligible(scores.unsupported, scores.log):
        return None
    advice = "the log can speak only for the rows where its arms had a chance"
    if scores.log.allowed is None:
        advice = "say which arms were on offer (allowed), or log with a floor on every arm's chance"
    percent = 100 * scores.unsupported
    return f"on {percent:.3g}% of the rows it plays an arm that was never tried there; {advice}"


def _against_size(scores: Scores) -> str | None:
    size = effective_users(scores)
    if round(size) >= MIN_EFFECTIVE_USERS:
        return None
    units = "rows" if scores.log.n_clusters == len(scores.log) else "users"
    return (
        f"its effective size in {units} is {size:.0f}, and an interval needs {MIN_EFFECTIVE_USERS}; "
        f"log more {units} on the arms that it plays"
    )


def _against_weights(name: str, scores: Scores) -> str | None:
    """With true propensities and full support the weights average 1."""
    log, weights = scores.log, scores.weights
    surplus = np.bincount(log.cluster_indices, weights - 1)
    variance = surplus @ surplus + (weight_inflation(scores) - 1) * (weights @ weights)
    if abs(surplus.sum()) <= max(_ROUNDING * len(log), _WEIGHT_Z * np.sqrt(variance)):
        return None
    return (
        f"importance weights should average 1, but do not for {name} ({weights.mean():.2f}), so the "
        f"propensities do not fit the rows{undeclared_causes(log)}"
    )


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
    about_columns = (_about_categories(name, values) for name, values in log.contexts.items())
    return [*found, *log.cautions, *filter(None, about_columns)]


def _about_categories(name: Hashable, values: pd.Series) -> str | None:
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
        return f"column {name!r} has {len(cells):,} categories, of which trees use {MAX_BINS}; group them"
    return None
