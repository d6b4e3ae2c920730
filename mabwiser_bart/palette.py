"""How axes, policies and users' names look in every plot."""

from collections.abc import Iterable
from itertools import cycle
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From the colour-blind-safe schemes of Okabe and Ito, and of Paul Tol.
_COLOUR_OF_POLICY = {
    "bfts": "#0072B2",
    "bfts-tuned": "#D55E00",
    "linucb": "#009E73",
    "lints": "#E69F00",
    "xgboostts": "#CC79A7",
    "rfts": "#56B4E9",
    "neuralts": "#332288",
    "knearest": "#999933",
    "treebandit": "#882255",
    "logged": "#000000",
}
_SPARE_COLOURS = ("#44AA99", "#AA4499", "#117733", "#CC6677", "#6699CC", "#997700")
_ONE_ARM_COLOUR = "#777777"
_LONGEST_LABEL = 40


def styled_axes(ax: "Axes | None") -> "Axes":
    """The caller's axes, or those of a new figure."""
    if ax is None:
        from matplotlib import pyplot  # it chooses a backend, which a caller with its own axes need not have

        _, ax = pyplot.subplots(figsize=(8, 4.5), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def policy_colours(names: Iterable[str]) -> dict[str, str]:
    """Give each policy its colour. Names that are not ours take colours that ours leave free."""
    names = list(names)
    free = [colour for name, colour in _COLOUR_OF_POLICY.items() if name not in names]
    spare = cycle([*_SPARE_COLOURS, *free])
    return {
        name: _ONE_ARM_COLOUR if name.startswith("always:") else _COLOUR_OF_POLICY.get(name) or next(spare)
        for name in names
    }


def plot_text(name: object) -> str:
    """Make a user's name a label that matplotlib draws as it is, on one line of bounded length."""
    text = "".join(filter(str.isprintable, " ".join(str(name).split())))
    if len(text) > _LONGEST_LABEL:
        text = text[: _LONGEST_LABEL - 1] + "…"
    # A legend skips labels that start with an underscore, and two dollar signs start a formula.
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")
