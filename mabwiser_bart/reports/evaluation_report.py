"""An evaluation as the printed answer and the report of `evaluate`."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from mabwiser_bart import ope
from mabwiser_bart.display.names import PREFIX
from mabwiser_bart.display.palette import plot_text
from mabwiser_bart.display.phrases import joined
from mabwiser_bart.ope.judging import OVER_CONTROL
from mabwiser_bart.ope.results import BEST_ARM
from mabwiser_bart.ope.words import SAVED_MODEL, VerdictWords
from mabwiser_bart.reports.findings import Findings
from mabwiser_bart.reports.report import Section, page_figure, print_sentences, print_table, write_report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VALUES = ["snips", "snips_low", "snips_high", "dr", "dr_low", "dr_high"]
_EFFECT = ["effect", "effect_low", "effect_high"]
_MOST_ARMS, _BEST_ARMS = 20, 10  # of more single arms, tables show only the best
_SKETCH = "The policy decides row by row. This is a sketch of its choices, not a rule to follow."
_ESTIMATORS = (
    "snips weighs each logged result by how likely the policy was to play that arm. dr (doubly robust) adds "
    "a model of the results; the answer uses it. _low and _high bound a 95% interval."
)
_OVERLAP = (
    "match_rate is the share of rows on which a policy chose the logged arm, and effective_size the number "
    "of equally weighted users that would be as informative."
)


class EvaluationReport:
    """`spell` writes the options that advice names as its reader would type them."""

    def __init__(self, evaluation: ope.Evaluation, spell: Callable[[str], str] = str) -> None:
        self._words: VerdictWords = evaluation._judgement
        verdict, self._findings = self._words.verdict, Findings(evaluation)
        self._evaluation, self._verdict, self._reward = evaluation, verdict, self._words.reward
        self._spell, self._answer = spell, spell(evaluation.verdict).splitlines()
        self._why = pd.Series({name: spell(why) for name, why in evaluation.reasons.items()}, dtype=object)
        self._over_best, self._best_arm = evaluation.gaps(BEST_ARM)[_VALUES], "the best single arm"
        if set(verdict.open_arms) - set(verdict.partial):
            self._best_arm += " that has an estimate"
            if not verdict.leads:  # the only one is not the best of anything
                self._over_best *= float("nan")
        order = evaluation.summary["dr"].sort_values(ascending=evaluation.minimise, kind="stable").index
        arms = order[order.str.startswith("always:")]
        self._hidden = arms[_BEST_ARMS:] if len(arms) > _MOST_ARMS else arms[:0]
        self._order = order.drop(self._hidden)
        self._gap = "Extra cost" if evaluation.minimise else "Gain"
        terms, has_context = self._words.terms, not self._words.log.contexts.columns.empty
        is_limited = terms.has_limits or terms.trimmed or verdict.partial
        self._has_segments = has_context and not (self._words.refusal() or is_limited)

    def print_records(self, notes: Sequence[str]) -> None:
        print_sentences([*self._answer, "", *map(self._spell, notes)], sys.stderr)
        records, effects = self._all_measures(), self._evaluation.effects
        if len(by_group := effects.dropna(subset="column")):
            by_arm = by_group.groupby("always:" + by_group["arm"])
            lists = {name: rows.drop(columns=["arm", "against"]).to_dict("records") for name, rows in by_arm}
            records["effect_by_group"] = records["policy"].map(lists)
        print_table(records, as_json=True)

    def print(self, notes: Sequence[str]) -> None:
        evaluation, words, findings = self._evaluation, self._words, self._findings
        print_sentences(self._answer)
        if self._has_segments and (self._verdict.leads or not words.terms.control):
            found = findings.segment_lines()
            lines = [
                findings.about_segments(),
                *found,
                findings.about_halves() * bool(found),
                findings.about_columns(),
            ]
            print_sentences(["", "Who gets what:", *(f"  {line}" for line in lines if line)])
        elif findings.sketch:
            print_sentences(["", f"Who gets what. {_SKETCH}"])
            print_table(findings.who_gets_what())
        if len(effects := findings.effects_by_group()):
            print_sentences(["", f"The effect on {self._reward!r} by group, where both arms had a chance:"])
            print_table(effects)
        if not evaluation.gain_curve.empty:
            print_sentences(["", self._about_curve()])
            print_table(
                evaluation.gain_curve.drop(
                    columns=["best", *["spend"] * (not evaluation.gain_curve["spend"].any())]
                )
            )
        if words.terms.control and not self._over_control().empty:
            print(f"\n{self._gap} over the control:")
            print_table(self._over_control())
        print_sentences(["", f"Estimated {self._reward!r} per row, the best first:"])
        print_table(self._sorted(evaluation.summary[_VALUES].join(evaluation.overlap.iloc[:, :2])))
        print_sentences([self._about_policies(), _ESTIMATORS, _OVERLAP])
        if not (reasons := self._untold_reasons()).empty:
            print("\nNo estimate:")
            print_sentences([f"  {names}: {reason}" for names, reason in reasons.to_numpy()])
        if not (gaps := self._over_best.dropna(how="all")).empty:
            print(f"\n{self._gap} over {self._best_arm}:")
            print_table(self._sorted(gaps))
        print_sentences(["", *map(self._spell, notes)])

    def write(self, folder: Path, title: str, notes: Sequence[str], warnings: Sequence[str]) -> None:
        """Missing estimates have a section of their own, and a column that is not used needs no check."""
        folded = [replace(section, is_folded=True) for section in (*self._evidence(), *self._details())]
        elsewhere = "no estimate for", "the answer depends", "left out of the context"
        warnings = [self._spell(each) for each in warnings if not each.startswith(elsewhere)]
        sections, headline = [*self._open_sections(), *folded], self._findings.headline()
        headline = replace(headline, sureness=self._spell(headline.sureness))
        write_report(folder, title, sections, list(map(self._spell, notes)), warnings, self._answer, headline)

    def _open_sections(self) -> list[Section]:
        """What follows the first screen."""
        evaluation, sections = self._evaluation, []
        if not (table := self._findings.who_gets_what()).empty:
            sections.append(Section("Who gets what", _SKETCH if self._findings.sketch else "", table))
        if len(effects := self._findings.effects_by_group()):
            caption = f"The effect on {self._reward!r}, where both arms had a chance."
            sections.append(Section("How the effect varies", caption, effects))
        if len(evaluation.effects):
            sections.append(Section("", table=evaluation.effects, csv="effects.csv", is_folded=True))
        if not (curve := evaluation.gain_curve).empty:
            figure = self._drawn(ope.plot_gain_curve, 3.4)
            sections.append(
                Section("How many to treat", self._about_curve(), curve, figure, "gain_curve.csv", False)
            )
        return sections

    def _about_curve(self) -> str:
        curve = self._evaluation.gain_curve
        best = curve[curve["best"]].iloc[0]
        spend = f", for a spend of {best['spend']:,.0f}" * bool(best["spend"] >= 1)
        return (
            f"The {'saving' if self._evaluation.minimise else 'gain'} in {self._reward!r} when the rows that "
            f"gain most are treated first, with no limits. "
            f"It is highest with {best['treated']:.0%} treated{spend}; that "
            "point was picked in hindsight, so others near it may be as good."
        )

    def _evidence(self) -> list[Section]:
        words, findings, sections = self._words, self._findings, []
        if self._has_segments:
            lines = findings.segment_lines()
            caption = " ".join([findings.about_segments(), *[findings.about_halves()] * bool(lines)])
            table = self._evaluation.segments
            sections.append(
                Section(
                    "The search for segments",
                    caption,
                    table,
                    csv="segments.csv",
                    show_table=False,
                    lines=lines,
                )
            )
            if columns := findings.about_columns():
                sections.append(Section("Which columns matter", columns))
        if not (reasons := self._untold_reasons()).empty:
            sections.append(Section("What else this log cannot tell", "", reasons))
        if not (gaps := self._over_best.dropna(how="all")).empty:
            title = f"{self._gap} over {self._best_arm}"
            sections.append(Section(title, findings.about_hindsight(), self._sorted(gaps)))
        if words.terms.control:
            sections.append(Section(f"{self._gap} over the control", "", self._over_control()))
        return sections

    def _over_control(self) -> pd.DataFrame:
        return self._sorted(self._evaluation.summary[OVER_CONTROL].dropna(how="all"))

    def _details(self) -> list[Section]:
        evaluation, best = self._evaluation, self._verdict.recommended
        emphasised = {"emphasise": best if best in evaluation.summary.index else None}
        n_shown = min(len(evaluation.summary), len(evaluation.weights) + 5)
        height, with_legend = 1.4 + 0.36 * n_shown, 3.3 + 0.12 * n_shown
        values = self._drawn(ope.plot_values, height, **emphasised)
        values.axes[0].set_xlabel(f"{plot_text(self._reward)}\nper row, with 95% interval")
        curves = [self._drawn(ope.plot_curves, with_legend, each, **emphasised) for each in ("dr", "snips")]
        for figure, estimator in zip(curves, ("DR", "SNIPS"), strict=True):
            figure.axes[0].set_ylabel(f"{plot_text(self._reward, 24)}\nper row so far ({estimator})")
        sections = [
            Section(
                "Every policy, by two estimators",
                f"{self._about_policies()} {_ESTIMATORS} Plots show at most four single arms, the best.",
                self._sorted(evaluation.summary[_VALUES]),
                values,
            ),
            Section(
                f"{self._gap} over the logged policy",
                "A difference whose interval holds 0 may be chance. The figures are in gaps.csv.",
                self._sorted(evaluation.gaps()[_VALUES]),
                None if evaluation.resamples.empty else self._drawn(ope.plot_gaps, height),
            ),
            Section("", table=evaluation.gaps()[_VALUES].reset_index(), csv="gaps.csv", show_table=False),
            Section(
                "Along the log",
                "The estimate on the rows so far.",
                evaluation.curves.reset_index(),
                curves,
                csv="curves.csv",
                show_table=False,
            ),
            Section(
                "Overlap",
                f"{_OVERLAP} A row's weight is the policy's chance of the logged arm over the logger's; "
                "weight_50 is their median.",
                self._sorted(evaluation.overlap),
                self._drawn(ope.plot_weights, 2.6) if evaluation.weights else None,
            ),
        ]
        if not evaluation.importances.empty:
            table = evaluation.importances.rename_axis("column").reset_index()
            caption = "The columns that it relied on to predict, whether or not they change its choice."
            figure = self._drawn(ope.plot_importances, min(1.8 + 0.35 * len(table), 6))
            sections.append(Section("What BFTS used", caption, table, figure, "importances.csv", False))
        caption = "An area is the mean of the estimate along the log."
        return [*sections, Section("All measures", caption, self._all_measures(), None, "summary.csv", False)]

    def _about_policies(self) -> str:
        names, n_hidden = self._evaluation.summary.index, len(self._hidden)
        terms = {
            f"{PREFIX}NAME is fitted on the other users' rows and plays its best arm.": any(
                name.startswith(PREFIX) for name in names
            ),
            "A plain name learns from nothing, so its figure includes the cost of learning.": any(
                not name.startswith(PREFIX) and name != SAVED_MODEL for name in self._evaluation.weights
            ),
            "model is the saved model, as decide would use it.": SAVED_MODEL in names,
            "always:ARM gives everyone that arm, within any limits, and logged is what happened.": True,
            f"Tables leave out {n_hidden:,} more arms; the JSON and summary.csv have all.": n_hidden > 0,
        }
        return " ".join(term for term, is_used in terms.items() if is_used)

    def _sorted(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.loc[self._order[self._order.isin(table.index)]].reset_index()

    def _all_measures(self) -> pd.DataFrame:
        """In the order in which the policies were named, on which programs may rely."""
        evaluation = self._evaluation
        table = evaluation.summary.join(evaluation.overlap).join(self._over_best.add_prefix("over_best_arm_"))
        if len(effects := evaluation.effects[evaluation.effects["column"].isna()]):
            effects = effects.set_index("always:" + effects["arm"])
            table = table.join(effects[_EFFECT]).join(effects[["against", "rows"]].add_prefix("effect_"))
        table = table.assign(reason=self._why, recommended=table.index == evaluation.recommended)
        if condition := self._words.condition():
            table["recommended_if"] = table["recommended"].map({True: condition})
        return table.reset_index()

    def _untold_reasons(self) -> pd.DataFrame:
        """Those that the answer has not given."""
        reasons, answer = self._why.drop(self._hidden, errors="ignore"), " ".join(self._answer)
        by_reason = reasons.groupby(reasons).groups
        alike = [(joined(names, 10), reason) for reason, names in by_reason.items() if reason not in answer]
        return pd.DataFrame(alike, columns=["policy", "reason"])

    def _drawn(self, plot: Callable[..., object], height: float, *arguments: str, **options: Any) -> "Figure":
        figure = page_figure(height)
        plot(self._evaluation, *arguments, ax=figure.subplots(), **options)
        return figure
