"""Scoring policies under one reading of a log's design, and why some have no estimate.

Arms are compared only where both had a chance, as when one was retired or some people were unavailable.
"""

import copy
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..bart.data.binning import MAX_BINS
from ..display.phrases import joined
from ..logs.assignment import ESTIMATED, GIVEN, MIN_EFFECTIVE_USERS, effective_size, is_grouped
from .designs import NEARLY_NONE, LogReading, contested, undeclared_causes
from .intervals import (
    LEVEL,
    Estimate,
    Gain,
    Margins,
    by_resampled_logs,
    by_resampled_scores,
    effective_users,
    gain_between,
    gaps_allowed,
    least,
    resampled_rows,
    weight_inflation,
)
from .log import Log, assignment_of, offered, part_of, take_rows
from .propensities import ESTIMATED_WARNING
from .replays import Replay
from .scores import (
    Scores,
    cross_fitted_rewards,
    mixture,
    reference_names,
    rewards_of_all_arms,
    score_arms,
    score_probabilities,
    score_reference,
)

_MIN_AMOUNTS = 10
_ROWS_TO_TELL_ORDER = 10
_ROUNDING = 0.05  # of propensities, as when 1/8 is logged as 0.12
_WEIGHT_Z = 4
_NEGLIGIBLE = 0.05  # unsupported decisions, over the root of the rows: a small part of a standard error
MIN_EFFECTIVE_ROWS = 100
MIN_CLUSTERS = 20
_WEIGHT_QUANTILES = {"weight_50": 0.5, "weight_95": 0.95, "weight_99": 0.99, "weight_max": 1.0}
_NAMES_SHOWN = 6
_MOST_REASONS = 5  # of more, those that differ only in their figures are told once
RANKING = "the best arm on offer"  # a rival among the single arms, which has no row in the tables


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
    advice = "name the column of the day or week as `period`" if log.period is None else "name a finer period"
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
        advice = "say in `allowed` which arms were on offer, or log with a floor on every arm's chance"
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


class Standings(NamedTuple):
    """The single arms that can be compared, by their policies' labels."""

    order: Sequence[str]  # the best first
    partial: Sequence[str] = ()  # those that had no chance on some rows
    unexplained: Sequence[str] = ()  # those of them that were on offer there, for all that the log says


def standings_of(scores: Mapping[str, Scores], reasons: Mapping[str, str], sign: int) -> Standings | None:
    """None if every arm with an estimate had a chance everywhere, and no other can be compared."""
    log, predicted = scores["logged"].log, scores["logged"].predicted
    assert log.had_chance is not None
    names, is_open, partial = reference_names(log)[1:], contested(log), []
    unexplained = [not is_negligible(share, log) for share in (offered(log) & ~log.had_chance).mean(axis=0)]
    for arm, name in enumerate(names):
        has_holdout = log.held_out is not None and arm == log.control
        fades = unexplained[arm] and (log.propensities[log.arm_indices == arm] < NEARLY_NONE).any()
        if is_negligible(1 - log.had_chance[:, arm].mean(), log) or has_holdout or fades:
            continue  # a bandit's chances fade, so that no rows stand apart as those where it had one
        rows = np.flatnonzero(is_open[:, arm])
        is_thin = not len(rows) or against_part(score_arms(part_of(log, rows), predicted[rows], arm))
        if name not in reasons or not is_thin:
            partial.append(name)
    if not partial:
        return None
    judged = [arm for arm, name in enumerate(names) if name in partial or name not in reasons]
    gaps, order = sign * _pairwise_gaps(scores, is_open), []
    while judged:  # next comes the arm whose worst gap to the rest is the best
        worst = np.nan_to_num(np.fmin.reduce(gaps[np.ix_(judged, judged)], axis=1), nan=-np.inf)
        order.append(names[judged.pop(int(worst.argmax()))])
    return Standings(order, partial, [name for name in partial if unexplained[names.index(name)]])


def _pairwise_gaps(scores: Mapping[str, Scores], is_open: np.ndarray) -> np.ndarray:
    """Of shape (arm, rival): by DR on the rows where both had a chance, and missing if there are none."""
    log, is_open = scores["logged"].log, is_open * 1.0
    sums = (rewards_of_all_arms(log, scores["logged"].predicted) * is_open).T @ is_open
    with gaps_allowed():
        gaps = (sums - sums.T) / (is_open.T @ is_open)
        if log.held_out is not None:
            values = np.array([scores[name].estimates()[1] for name in reference_names(log)[1:]])
            gaps[:, log.control] = (values - values[log.control]) / offered(log).mean(axis=0)
            gaps[log.control] = -gaps[:, log.control]
    np.fill_diagonal(gaps, np.nan)
    return gaps


def score_ranking(log: Log, predicted: np.ndarray, order: Sequence[str]) -> Scores:
    """Of giving each row the first of these arms that had a chance on it, which is not yet personalising."""
    assert log.had_chance is not None
    arms = np.array([reference_names(log).index(name) - 1 for name in order])
    is_open = log.had_chance[:, arms]
    played = np.where(is_open.any(axis=1), arms[is_open.argmax(axis=1)], log.arm_indices)
    return score_arms(log, predicted, played)


def gain_on(
    log: Log,
    predicted: np.ndarray,
    rows: np.ndarray,
    played: np.ndarray | int,
    rivals: Sequence[int],
    level: float = LEVEL,
    refit_variance: float = 0.0,
) -> Gain:
    """On some rows, of one arm or an arm for each, over the best of the rivals, as in `Evaluation.gaps`."""
    if not len(rows):
        return Gain()
    part, predicted = part_of(log, rows), predicted[rows]
    own = score_arms(part, predicted, played, refit_variance=refit_variance)
    others, margins = [score_arms(part, predicted, arm) for arm in rivals], Margins(part)
    if against_part(own) or (len(others) == 1 and against_part(others[0])):
        return Gain()
    return least([gain_between(own, other, margins, level, len(others)) for other in others])


class Use(IntEnum):
    """Each use of chance has a seed of its own, so that adding a policy changes no other's result."""

    POLICY, DRAWS, FOLDS, RESAMPLES = range(4)


def seed_of(seed: int, use: Use, index: int = 0) -> int:
    return int(np.random.SeedSequence([seed, use, index]).generate_state(1)[0] >> 1)


class Sample(NamedTuple):
    """The log, or one resample of it."""

    rows: np.ndarray
    log: Log
    predicted: np.ndarray  # (row, arm), by the reward model

    def score(self, probabilities: np.ndarray, match_rate: float | None = None) -> Scores:
        return score_probabilities(self.log, self.predicted, probabilities, match_rate)


class Estimated(NamedTuple):
    reading: LogReading
    scores: dict[str, list[Scores]]  # of each replay or resample
    basis: dict[str, Scores]  # on which the intervals rest; with `RANKING`, if some arms were not on offer
    estimates: dict[str, Estimate]  # as `basis`
    reasons: dict[str, str]
    fault: str | None
    standings: Standings | None
    minimise: bool


class Scorer:
    def __init__(
        self, reading: LogReading, resample: str, n_resamples: int, reward_model: Any, seed: int
    ) -> None:
        self._reading, self._resample, self._n_resamples, self._seed = reading, resample, n_resamples, seed
        self._scores: dict[str, list[Scores]] = {}
        log, drawn = reading.log, [np.arange(len(reading.log))]
        if resample == "log":
            seeds = (seed_of(seed, Use.RESAMPLES, i) for i in range(n_resamples))
            drawn = [resampled_rows(log.cluster_indices, each) for each in seeds]
        self.samples = list[Sample]()
        for i, rows in enumerate(drawn):
            taken = take_rows(log, rows)
            predicted = cross_fitted_rewards(taken, reward_model, seed_of(seed, Use.FOLDS, i))
            self.samples.append(Sample(rows, taken, predicted))

    def add_replay(self, name: str, sample: int, replay: Replay) -> None:
        scores = self.samples[sample].score(replay.probabilities, replay.match_rate)
        self._scores.setdefault(name, []).append(replace(scores, refit_variance=replay.refit_variance))

    def add_table(self, name: str, probabilities: np.ndarray) -> None:
        """Of shape (row of the log, arm). A single arm has one if some rows cannot have that arm."""
        self._scores[name] = [each.score(probabilities[each.rows]) for each in self.samples]

    def estimated(self, known: Mapping[str, str | None], minimise: bool, has_limits: bool) -> Estimated:
        """With the logged policy and each single arm. Reasons against some policies are `known`."""
        reading, log, names = self._reading, self._reading.log, reference_names(self._reading.log)
        scores = {name: each for name, each in self._scores.items() if name not in names}
        for index, name in enumerate(names):
            scores[name] = [score_reference(each.log, each.predicted, index) for each in self.samples]
            if name in self._scores:
                scores[name] = [replace(each, is_altered=True) for each in self._scores[name]]
        if log.control is not None:
            control = names[1 + log.control]
            known = {**known, control: reading.against_holdout}
            if log.held_out is not None:
                scores[control] = [_score_holdout(each, log.control) for each in self.samples]
        is_resampled, fault, standings = self._resample == "log", fault_of(reading), None
        basis = {name: each[0] if is_resampled else mixture(each) for name, each in scores.items()}
        reasons = missing_estimates(reading, basis, fault, known)
        if not (is_resampled or fault or has_limits or log.positions is not None):
            standings = standings_of(basis, reasons, -1 if minimise else 1)
        if standings and len(standings.partial) > len(standings.unexplained) and log.held_out is None:
            basis[RANKING] = score_ranking(log, self.samples[0].predicted, standings.order)
        if is_resampled:
            estimates = by_resampled_logs(log, scores)
        else:
            estimates = by_resampled_scores(log, basis, self._n_resamples, seed_of(self._seed, Use.RESAMPLES))
        by_name = dict(zip(basis, estimates, strict=True))
        return Estimated(reading, scores, basis, by_name, reasons, fault, standings, minimise)


def _score_holdout(sample: Sample, control: int) -> Scores:
    """Of the rows that the lottery drew among, the held-out ones alone speak for the control."""
    log, predicted = copy.copy(sample.log), sample.predicted
    assert log.held_out is not None and log.lottery is not None and log.had_chance is not None
    chances, is_drawn = log.lottery[:, 0], log.lottery[:, 0] > 0
    log.propensities = np.where(is_drawn, np.where(log.held_out, chances, 1 - chances), log.propensities)
    chance = 1.0 * np.where(is_drawn, log.held_out, log.arm_indices == control)
    beyond = np.mean(~is_drawn & ~log.had_chance[:, control])
    return Scores(log, predicted, chance, predicted[:, control], chance.mean(), beyond, is_altered=True)
