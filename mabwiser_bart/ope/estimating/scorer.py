"""Scoring policies under one reading of a log's design."""

from collections.abc import Iterable
from dataclasses import replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from mabwiser_bart.ope.design.forced_holdout import as_lottery
from mabwiser_bart.ope.design.readings import LogReading
from mabwiser_bart.ope.estimating.bootstrap import resampled_rows
from mabwiser_bart.ope.estimating.estimate import Estimate, by_resampled_logs, by_resampled_scores
from mabwiser_bart.ope.estimating.reasons import missing_estimates
from mabwiser_bart.ope.estimating.replays import Replay
from mabwiser_bart.ope.estimating.reward_model import cross_fitted_rewards
from mabwiser_bart.ope.estimating.scores import (
    Scores,
    mixture,
    reference_names,
    score_probabilities,
    score_reference,
)
from mabwiser_bart.ope.estimating.support import unsupported_arms
from mabwiser_bart.ope.log import Log, take_rows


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
    unsupported: np.ndarray  # (row, arm)

    def score(self, probabilities: np.ndarray, match_rate: float | None = None) -> Scores:
        return score_probabilities(self.log, self.predicted, probabilities, match_rate, self.unsupported)


class Estimated(NamedTuple):
    reading: LogReading
    scores: dict[str, list[Scores]]  # of each replay or resample
    basis: dict[str, Scores]  # on which the intervals rest
    estimates: list[Estimate]
    reasons: dict[str, str]


class Scorer:
    def __init__(
        self, reading: LogReading, resample: str, n_resamples: int, reward_model: Any, seed: int
    ) -> None:
        self._reading, self._resample, self._n_resamples, self._seed = reading, resample, n_resamples, seed
        self._scores: dict[str, list[Scores]] = {}
        self._altered: dict[int, list[Scores]] = {}
        log, drawn = reading.log, [np.arange(len(reading.log))]
        if resample == "log":
            seeds = (seed_of(seed, Use.RESAMPLES, i) for i in range(n_resamples))
            drawn = [resampled_rows(log.cluster_indices, each) for each in seeds]
        self.samples, unsupported = list[Sample](), unsupported_arms(log)
        for i, rows in enumerate(drawn):
            taken = take_rows(log, rows)
            predicted = cross_fitted_rewards(taken, reward_model, seed_of(seed, Use.FOLDS, i))
            self.samples.append(Sample(rows, taken, predicted, unsupported[rows]))

    def add_replay(self, name: str, sample: int, replay: Replay) -> None:
        scores = self.samples[sample].score(replay.probabilities, replay.match_rate)
        self._scores.setdefault(name, []).append(replace(scores, refit_variance=replay.refit_variance))

    def add_table(self, name: str, probabilities: np.ndarray) -> None:
        """Of shape (row of the log, arm)."""
        self._scores[name] = [each.score(probabilities[each.rows]) for each in self.samples]

    def alter_arm(self, arm: int, probabilities: np.ndarray) -> None:
        """A single arm's policy, where some rows cannot have that arm."""
        self._altered[arm] = [each.score(probabilities[each.rows]) for each in self.samples]

    def hold_out(self, arm: int, is_held: np.ndarray) -> None:
        """The arm's estimate then rests on the rows that a lottery kept on it."""
        self._altered[arm] = []
        for rows, log, predicted, _ in self.samples:
            held = is_held[rows]
            self._altered[arm].append(
                Scores(as_lottery(log, held), predicted, held * 1.0, predicted[:, arm], held.mean())
            )

    def estimated(self, replayed: Iterable[str], has_learned: Iterable[str]) -> Estimated:
        """With the logged policy and each single arm."""
        log, scores = self._reading.log, dict(self._scores)
        for each in self.samples:
            beyond = [0.0, *each.unsupported.mean(axis=0)]
            for index, name in enumerate(reference_names(log)):
                scores.setdefault(name, []).append(
                    score_reference(each.log, each.predicted, index, beyond[index])
                )
        for arm, altered in self._altered.items():
            scores[reference_names(log)[1 + arm]] = [replace(each, is_altered=True) for each in altered]
        if self._resample == "scores":
            basis = {name: mixture(each) for name, each in scores.items()}
            estimates = by_resampled_scores(
                log, scores, self._n_resamples, seed_of(self._seed, Use.RESAMPLES)
            )
        else:
            basis, estimates = (
                {name: each[0] for name, each in scores.items()},
                by_resampled_logs(log, scores),
            )
        reasons = missing_estimates(self._reading, basis, replayed, has_learned)
        return Estimated(self._reading, scores, basis, list(estimates), reasons)
