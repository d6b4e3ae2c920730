"""What a report says of a verdict beside its sentences: the first screen, and who gets what."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mabwiser_bart import ope
from mabwiser_bart.display.names import MODEL, PREFIX
from mabwiser_bart.display.phrases import figures, joined
from mabwiser_bart.ope.effects import CHANGE
from mabwiser_bart.ope.intervals import Gain
from mabwiser_bart.ope.judging import SEGMENTS, earnings_of
from mabwiser_bart.ope.segments import MOST_ARMS, BinnedColumn, Segment, SegmentSearch
from mabwiser_bart.ope.words import SAVED_MODEL, VerdictWords, amount, arm_name
from mabwiser_bart.reports.report import Headline, advice_on_earnings, bars_figure, how_sure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ARMS_IN_A_MIX, _PLOTTED_ARMS = 3, 4
_NOTABLE_SHARE = 0.1  # of a model's importances


class Findings:
    def __init__(self, evaluation: ope.Evaluation) -> None:
        self._words: VerdictWords = evaluation._judgement
        self._evaluation, self._verdict, self._terms = evaluation, self._words.verdict, self._words.terms
        self._n_rows, self._reward = len(self._words.log), self._words.reward
        self._is_rate = bool(np.isin(self._words.log.rewards, (0, 1)).all())
        self._scale, self._unit = (1000, "1,000 decisions") if self._is_rate else (1, "decision")

    def headline(self) -> Headline:
        verdict, words = self._verdict, self._words
        if refusal := words.refusal():
            cause = refusal.partition(": ")[2].partition(" If ")[0]  # the options to try are said below
            action = "No verdict yet" if verdict.question else "Do not pick a winner from this log"
            return Headline(action, sureness=_sentence(cause))
        action, subject, rival, gain = self._claim()
        said, sureness = "", words.best_arm()
        if not words.says_nothing(gain):
            said, sureness = self._in_units(subject, rival, gain)
        sureness = " ".join([sureness, *self._conditions()])
        is_sure = gain.low > 0 if self._is_about_earnings() else bool(verdict.recommended)
        return Headline(action, said, sureness, self._picture(), is_sure and not words.condition())

    def _conditions(self) -> list[str]:
        """What the reader must know before acting."""
        verdict, words = self._verdict, self._words
        said = [_sentence(caution.partition("; ")[0]) for caution in words.log.cautions]
        if verdict.rows_needed and verdict.personalising != "unclear" and words.is_experiment and not said:
            said.append(f"About {float(f'{verdict.rows_needed[0]:.2g}'):,.0f} decisions would tell.")
        if self._is_about_earnings():
            return said
        if condition := words.condition():
            said.append(f"This holds only if {condition}.")
        if verdict.undecided:
            columns = joined(map(repr, verdict.undecided), joint="or")
            said.append(f"Its size depends on whether {columns} was known before the decision.")
        if left_out := [arm for arm in verdict.open_arms if arm not in verdict.partial]:
            said.append(f"It leaves out {joined(map(arm_name, left_out))}, which this log cannot judge.")
        return said + words.about_scope()

    def _is_about_earnings(self) -> bool:
        """A campaign's log is first asked what the campaign earned."""
        control, verdict = self._terms.control, self._verdict
        has_earnings = control is not None and not {control, "logged"} & self._evaluation.reasons.keys()
        return has_earnings and not (self._words.is_experiment or verdict.recommended)

    def _claim(self) -> tuple[str, str, str, Gain]:
        """What to do; and the comparison behind that, as a subject, a rival and the subject's gain."""
        verdict, control, best = self._verdict, self._terms.control, arm_name(self._verdict.best_arm)
        if verdict.personalising == "pays" and verdict.best_arm is None:
            return "Change the policy", f"With {self._policy_name()}", "what was done", verdict.gain
        if verdict.personalising == "pays":
            action = "Personalise: give different people different options"
            if self._words.condition():
                action = "Personalise, if what it rests on was known beforehand"
            return action, f"With {self._policy_name()}", f"the best single option, {best}", verdict.gain
        if control and self._is_about_earnings():
            gain, rival = earnings_of(self._evaluation, "logged", control).per_row, arm_name(control)
            action = advice_on_earnings("the present policy", gain.low, gain.high, rival)
            return action, "With what was done", rival, gain
        if not verdict.leads:
            return "No winner: this log cannot compare the options", "", "", Gain()
        rival = str(control if control in verdict.leads else next(iter(verdict.leads)))
        subject, gain = f"With {best}", verdict.leads[rival]
        own = [each for each in self._words.effects if each.arm == verdict.best_arm and each.column is None]
        if {verdict.best_arm, rival} & set(verdict.partial):
            is_same = own and (own[0].against == rival or not {own[0].against, rival} & set(verdict.partial))
            subject = f"{self._words.scope(own[0]) if is_same else 'Where both had a chance'}, with {best}"
        return self._advice(), subject, arm_name(rival), gain

    def _advice(self) -> str:
        """On the single arms."""
        verdict, best = self._verdict, arm_name(self._verdict.best_arm)
        if verdict.tied_arms:
            others = joined(map(arm_name, verdict.tied_arms), 3, "or")
            return f"No winner yet: {best} leads, but {others} may be as good"
        if verdict.open_arms:
            return f"No winner yet: {best} leads, but not every option can be judged"
        if verdict.best_arm in verdict.partial:
            return f"Give {best} wherever it can be given"
        is_limited = verdict.best_arm in self._terms.trimmed
        return f"Give {best} to as many as the limits allow" if is_limited else f"Give everyone {best}"

    def _policy_name(self) -> str:
        names = {MODEL: "a model's choice for each", SEGMENTS: "one option for each group"}
        return names.get(str(self._verdict.policy)) or self._words.plain_name(str(self._verdict.policy))

    def _in_units(self, subject: str, rival: str, gain: Gain) -> tuple[str, str]:
        """The gain, and how sure it is."""
        verdict, control, is_sure = self._verdict, self._terms.control, gain.low > 0 or gain.high < 0
        way = "lower" if (gain.value < 0) != self._evaluation.minimise else "higher"
        size = gain.times(-self._scale if gain.value < 0 else self._scale)
        value, low, high = figures(*size, size.high - size.low)[:3]
        said = f"{subject}, {self._reward!r} is about {value} {way} per {self._unit} than with {rival}."
        if control and verdict.personalising == "pays" and verdict.policy in self._evaluation.summary.index:
            over = earnings_of(self._evaluation, str(verdict.policy), control).per_row.times(self._scale)
            if control != verdict.best_arm and over.low > 0:
                over_control = figures(over.value, over.high - over.low)[0]
                said += f" Against giving everyone {arm_name(control)}, the gain is {over_control}."
        elif is_sure and (self._is_about_earnings() or not verdict.partial):
            total = figures(abs(gain.value) * self._n_rows, (gain.high - gain.low) * self._n_rows)[0]
            said += f" That makes {total} over the {self._n_rows:,} decisions in this log."
        return said, how_sure(value, low, high, is_sure)

    def _picture(self) -> "Figure | None":
        """Where arms had their chance on different rows, their averages would not be comparable."""
        evaluation, verdict, terms = self._evaluation, self._verdict, self._terms
        wholes = [each for each in self._words.effects if each.column is None][:_PLOTTED_ARMS]
        if verdict.partial and wholes and verdict.personalising != "pays" and not self._is_about_earnings():
            sign = -1 if evaluation.minimise else 1
            bars = {arm_name(each.arm): each.gain.times(sign * self._scale) for each in wholes}
            axis = f"Change in {self._reward!r} per {self._unit}, against {arm_name(wholes[0].against)}"
            return bars_figure(bars, axis, arm_name(verdict.recommended))
        known = (
            evaluation.summary["dr"].dropna().sort_values(ascending=evaluation.minimise, kind="stable").index
        )
        frozen = [name for name in evaluation.weights if name not in evaluation.probabilities]
        labels = {name: name for name in frozen} | {SAVED_MODEL: "The saved model"}
        if verdict.personalising == "pays" or (terms.has_limits and verdict.policy):
            labels[str(verdict.policy)] = labels.get(str(verdict.policy), "Personalised")
        if terms.control and not self._words.is_experiment:
            labels["logged"] = "What was done"
        arms = [] if self._is_about_earnings() else known[known.str.startswith("always:")][:_PLOTTED_ARMS]
        for name in filter(None, [*arms, terms.control]):
            labels[name] = f"{'Some' if name in terms.trimmed else 'All'} get {arm_name(name)}"
        values = evaluation.summary[["dr", "dr_low", "dr_high"]]
        bars = {labels[name]: Gain(*values.loc[name]) for name in known if name in labels}
        axis = f"Share with {self._reward!r}" if self._is_rate else f"Average {self._reward!r}"
        emphasised = labels.get("logged" if self._is_about_earnings() else str(verdict.recommended))
        return bars_figure(bars, axis, emphasised, self._is_rate) if bars else None

    def about_segments(self) -> str:
        segments = self._verdict.segments
        if not self._verdict.leads:
            return "Segments need two arms that have an estimate."
        if self._verdict.personalising == "pays" and not segments.gain.low > 0:
            return "No few segments were shown to capture that gain, so let the policy decide row by row."
        if not segments.parts:
            return "No simple segment was found in which the arms compare otherwise than in the rest."
        if segments.gain.low > 0:
            return "The best arm differs by segment."
        return "The best arm was not shown to differ by segment."

    def segment_lines(self) -> list[str]:
        """None if all that the search found proved to be noise."""
        segments, lines = self._verdict.segments, []
        if not (segments.gain.low > 0 or any(part.gain.low > 0 for part in segments.parts)):
            return []
        for part in segments.parts:
            arm, rival, gain = arm_name(part.arm), arm_name(part.rival), part.gain
            if np.isnan(gain.value):
                finding = f"the log is too thin here to compare {arm} with {rival}"
            elif gain.low > 0:
                finding = f"{arm} beats {rival} by {amount(gain)}"
            elif gain.high < 0:
                finding = f"{arm} led at first, but then trailed {rival}, with a gain of {amount(gain)}"
            else:
                finding = f"{arm} cannot be told from {rival}, with a gain of {amount(gain)}"
            size = f"{len(part.rows) / self._n_rows:.0%}, {len(part.rows):,} rows"
            lines.append(f"Where {part.words} ({size}): {finding}.")
        return lines

    def about_halves(self) -> str:
        """Why a segment's rival need not be the arm that leads in the tables."""
        leader, best = arm_name(self._verdict.segments.first_leader), arm_name(self._verdict.best_arm)
        said = "One half of the users suggested these segments, and the other half measured the gains."
        return said + f" On the first half the best single arm was {leader}, not {best}." * (leader != best)

    def who_gets_what(self) -> pd.DataFrame:
        """Empty unless personalising pays."""
        verdict = self._verdict
        if verdict.personalising == "pays" and verdict.segments.gain.low > 0:
            rows = [
                (part.words, f"{len(part.rows) / self._n_rows:.0%}", str(part.arm), _lead(part))
                for part in verdict.segments.parts
            ]
            return pd.DataFrame(rows, columns=["Who", "Share", "Gets", "Gain per row (95% interval)"])
        sketched = [(who, f"{shares.sum():.0%}", self._mix(shares)) for who, shares in self.sketch]
        return pd.DataFrame(sketched, columns=["Who", "Share", "Gets"])

    @cached_property
    def sketch(self) -> list[tuple[str, np.ndarray]]:
        """A recommended policy's chances in a few segments, the largest first, unless segments pay."""
        table = self._evaluation.probabilities.get(str(self._verdict.leader))
        if table is None or self._verdict.segments.gain.low > 0:
            return []
        chances, rows = table.to_numpy(), np.arange(self._n_rows)
        arms = np.argsort(-chances.sum(axis=0), kind="stable")[:MOST_ARMS]
        columns = [BinnedColumn(name, values) for name, values in self._words.log.contexts.items()]
        leaves = SegmentSearch(columns, rows, rows, chances[:, arms]).leaves()
        parts = [
            (leaf.words() or "Everyone", chances[leaf.holds(rows)].sum(axis=0) / len(rows)) for leaf in leaves
        ]
        return sorted(parts, key=lambda part: -part[1].sum())

    def _mix(self, shares: np.ndarray) -> str:
        mix = pd.Series(shares / shares.sum(), self._words.log.arms).nlargest(_ARMS_IN_A_MIX)
        return ", ".join(f"{arm} ({share:.0%})" for arm, share in mix.items() if share >= 0.005)

    def effects_by_group(self) -> pd.DataFrame:
        """Of a trial, in words."""
        sign, rows = -1 if self._evaluation.minimise else 1, []
        for each in self._words.effects:
            if each.column is not None:
                group = each.group or f"{CHANGE} of {each.column}"
                size = amount(each.gain.times(sign), interval="")
                rows.append((group, each.arm.removeprefix("always:"), each.rows, size))
        return pd.DataFrame(rows, columns=["Where", "Arm", "Rows", "Effect per row (95% interval)"])

    def about_hindsight(self) -> str:
        """For the table of gaps to the best single arm."""
        said, policy = (
            "The intervals allow for that arm's having been picked in hindsight.",
            self._verdict.policy,
        )
        if policy == SEGMENTS:
            return f"{said} The answer's figure is for one arm per segment, which has no row here."
        if policy and self._verdict.best_arm:
            return f"{said} The answer's for {policy} is at least as wide, since the policy was picked too."
        return said

    def about_columns(self) -> str:
        verdict, evaluation, changing = self._verdict, self._evaluation, self._verdict.columns
        if changing:
            said = f"Columns that change the best arm: {joined(map(repr, changing), 10)}."
        elif verdict.personalising == "pays":
            said = "No single column could be named as changing the best arm."
        else:
            said = "No column was shown to change the best arm." * (verdict.personalising != "not judged")
        models = evaluation.importances.drop(columns=list(evaluation.reasons), errors="ignore")
        if not models.empty:
            fitted = [name for name in models if name.startswith(PREFIX)]
            shares = models[fitted or list(models)].mean(axis=1).drop(changing).sort_values(ascending=False)
            if others := list(shares.index[shares >= _NOTABLE_SHARE]):
                said += (
                    f" To predict {self._reward!r} the model {'also ' * bool(changing)}leans on "
                    f"{joined(map(repr, others))}{', with no sure effect on the choice' * bool(changing)}."
                )
        return said.strip()


def _sentence(clause: str) -> str:
    return clause[:1].upper() + clause[1:] + ("" if clause.endswith((".", "?")) else ".")


def _lead(part: Segment) -> str:
    if np.isnan(part.gain.value):
        return f"too few rows to compare it with {arm_name(part.rival)}"
    if part.gain.low > 0:
        return f"{amount(part.gain, interval='')} over {arm_name(part.rival)}"
    return f"not shown to beat {arm_name(part.rival)}: {amount(part.gain, interval='')}"
