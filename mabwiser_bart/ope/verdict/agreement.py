"""Whether two readings of a log's design give the same answer."""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

from mabwiser_bart.ope.estimating.bootstrap import LEVEL
from mabwiser_bart.ope.results import Evaluation
from mabwiser_bart.ope.verdict.judging import SEGMENTS, Gains, Verdict
from mabwiser_bart.ope.verdict.segments import Gain


class Answer(NamedTuple):
    """Under one reading."""

    evaluation: Evaluation
    verdict: Verdict
    before: Sequence[Hashable]  # the undecided columns that the reading takes as known before the decision


def disputed_column(answers: Sequence[Answer]) -> Hashable | None:
    """One on which the answer depends, if there is one."""
    first, *others = answers
    for other in others:
        if _contradicts(first, other) or _contradicts(other, first):
            return next(iter(_columns_between(other, first) or _columns_between(first, other)))
    return None


def _columns_between(one: Answer, other: Answer) -> list[Hashable]:
    return [name for name in one.before if name not in other.before]


def _contradicts(one: Answer, other: Answer) -> bool:
    """Whether the first finds what the second does not, and by more than a near miss."""
    if any(name.startswith("always:") for name in other.evaluation.reasons.keys() - one.evaluation.reasons):
        return True
    if one.verdict.policy == SEGMENTS and one.verdict.personalising == "pays":
        used = {name for part in one.verdict.segments.parts for name in part.columns}
        if other.verdict.personalising != "pays" and used.intersection(_columns_between(one, other)):
            return True
    return any(
        not theirs.low > 0 and (theirs.value < own.low or theirs.high < own.value)
        for own, theirs in _findings(one, other)
    )


def _findings(one: Answer, other: Answer) -> Iterator[tuple[Gain, Gain]]:
    """Each gain that the first is sure of, as each of the two measures it."""
    verdict, gains = one.verdict, (Gains(one.evaluation), Gains(other.evaluation))
    if verdict.best_arm is None:
        return
    claims = [(verdict.best_arm, [arm]) for arm, lead in verdict.leads.items() if lead.low > 0]
    if verdict.personalising == "pays" and verdict.policy == SEGMENTS:
        yield verdict.gain, other.verdict.segments.gain
    elif verdict.personalising == "pays" and verdict.policy:
        claims.append((verdict.policy, [verdict.best_arm, *verdict.leads]))
    for name, rivals in claims:
        yield gains[0].over(name, rivals, LEVEL), gains[1].over(name, rivals, LEVEL)
