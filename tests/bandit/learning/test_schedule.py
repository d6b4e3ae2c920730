import math

import numpy as np
import pytest

from mabwiser_bart.bandit.settings import next_refresh
from tests.problems import bandit, both_presets, fitted, logged, probes

INDEX = {
    "log": lambda t: math.ceil(8 * math.log(t)),
    "frequent": lambda t: math.ceil(40 * math.log(t)),
    "sqrt": lambda t: math.ceil(0.57 * math.sqrt(t)),
    "hybrid": lambda t: math.ceil(1.848 * math.sqrt(t) if t <= 100 else 9.240 * math.log(t) - 24.072),
    "always": lambda t: t,
    7: lambda t: t // 7,
    "manual": lambda t: 0,
}


def refresh_points(mab, n_rows):
    decisions, rewards, contexts = logged(n_rows)
    points, before, promised = [], mab.predict_proba(probes()), mab.rows_until_refresh
    for row in range(n_rows):
        mab.partial_fit(decisions[row : row + 1], rewards[row : row + 1], contexts[row : row + 1])
        now = mab.predict_proba(probes())
        assert now.equals(before) == (promised != 1)
        points += [row + 1] * (promised == 1)
        before, promised = now, mab.rows_until_refresh
    return points


@pytest.mark.parametrize("refresh", INDEX)
def test_posterior_changes_at_the_end_of_the_start_and_when_the_index_rises(refresh):
    index = INDEX[refresh]
    expected = [15] + [t for t in range(16, 131) if index(t) > index(t - 1)]
    assert refresh_points(bandit(refresh=refresh, n_trees=5, n_burn=5), 130) == expected


@pytest.mark.parametrize("refresh", ["log", "frequent", "sqrt", "hybrid"])
@pytest.mark.parametrize("n_rows", [1, 99, 100, 12_345, 10**7])
def test_next_refresh_is_the_next_rise(refresh, n_rows):
    index, due = INDEX[refresh], next_refresh(refresh, None, n_rows)
    assert index(due) > index(due - 1) == index(n_rows)


def test_refreshes_keep_pace_with_the_window_not_the_count():
    assert 0 < next_refresh("log", 800, 10**7) - 10**7 <= 800 / 7


@both_presets
def test_a_batch_refreshes_once_and_fit_always(variant):
    in_one_batch = bandit(variant)
    in_one_batch.partial_fit(*logged(150))
    assert np.array_equal(in_one_batch.posterior(probes()).draws, fitted(variant).posterior(probes()).draws)


def test_manual_refresh_takes_in_the_waiting_rows():
    mab = fitted(refresh="manual")
    mab.partial_fit(["c"] * 300, [5.0] * 300, probes(300))
    assert mab.posterior(probes()).mean()["c"].max() < 1
    mab.refresh()
    assert mab.posterior(probes()).mean()["c"].min() > 2
