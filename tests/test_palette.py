from matplotlib.figure import Figure

from mabwiser_bart.baselines import POLICY_NAMES
from mabwiser_bart.display.palette import distinct_colours, plot_text, policy_colours

FITTED = [f"fitted:{name}" for name in POLICY_NAMES]


def test_each_policy_keeps_a_colour_of_its_own():
    colours = policy_colours([*POLICY_NAMES, "logged", "mine", "always:a", "always:b", *FITTED])
    assert len(set(colours.values())) == len(colours)
    for name in [*POLICY_NAMES, *FITTED]:
        assert policy_colours(["yours", "theirs", name])[name] == colours[name]


def test_any_number_of_arms_get_distinct_colours():
    assert [len(set(distinct_colours(n))) for n in (2, 8, 9, 40)] == [2, 8, 9, 40]


def test_any_name_reaches_the_legend():
    ax = Figure().subplots()
    for name in ("_first", r"$\nonsense$", "long " * 50):
        ax.plot([0], label=plot_text(name))
    labels = [text.get_text() for text in ax.legend().get_texts()]
    ax.figure.draw_without_rendering()
    assert [label.strip()[:6] for label in labels] == ["_first", r"\$\non", "long l"]
    assert len(labels[-1]) == 40
