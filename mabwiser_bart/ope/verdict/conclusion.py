"""One evaluation with its verdict, from the estimates under each reading of the log's design."""

from collections.abc import Mapping, Sequence

import numpy as np

from mabwiser_bart.ope.design.readings import LogDesign
from mabwiser_bart.ope.estimating.learned import Learned
from mabwiser_bart.ope.estimating.scorer import Estimated
from mabwiser_bart.ope.results import Evaluation
from mabwiser_bart.ope.verdict.agreement import Answer, disputed_column
from mabwiser_bart.ope.verdict.earnings import add_gains_over
from mabwiser_bart.ope.verdict.judging import Verdict, reach_verdict
from mabwiser_bart.ope.verdict.segments import Gain, Segments, sketch_of
from mabwiser_bart.ope.verdict.words import Terms, VerdictWords
from mabwiser_bart.phrases import joined


def concluded(
    design: LogDesign,
    estimated: Sequence[Estimated],
    learned: Learned,
    minimise: bool,
    seed: int,
    trust_learners: bool,
    has_declared_context: bool,
    terms: Terms,
) -> Evaluation:
    def evaluation_of(
        each: Estimated, reasons: Mapping[str, str], others: Sequence[Answer] = ()
    ) -> Evaluation:
        return Evaluation(
            each.scores,
            each.basis,
            each.estimates,
            log=each.reading.log,
            reasons=reasons,
            learned=learned if each is estimated[0] else Learned(),
            minimise=minimise,
            other_readings=[other.evaluation for other in others],
        )

    answers, first, log, notes = [], estimated[0], estimated[0].reading.log, list(design.findings)
    unsegmented = Segments([]) if terms.is_limited else None  # a rule by segment would ignore the limits
    for each in estimated:
        evaluation = evaluation_of(each, each.reasons)
        verdict = reach_verdict(
            evaluation, each.reading.log, seed, trust_learners=trust_learners, segments=unsegmented
        )
        answers.append(Answer(evaluation, verdict, each.reading.before))
    evaluation, verdict, _ = answers[0]
    if len(answers) > 1:
        disputed = disputed_column(answers)
        question = design.questions[next(iter(design.questions)) if disputed is None else disputed]
        reasons = dict(first.reasons)
        for name in first.scores:
            is_lacking = [name in each.reasons for each in estimated]
            # A declared context gives the first reading a footing, so its figures stand.
            is_guess = disputed is not None and not has_declared_context and name != "logged"
            if (any(is_lacking) or is_guess) and not all(is_lacking):
                reasons[name] = question
        evaluation = evaluation_of(first, reasons, answers[1:])
        if disputed is None:
            segments = _covering([answer.verdict.segments for answer in answers])
            verdict = reach_verdict(evaluation, log, seed, trust_learners=trust_learners, segments=segments)
            if verdict.personalising == "pays" and (used := first.reading.before):
                notes.append(
                    f"This takes {joined(map(repr, used))} to have been known before the decision; "
                    "name any column that was not in --after."
                )
            if unused := [name for name in design.questions if name not in log.contexts]:
                notes.append(
                    f"The arms differ in {joined(map(repr, unused))}. The intervals hold whether that came "
                    "before the decision or after it; --context, --period or --after says which."
                )
        else:
            verdict = Verdict(question=question)
            evaluation.warnings += [question] * has_declared_context
    reward = "reward" if log.reward_name is None else str(log.reward_name)
    if verdict.recommended in learned.probabilities and not verdict.segments.gain.low > 0:
        verdict.sketch = sketch_of(log, learned.probabilities[verdict.recommended])
    if terms.control:
        add_gains_over(evaluation, terms.control)
    words = evaluation._judgement = VerdictWords(verdict, evaluation, reward, len(log), terms)
    evaluation.verdict = "\n".join(
        " ".join(line.splitlines()) for line in [*words.answer(), *terms.notes, *notes, *log.notes]
    )
    evaluation.segments = words.segment_table()
    return evaluation


def _covering(found: Sequence[Segments]) -> Segments:
    """The first reading's segments, with intervals that hold under each reading that found the same."""

    def cover(gains: Sequence[Gain]) -> Gain:
        values, lows, highs = np.array(gains).T
        return Gain(float(values[0]), float(lows.min()), float(highs.max()))

    parts = [
        part._replace(
            gain=cover(
                [
                    same.gain
                    for each in found
                    for same in each.parts
                    if (same.words, same.arm, same.rival) == (part.words, part.arm, part.rival)
                ]
            )
        )
        for part in found[0].parts
    ]
    return found[0]._replace(parts=parts, gain=cover([each.gain for each in found]))
