"""An evaluation as the printed answer and the report of `evaluate`."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from mabwiser_bart import ope
from mabwiser_bart.names import PREFIX
from mabwiser_bart.ope.plots import plot_answer
from mabwiser_bart.ope.results import BEST_ARM
from mabwiser_bart.ope.verdict.earnings import OVER_CONTROL
from mabwiser_bart.ope.verdict.words import MODEL, SAVED_MODEL, VerdictWords
from mabwiser_bart.palette import plot_text
from mabwiser_bart.reports.report import Section, page_figure, print_sentences, print_table, write_report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VALUES = ["snips", "snips_low", "snips_high", "dr", "dr_low", "dr_high"]
_MOST_ARMS, _BEST_ARMS = 20, 10  # of more single arms, tables show only the best
_PLOTTED_ARMS = 4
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
    def __init__(self, evaluation: ope.Evaluation) -> None:
        self._words: VerdictWords = evaluation._judgement
        verdict = self._words.verdict
        self._evaluation, self._verdict, self._reward = evaluation, verdict, self._words.reward
        self._answer = evaluation.verdict.splitlines()
        self._over_best = evaluation.gaps(BEST_ARM)[_VALUES]
        order = evaluation.summary["dr"].sort_values(ascending=evaluation.minimise, kind="stable").index
        arms = order[order.str.startswith("always:")]
        self._hidden = arms[_BEST_ARMS:] if len(arms) > _MOST_ARMS else arms[:0]
        self._order = order.drop(self._hidden)
        self._gap = "Extra cost" if evaluation.minimise else "Gain"
        self._has_segments = verdict.has_intervals and not (
            verdict.question or evaluation.importances.index.empty or self._words.terms.is_limited
        )

    def print_records(self, notes: Sequence[str]) -> None:
        print_sentences([*self._answer, "", *notes], sys.stderr)
        print_table(self._all_measures(), as_json=True)

    def print(self, notes: Sequence[str]) -> None:
        evaluation, words = self._evaluation, self._words
        print_sentences(self._answer)
        if self._has_segments and (self._verdict.leads or not words.terms.control):
            found = words.segment_lines()
            lines = [
                words.about_segments(),
                *found,
                words.about_halves() * bool(found),
                words.about_columns(),
            ]
            print_sentences(["", "Who gets what:", *(f"  {line}" for line in lines if line)])
        elif self._verdict.sketch:
            print_sentences(["", f"Who gets what. {_SKETCH}"])
            print_table(words.who_gets_what())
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
        if not self._reasons().empty:
            print("\nNo estimate:")
            print_table(self._reasons())
        if not (gaps := self._over_best.dropna(how="all")).empty:
            print(f"\n{self._gap} over the best single arm:")
            print_table(self._sorted(gaps))
        print_sentences(["", *notes])

    def write(self, folder: Path, title: str, notes: Sequence[str], warnings: Sequence[str]) -> None:
        folded = [replace(section, is_folded=True) for section in (*self._evidence(), *self._details())]
        write_report(folder, title, [*self._findings(), *folded], notes, warnings, answer=self._answer)

    def _findings(self) -> list[Section]:
        """What a reader who has not met the product sees first."""
        evaluation, words, sections = self._evaluation, self._words, []
        if labels := self._plain_labels():
            figure = page_figure(0.9 + 0.42 * len(labels))
            ax = plot_answer(evaluation, labels, self._verdict.recommended, figure.subplots())
            ax.set_xlabel(f"{plot_text(self._reward)}\nper row, with 95% interval")
            sections.append(Section("How the choices compare", figure=figure, is_half=True))
        if not (table := words.who_gets_what()).empty:
            caption = words.about_segments() * self._has_segments
            caption = _SKETCH if self._verdict.sketch else caption
            sections.append(Section("Who gets what", caption, table, is_half=True))
        if not evaluation.gain_curve.empty:
            figure = self._drawn(ope.plot_gain_curve, 3.4)
            sections.append(
                Section(
                    "How many to treat",
                    self._about_curve(),
                    evaluation.gain_curve,
                    figure,
                    "gain_curve.csv",
                    False,
                )
            )
        return sections

    def _plain_labels(self) -> dict[str, str]:
        """Of the policies that the answer speaks of, the best first."""
        evaluation, verdict, terms = self._evaluation, self._verdict, self._words.terms
        known = [name for name in self._order if name not in evaluation.reasons]
        arms = [name for name in known if name.startswith("always:")][:_PLOTTED_ARMS]
        frozen = [name for name in evaluation.weights if name not in evaluation.probabilities]
        labels = (
            {name: name for name in (*frozen, verdict.policy)}
            | {MODEL: "The model picks", SAVED_MODEL: "The saved model"}
            | {"logged": "What was done"}
        )
        for name in filter(None, [*arms, terms.control]):
            who = "Some get" if name in terms.trimmed else "All get"
            labels[name] = f"{who} '{name.removeprefix('always:')}'"
        return {name: labels[name] or name for name in known if name in labels}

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
        words, sections = self._words, []
        if self._has_segments:
            lines = words.segment_lines()
            caption = " ".join([words.about_segments(), *[words.about_halves()] * bool(lines)])
            table = words.segment_table()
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
            if columns := words.about_columns():
                sections.append(Section("Which columns matter", columns))
        if not self._reasons().empty:
            sections.append(Section("What this log cannot tell", "", self._reasons()))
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
                f"{self._gap} over the best single arm",
                self._words.about_hindsight(),
                self._sorted(self._over_best),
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
            f"Tables leave out {n_hidden:,} more arms; --json and summary.csv have all.": n_hidden > 0,
        }
        return " ".join(term for term, is_used in terms.items() if is_used)

    def _sorted(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.loc[self._order[self._order.isin(table.index)]].reset_index()

    def _all_measures(self) -> pd.DataFrame:
        """In the order in which the policies were named, on which programs may rely."""
        evaluation = self._evaluation
        table = evaluation.summary.join(evaluation.overlap).join(self._over_best.add_prefix("over_best_arm_"))
        reasons = pd.Series(evaluation.reasons, dtype=object)
        return table.assign(
            reason=reasons, recommended=table.index == self._verdict.recommended
        ).reset_index()

    def _reasons(self) -> pd.DataFrame:
        shown = [item for item in self._evaluation.reasons.items() if item[0] not in self._hidden]
        return pd.DataFrame(shown, columns=["policy", "reason"])

    def _drawn(self, plot: Callable[..., object], height: float, *arguments: str, **options: Any) -> "Figure":
        figure = page_figure(height)
        plot(self._evaluation, *arguments, ax=figure.subplots(), **options)
        return figure
