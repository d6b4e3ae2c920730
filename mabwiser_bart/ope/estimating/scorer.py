"""Scoring policies under one reading of a log's design.

Arms are compared only where both had a chance, as when one was retired or some people were unavailable.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from ..design.readings import NEARLY_NONE, LogReading, contested
from ..log import Log, offered, part_of, take_rows
from .intervals import (
    LEVEL,
    Estimate,
    Gain,
    Margins,
    by_resampled_logs,
    by_resampled_scores,
    gain_between,
    gaps_allowed,
    least,
    resampled_rows,
)
from .reasons import against_part, fault_of, is_negligible, missing_estimates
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

RANKING = "the best arm on offer"  # a rival among the single arms, which has no row in the tables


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
