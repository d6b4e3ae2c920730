"""Rewrite the tables and figures of docs/results.md from the stored runs."""

import re
from pathlib import Path

import feature_inclusion
import mixing
import regret_curves
import regret_tables
import runtime
import sensitivity
import tuned
import uncertainty
import win_tie_loss
from protocol import RESULTS, markdown

from mabwiser_bart.compare import Comparison

DOCS = Path(__file__).parents[2] / "docs"
GENERATED = re.compile(r"(<!-- ([\w-]+) -->\n).*?(<!-- end -->)", re.DOTALL)


def items():
    benchmark = Comparison.load(RESULTS / "benchmark")
    found = sensitivity.report(Comparison.load(RESULTS / "sensitivity"))
    for script in (
        regret_tables,
        win_tie_loss,
        regret_curves,
        runtime,
        uncertainty,
        mixing,
        feature_inclusion,
        tuned,
    ):
        found |= script.report(benchmark)
    return found


def filled(page, found):
    """The page, with each item between its markers."""
    return GENERATED.sub(lambda match: f"{match[1]}\n{markdown(found[match[2]])}\n\n{match[3]}", page)


if __name__ == "__main__":
    found, path = items(), DOCS / "results.md"
    page = filled(path.read_text(encoding="utf-8"), found)
    path.write_text(page, encoding="utf-8")
    for name in ["regret", *re.findall(r"\(figures/([\w-]+)\.png\)", page)]:
        found[name].savefig(DOCS / "figures" / f"{name}.png", dpi=80)
