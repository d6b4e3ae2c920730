import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from mabwiser_bart.plots import plot_importances, plot_reward, plot_traces
from tests.problems import bandit, logged, mixed_frame, probes

ARMS = ["$a^$", "_b", "c"]


@pytest.fixture(params=["paper", "tuned"])
def mab(request):
    _, rewards, contexts = logged(600)
    mab = bandit(request.param, ARMS)
    mab.fit(
        ARMS * 200,
        rewards + np.sin(9 * contexts[:, 0]) * (request.param == "tuned") / 9,
        mixed_frame(contexts),
    )
    yield mab
    pyplot.close("all")


def test_reward_curves_follow_the_truth_and_names_stay_text(mab):
    ax = plot_reward(mab, "age")
    ax.figure.canvas.draw()
    ages, rewards = ax.lines[0].get_data()
    assert np.abs(rewards - ages).max() < 0.25 and len(ax.collections) == len(ax.get_legend().texts) == 3
    assert ax.get_xlabel() == "age" and "95%" in ax.get_ylabel()


def test_a_category_gets_a_point_for_each_level(mab):
    assert {label.get_text() for label in plot_reward(mab, "colour").get_xticklabels()} == {
        "red",
        "green",
        "blue",
    }
    with pytest.raises(ValueError, match="no column 'color'"):
        plot_reward(mab, "color")


@pytest.mark.parametrize("n_ones", [100, 1])
def test_a_column_of_0_and_1_gets_two_points_and_no_line(n_ones):
    arms, rewards, contexts = logged(200)
    contexts[:, 0] = np.arange(200) < n_ones
    mab = bandit("paper")
    mab.fit(arms, rewards, contexts)
    ax = plot_reward(mab, 0, ax=Figure().subplots())
    assert [label.get_text() for label in ax.get_xticklabels()] == ["0", "1"]
    assert {line.get_linestyle() for line in ax.lines} == {"None"}


def test_importances_are_drawn_on_the_given_axes_in_order(mab):
    ax = pyplot.subplots()[1]
    assert plot_importances(mab, top=2, ax=ax) is ax
    assert ax.get_yticklabels()[0].get_text() == "age" and len(ax.patches) == 6
    assert ax.patches[0].get_width() == pytest.approx(mab.feature_importances().iloc[0, 0])


def test_traces_are_the_chains_draws(mab):
    row = mixed_frame(probes(1))
    drawn = np.concatenate([line.get_ydata() for line in plot_traces(mab, "c", row).lines])
    assert np.array_equal(drawn, mab.posterior(row).draws[:, 0, 2])
    noise = np.mean([line.get_ydata() for line in plot_traces(mab, "c").lines])
    assert noise == pytest.approx(mab.diagnostics()["noise"]["c"])


def test_of_many_arms_the_busiest_are_drawn():
    mab, arms = bandit("tuned", range(70), n_chains=2, n_burn=10), [*range(70)] * 5 + [*range(60, 68)] * 2
    mab.fit(arms, np.linspace(0, 1, len(arms)), probes(len(arms)))
    for ax in (plot_reward(mab, 0, ax=Figure().subplots()), plot_importances(mab, ax=Figure().subplots())):
        assert [text.get_text() for text in ax.get_legend().texts] == [str(arm) for arm in range(60, 68)]
