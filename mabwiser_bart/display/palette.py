"""How axes, policies and users' names look in every plot."""

import textwrap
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
    "no-context": "#777777",
    "squarecb": "#117733",
    "logged": "#000000",
}
_SPARE_COLOURS = ("#AA4499", "#6699CC", "#997700", "#EE99AA", "#44AA99", "#BBBBBB")
_ARM_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#000000", "#56B4E9", "#D55E00", "#999999")
_FITTED, _FITTED_SHADE = "fitted:", 0.6
_LONGEST_LABEL = 40


def styled_axes(ax: "Axes | None") -> "Axes":
    """The caller's axes, or those of a new figure."""
    if ax is None:
        from matplotlib import pyplot  # it chooses a backend, which a caller with its own axes need not have

        _, ax = pyplot.subplots(figsize=(8, 4.5), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def policy_colours(names: Iterable[str]) -> dict[str, str]:
    """Give each policy its colour. Single arms, and names that are not ours, take those left free."""
    names = list(names)
    free = [colour for name, colour in _COLOUR_OF_POLICY.items() if name not in names]
    spare = cycle([*_SPARE_COLOURS, *free])
    return {name: _fixed_colour(name) or next(spare) for name in names}


def _fixed_colour(name: str) -> str | None:
    """A fitted policy has a darker shade of its learner's."""
    colour = _COLOUR_OF_POLICY.get(name.removeprefix(_FITTED))
    if colour is None or not name.startswith(_FITTED):
        return colour
    return "#" + bytes(round(_FITTED_SHADE * part) for part in bytes.fromhex(colour[1:])).hex()


def distinct_colours(n: int) -> list[str]:
    """For arms or chains. Too many for the colour-blind-safe scheme are spread over a rainbow."""
    if n <= len(_ARM_COLOURS):
        return list(_ARM_COLOURS[:n])
    from matplotlib import colormaps, colors

    return [colors.to_hex(colormaps["turbo"](index / (n - 1))) for index in range(n)]


def plot_text(name: object, width: int = _LONGEST_LABEL) -> str:
    """Make a user's name a label that matplotlib draws as it is: of bounded length, in lines of `width`."""
    text = "".join(filter(str.isprintable, " ".join(str(name).split())))
    if len(text) > _LONGEST_LABEL:
        text = text[: _LONGEST_LABEL - 1] + "…"
    text = "\n".join(textwrap.wrap(text, width))
    # A legend skips labels that start with an underscore, and two dollar signs start a formula.
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")
