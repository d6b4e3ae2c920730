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
from matplotlib.figure import Figure
from protocol import RESULTS, markdown

from mabwiser_bart.compare import Comparison

SCRIPTS = (regret_tables, win_tie_loss, regret_curves, runtime, uncertainty, mixing, feature_inclusion, tuned)
DOCS = Path(__file__).parents[2] / "docs"
GENERATED = re.compile(r"(<!-- ([\w-]+) -->\n).*?(<!-- end -->)", re.DOTALL)


def items():
    found = sensitivity.report(Comparison.load(RESULTS / "sensitivity"))
    benchmark = Comparison.load(RESULTS / "benchmark")
    for script in SCRIPTS:
        found |= script.report(benchmark)
    return found


def filled(page, found):
    """The page, with each item between its markers. An item that has no runs yet is left empty."""

    def block(match):
        item = found.get(match[2], "")
        text = f"![{match[2]}](figures/{match[2]}.png)" if isinstance(item, Figure) else markdown(item)
        return f"{match[1]}\n{text}\n\n{match[3]}"

    return GENERATED.sub(block, page)


if __name__ == "__main__":
    found, path = items(), DOCS / "results.md"
    page = filled(path.read_text(encoding="utf-8"), found)
    path.write_text(page, encoding="utf-8")
    for name in re.findall(r"\(figures/([\w-]+)\.png\)", page):
        found[name].savefig(DOCS / "figures" / f"{name}.png", dpi=80)
