"""What an evaluation supports: the best arm, whether to personalise, and how many rows would tell."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from mabwiser_bart.names import PREFIX
from mabwiser_bart.ope.estimating.bootstrap import LEVEL
from mabwiser_bart.ope.estimating.scores import is_reference, reference_names
from mabwiser_bart.ope.log import Log, costs_as_rewards
from mabwiser_bart.ope.results import MEASURES, Evaluation
from mabwiser_bart.ope.verdict.segments import UNKNOWN, Gain, Segments, find_segments

SEGMENTS = "segments"  # as a policy: each segment gets its arm
MIN_RESAMPLES = 30
_DR = MEASURES.index("dr")
_SMALL = 0.05  # of the mean reward, or of its standard deviation if that is less or some are negative
_POWER = (1.96 + 0.84) / 1.96  # a gain of so many half-widths is found four times in five
_LEARNER_SHARE = 0.25  # of a fitted policy's chance of a false gain; a learner is seldom the best


@dataclass
class Verdict:
    """Policies have their labels in the evaluation.

    Personalising "pays" if a policy beats every single arm, and "does not pay" if the log was large enough
    to find a `small_gain` and rules it out for the fitted policies.
    """

    personalising: Literal["pays", "does not pay", "unclear", "not judged"] = "not judged"
    has_intervals: bool = True
    question: str | None = None  # about the log's design, on which the answer depends
    best_arm: str | None = None  # the leader among those that have an estimate
    leads: dict[str, Gain] = field(default_factory=dict)  # over each other such arm, the closest first
    policy: str | None = None  # the best that personalises, or SEGMENTS
    gain: Gain = UNKNOWN  # of that policy over the best arm, or over the logged policy if there is none
    segments: Segments = field(default_factory=lambda: Segments([]))
    sketch: list[tuple[str, np.ndarray]] = field(
        default_factory=list
    )  # of the policy, if segments fall short
    small_gain: float = 0.0
    rows_needed: tuple[float, float] | None = None  # so many rows, to find such a gain

    @property
    def tied_arms(self) -> list[str]:
        return [arm for arm, lead in self.leads.items() if not lead.low > 0]

    @property
    def recommended(self) -> str | None:
        return self.policy if self.personalising == "pays" else self.best_arm


def reach_verdict(
    evaluation: Evaluation,
    log: Log,
    seed: int = 0,
    *,
    trust_learners: bool = True,
    segments: Segments | None = None,
) -> Verdict:
    """The policies share one chance of a false gain, and the pairs of arms share another."""
    if len(evaluation.resamples) < MIN_RESAMPLES * len(evaluation.summary):
        return Verdict(has_intervals=False)
    values = (evaluation.summary["dr"].dropna() * (-1 if evaluation.minimise else 1)).to_dict()
    arms = sorted((name for name in values if name.startswith("always:")), key=lambda name: -values[name])
    gains, verdict = Gains(evaluation), Verdict(small_gain=_small_gain(log))
    if arms:
        n_pairs = len(arms) * (len(arms) - 1) / 2
        verdict.best_arm = arms[0]
        verdict.leads = {arm: gains.over(arms[0], [arm], 1 - (1 - LEVEL) / n_pairs) for arm in arms[1:]}
    if not log.contexts.columns.empty and "logged" in values:
        shares = {
            name: 1.0 if name.startswith(PREFIX) else _LEARNER_SHARE
            for name in values
            if personalises(name) and (trust_learners or name.startswith(PREFIX))
        }
        miss = (1 - LEVEL) / (sum(shares.values()) + 1)  # the segments have the last share
        found = {name: gains.over(name, arms or ["logged"], 1 - miss * each) for name, each in shares.items()}
        tolerance = 1e-9 * np.ptp(log.rewards)
        # As in Holm's method, a policy that has won passes its share on.
        miss *= 1 + sum(shares[name] for name, gain in found.items() if gain.low > tolerance)
        places = {name: place for place, name in enumerate(reference_names(log)[1:])}
        as_rewards = costs_as_rewards(log) if evaluation.minimise else log
        verdict.segments = segments or find_segments(
            as_rewards, [places[arm] for arm in arms], 1 - miss, seed
        )
        _judge_personalising(verdict, found, tolerance)
    _count_rows_needed(verdict, len(log))
    return verdict


def personalises(name: str) -> bool:
    return not is_reference(name) and name.removeprefix(PREFIX) != "no-context"


class Gains:
    def __init__(self, evaluation: Evaluation) -> None:
        self._evaluation, self._margins = evaluation, evaluation._margins()

    def over(self, name: str, rivals: list[str], level: float) -> Gain:
        """Over the truly best of the rivals."""
        value, ends = self._evaluation._gap_to_best(name, rivals, self._margins, level)
        gap: Any = np.append(value[_DR], ends[:, _DR])
        return Gain(*(-gap[[0, 2, 1]] if self._evaluation.minimise else gap).tolist())


def _small_gain(log: Log) -> float:
    spread = log.rewards.std()
    return _SMALL * float(min(log.rewards.mean(), spread) if log.rewards.min() >= 0 else spread)


def _judge_personalising(verdict: Verdict, found: dict[str, Gain], tolerance: float) -> None:
    every = found | {SEGMENTS: verdict.segments.gain}
    fitted = {name: gain for name, gain in found.items() if name.startswith(PREFIX)}
    if winners := [name for name, gain in every.items() if gain.low > tolerance]:
        # The segments are the last resort, since the other policies can be deployed as they are.
        rule = verdict.segments.gain
        policies = [name for name in winners if name != SEGMENTS and not every[name].value < rule.low]
        verdict.personalising = "pays"
        verdict.policy = max(policies or winners, key=lambda name: every[name].value)
    elif found:
        verdict.policy = max(fitted or found, key=lambda name: found[name].value)
        # A fit on few rows keeps to one arm and so has a narrow interval, which rules nothing out.
        reach = max([_resolution(verdict), *(gain.high for gain in fitted.values())])
        is_ruled_out = fitted and reach < verdict.small_gain and not verdict.segments.gain.value > reach
        verdict.personalising = "does not pay" if is_ruled_out else "unclear"
    if verdict.policy:
        verdict.gain = every[verdict.policy]


def _resolution(verdict: Verdict) -> float:
    """The half-width for a policy that left the best arm for the next on half of the rows."""
    lead = next(iter(verdict.leads.values()), verdict.gain)
    return float(np.nan_to_num((lead.high - lead.low) / 2 / np.sqrt(2), nan=np.inf))


def _count_rows_needed(verdict: Verdict, n_rows: int) -> None:
    """For the first open question: the gain of personalising, or the lead of the best arm."""
    if verdict.personalising == "unclear":
        gain, reach = verdict.gain, _resolution(verdict)
    elif verdict.personalising != "pays" and verdict.tied_arms:
        gain, reach = verdict.leads[verdict.tied_arms[0]], 0.0
    else:
        return
    sought = max(gain.value, verdict.small_gain)
    if gain.value > 0 or not reach:  # a policy that loses says nothing of the noise of one that would gain
        reach = max(reach, (gain.high - gain.low) / 2)
    if sought > 0 and np.isfinite(reach):
        verdict.rows_needed = n_rows * max((_POWER * reach / sought) ** 2, 2), sought
