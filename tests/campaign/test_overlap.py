"""Feeds without ids: what chance alone does must never be taken for a repeat."""

import numpy as np
import pytest

from mabwiser_bart import InputError
from mabwiser_bart.campaign.overlap import EarlierFeed, find_repeats


def week(rng, rate, n_rows, n_cells, is_sorted):
    """The same people get the same arms every week."""
    rewards = 1.0 * (rng.random(n_rows) < rate)
    order = np.argsort(rewards) if is_sorted else np.arange(n_rows)
    return {"reward": rewards[order], "cell": (np.arange(n_rows) % n_cells * 1.0)[order]}


@pytest.mark.parametrize("is_sorted", [False, True])
@pytest.mark.parametrize(
    ("rate", "n_rows", "n_cells"), [(0.01, 300, 300), (0.05, 40, 2), (0.3, 500, 3), (0.5, 30, 30)]
)
def test_honest_weeks_of_the_same_people_are_never_skipped_and_seldom_refused(
    rate, n_rows, n_cells, is_sorted
):
    rng, n_refused, feeds = np.random.default_rng(0), 0, [EarlierFeed(1, np.arange(n_rows))]
    for _ in range(150):
        old, new = (week(rng, rate, n_rows, n_cells, is_sorted) for _ in range(2))
        try:
            assert not find_repeats(new, old, feeds, force=False)[0].any()
        except InputError:
            n_refused += 1
    assert n_refused <= 1


@pytest.mark.parametrize(("n_rows", "n_cells"), [(300, 300), (300, 3)])
def test_a_feed_that_holds_an_earlier_one_adds_only_the_rest(n_rows, n_cells):
    rng = np.random.default_rng(0)
    old, more = (week(rng, 0.2, n_rows, n_cells, False) for _ in range(2))
    new = {name: np.append(old[name], more[name]) for name in old}
    is_repeat, held = find_repeats(new, old, [EarlierFeed(1, np.arange(n_rows))], force=False)
    assert held == [1] and is_repeat.tolist() == [True] * n_rows + [False] * n_rows
