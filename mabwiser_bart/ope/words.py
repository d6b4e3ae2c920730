"""A verdict in plain sentences, with the user's names for the reward, the arms and the columns."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from ..display.names import MODEL, PREFIX
from ..display.phrases import figures, joined
from .effects import DECISION, Effect
from .intervals import Gain
from .judging import MIN_RESAMPLES, SEGMENTS, Verdict, earnings_of, personalises
from .log import Log, assignment_of
from .results import Evaluation

SAVED_MODEL = "model"
_OPENINGS = {"does not pay": "Give everyone", "unclear": "On this evidence, give everyone"}
_MOST_EFFECTS, _MANY_ARMS = 4, 10


class Terms(NamedTuple):
    """What the user asked beside the policies. Arms have their policies' labels."""

    control: str | None = None
    trimmed: Sequence[str] = ()  # single arms that cannot go to every row
    has_limits: bool = False
    log_passes_limits: bool = False
    trusts_learners: bool = True  # the log itself was not resampled


class VerdictWords:
    def __init__(
        self, verdict: Verdict, evaluation: Evaluation, log: Log, terms: Terms, effects: list[Effect]
    ) -> None:
        self.verdict, self.terms, self.effects, self.log = verdict, terms, effects, log
        self.reward = "reward" if log.reward_name is None else str(log.reward_name)
        self.is_experiment = assignment_of(log).is_randomised or log.has_availability
        self._evaluation, self._sign = evaluation, -1 if evaluation.minimise else 1
        self._better = "lower" if evaluation.minimise else "higher"

    def answer(self) -> list[str]:
        """What to do, whether personalising pays, and what more rows would tell."""
        verdict = self.verdict
        if refusal := self.refusal():
            return [refusal, *self._about_lottery(), *self._about_amounts()]
        said = [self.best_arm(), *self._effects()]
        if verdict.personalising == "pays":
            said.insert(0, self._personalising())
        elif verdict.leads or not self.terms.control:
            said.append(self._personalising())
        # Whoever asks what a campaign earned is not planning an experiment.
        if self.is_experiment or not self.terms.control:
            said += self._about_amounts() or self._about_rows_needed()
        said = said + self.over_control() if self.log.has_availability else self.over_control() + said
        if verdict.best_arm and (missing := [arm for arm in self._left_out() if arm != self.terms.control]):
            reason = self._evaluation.reasons[missing[0]]
            said.append(f"This leaves out {joined(map(arm_name, missing))}: {reason}.")
        return said + self._about_trimmed_arms()

    def refusal(self) -> str | None:
        verdict, missing = self.verdict, self._left_out()
        if verdict.question:
            return f"There is no verdict yet: {verdict.question}."
        if not verdict.has_intervals:
            return f"There is no verdict without intervals: set `n_bootstrap` to {MIN_RESAMPLES} or more."
        if verdict.fault:
            return f"This log cannot tell which policy is best: {verdict.fault}."
        is_too_thin = len(missing) > max(len(verdict.leads), _MANY_ARMS) and verdict.personalising != "pays"
        if (verdict.best_arm is None and verdict.policy is None) or (is_too_thin and not self.terms.control):
            return (
                f"This log cannot tell which policy is best: {len(missing):,} of its {len(self.log.arms):,} "
                f"arms have no estimate. For {arm_name(missing[0])}, {self._evaluation.reasons[missing[0]]}."
            )
        return None

    def _left_out(self) -> list[str]:
        names = [name for name in self._evaluation.reasons if name.startswith("always:")]
        return [name for name in names if name not in self.verdict.partial]

    def _about_lottery(self) -> list[str]:
        """A chance of 1 is never taken for a holdout."""
        verdict, has_certain_rows = self.verdict, (self.log.propensities == 1).any()
        is_lacking = verdict.has_intervals and not (verdict.leads or verdict.fault or verdict.question)
        if is_lacking and has_certain_rows and self.log.control is None:
            return ["If a lottery kept some rows on the control, name them in `held_out`."]
        return []

    def _about_amounts(self) -> list[str]:
        arms = pd.Series(self.log.arms).astype(str).str.strip("%$€£ ").str.replace(",", ".")
        if self.verdict.recommended or len(arms) <= _MANY_ARMS or pd.to_numeric(arms, "coerce").isna().any():
            return []
        return [
            f"Each of the {len(arms):,} numbers counts as an arm of its own. If they are amounts, such as "
            "doses or discounts, group them into a few ranges, and evaluate those."
        ]

    def _about_rows_needed(self) -> list[str]:
        if not self.verdict.rows_needed:
            return []
        n_rows, gain = self.verdict.rows_needed
        return [
            f"These {len(self.log):,} rows could miss a difference of {figures(gain)[0]} per row; about "
            f"{float(f'{n_rows:.2g}'):,.0f} would tell."
        ]

    def over_control(self) -> list[str]:
        """What was done comes first, unless the question is about limits that it did not keep."""
        control, best, reasons = self.terms.control, self.verdict.leader, self._evaluation.reasons
        if control is None:
            return []
        if control in reasons:
            said = f"The gain over giving everyone {arm_name(control)} is unknown: {reasons[control]}."
            return [said, *self._about_lottery()]
        policies = [] if self.terms.log_passes_limits else ["logged"]
        if best in (control, None) and (not policies or self.verdict.personalising == "not judged"):
            best = self.verdict.policy
        if best and best in self._evaluation.summary.index and best not in (control, *reasons):
            is_sure = earnings_of(self._evaluation, best, control).per_row.low > 0
            policies += [best] if self.is_experiment or is_sure or not policies else []
        return [self._earnings(name, control) for name in policies if name not in reasons]

    def _earnings(self, policy: str, control: str) -> str:
        gain, relative = earnings_of(self._evaluation, policy, control)
        subject = f"Against giving everyone {arm_name(control)}, {self.plain_name(policy)}"
        if self.says_nothing(gain):
            return f"{subject} cannot be measured: too few rows speak for one of the two."
        verbs = {"gain": "gained", "save": "saved", "lose": "lost"}
        verb = "lose" if gain.high < 0 else "save" if self._evaluation.minimise else "gain"
        if verb == "lose":
            gain, relative = gain.times(-1), relative and relative.times(-1)
        said = verbs[verb] if policy == "logged" else f"would {verb}"
        if gain.low <= 0:
            said = f"shows no sure difference: it {said}"
        parts = [amount(relative.times(100), "%", "%", "")] if relative else []
        parts.append(amount(gain.times(len(self.log)), f" over all {len(self.log):,} rows", "", ""))
        per_row = amount(gain, f" per row in {self.reward!r}")
        return f"{subject} {said} {per_row}. That is {', or '.join(parts)}."

    def plain_name(self, policy: str) -> str:
        if policy.startswith("always:"):
            where = "where it can go" if policy in self.terms.trimmed else "to everyone"
            return f"giving {arm_name(policy)} {where}"
        names = {MODEL: "the model's choice for each row", SAVED_MODEL: "the saved model"}
        return (names | {"logged": "what was done", SEGMENTS: "one arm per segment"}).get(policy, policy)

    def _about_trimmed_arms(self) -> list[str]:
        terms = self.terms
        if not terms.trimmed:
            return []
        how = "to rows picked at random, within the limits" if terms.has_limits else "where it is on offer"
        rest = f"; the other rows get {arm_name(terms.control)}" if terms.control else ""
        return [f"In the figures for all rows, a single arm is given {how}{rest}."]

    def _effects(self) -> list[str]:
        """Where some arm had no chance, and in a trial."""
        said, changes = [], [each for each in self.effects if each.column is not None and each.group is None]
        wholes = [each for each in self.effects if each.column is None]
        for each in wholes[:_MOST_EFFECTS] if self.verdict.partial else ():
            change = each.gain.times(self._sign)
            way, size = ("lower", change.times(-1)) if change.value < 0 else ("higher", change)
            said.append(
                f"{self.scope(each)}, {self.reward!r} is {way} with {arm_name(each.arm)} than with "
                f"{arm_name(each.against)} by {amount(size, ' per row')}."
            )
        for each in changes:
            is_sure = each.gain.low > 0 or each.gain.high < 0
            if is_sure or (each.arm == changes[0].arm and each.column in (DECISION, self.log.period)):
                step = "with each decision" if each.column == DECISION else f"per step of {each.column!r}"
                slope = amount(each.gain.times(self._sign), f" {step}")
                verb = "changes by" if is_sure else "shows no sure change:"
                said.append(f"The effect of {arm_name(each.arm)} {verb} {slope}.")
        return said + self.about_scope()

    def scope(self, effect: Effect) -> str:
        if effect.rows == len(self.log):
            return "On all rows"
        opening = "When" if effect.group == "available" else "Where"
        return f"{opening} {effect.group} ({effect.rows:,} rows, {effect.rows / len(self.log):.0%})"

    def about_scope(self) -> list[str]:
        verdict = self.verdict
        if not verdict.partial or not verdict.leads:
            return []
        it = "it" if len(verdict.partial) == 1 else "each"
        said = f"The verdict on {joined(map(arm_name, verdict.partial))} holds only where {it} had a chance"
        whole = [arm for arm in verdict.leads if arm not in verdict.partial]
        if set(verdict.partial) & set(verdict.open_arms):
            said += "; the log does not say why it had none elsewhere, and it may compare otherwise there"
        elif verdict.best_arm in verdict.partial and len(whole) > 1:
            said += f"; of the arms that every row could get, {arm_name(whole[0])} leads"
        return [f"{said}."]

    def says_nothing(self, gain: Gain) -> bool:
        """An interval that holds 0 and is wider than the rewards' own spread."""
        return not (gain.low > 0 or gain.high < 0 or gain.high - gain.low < self.log.rewards.std())

    def best_arm(self) -> str:
        verdict, reasons = self.verdict, self._evaluation.reasons
        if verdict.best_arm is None:
            first = self._left_out()[0]
            return f"No single arm has an estimate. For {arm_name(first)}, {reasons[first]}."
        best, tied = arm_name(verdict.best_arm), verdict.tied_arms
        value = Gain(*self._evaluation.summary.loc[verdict.best_arm, ["dr", "dr_low", "dr_high"]])
        earns = f"{self.reward!r} averages {amount(value, ' per row', '', '')}"
        if not verdict.leads:
            return f"Only the arm {best} has an estimate{'' if verdict.partial else f': with it, {earns}'}."
        if tied:
            said = f"Of the single arms, {best} leads"
            if beaten := [arm for arm in verdict.leads if arm not in tied]:
                said += f" and beats {joined(map(arm_name, beaten))}"
            said += f", but this log cannot tell it from {joined(map(arm_name, tied), joint='or')}."
            is_vague = self.says_nothing(Gain(0, value.low - value.value, value.high - value.value))
            return said if is_vague or verdict.partial else f"{said} With {best}, {earns}."
        second, lead = next(iter(verdict.leads.items()))
        opening = "The best single arm is"
        if verdict.open_arms:
            opening = "The log cannot name the best arm for all rows. As far as it can tell, the leader is"
        elif not (verdict.partial or self._left_out() or verdict.best_arm in self.terms.trimmed):
            opening = _OPENINGS.get(verdict.personalising, opening)
        compared = f"{self._better} than with the next arm, {arm_name(second)}, by {amount(lead)}"
        if not verdict.partial:
            return f"{opening} {best}: {earns}, {compared}."
        if len(verdict.leads) == 1 and self.effects:  # its effect follows
            return f"{opening} {best}{', where it can be given' if second not in verdict.partial else ''}."
        return f"{opening} {best}: where both had a chance, {self.reward!r} is {compared}."

    def condition(self) -> str | None:
        """On the columns behind a gain from personalising, if nobody said that they came first."""
        verdict = self.verdict
        if verdict.personalising != "pays" or not self.log.candidates:
            return None
        is_known = verdict.policy == SEGMENTS or verdict.policy in self._evaluation.choice_importances
        names = verdict.columns if is_known and verdict.columns else [*verdict.columns, *self.log.contexts]
        verb = "was" if len(set(names)) == 1 else "were"
        return f"{joined(map(repr, dict.fromkeys(names)), 10)} {verb} known before the decision"

    def _personalising(self) -> str:
        verdict = self.verdict
        if verdict.policy is None:
            return self._why_not_judged()
        policy = self.plain_name(verdict.policy)
        rival = "the best single arm" if verdict.best_arm else "the logged policy"
        if verdict.best_arm and set(verdict.open_arms) - set(verdict.partial):
            rival += " that has an estimate"
        if verdict.best_arm and not verdict.leads:
            rival = f"{arm_name(verdict.best_arm)} alone"
        if verdict.personalising == "not judged":
            arms = joined(map(arm_name, verdict.open_arms), joint="or")
            return f"Personalising cannot be judged: giving everyone {arms} may do as well as {policy}."
        if verdict.personalising == "pays":
            advice = "Personalise" if verdict.best_arm else "Change the policy"
            columns = self.condition()
            said = (
                f"{advice}{f', if {columns}' if columns else ''}: with {policy}, {self.reward!r} is "
                f"{self._better} than with {rival} by {amount(verdict.gain, ' per row')}."
            )
            if verdict.policy == SEGMENTS:
                said += " That policy has no row in the tables: half of the users chose it, and half test it."
            if columns:
                said += " The gain depends on that, as a later outcome can fake one; confirm it in `context`."
            return said
        gain = f"it {'saves' if self._evaluation.minimise else 'gains'} {amount(verdict.gain, ' per row')}"
        subject = "Personalising" if verdict.policy == MODEL else f"Personalising with {policy}"
        if self.says_nothing(verdict.gain):
            gain = "too few rows speak for one of the two"
        elif verdict.gain == (0, 0, 0):
            gain = "it makes the same choices"
        if verdict.personalising == "does not pay":
            return f"{subject} does not beat {rival}: {gain}."
        if not verdict.policy.startswith(PREFIX) and verdict.policy in self._evaluation.probabilities:
            gain += ", but that includes the cost of learning"
            gain += "" if MODEL in self._evaluation.weights else f", so also try `policies={[MODEL]}`"
        return f"{subject} was not shown to beat {rival}: {gain}."

    def _why_not_judged(self) -> str:
        if self.log.contexts.columns.empty:
            return "Personalising was not judged, since there is no context column."
        for name, reason in self._evaluation.reasons.items():
            if personalises(name):
                return f"Personalising cannot be judged. For {self.plain_name(name)}, {reason}."
        return f"Personalising was not judged: add {MODEL} to `policies`."


def arm_name(name: object) -> str:
    return repr(str(name).removeprefix("always:"))


def amount(gain: Gain, unit: str = "", sign: str = "", interval: str = "95% interval ") -> str:
    value, low, high = figures(*gain, gain.high - gain.low)[:3]
    return f"{value}{unit} ({interval}{low}{sign} to {high}{sign})"
