"""From a log and some policies to an `Evaluation`."""

import warnings
from collections.abc import Mapping, Sequence
from enum import IntEnum
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from mabwiser_bart.baselines import make_policy
from mabwiser_bart.checks import choice, whole_number
from mabwiser_bart.extras import require
from mabwiser_bart.ope.bootstrap import resampled_rows
from mabwiser_bart.ope.estimate import by_resampled_logs, by_resampled_scores
from mabwiser_bart.ope.log import Log, as_log, take_rows
from mabwiser_bart.ope.replays import frozen_probabilities
from mabwiser_bart.ope.results import Evaluation
from mabwiser_bart.ope.reward_model import cross_fitted_rewards
from mabwiser_bart.ope.runs import Run, run_all
from mabwiser_bart.ope.scores import Scores, is_reference, score_probabilities, score_references

DEFAULT_RESAMPLES = {"scores": 1000, "log": 30}
MAX_RESAMPLES = 20_000


class _Use(IntEnum):
    """Each use of chance has a seed of its own, so that adding a policy changes no other's result."""

    POLICY, DRAWS, FOLDS, RESAMPLES = range(4)


class _Sample(NamedTuple):
    """The log, or one resample of it."""

    rows: np.ndarray
    log: Log
    predicted: np.ndarray  # (row, arm), by the reward model


def evaluate(
    log: Log | Mapping[str, Any],
    policies: Sequence[str] | Mapping[str, Any] = (),
    *,
    frozen: Mapping[str, Any] | None = None,
    n_replays: int = 1,
    n_bootstrap: int | None = None,
    resample: Literal["scores", "log"] = "scores",
    reward_model: Any = None,
    seed: int = 0,
    n_jobs: int | None = None,
    store: str | Path | None = None,
    progress: bool = False,
) -> Evaluation:
    """Estimate what policies would have earned on a log, beside the logged policy and each single arm.

    Parameters
    ----------
    log : Log or dict
        The log, or OBP's ``bandit_feedback``.
    policies : list of str, or dict
        Learners to replay: names such as ``"bfts"`` and ``"linucb"``, or a dict from your own label to such
        a name, to a ``MAB``, or to a function from a seed to a ``MAB``. Yours are copied, never changed.
    frozen : dict, optional
        From a label to a fitted policy, which learns nothing here. It must not have seen these rows.
    n_replays : int
        Replays of each learner, with different seeds. The estimate is that of their mixture.
    n_bootstrap : int, optional
        Resamples behind the intervals: by default 1,000 of the scores, or 30 of the log. 0 gives none.
    resample : {"scores", "log"}
        ``"scores"`` replays the log as it is, then resamples its users. ``"log"`` is the paper's way: a
        replay on each resample. There a user drawn twice is scored on rows already learned, which flatters.
    reward_model : scikit-learn regressor, optional
        DR's model, fitted for each arm on each half of the users. By default a ridge regression.
    seed : int
        The same seed gives the same result, for any ``n_jobs``.
    n_jobs : int, optional
        Replays to run at once, through joblib.
    store : path, optional
        A folder that keeps each replay as it ends, so that an interrupted evaluation resumes.
    progress : bool
        Show a progress bar on standard error.

    Returns
    -------
    Evaluation
    """
    log, frozen = as_log(log), frozen or {}
    n_bootstrap = _checked_counts(resample, n_replays, n_bootstrap, seed)
    learners = _checked_learners(policies, frozen, log, n_replays)
    require("obp.ope", "ope")  # now, and not after the replays

    if resample == "scores":
        samples = [_sample(log, np.arange(len(log)), reward_model, _seed(seed, _Use.FOLDS))]
    else:
        drawn = [
            resampled_rows(log.cluster_indices, _seed(seed, _Use.RESAMPLES, i)) for i in range(n_bootstrap)
        ]
        samples = [
            _sample(log, rows, reward_model, _seed(seed, _Use.FOLDS, i)) for i, rows in enumerate(drawn)
        ]
    scores: dict[str, list[Scores]] = {name: [] for name in learners} | _fixed_scores(log, samples, frozen)

    # Round after round, so that an interrupted study has stored some replays of every learner.
    plan = [(name, sample, i) for i, sample in enumerate(samples * n_replays) for name in learners]
    runs = [_run(sample.log, learners[name], seed, i) for name, sample, i in plan]
    probabilities: dict[str, np.ndarray] = {}
    shares: dict[str, np.ndarray] = {}
    replays = run_all(runs, n_jobs, None if store is None else Path(store), progress)
    for (name, sample, _), replay in zip(plan, replays, strict=True):
        scores[name].append(
            score_probabilities(sample.log, sample.predicted, replay.probabilities, replay.match_rate)
        )
        if resample == "scores":
            probabilities[name] = probabilities.get(name, 0) + replay.probabilities / n_replays
        if len(replay.importances) == log.contexts.shape[1] > 0:
            shares[name] = shares.get(name, 0) + replay.importances / (len(samples) * n_replays)

    if resample == "scores":
        estimates = by_resampled_scores(log, scores, n_bootstrap, _seed(seed, _Use.RESAMPLES))
    else:
        estimates = by_resampled_logs(log, scores)
    evaluation = Evaluation(log, scores, list(estimates), probabilities, shares)
    for doubt in evaluation.warnings:
        warnings.warn(doubt, stacklevel=2)
    return evaluation


def _seed(seed: int, use: _Use, index: int = 0) -> int:
    return int(np.random.SeedSequence([seed, use, index]).generate_state(1)[0] >> 1)


def _sample(log: Log, rows: np.ndarray, reward_model: Any, seed: int) -> _Sample:
    taken = take_rows(log, rows)
    return _Sample(rows, taken, cross_fitted_rewards(taken, reward_model, seed))


def _run(log: Log, policy: Any, seed: int, index: int) -> Run:
    policy_seed = _seed(seed, _Use.POLICY, index)
    return Run(
        log, policy(policy_seed) if callable(policy) else policy, policy_seed, _seed(seed, _Use.DRAWS, index)
    )


def _fixed_scores(log: Log, samples: list[_Sample], frozen: Mapping[str, Any]) -> dict[str, list[Scores]]:
    """Scores of the policies that need no replay."""
    scores: dict[str, list[Scores]] = {}
    for name, policy in frozen.items():
        table = frozen_probabilities(log, policy)
        scores[name] = [score_probabilities(each.log, each.predicted, table[each.rows]) for each in samples]
    for each in samples:
        for name, reference in score_references(each.log, each.predicted).items():
            scores.setdefault(name, []).append(reference)
    return scores


def _checked_counts(resample: str, n_replays: int, n_bootstrap: int | None, seed: int) -> int:
    """The number of resamples."""
    choice("resample", resample, DEFAULT_RESAMPLES)
    whole_number("seed", seed, 0)
    if whole_number("n_replays", n_replays, 1) > 1 and resample == "log":
        raise ValueError("resampling the log replays each resample once: set the resamples, not the replays")
    if n_bootstrap is None:
        return DEFAULT_RESAMPLES[resample]
    return whole_number("n_bootstrap", n_bootstrap, int(resample == "log"), MAX_RESAMPLES)


def _checked_learners(policies: Any, frozen: Mapping[str, Any], log: Log, n_replays: int) -> dict[str, Any]:
    if isinstance(policies, str):
        policies = [policies]
    if isinstance(policies, Sequence) and all(isinstance(name, str) for name in policies):
        policies = {name: name for name in policies}
    if not isinstance(policies, Mapping) or not isinstance(frozen, Mapping):
        raise TypeError("give your own policies in a dict, by label: {'mine': mab}")
    labels = [*policies, *frozen]
    for label in labels:
        if not isinstance(label, str) or is_reference(label) or labels.count(label) > 1:
            raise ValueError(
                f"labels must be distinct texts other than 'logged' and 'always:...', not {label!r}"
            )
    for label, policy in policies.items():
        if isinstance(policy, str):
            make_policy(policy, log.arms)  # a wrong name or a missing extra fails now
        elif n_replays > 1 and not callable(policy):
            warnings.warn(
                f"all replays of {label!r} share its seed; pass a function of the seed", stacklevel=3
            )
    return dict(policies)
