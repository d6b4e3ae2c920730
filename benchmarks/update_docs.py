"""Rewrite the measured figures of the README, the docs and the full tables, from the stored runs.

It runs no study. A block whose runs are missing says so.
"""

import os
import re
import sys
from pathlib import Path

from matplotlib.figure import Figure

# Each folder's scripts import their neighbours by name.
sys.path.extend(
    str(Path(__file__).resolve().parent / folder) for folder in ("paper", "experiments", "catalogues")
)

import catalogue_findings
import feature_inclusion
import findings
import mixing
import overview
import protocol
import regret_tables
import sensitivity
import tuned
import uncertainty
import win_tie_loss

from mabwiser_bart.compare import Comparison

ROOT = Path(__file__).resolve().parents[1]
PAGES = [
    ROOT / name
    for name in (
        "README.md",
        "docs/results.md",
        "benchmarks/README.md",
        "benchmarks/paper/README.md",
        "benchmarks/experiments/README.md",
    )
]
FIGURES = ROOT / "docs" / "figures"
SCRIPTS = (regret_tables, win_tie_loss, uncertainty, mixing, feature_inclusion, tuned)
GENERATED = re.compile(r"(<!-- ([\w-]+) -->\n).*?(<!-- end -->)", re.DOTALL)


def items():
    runs, benchmark = findings.experiment_runs(), protocol.stored_benchmark()
    found = findings.report(runs, findings.trust_runs()) | overview.report(runs, benchmark)
    found |= sensitivity.report(Comparison.load(protocol.RESULTS / "sensitivity"))
    found |= catalogue_findings.report()
    for script in SCRIPTS:
        found |= script.report(benchmark)
    return found


def filled(path, found):
    """The page, with each item between its markers. An item is text, a table, a figure, or None."""

    def block(match):
        name, item = match[2], found[match[2]]
        if isinstance(item, Figure):
            link = Path(os.path.relpath(FIGURES / f"{name}.png", path.parent)).as_posix()
            item = f"![{item.get_label() or name}]({link})"
        return f"{match[1]}\n{protocol.markdown(item)}\n\n{match[3]}"

    return GENERATED.sub(block, path.read_text(encoding="utf-8"))


def main():
    found = items()
    for path in PAGES:
        page = filled(path, found)
        path.write_text(page, encoding="utf-8")
        for _, name, _ in GENERATED.findall(page):
            if isinstance(found[name], Figure):
                found[name].savefig(FIGURES / f"{name}.png", dpi=100)


if __name__ == "__main__":
    main()
