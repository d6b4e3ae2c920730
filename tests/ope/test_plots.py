import numpy as np
import pytest
from matplotlib import pyplot

from mabwiser_bart import ope
from tests.ope.conftest import changed, small_bfts

PLOTS = [ope.plot_values, ope.plot_curves, ope.plot_gaps, ope.plot_weights, ope.plot_importances]
NO_FORMULA = r"$5 \off $10"


@pytest.fixture(scope="module")
def result(log):
    named = changed(log, contexts=log.contexts.rename(columns={"x": NO_FORMULA}))
    return ope.evaluate(named, {NO_FORMULA: small_bfts}, n_bootstrap=50)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("plot", PLOTS)
def test_plots_have_labels_and_draw_users_names_as_text(result, plot):
    ax = plot(result)
    ax.figure.canvas.draw()  # it raises if the name is taken for a formula
    assert ax.get_xlabel()
    assert any(r"\$5 \off \$10" in text.get_text() for text in ax.findobj(pyplot.Text))


def test_curves_are_the_results(result):
    line = ope.plot_curves(result, "dr").lines[0]
    np.testing.assert_array_equal(line.get_xydata(), result.curves.loc[NO_FORMULA, "dr"].reset_index())


def test_the_emphasised_policy_is_thick_and_has_the_band(result):
    ax = ope.plot_curves(result, "dr", emphasise="always:c")
    assert max(ax.lines, key=lambda line: line.get_linewidth()).get_label() == "always:c"
    top = max(path.vertices[:, 1].max() for path in ax.collections[0].get_paths())
    assert top == result.curves.loc["always:c", "dr_high"].max()
    labels = ope.plot_values(result, emphasise="always:c").get_yticklabels()
    assert [label.get_fontweight() for label in labels] == ["normal"] * 4 + ["bold"]  # the worst comes last


def test_what_cannot_be_drawn_says_why(log):
    bare = ope.evaluate(log, n_bootstrap=0)
    with pytest.raises(ValueError, match="no resamples"):
        ope.plot_gaps(bare)
    with pytest.raises(ValueError, match="need a BFTS learner"):
        ope.plot_importances(bare)
    with pytest.raises(ValueError, match="estimator must be one of"):
        ope.plot_curves(bare, "ips")
