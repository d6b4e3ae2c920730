import warnings

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import MAB, BARTForest, LearningPolicy

NUMBERS = ["age", "income", "score", "visits", "last_order", "balance"]


def customers(rng, n_rows, drift=0.0):
    """With a drift of 1 all numbers move by about half a standard deviation, and gaps double."""
    table = pd.DataFrame(
        {
            "age": rng.integers(18, 80, n_rows) + int(8 * drift),
            "income": rng.lognormal(10 + drift / 2, 1, n_rows),
            "score": rng.beta(2 + drift, 2, n_rows),
            "visits": rng.poisson(3 + drift, n_rows),
            "last_order": rng.lognormal(3 + drift / 2, 1, n_rows) * (rng.random(n_rows) < 0.5),
            "balance": rng.normal(drift * 50, 100, n_rows),
            "member": rng.choice(["y", "n"], n_rows),
        }
    )
    return table.assign(score=table["score"].mask(rng.random(n_rows) < 0.1 + 0.1 * drift))


def fitted(rng, n_rows=300):
    forest = BARTForest.tuned(n_trees=1, n_arm_trees=1, n_chains=1, n_burn=1, n_draws=2, refresh="manual")
    mab = MAB([0, 1], LearningPolicy.ThompsonSampling(), forest)
    mab.fit(np.arange(n_rows) % 2, rng.lognormal(size=n_rows), customers(rng, n_rows))
    return mab


def warned(call, *arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments)
    return [str(warning.message) for warning in caught]


def test_changed_units_and_emptied_columns_are_caught_and_honest_tables_are_not():
    rng, counts = np.random.default_rng(0), np.zeros(3, int)
    for _ in range(100):
        mab, table = (
            fitted(rng, rng.integers(200, 600)),
            customers(rng, rng.integers(50, 500), rng.uniform(-1, 1)),
        )
        counts[0] += bool(warned(mab.predict, table))
        name, emptied = rng.choice(NUMBERS, 2, replace=False)
        rescaled = table.assign(**{name: table[name] * rng.choice([0.001, 0.01, 12, 60, 100])})
        counts[1] += any(f"{str(name)!r} is now about" in text for text in warned(mab.predict, rescaled))
        counts[2] += any(
            "is now empty" in text for text in warned(mab.predict, table.assign(**{emptied: None}))
        )
    assert counts[0] <= 2 and counts[1:].min() >= 95, counts


def test_single_rows_add_up_on_a_server_and_each_column_is_named_once(tmp_path):
    rng = np.random.default_rng(0)
    fitted(rng).save(tmp_path / "served", rows=False)
    mab, rows = MAB.load(tmp_path / "served"), customers(rng, 250).assign(member=None).eval("age = 12 * age")
    found = warned(lambda: [mab.decide(row) for row in rows.to_dict("records")])
    assert [text.split("'")[1] for text in found] == ["age", "member"]


def test_rewards_that_switch_to_cents_are_caught():
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="the reward is now about"):
        fitted(rng).partial_fit([0, 1] * 50, 100 * rng.lognormal(size=100), customers(rng, 100))
