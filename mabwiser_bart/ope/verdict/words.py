"""A verdict in plain sentences, with the user's names for the reward, the arms and the columns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mabwiser_bart.names import MODEL, PREFIX
from mabwiser_bart.ope.results import Evaluation
from mabwiser_bart.ope.verdict.earnings import earnings_of
from mabwiser_bart.ope.verdict.judging import MIN_RESAMPLES, SEGMENTS, Verdict, personalises
from mabwiser_bart.ope.verdict.segments import Gain, Segment
from mabwiser_bart.phrases import joined, rounded

SAVED_MODEL = "model"
_ARMS_IN_A_MIX = 3
_NOTABLE_SHARE = 0.1  # of a model's importances
_OPENINGS = {"does not pay": "Give everyone", "unclear": "On this evidence, give everyone"}
_SEGMENTS_SOURCE = (
    " That policy has no row in the tables: one half of the users suggested it, and this figure is from the "
    "other half alone."
)


class Terms(NamedTuple):
    """What the user asked beside the policies. Arms have their policies' labels."""

    control: str | None = None
    trimmed: Sequence[str] = ()  # single arms that cannot go to every row
    has_limits: bool = False
    log_passes_limits: bool = False
    is_experiment: bool = False  # each arm had one chance on all rows
    notes: Sequence[str] = ()

    @property
    def is_limited(self) -> bool:
        return self.has_limits or bool(self.trimmed)


_NO_TERMS = Terms()


class VerdictWords:
    def __init__(
        self, verdict: Verdict, evaluation: Evaluation, reward: str, n_rows: int, terms: Terms = _NO_TERMS
    ) -> None:
        self.terms = terms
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
        elif self.terms.control and verdict.policy is None and not verdict.leads:
            said.pop()  # beside the control alone, there is nothing to personalise between
        said = self._over_control() + said
        # Whoever asks what a campaign earned is not planning an experiment.
        if verdict.rows_needed and (self.terms.is_experiment or not self.terms.control):
            n_rows, gain = verdict.rows_needed
            said.append(
                f"These {self._n_rows:,} rows could miss a difference of {_figures(gain)[0]} per row; about "
                f"{float(f'{n_rows:.2g}'):,.0f} would tell."
            )
        missing = [name for name in reasons if name.startswith("always:")]
        if missing and verdict.best_arm:
            said.append(f"This leaves out {joined(map(_arm, missing))}: {reasons[missing[0]]}.")
        return said + self._about_trimmed_arms()

    def _over_control(self) -> list[str]:
        """What was done comes first, unless the question is about limits that it did not keep."""
        control, best, reasons = self.terms.control, self.verdict.recommended, self._evaluation.reasons
        if control is None:
            return []
        if control in reasons:
            return [f"The gain over {_arm(control)} is unknown. For that arm, {reasons[control]}."]
        policies = ["logged"] * (not self.terms.log_passes_limits)
        if self.terms.log_passes_limits and best in (control, None):
            best = self.verdict.policy
        if best and best in self._evaluation.summary.index and best not in (control, *reasons):
            is_asked = self.terms.is_experiment or not policies
            policies += [best] * (is_asked or earnings_of(self._evaluation, best, control).per_row.low > 0)
        return [self._earnings(name, control) for name in policies if name not in reasons]

    def _earnings(self, policy: str, control: str) -> str:
        gain, relative = earnings_of(self._evaluation, policy, control)
        subject = "what was done" if policy == "logged" else self.plain_name(policy)
        subject = f"Against giving everyone {_arm(control)}, {subject}"
        if self._says_nothing(gain):
            return f"{subject} cannot be measured: too few rows speak for one of the two."
        verbs = {"gain": "gained", "save": "saved", "lose": "lost"}
        verb = "lose" if gain.high < 0 else "save" if self._evaluation.minimise else "gain"
        if verb == "lose":
            gain, relative = _negated(gain), relative and _negated(relative)
        said = verbs[verb] if policy == "logged" else f"would {verb}"
        if gain.low <= 0:
            said = f"shows no sure difference: it {said}"
        parts = [_amount(Gain(*(100 * np.array(relative))), "%", "%", "")] if relative else []
        parts.append(
            _amount(Gain(*(self._n_rows * np.array(gain))), f" over all {self._n_rows:,} rows", "", "")
        )
        per_row = _amount(gain, f" per row in {self.reward!r}")
        return f"{subject} {said} {per_row}. That is {', or '.join(parts)}."

    def plain_name(self, policy: str) -> str:
        if policy.startswith("always:"):
            return f"giving {_arm(policy)} " + (
                "where it can go" if policy in self.terms.trimmed else "to everyone"
            )
        return {MODEL: "the model's choice for each row", SAVED_MODEL: "the saved model"}.get(policy, policy)

    def _about_trimmed_arms(self) -> list[str]:
        terms = self.terms
        if not terms.trimmed:
            return []
        how = (
            "to rows picked at random, as far as the limits allow"
            if terms.has_limits
            else "where it is on offer"
        )
        rest = f"; the other rows get {_arm(terms.control)}" if terms.control else ""
        return [f"A single arm is given {how}{rest}."]

    def about_segments(self) -> str:
        segments = self.verdict.segments
        if not self.verdict.leads:
            return "Segments need two arms that have an estimate."
        if self.verdict.personalising == "pays" and not segments.gain.low > 0:
            return "No few segments were shown to capture that gain, so let the policy decide row by row."
        if not segments.parts:
            return "No simple segment was found in which the arms compare otherwise than in the rest."
        if segments.gain.low > 0:
            return "The best arm differs by segment."
        return "The best arm was not shown to differ by segment."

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
        leader, best = _arm(self.verdict.segments.first_leader), _arm(self.verdict.best_arm)
        said = "One half of the users suggested these segments, and the other half measured the gains."
        return said + f" On the first half the best single arm was {leader}, not {best}." * (leader != best)

    def who_gets_what(self) -> pd.DataFrame:
        """In words, for a page. It has segments only where they are shown to pay, so it fits the answer."""
        verdict, policy = self.verdict, self.verdict.recommended
        if verdict.personalising == "pays" and verdict.segments.gain.low > 0:
            rows = [
                (part.words, f"{len(part.rows) / self._n_rows:.0%}", str(part.arm), self._lead(part))
                for part in verdict.segments.parts
            ]
            return pd.DataFrame(rows, columns=["Who", "Share", "Gets", "Gain per row (95% interval)"])
        if verdict.sketch:
            sketched = [(who, f"{shares.sum():.0%}", self._mix(shares)) for who, shares in verdict.sketch]
            return pd.DataFrame(sketched, columns=["Who", "Share", "Gets"])
        if policy is None or not policy.startswith("always:") or not verdict.leads:
            return pd.DataFrame()
        who = "Everyone" if policy not in self.terms.trimmed else "As many as can have it"
        arms = [name.removeprefix("always:") for name in (policy, *verdict.tied_arms)]
        return pd.DataFrame({"Who": [who], "Gets": [joined(arms, joint="or")]})

    def _mix(self, shares: np.ndarray) -> str:
        arms = self._evaluation.probabilities[str(self.verdict.recommended)].columns
        mix = pd.Series(shares / shares.sum(), arms).nlargest(_ARMS_IN_A_MIX)
        return ", ".join(f"{arm} ({share:.0%})" for arm, share in mix.items() if share >= 0.005)

    def _says_nothing(self, gain: Gain) -> bool:
        """An interval that holds 0 and is wider than the rewards' own spread."""
        assert self._evaluation._log is not None
        return not (
            gain.low > 0 or gain.high < 0 or gain.high - gain.low < self._evaluation._log.rewards.std()
        )

    def _lead(self, part: Segment) -> str:
        if np.isnan(part.gain.value):
            return f"too few rows to compare it with {_arm(part.rival)}"
        if part.gain.low > 0:
            return f"{_amount(part.gain, interval='')} over {_arm(part.rival)}"
        return f"not shown to beat {_arm(part.rival)}: {_amount(part.gain, interval='')}"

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
        earns = f"{self.reward!r} averages {_amount(Gain(value, low, high), ' per row', '', '')}"
        if not verdict.leads:
            return f"Only the arm {best} has an estimate: with it, {earns}."
        if tied:
            beaten = [arm for arm in verdict.leads if arm not in tied]
            return (
                f"Of the single arms, {best} leads"
                + f" and beats {joined(map(_arm, beaten))}" * bool(beaten)
                + f", but this log cannot tell it from {joined(map(_arm, tied), joint='or')}."
                + f" With {best}, {earns}." * (not self._says_nothing(Gain(0, low - value, high - value)))
            )
        second, lead = next(iter(verdict.leads.items()))
        opening = "The best single arm is"
        if (
            not any(name.startswith("always:") for name in reasons)
            and verdict.best_arm not in self.terms.trimmed
        ):
            opening = _OPENINGS.get(verdict.personalising, opening)
        compared = f"{self._better} than with the next arm, {_arm(second)}, by {_amount(lead)}"
        return f"{opening} {best}: {earns}, {compared}."

    def _personalising(self) -> str:
        verdict = self.verdict
        if verdict.policy is None:
            return self._why_not_judged()
        rival = "the best single arm" if verdict.best_arm else "the logged policy"
        if verdict.best_arm and not verdict.leads:
            rival = f"{_arm(verdict.best_arm)} alone"
        if verdict.personalising == "pays":
            policy = (
                "one arm per segment, as below"
                if verdict.policy == SEGMENTS
                else self.plain_name(verdict.policy)
            )
            advice = "Personalise" if verdict.best_arm else "Change the policy"
            return (
                f"{advice}: with {policy}, {self.reward!r} "
                f"is {self._better} than with {rival} by {_amount(verdict.gain, ' per row')}."
            ) + _SEGMENTS_SOURCE * (verdict.policy == SEGMENTS)
        gain = f"it {'saves' if self._evaluation.minimise else 'gains'} {_amount(verdict.gain, ' per row')}"
        subject = "Personalising" + f" with {self.plain_name(verdict.policy)}" * (verdict.policy != MODEL)
        if self._says_nothing(verdict.gain):
            gain = "too few rows speak for one of the two"
        if verdict.personalising == "does not pay":
            return f"{subject} does not beat {rival}: {gain}."
        if not verdict.policy.startswith(PREFIX) and verdict.policy in self._evaluation.probabilities:
            gain += f", but that includes the cost of learning, so also try --policies {PREFIX}bfts-tuned"
        return f"{subject} was not shown to beat {rival}: {gain}."

    def _why_not_judged(self) -> str:
        if self._evaluation.importances.index.empty:
            return "Personalising was not judged, since there is no context column."
        for name, reason in self._evaluation.reasons.items():
            if personalises(name):
                return f"Personalising cannot be judged. For {self.plain_name(name)}, {reason}."
        return f"Personalising was not judged: add {PREFIX}bfts-tuned to --policies."


def _arm(name: object) -> str:
    return repr(str(name).removeprefix("always:"))


def _negated(gain: Gain) -> Gain:
    return Gain(-gain.value, -gain.high, -gain.low)


def _amount(gain: Gain, unit: str = "", sign: str = "", interval: str = "95% interval ") -> str:
    value, low, high = _figures(*gain, gain.high - gain.low)[:3]
    return f"{value}{unit} ({interval}{low}{sign} to {high}{sign})"


def _figures(*values: float) -> list[str]:
    """With the same decimals: enough for two digits of the last. One that would pass for zero gets more."""
    power = int(np.floor(np.log10(abs(values[-1])))) if 0 < abs(values[-1]) < np.inf else 0
    style = f"z,.{max(0, 1 - power)}f" if abs(power) < 10 else ".3g"
    return [rounded(value, style, values[-1]) for value in values]
