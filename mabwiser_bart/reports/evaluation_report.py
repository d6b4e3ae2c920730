"""An evaluation as the printed answer and the report of `evaluate`."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from mabwiser_bart import ope
from mabwiser_bart.ope.estimating.fitted import PREFIX
from mabwiser_bart.ope.estimating.scores import is_reference
from mabwiser_bart.ope.results import BEST_ARM
from mabwiser_bart.ope.verdict.words import VerdictWords
from mabwiser_bart.palette import plot_text
from mabwiser_bart.reports.report import Section, page_figure, print_sentences, print_table, write_report

_VALUES = ["snips", "snips_low", "snips_high", "dr", "dr_low", "dr_high"]
_MOST_ARMS, _BEST_ARMS = 20, 10  # of more single arms, tables show only the best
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
        self._has_segments = (
            verdict.has_intervals and not verdict.question and not evaluation.importances.index.empty
        )

    def print_records(self, notes: Sequence[str]) -> None:
        print_sentences([*self._answer, "", *notes], sys.stderr)
        print_table(self._all_measures(), as_json=True)

    def print(self, notes: Sequence[str]) -> None:
        evaluation, words = self._evaluation, self._words
        print_sentences(self._answer)
        if self._has_segments:
            found = words.segment_lines()
            lines = [
                words.about_segments(),
                *found,
                words.about_halves() * bool(found),
                words.about_columns(),
            ]
            print_sentences(["", "Who gets what:", *(f"  {line}" for line in lines if line)])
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
        sections = [*self._findings(), *self._details()]
        write_report(folder, title, sections, notes, warnings, answer=self._answer)

    def _findings(self) -> list[Section]:
        words, sections = self._words, []
        if self._has_segments:
            lines = words.segment_lines()
            caption = " ".join([words.about_segments(), *[words.about_halves()] * bool(lines)])
            table = words.segment_table()
            sections.append(
                Section("Who gets what", caption, table, csv="segments.csv", show_table=False, lines=lines)
            )
            if columns := words.about_columns():
                sections.append(Section("Which columns matter", columns))
        summary = self._sorted(self._evaluation.summary)
        brief = summary[["policy", "dr", "dr_low", "dr_high"]].set_axis(
            ["policy", "estimate", "low", "high"], axis=1
        )
        sections.append(
            Section(
                f"{self._reward} per row, by policy",
                f"The best comes first; low and high bound a 95% interval. {self._about_policies()}",
                brief,
            )
        )
        if not self._reasons().empty:
            sections.append(Section("No estimate", "What this log cannot tell, and why.", self._reasons()))
        return sections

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
                "By both estimators",
                f"{_ESTIMATORS} Plots show at most four single arms, the best.",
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
                "A difference whose interval holds 0 may be chance.",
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
                not is_reference(name) and not name.startswith(PREFIX) for name in names
            ),
            "always:ARM gives everyone that arm, and logged is what happened.": True,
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

    def _drawn(self, plot: Callable[..., object], height: float, *arguments: str, **options: Any) -> Figure:
        figure = page_figure(height)
        plot(self._evaluation, *arguments, ax=figure.subplots(), **options)
        return figure
