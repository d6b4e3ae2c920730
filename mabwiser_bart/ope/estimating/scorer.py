"""Scoring policies under one reading of a log's design."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from mabwiser_bart.ope.design.readings import LogReading
from mabwiser_bart.ope.estimating.intervals import (
    Estimate,
    by_resampled_logs,
    by_resampled_scores,
    resampled_rows,
)
from mabwiser_bart.ope.estimating.pairs import Standings, score_ranking, standings_of
from mabwiser_bart.ope.estimating.reasons import fault_of, missing_estimates
from mabwiser_bart.ope.estimating.replays import Replay
from mabwiser_bart.ope.estimating.scores import (
    Scores,
    cross_fitted_rewards,
    mixture,
    reference_names,
    score_probabilities,
    score_reference,
)
from mabwiser_bart.ope.log import Log, take_rows

RANKING = "the best arm on offer"  # a rival among the single arms, which has no row in the tables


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
        if log.held_out is not None and log.control is not None:
            self._scores[names[1 + log.control]] = [
                _score_holdout(each, log.control) for each in self.samples
            ]
        for index, name in enumerate(names):
            altered = [replace(each, is_altered=True) for each in self._scores.get(name, ())]
            scores[name] = altered or [
                score_reference(each.log, each.predicted, index) for each in self.samples
            ]
        if log.control is not None:
            known = {**known, names[1 + log.control]: reading.against_holdout}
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
    return Scores(log, predicted, chance, predicted[:, control], chance.mean(), beyond)
