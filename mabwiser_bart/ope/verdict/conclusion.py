"""One evaluation with its verdict, from the estimates under each reading of the log's design."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

from ..design.readings import LogDesign
from ..estimating.intervals import LEVEL, Gain, covering
from ..estimating.replays import Learned
from ..estimating.scorer import Estimated
from ..results import Evaluation
from .effects import effect_table, effects_of
from .judging import Gains, Verdict, add_gains_over, reach_verdict
from .segments import Segments
from .words import Terms, VerdictWords, amount, arm_name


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
