"""What a report says of a verdict beside its sentences: the first screen, and who gets what."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mabwiser_bart import ope
from mabwiser_bart.names import MODEL, PREFIX
from mabwiser_bart.ope.estimating.intervals import Gain
from mabwiser_bart.ope.verdict.judging import SEGMENTS, earnings_of
from mabwiser_bart.ope.verdict.segments import MOST_ARMS, BinnedColumn, Segment, SegmentSearch
from mabwiser_bart.ope.verdict.words import SAVED_MODEL, VerdictWords, amount, arm_name, figures
from mabwiser_bart.phrases import joined
from mabwiser_bart.reports.report import Headline, bars_figure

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

    def headline(self) -> Headline:
        verdict, words = self._verdict, self._words
        if words.refusal():
            first, *rest = words.answer()
            cause = first.partition(": ")[2]
            action = (
                "No verdict yet: one question is open"
                if verdict.question
                else "Do not pick a winner from this log"
            )
            return Headline(action, sureness=" ".join([cause[:1].upper() + cause[1:], *rest]))
        action, subject, rival, gain = self._claim()
        said = (
            self._in_units(subject, rival, gain) if not words.says_nothing(gain) else ("", words.best_arm())
        )
        conditions = [] if verdict.recommended else words.about_rows_needed()[: words.is_experiment]
        if verdict.personalising == "pays" and (columns := words.undeclared_columns()):
            conditions.append(f"This holds only if {columns}.")
        if verdict.open_arms and not verdict.partial:
            conditions.append(
                f"It leaves out {joined(map(arm_name, verdict.open_arms))}, which cannot be judged."
            )
        sureness = " ".join([said[1], *conditions, *words.about_scope()])
        return Headline(action, said[0], sureness, self._picture(), is_sure=bool(verdict.recommended))

    def _claim(self) -> tuple[str, str, str, Gain]:
        """What to do; and the comparison behind that, as a subject, a rival and the subject's gain."""
        verdict, control, reasons = self._verdict, self._terms.control, self._evaluation.reasons
        best = arm_name(verdict.best_arm)
        if verdict.personalising == "pays":
            if verdict.best_arm is None:
                return "Change the policy", f"With {self._policy_name()}", "with what was done", verdict.gain
            action = "Personalise: give different people different options"
            return action, f"With {self._policy_name()}", f"with the best single option, {best}", verdict.gain
        has_earnings = control is not None and not {control, "logged"} & reasons.keys()
        if control and has_earnings and not (self._words.is_experiment or verdict.is_arm_sure):
            gain, rival = earnings_of(self._evaluation, "logged", control).per_row, arm_name(control)
            found = "beat" if gain.low > 0 else "did worse than" if gain.high < 0 else "was not shown to beat"
            return (
                f"What was done {found} giving everyone {rival}",
                "With what was done",
                f"with {rival}",
                gain,
            )
        if not verdict.leads:
            return "No winner: this log cannot compare the options", "", "", Gain()
        rival = control if control in verdict.leads else next(iter(verdict.leads))
        if verdict.is_arm_sure and self._terms.has_limits and verdict.best_arm in self._terms.trimmed:
            action = f"Give {best} to as many as the limits allow"
        elif verdict.is_arm_sure:
            action = (
                f"Give {best} wherever it can be given"
                if verdict.best_arm in verdict.partial
                else f"Give everyone {best}"
            )
        elif verdict.tied_arms:
            others = joined(map(arm_name, verdict.tied_arms), 3, "or")
            action = f"No winner yet: {best} leads, but {others} may be as good"
        else:
            action = f"No winner yet: {best} leads, but not every option can be judged"
        effects = [
            each for each in self._words.effects if (each.arm, each.against) == (verdict.best_arm, rival)
        ]
        subject, gain = f"With {best}", verdict.leads[str(rival)]
        if {verdict.best_arm, rival} & set(verdict.partial):
            subject = (
                f"{self._words.scope(effects[0]) if effects else 'Where both had a chance'}, with {best}"
            )
        return action, subject, f"with {arm_name(rival)}", effects[0].gain if effects else gain

    def _policy_name(self) -> str:
        names = {MODEL: "a model's choice for each", SEGMENTS: "one option for each group"}
        return names.get(str(self._verdict.policy)) or self._words.plain_name(str(self._verdict.policy))

    def _in_units(self, subject: str, rival: str, gain: Gain) -> tuple[str, str]:
        """The gain, and how sure it is."""
        is_sure, is_fall = gain.low > 0 or gain.high < 0, (gain.value < 0) != self._evaluation.minimise
        size = gain.times(-1 if gain.value < 0 else 1).times(1000 if self._is_rate else 1)
        value, low, high = figures(*size, size.high - size.low)[:3]
        unit = "per 1,000 decisions" if self._is_rate else "per decision"
        way = "lower" if is_fall else "higher"
        said = f"{subject}, {self._reward!r} is about {value} {way} {unit} than {rival}."
        if is_sure and not self._verdict.partial:
            total = figures(abs(gain.value) * self._n_rows, (gain.high - gain.low) * self._n_rows)[0]
            said += f" That makes {total} over the {self._n_rows:,} decisions in this log."
        sureness = f"The true difference is very likely between {low} and {high} (a 95% interval)"
        return said, sureness + (", so it is more than luck." if is_sure else ", so it may be luck.")

    def _picture(self) -> "Figure | None":
        """Where arms had their chance on different rows, their averages would not be comparable."""
        evaluation, verdict, terms = self._evaluation, self._verdict, self._terms
        wholes = [each for each in self._words.effects if each.column is None][:_PLOTTED_ARMS]
        if (
            verdict.partial
            and wholes
            and verdict.personalising != "pays"
            and self._words.is_experiment | verdict.is_arm_sure
        ):
            sign = -1 if evaluation.minimise else 1
            bars = {
                arm_name(each.arm): each.gain.times(sign * (1000 if self._is_rate else 1)) for each in wholes
            }
            unit = "1,000 decisions" if self._is_rate else "decision"
            axis = f"Change in {self._reward} per {unit}, against {arm_name(wholes[0].against)}"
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
        for name in filter(None, [*known[known.str.startswith("always:")][:_PLOTTED_ARMS], terms.control]):
            labels[name] = f"{'Some' if name in terms.trimmed else 'All'} get {arm_name(name)}"
        values = evaluation.summary[["dr", "dr_low", "dr_high"]]
        bars = {labels[name]: Gain(*values.loc[name]) for name in known if name in labels}
        axis = f"Share with {self._reward}" if self._is_rate else f"Average {self._reward}"
        return bars_figure(bars, axis, labels.get(str(verdict.recommended)), self._is_rate) if bars else None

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


def _lead(part: Segment) -> str:
    if np.isnan(part.gain.value):
        return f"too few rows to compare it with {arm_name(part.rival)}"
    if part.gain.low > 0:
        return f"{amount(part.gain, interval='')} over {arm_name(part.rival)}"
    return f"not shown to beat {arm_name(part.rival)}: {amount(part.gain, interval='')}"
