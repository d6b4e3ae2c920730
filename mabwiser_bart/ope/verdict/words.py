"""A verdict in plain sentences, with the user's names for the reward, the arms and the columns."""

import numpy as np
import pandas as pd

from mabwiser_bart.ope.estimating.fitted import PREFIX
from mabwiser_bart.ope.results import Evaluation
from mabwiser_bart.ope.verdict.judging import MIN_RESAMPLES, SEGMENTS, Verdict, personalises
from mabwiser_bart.ope.verdict.segments import Gain
from mabwiser_bart.phrases import joined, rounded

_NOTABLE_SHARE = 0.1  # of a model's importances
_OPENINGS = {"does not pay": "Give everyone", "unclear": "On this evidence, give everyone"}
_SEGMENTS_SOURCE = (
    " That policy has no row in the tables: one half of the users suggested it, and this figure is from the "
    "other half alone."
)


class VerdictWords:
    def __init__(self, verdict: Verdict, evaluation: Evaluation, reward: str, n_rows: int) -> None:
        self.verdict, self._evaluation, self.reward, self._n_rows = verdict, evaluation, reward, n_rows
        self._better = "lower" if evaluation.minimise else "higher"

    def answer(self) -> list[str]:
        """What to do, whether personalising pays, and what more rows would tell."""
        verdict, reasons = self.verdict, self._evaluation.reasons
        if verdict.question:
            return [f"There is no verdict yet: {verdict.question}."]
        if not verdict.has_intervals:
            return [f"There is no verdict without intervals: set --bootstrap to {MIN_RESAMPLES} or more."]
        if verdict.best_arm is None and verdict.policy is None:
            first = next(name for name in reasons if name.startswith("always:"))
            return [
                f"This log cannot tell which policy is best. For the arm {_arm(first)}, {reasons[first]}."
            ]
        said = [self._best_arm(), self._personalising()]
        if verdict.personalising == "pays":
            said.reverse()
        if verdict.rows_needed:
            n_rows, gain = verdict.rows_needed
            said.append(
                f"These {self._n_rows:,} rows could miss a difference of {_figures(gain)[0]} per row; about "
                f"{float(f'{n_rows:.2g}'):,.0f} would tell."
            )
        missing = [name for name in reasons if name.startswith("always:")]
        if missing and verdict.best_arm:
            said.append(f"This leaves out {joined(map(_arm, missing))}: {reasons[missing[0]]}.")
        return said

    def about_segments(self) -> str:
        segments = self.verdict.segments
        if not self.verdict.leads:
            return "Segments need two arms that have an estimate."
        if not segments.parts:
            return "No simple segment was found in which the arms compare otherwise than in the rest."
        if segments.gain.low > 0:
            return "The best arm differs by segment."
        if len({part.arm for part in segments.parts}) == 1:
            return f"The best arm does not differ by segment: {_arm(segments.parts[0].arm)} led in each."
        return (
            "The best arm was not shown to differ by segment: one arm per segment did not beat one for all."
        )

    def segment_table(self) -> pd.DataFrame:
        parts = self.verdict.segments.parts
        return pd.DataFrame(
            {
                "segment": [part.words for part in parts],
                "rows": [len(part.rows) for part in parts],
                "share": [len(part.rows) / self._n_rows for part in parts],
                "arm": [part.arm for part in parts],
                "against": [part.rival for part in parts],
            }
        ).join(pd.DataFrame([part.gain for part in parts], columns=["gain", "gain_low", "gain_high"]))

    def segment_lines(self) -> list[str]:
        """None if all that the search found proved to be noise."""
        segments, lines = self.verdict.segments, []
        if not (segments.gain.low > 0 or any(part.gain.low > 0 for part in segments.parts)):
            return []
        for part in segments.parts:
            arm, rival, gain = _arm(part.arm), _arm(part.rival), part.gain
            if np.isnan(gain.value):
                finding = f"the log is too thin here to compare {arm} with {rival}"
            elif gain.low > 0:
                finding = f"{arm} beats {rival} by {_amount(gain)}"
            elif gain.high < 0:
                finding = f"{arm} led at first, but then trailed {rival}, with a gain of {_amount(gain)}"
            else:
                finding = f"{arm} cannot be told from {rival}, with a gain of {_amount(gain)}"
            size = f"{len(part.rows) / self._n_rows:.0%}, {len(part.rows):,} rows"
            lines.append(f"Where {part.words} ({size}): {finding}.")
        return lines

    def about_halves(self) -> str:
        """Why a segment's rival need not be the arm that leads in the tables."""
        verdict, leader = self.verdict, _arm(self.verdict.segments.first_leader)
        said = (
            "One half of the users suggested these segments and their arms, and the other half measured the "
            f"gains. They are over {leader}, the best single arm on the first half"
        )
        if leader != _arm(verdict.best_arm):
            said += f" ({_arm(verdict.best_arm)} leads on all rows)"
        if any(_arm(part.arm) == leader for part in verdict.segments.parts):
            said += f", or over the segment's second where it gets {leader} itself"
        return f"{said}."

    def about_hindsight(self) -> str:
        """For the table of gaps to the best single arm."""
        said, policy = (
            "The intervals allow for that arm's having been picked in hindsight.",
            self.verdict.policy,
        )
        if policy == SEGMENTS:
            return f"{said} The answer's figure is for one arm per segment, which has no row here."
        if policy and self.verdict.best_arm:
            return f"{said} The answer's for {policy} is at least as wide, since the policy was picked too."
        return said

    def about_columns(self) -> str:
        """A column is said to change the best arm only if a policy that uses it beat every single arm."""
        verdict, evaluation = self.verdict, self._evaluation
        changing, is_judged = [], verdict.personalising != "not judged"
        if verdict.segments.gain.low > 0:
            changing += [name for part in verdict.segments.parts for name in part.columns]
        if verdict.personalising == "pays" and verdict.policy in evaluation.choice_importances:
            losses = evaluation.choice_importances[verdict.policy].sort_values(ascending=False)
            changing += list(losses.index[losses > 0])
        if changing := list(dict.fromkeys(changing)):
            said = f"Columns that change the best arm: {joined(map(repr, changing), 10)}."
        elif verdict.personalising == "pays":
            said = "No single column could be named as changing the best arm."
        else:
            said = "No column was shown to change the best arm." * is_judged
        models = evaluation.importances.drop(columns=list(evaluation.reasons), errors="ignore")
        if not models.empty:
            fitted = [name for name in models if name.startswith(PREFIX)]
            shares = models[fitted or list(models)].mean(axis=1).drop(changing).sort_values(ascending=False)
            if others := list(shares.index[shares >= _NOTABLE_SHARE]):
                said += (
                    f" To predict {self.reward!r} the model {'also ' * bool(changing)}leans on "
                    f"{joined(map(repr, others))}{', with no sure effect on the choice' * bool(changing)}."
                )
        return said.strip()

    def _best_arm(self) -> str:
        verdict, reasons = self.verdict, self._evaluation.reasons
        if verdict.best_arm is None:
            first = next(name for name in reasons if name.startswith("always:"))
            return f"No single arm has an estimate. For {_arm(first)}, {reasons[first]}."
        best, tied = _arm(verdict.best_arm), verdict.tied_arms
        value, low, high = self._evaluation.summary.loc[verdict.best_arm, ["dr", "dr_low", "dr_high"]]
        earns = f"{self.reward!r} averages {_figures(value, high - low)[0]} per row"
        if not verdict.leads:
            return f"Only the arm {best} has an estimate: with it, {earns}."
        if tied:
            beaten = [arm for arm in verdict.leads if arm not in tied]
            return (
                f"Of the single arms, {best} leads ({earns})"
                + f" and beats {joined(map(_arm, beaten))}" * bool(beaten)
                + f", but this log cannot tell it from {joined(map(_arm, tied), joint='or')}."
            )
        second, lead = next(iter(verdict.leads.items()))
        opening = "The best single arm is"
        if not any(name.startswith("always:") for name in reasons):
            opening = _OPENINGS.get(verdict.personalising, opening)
        compared = f"{self._better} than with the next arm, {_arm(second)}, by {_amount(lead)}"
        return f"{opening} {best}: {earns}, {compared}."

    def _personalising(self) -> str:
        verdict = self.verdict
        if verdict.policy is None:
            return self._why_not_judged()
        rival = "the best single arm" if verdict.best_arm else "the logged policy"
        if verdict.personalising == "pays":
            policy = "one arm per segment, as below" if verdict.policy == SEGMENTS else verdict.policy
            advice = "Personalise" if verdict.best_arm else "Change the policy"
            return (
                f"{advice}: with {policy}, {self.reward!r} "
                f"is {self._better} than with {rival} by {_amount(verdict.gain, ' per row')}."
            ) + _SEGMENTS_SOURCE * (verdict.policy == SEGMENTS)
        gain = f"it {'saves' if self._evaluation.minimise else 'gains'} {_amount(verdict.gain, ' per row')}"
        if verdict.personalising == "does not pay":
            return f"Personalising with {verdict.policy} does not beat {rival}: {gain}."
        if not verdict.policy.startswith(PREFIX):
            gain += f", but that includes the cost of learning, so also try --policies {PREFIX}bfts-tuned"
        return f"Personalising with {verdict.policy} was not shown to beat {rival}: {gain}."

    def _why_not_judged(self) -> str:
        if self._evaluation.importances.index.empty:
            return "Personalising was not judged, since there is no context column."
        for name, reason in self._evaluation.reasons.items():
            if personalises(name):
                return f"Personalising cannot be judged. For {name}, {reason}."
        return f"Personalising was not judged: add {PREFIX}bfts-tuned to --policies."


def _arm(name: object) -> str:
    return repr(str(name).removeprefix("always:"))


def _amount(gain: Gain, unit: str = "") -> str:
    value, low, high = _figures(*gain, gain.high - gain.low)[:3]
    return f"{value}{unit} (95% interval {low} to {high})"


def _figures(*values: float) -> list[str]:
    """With the same decimals: enough for two digits of the last. One that would pass for zero gets more."""
    power = int(np.floor(np.log10(abs(values[-1])))) if 0 < abs(values[-1]) < np.inf else 0
    style = f"z,.{max(0, 1 - power)}f" if abs(power) < 10 else ".3g"
    return [rounded(value, style, values[-1]) for value in values]
