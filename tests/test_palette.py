from matplotlib.figure import Figure

from mabwiser_bart.baselines import POLICY_NAMES
from mabwiser_bart.palette import plot_text, policy_colours


def test_each_policy_keeps_a_colour_of_its_own():
    colours = policy_colours([*POLICY_NAMES, "logged", "mine", "always:a"])
    assert len(set(colours.values())) == len(colours)
    assert policy_colours(["yours", "lints"])["lints"] == colours["lints"]


def test_any_name_reaches_the_legend():
    ax = Figure().subplots()
    for name in ("_first", r"$\nonsense$", "long " * 50):
        ax.plot([0], label=plot_text(name))
    labels = [text.get_text() for text in ax.legend().get_texts()]
    ax.figure.draw_without_rendering()
    assert [label.strip()[:6] for label in labels] == ["_first", r"\$\non", "long l"]
    assert len(labels[-1]) == 40
