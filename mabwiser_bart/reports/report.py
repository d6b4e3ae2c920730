"""A command's results: printed, as CSV files, and as one self-contained HTML page."""

import base64
import io
import json
import re
import shutil
import sys
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO
from warnings import catch_warnings

import numpy as np
import pandas as pd

from mabwiser_bart.display.palette import plot_text
from mabwiser_bart.display.phrases import joined, rounded
from mabwiser_bart.tables.writing import escape_formula

if TYPE_CHECKING:  # matplotlib takes half a second to import, and only a page needs it
    from matplotlib.figure import Figure

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_QUOTED = re.compile(r"(?<!\w)'.*?'(?!\w)")
_BLUE, _GREY = "#0072B2", "#B4BCC4"


@dataclass(frozen=True)
class Headline:
    """A page's first screen, for someone who did not run the command. It fits a phone if it stays short."""

    action: str  # what to do, in one line
    gain: str = ""  # what that gains, in the user's own units
    sureness: str = ""
    figure: "Figure | None" = None  # as from `bars_figure`
    is_sure: bool = False  # else it has the colour of a caution


@dataclass(frozen=True)
class Section:
    """One heading of a report, with a table, a figure, or both. A table's index is not written."""

    title: str
    caption: str = ""
    table: pd.DataFrame | None = None
    figure: "Figure | Sequence[Figure] | None" = None
    csv: str | None = None  # the name of the file that the table goes to, such as "summary.csv"
    show_table: bool = True  # False for a long table that belongs in its CSV file alone
    lines: Sequence[str] = ()  # a list below the caption
    is_folded: bool = False  # closed until the reader opens it

    @property
    def figures(self) -> Sequence["Figure"]:
        return self.figure if isinstance(self.figure, Sequence) else [self.figure] if self.figure else []


def advice_on_earnings(subject: str, low: float, high: float, control: str) -> str:
    """A `Headline`'s action, from the interval of the gain over the control."""
    if low > 0:
        return f"Keep going: {subject} beats giving everyone {control}"
    if high < 0:
        return f"Stop or change {subject}: giving everyone {control} does better"
    return f"Wait for more results: {subject} has not yet beaten giving everyone {control}"


def how_sure(value: str, low: str, high: str, is_sure: bool) -> str:
    said = f"In place of {value}, the true figure is very likely between {low} and {high} (a 95% interval)"
    return f"{said}, so it {'is more than' if is_sure else 'may be'} luck."


def page_figure(height: float) -> "Figure":
    """Narrow enough for its letters to be read on a phone. Two fit side by side on a desktop."""
    from matplotlib.figure import Figure

    return Figure(figsize=(5, height), layout="constrained")


def bars_figure(
    bars: Mapping[str, Any],
    axis: str,
    emphasised: str | None = None,
    is_share: bool = False,
    about_lines: str = "Lines show 95% intervals.",
) -> "Figure":
    """For a `Headline`: from each label to its value, and the two ends of its 95% interval."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import PercentFormatter

    figure = Figure(figsize=(4.2, 0.85 + 0.42 * len(bars)), layout="constrained")
    ax, (values, lows, highs) = figure.subplots(), np.array(list(bars.values()), float).T
    ax.barh(range(len(bars)), values, 0.62, color=[_BLUE if label == emphasised else _GREY for label in bars])
    ax.hlines(range(len(bars)), lows, highs, color="black", linewidth=1.4)
    ax.axvline(0, color="black", linewidth=0.8)
    width = np.nanmin(abs(highs - lows), initial=np.inf, where=abs(highs - lows) > 0) * (
        100 if is_share else 1
    )
    decimals = max(0, 1 - int(np.floor(np.log10(width)))) if np.isfinite(width) else 2
    for place, value in enumerate(values):
        text = f"{value:z,.{decimals}{'%' if is_share else 'f'}}" if decimals < 9 else f"{value:.3g}"
        ax.text(1.02, place, text, va="center", fontweight="bold", transform=ax.get_yaxis_transform())
    ax.set_yticks(range(len(bars)), [plot_text(label, 16) for label in bars])
    ax.set_ylim(len(bars) - 0.5, -0.5)
    ax.tick_params("y", length=0)
    ax.locator_params("x", nbins=3)
    ax.xaxis.set_major_formatter(PercentFormatter(1) if is_share else "{x:z,.10g}")
    ax.spines[["top", "right", "left"]].set_visible(False)
    lines = [plot_text(line, 40) for line in textwrap.wrap(axis, 40, max_lines=2)]
    figure.supxlabel("\n".join([*lines, about_lines]), fontsize=9)
    return figure


def merged(warnings: Sequence[str]) -> list[str]:
    """Those that differ only in the name that they quote first become one."""
    alike: dict[str, list[str]] = {}
    for warning in dict.fromkeys(warnings):
        alike.setdefault(_QUOTED.sub("''", warning, count=1), []).append(warning)
    return [
        f"{first}. The same goes for {joined((_QUOTED.findall(each)[0] for each in rest), 10)}"
        if rest
        else first
        for first, *rest in alike.values()
    ]


def print_sentences(lines: Sequence[str], file: TextIO | None = None) -> None:
    """Wrapped between words in a terminal, and whole in a pipe."""
    file = file or sys.stdout
    for line in (_CONTROL.sub(" ", line) for line in lines):
        if file.isatty():
            indent = " " * 2 * (len(line) - len(line.lstrip()))
            width = min(shutil.get_terminal_size().columns, 110)
            line = textwrap.fill(line, width, subsequent_indent=indent, break_on_hyphens=False)
        print(line, file=file)


def print_table(table: pd.DataFrame, as_json: bool = False) -> None:
    """Print a table for people, or as a JSON list of records in which a missing number is null."""
    if as_json:
        finite = table.mask(table.isin([np.inf, -np.inf]))
        print(json.dumps(finite.astype(object).where(finite.notna(), None).to_dict("records"), indent=2))
        return
    columns = []
    for column in _columns(table):
        cells = [_CONTROL.sub(" ", cell) for cell in (column["name"], *column["cells"])]
        align = str.rjust if column["numeric"] else str.ljust
        width = max(map(len, cells))
        columns.append([align(cell, width) for cell in cells])
    print("\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True)))


def page_of(
    title: str,
    sections: Sequence[Section],
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
    answer: Sequence[str] = (),
    headline: Headline | None = None,
) -> str:
    """It opens with the ``headline`` or the ``answer``. The warnings follow the open sections."""
    import jinja2

    loader = jinja2.PackageLoader(__package__, ".")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.get_template("report.html").render(
        title=title,
        answer=answer,
        sections=sections,
        notes=notes,
        headline=headline,
        warnings=merged(warnings),
        columns=_columns,
        image=_image,
    )


def write_report(folder: Path, title: str, sections: Sequence[Section], *rest: Any, **named: Any) -> Path:
    """Write the sections' CSV files and ``report.html``, from the arguments of `page_of`. Return its path."""
    folder.mkdir(parents=True, exist_ok=True)
    for section in sections:
        if section.table is not None and section.csv:
            _write_csv(section.table, folder / section.csv)
    (page := folder / "report.html").write_text(page_of(title, sections, *rest, **named), encoding="utf-8")
    print(f"wrote {page}", file=sys.stderr)
    return page


def _columns(table: pd.DataFrame) -> list[dict[str, Any]]:
    return [
        {"name": str(name), "numeric": pd.api.types.is_numeric_dtype(values), "cells": _cells(values)}
        for name, values in table.items()
    ]


def _cells(values: pd.Series) -> list[str]:
    """Format a column. Its numbers share their decimals, enough for four digits of the largest."""
    if not pd.api.types.is_float_dtype(values):
        return ["" if pd.isna(value) else format(value) for value in values]
    largest = values[np.isfinite(values)].abs().max()
    power = int(np.floor(np.log10(largest))) if largest > 0 else 3
    style = f"z,.{max(0, 3 - power)}f" if abs(power) < 12 else ".4g"
    return ["" if pd.isna(value) else rounded(value, style, largest) for value in values]


def _image(figure: "Figure") -> str:
    """A PNG's data address; or, if matplotlib's font lacks a user's letters, an SVG's, for the browser's."""
    from matplotlib import rc_context

    def saved(kind: str, media_type: str) -> str:
        figure.savefig(image := io.BytesIO(), format=kind, dpi=170, bbox_inches="tight")
        return f"data:image/{media_type};base64,{base64.b64encode(image.getvalue()).decode()}"

    with catch_warnings(record=True, action="always") as caught, rc_context({"svg.fonttype": "none"}):
        png = saved("png", "png")
        return saved("svg", "svg+xml") if any("Glyph" in str(each.message) for each in caught) else png


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    def inert(cell: object) -> object:
        return escape_formula(cell) if isinstance(cell, str) else cell

    text = table.astype(object).map(inert).rename(columns=inert).to_csv(index=False)
    # Without the byte-order mark, Excel takes UTF-8 for the system's code page.
    path.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig", newline="")
