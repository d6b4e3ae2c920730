"""From a log and some policies to an `Evaluation`, with one verdict over all readings of the design."""

import copy
import warnings
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from mabwiser.mab import MAB as StockMAB

from ..bandit.deciding.constraints import Constraints, checked_constraints, limits_choices
from ..baselines import make_policy
from ..baselines.registry import StudyFeatures, names_using_features, warn_of_no_users
from ..checks import choice, flag, whole_number
from ..display.names import PREFIX
from ..display.phrases import listed
from ..errors import InputError, require
from .columns import arm_position
from .designs import LogDesign, design_of
from .effects import Ranking, curve_points, effect_table, effects_of, gain_curve
from .frozen import (
    Trimmer,
    as_read_by,
    frozen_choices,
    is_fitted_policy,
    limits_on,
    net_of_costs,
    stated_probabilities,
)
from .intervals import LEVEL, Gain, covering
from .judging import Gains, Verdict, add_gains_over, personalises, reach_verdict
from .log import Log, as_log, costs_as_rewards, take_rows
from .memory import LEARNED, knowledge_of
from .player import player_of
from .replays import Learned, ReplayPlan, replay_all
from .results import Evaluation
from .scorer import Estimated, Scorer, Use, against_order, seed_of
from .scores import is_reference, reference_names
from .segments import Segments
from .words import Terms, VerdictWords, amount, arm_name

DEFAULT_RESAMPLES = {"scores": 1000, "log": 30}
MAX_RESAMPLES = 20_000
_FLATTERS = (
    "resampling the log scores a user who is drawn twice on rows already learned, which flatters learners; "
    "use it only to reproduce the paper"
)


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
    correct_skew: bool = True,
    minimise: bool = False,
    arm_features: Any = None,
    constraints: Constraints | None = None,
    control: Any = None,
    through_obp: bool = False,
) -> Evaluation:
    """Estimate what policies would have earned on a log, beside the logged policy and each single arm.

    Where the log cannot tell, the estimate is NaN and `Evaluation.reasons` says why.

    Parameters
    ----------
    log : Log or dict
        The log, or OBP's ``bandit_feedback``.
    policies : list of str, or dict
        Learners to replay: names such as ``"bfts"`` and ``"linucb"``, or a dict from your own label to such
        a name, to a ``MAB``, or to a function from a seed to a ``MAB``. Yours are copied, never changed.
        A name or label that starts with ``fitted:`` is not replayed. That policy is fitted on the other
        users' rows, and plays its best arm.
    frozen : dict, optional
        From a label to a fitted policy, which learns nothing here. One that has seen these rows gets no
        estimate. A policy may also be an arm per row, a table of chances with a column per arm, or a
        function from the log's contexts to one of those.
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
    correct_skew : bool
        Thin the matched rows, so that a learner meets contexts and arms as it would live. False is the
        paper's replay, which feeds it in the logger's proportions.
    minimise : bool
        The rewards are costs. Policies learn from minus the cost, or from 1 minus a cost of 0 or 1. The
        estimates stay costs, and the best arm is the cheapest.
    arm_features : DataFrame or dict of dicts, optional
        As for ``MAB``. They go to ``"bfts-tuned"`` and ``"fitted:bfts-tuned"``; other names run without them,
        and your own policies as you built them. Arms that the log lacks are ignored.
    constraints : Constraints, optional
        Costs and limits, as if the log's rows were one call. Figures are then net of costs. A policy that
        only names its arms, as ``always:ARM`` does, loses them at random until it keeps the limits. A learner
        is replayed a row at a time, so it takes costs and nothing more.
    control : arm, optional
        The arm over which gains are measured. It also stands in wherever a policy's arm is not on offer. By
        default it is the arm of the log's unavailable or held-out rows, if it has any.
    through_obp : bool
        Have Open Bandit Pipeline compute SNIPS and DR, as the paper did. The figures are the same.

    Returns
    -------
    Evaluation
    """
    log, frozen = as_log(log), frozen or {}
    n_bootstrap = _checked_counts(resample, n_replays, n_bootstrap, seed)
    learners = _checked_learners(policies, frozen, log, n_replays)
    constraints, control_at = checked_constraints(constraints), _control(control, log)
    replayed = [label for label, policy in learners.items() if not _is_cross_fitted(label, policy)]
    check_constraints(log, replayed, constraints)
    fitted = {label: given for label, given in frozen.items() if is_fitted_policy(given)}
    stated = {name: stated_probabilities(name, frozen[name], log) for name in frozen if name not in fitted}
    flag("correct_skew", correct_skew)
    # A value by arm would multiply the 1 of "1 minus the cost" too.
    may_shift = constraints is None or not isinstance(constraints.reward_value, Mapping)
    as_learned = partial(costs_as_rewards, may_shift=may_shift) if flag("minimise", minimise) else copy.copy
    features = None if arm_features is None else StudyFeatures.of(arm_features, log.arms)
    users = [label for label, policy in learners.items() if _uses_features(policy)]
    if features and not users:
        warn_of_no_users()
    design = design_of(log)
    if flag("through_obp", through_obp):
        require("obp.ope", "ope")  # before any work
        for reading in design.readings:
            reading.log.through_obp = True
    readings = [each._replace(log=net_of_costs(each.log, constraints, minimise)) for each in design.readings]
    scorers = [Scorer(reading, resample, n_bootstrap, reward_model, seed) for reading in readings]
    log, samples = design.readings[0].log, scorers[0].samples
    trimmer, names, trimmed = Trimmer(log, constraints, control_at), reference_names(log)[1:], []
    for arm, name in enumerate(names):
        if (table := trimmer.single_arm(arm)) is not None:
            trimmed.append(name)
            for scorer in scorers:
                scorer.add_table(name, table)
    has_limits = bool(constraints and limits_choices(constraints))
    label = None if control_at is None else names[control_at]
    terms = Terms(label, trimmed, has_limits, trimmer.is_passed_by_log(), resample == "scores")

    # Resample after resample, so that an interrupted study has stored some of every learner. A learner's
    # replays start together, so that a slow one's last does not run on alone when all else has ended.
    plan = [
        (name, sample, at + turn * len(samples))
        for at, sample in enumerate(samples)
        for name in learners
        for turn in range(n_replays if name in replayed else 1)
    ]
    ranker = next((name for name in learners if name not in replayed and personalises(name)), None)
    has_curve = control_at is not None and resample == "scores" and n_bootstrap > 0 and log.positions is None
    has_curve &= not log.contexts.columns.empty
    logs = [as_learned(take_rows(log, each.rows)) for each in samples]  # policies learn the reward alone
    runs, own = [], dict[str, Any]()
    for name, _, i in plan:
        policy_seed, draw_seed = seed_of(seed, Use.POLICY, i), seed_of(seed, Use.DRAWS, i)
        policy, its_features = _made(learners[name], policy_seed), features if name in users else None
        how = name not in replayed, correct_skew, its_features, constraints, has_curve and name == ranker
        runs.append(ReplayPlan(logs[i % len(samples)], policy, policy_seed, draw_seed, *how))
        if name in replayed:
            own.setdefault(name, policy)
    has_learned, cautions = _earlier_learning(as_learned(log), own, fitted)
    learned, ranking = Learned(), None
    replays = replay_all(runs, n_jobs, None if store is None else Path(store), progress)
    for (name, sample, i), replay in zip(plan, replays, strict=True):
        for scorer in scorers:
            scorer.add_replay(name, i % len(samples), replay)
        n_runs = n_replays if name in replayed else 1
        learned.add(name, replay, sample.log, 1 / (len(samples) * n_runs), resample == "scores")
        if len(replay.means):
            ranking = Ranking(name, replay.means, replay.folds)
    for name, given in frozen.items():
        if name in stated:
            table = trimmer.trimmed(stated[name])
            if (moved := np.abs(table - stated[name]).sum() / 2 / len(log)) > 1e-6:
                cautions.append(
                    f"{name} is scored with {100 * moved:.3g}% of its choices changed, to keep to the limits "
                    "and the arms on offer"
                )
        else:
            may_rank = has_curve and ranking is None and name not in has_learned
            table, means = frozen_choices(given, log, seed_of(seed, Use.DRAWS), constraints, may_rank)
            if means is not None:
                ranking = Ranking(name, means[None], np.zeros(len(log), int))
        for scorer in scorers:
            scorer.add_table(name, table)

    known = {name: against_order(log) for name in replayed} | dict.fromkeys(has_learned, LEARNED)
    estimated = [scorer.estimated(known, minimise, has_limits) for scorer in scorers]
    evaluation = concluded(design, estimated, learned, terms, seed)
    if ranking and control_at is not None and not {terms.control, ranking.policy} & evaluation.reasons.keys():
        points = curve_points(log, ranking, constraints, control_at)
        evaluation.gain_curve = gain_curve(points, estimated, constraints, control_at)
        evaluation.gain_curve.attrs["policy"] = ranking.policy
    cautions += [_FLATTERS] * bool(replayed and resample == "log")
    cautions += learned.cautions(evaluation.reasons)
    evaluation.warnings = design.warnings + evaluation.warnings + cautions
    for caution in evaluation.warnings:
        warnings.warn(caution, stacklevel=2)
    return evaluation


def _control(given: Any, log: Log) -> int | None:
    control = log.control if given is None else arm_position("control", given, log.arms)
    if log.control not in (None, control):
        raise InputError(
            f"the control is {given!r}, but the rows that were not available, or were held out, have "
            f"{log.arms[log.control or 0]!r}"
        )
    return control


def check_constraints(log: Log, labels: Sequence[str], constraints: Constraints | None) -> None:
    """Fail before any work, if they conflict with each other or with a learner."""
    if constraints is None:
        return
    limits_on(log, constraints)
    for label in labels:
        if limits_choices(constraints) and not label.startswith(PREFIX):
            raise InputError(
                f"{label} would be replayed a row at a time, which takes costs but no limits; evaluate "
                f"{PREFIX}{label} instead"
            )


def _is_cross_fitted(label: str, policy: Any) -> bool:
    return label.startswith(PREFIX) or (isinstance(policy, str) and policy.startswith(PREFIX))


def _uses_features(policy: Any) -> bool:
    return isinstance(policy, str) and bool(names_using_features([policy.removeprefix(PREFIX)]))


def _made(policy: Any, seed: int) -> Any:
    """A name is left to the run."""
    if isinstance(policy, str):
        return policy.removeprefix(PREFIX)
    return policy(seed) if callable(policy) else policy


def _earlier_learning(
    log: Log, learners: Mapping[str, Any], frozen: Mapping[str, Any]
) -> tuple[list[str], list[str]]:
    """The labels of the policies that have learned this log, and warnings about what cannot be checked."""
    has_learned, cautions = [], []
    for label, given in {**learners, **frozen}.items():
        if isinstance(given, str):
            continue
        policy, read = as_read_by(given, log)
        known = knowledge_of(policy, read)
        if known == "nothing" and label in frozen:
            raise InputError(f"the frozen policy {label!r} must be fitted first, on rows outside this log")
        if known == "this log":
            has_learned.append(label)
        elif known == "unknown" and (label in frozen or isinstance(policy, StockMAB)):
            cautions.append(
                f"{label} keeps no rows, or weighted ones, so it cannot be checked that it learned none of "
                "this log; if it did, its estimate is too high"
            )
        if player_of(policy, log.arms).is_blind_to_names(read.contexts):
            cautions.append(
                f"{label} knows no column names and takes columns by position; "
                f"check that it was fitted on them in this order: {listed(log.contexts.columns)}"
            )
    return has_learned, cautions


def _checked_counts(resample: str, n_replays: int, n_bootstrap: int | None, seed: int) -> int:
    """The number of resamples."""
    choice("resample", resample, DEFAULT_RESAMPLES)
    whole_number("seed", seed, 0)
    if whole_number("n_replays", n_replays, 1) > 1 and resample == "log":
        raise InputError("resampling the log replays each resample once: set the resamples, not the replays")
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
            raise InputError(f"labels must be distinct texts, not 'logged' or 'always:...'; {label!r} is not")
    for label, policy in policies.items():
        if isinstance(policy, str):
            make_policy(policy.removeprefix(PREFIX), log.arms)  # a wrong name or a missing extra fails now
        elif n_replays > 1 and not callable(policy) and not label.startswith(PREFIX):
            caution = f"all replays of {label!r} share its seed; pass a function of the seed"
            warnings.warn(caution, stacklevel=3)
    return dict(policies)


class Answer(NamedTuple):
    """Under one reading."""

    evaluation: Evaluation
    verdict: Verdict
    before: Sequence[Hashable]  # the undecided columns that the reading takes as known before the decision


def concluded(
    design: LogDesign, estimated: Sequence[Estimated], learned: Learned, terms: Terms, seed: int
) -> Evaluation:
    answers, first, log, notes = [], estimated[0], estimated[0].reading.log, list(design.findings)
    for each in estimated:
        evaluation = Evaluation(each, learned if each is first else Learned())
        # A rule by segment would ignore the limits, and the arms on offer.
        segments = Segments([]) if terms.has_limits or terms.trimmed or each.standings else None
        verdict = reach_verdict(evaluation, each.reading.log, seed, terms.trusts_learners, segments)
        answers.append(Answer(evaluation, verdict, each.reading.before))
    evaluation, verdict, _ = answers[0]
    if len(answers) > 1:
        disputed, reasons = _disputed_column(answers, list(design.if_before)), dict(first.reasons)
        asked = next(iter(design.if_before), None) if disputed is None else disputed
        question = None if asked is None else design.question(asked)
        for name in first.scores if question else ():
            is_lacking = [name in each.reasons for each in estimated]
            # A declared context gives the first reading a footing, so its figures stand.
            is_guess = disputed is not None and log.candidates is not None and name != "logged"
            if is_guess or (any(is_lacking) and not all(is_lacking)):
                reasons[name] = str(question)
        others = [answer.evaluation for answer in answers[1:]]
        evaluation = Evaluation(first._replace(reasons=reasons), learned, others)
        if disputed is None:
            segments = _covering([answer.verdict.segments for answer in answers])
            verdict = reach_verdict(evaluation, log, seed, terms.trusts_learners, segments)
            for other in answers[1:] if verdict.leads else ():
                if len(other.before) == 1 and other.before[0] not in log.contexts:
                    notes.append(_if_known_before(other, verdict, design.if_before[other.before[0]]))
                    verdict.undecided.append(other.before[0])
        else:
            verdict = Verdict(question=question)
            evaluation.warnings += [str(question)] * (log.candidates is None)
    verdict.fault = first.fault
    if terms.control:
        add_gains_over(evaluation, terms.control)
    effects, is_plain = [], terms.trusts_learners and not terms.has_limits
    if verdict.leads and (first.standings or terms.control) and is_plain:
        effects = effects_of(log, Gains(evaluation), terms.control)
    words = evaluation._judgement = VerdictWords(verdict, evaluation, log, terms, effects)
    lines = [*words.answer(), *notes, *log.notes]
    evaluation.verdict = "\n".join(" ".join(line.splitlines()) for line in lines)
    evaluation.recommended = verdict.recommended
    evaluation.segments = verdict.segments.table(len(log))
    evaluation.effects = effect_table(effects, first.minimise)
    return evaluation


def _if_known_before(answer: Answer, verdict: Verdict, option: str) -> str:
    best, second = str(verdict.best_arm), next(iter(verdict.leads))
    lead = amount(Gains(answer.evaluation).lead(best, second, LEVEL), interval="")
    return (
        f"The arms differ in {answer.before[0]!r}, and the intervals hold whether that came before the "
        f"decision or after it. If before, {arm_name(best)} leads {arm_name(second)} by {lead}: add {option}."
    )


def _disputed_column(answers: Sequence[Answer], undecided: list[Hashable]) -> Hashable | None:
    """One on which the answer depends, if there is one."""
    first, *others = answers
    for answer in answers:  # if such a column came afterwards, choosing by it gains nothing
        if used := [name for name in undecided if name in answer.verdict.columns]:
            return used[0]
    for other in others:
        if other.before and (_contradicts(first, other) or _contradicts(other, first)):
            return other.before[0]
    return None


def _contradicts(one: Answer, other: Answer) -> bool:
    """Whether the first finds what the second does not, and by more than a near miss."""
    if any(name.startswith("always:") for name in other.evaluation.reasons.keys() - one.evaluation.reasons):
        return True
    verdict, gains = one.verdict, (Gains(one.evaluation), Gains(other.evaluation))
    for arm in verdict.leads.keys() - verdict.tied_arms:
        own, theirs = (each.lead(str(verdict.best_arm), arm, LEVEL) for each in gains)
        if not theirs.low > 0 and not (theirs.value >= own.low and theirs.high >= own.value):
            return True
    return False


def _covering(found: Sequence[Segments]) -> Segments:
    """The first reading's segments, with intervals that hold under each reading that found the same."""
    gains: dict[tuple[object, ...], list[Gain]] = {}
    for part in (part for each in found for part in each.parts):
        gains.setdefault((part.words, part.arm, part.rival), []).append(part.gain)
    parts = [part._replace(gain=covering(gains[part.words, part.arm, part.rival])) for part in found[0].parts]
    return found[0]._replace(parts=parts, gain=covering([each.gain for each in found]))
