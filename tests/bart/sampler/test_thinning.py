import numpy as np
import pytest

from mabwiser_bart import Prior
from mabwiser_bart.bart.data.levels import Factor
from mabwiser_bart.bart.model.forest import Design
from mabwiser_bart.bart.sampler.chain import thinned
from tests.bart import naive
from tests.problems import bandit, expected, probes

PRIOR = Prior(linear=True, whiten=True)


def table_of(training):
    """A line for each row: its target, group, weight, bins and terms."""
    places, groups = naive.real_rows(training)
    rows = training.rows
    return np.vstack(
        [rows.target[places], groups, rows.weights[places], rows.bins[:, places], rows.terms[:, places]]
    ).T


def training_set(factors=()):
    """The last of three groups has a single row."""
    rng = np.random.default_rng(0)
    contexts = np.column_stack([rng.random((2000, 3)), rng.permutation(2000) // 4, np.arange(2000) // 700])
    groups = np.append(rng.integers(2, size=1999), 2)
    design = Design(PRIOR, 1, 1, 3, factors=factors, unsplit=(3, 4))
    return naive.training_set_of(
        design, contexts, np.arange(2000), None, groups, weights=rng.uniform(1, 2, 2000)
    )


@pytest.mark.parametrize("factors", [(), (Factor(3, False), Factor(4, True))])
def test_the_parts_hold_every_row_once(factors):
    whole = training_set(factors)
    parts = [thinned(whole, 3, offset) for offset in range(3)]
    assert sorted(np.vstack(list(map(table_of, parts))).tolist()) == sorted(table_of(whole).tolist())
    products = sum(part.rows.term_products for part in parts)
    np.testing.assert_allclose(products, whole.rows.term_products, rtol=1e-6, atol=1e-4)  # float32
    for name in ("total_weight", "n_rows"):
        np.testing.assert_allclose(sum(getattr(part.rows, name) for part in parts), getattr(whole.rows, name))


def test_a_row_keeps_its_period_and_the_other_rows_of_its_person():
    def levels_by_target(training, factor):
        places, levels = naive.real_rows(training)[0], training.levels[factor]
        level_of_cell = np.repeat(np.arange(len(levels.first_cell) - 1), np.diff(levels.first_cell))
        return dict(zip(training.rows.target[places], level_of_cell[levels.cell_of_row[places]], strict=True))

    whole = training_set((Factor(3, False), Factor(4, True)))
    part = thinned(whole, 3, 1)
    assert levels_by_target(part, 1).items() <= levels_by_target(whole, 1).items()
    people, before = levels_by_target(part, 0), levels_by_target(whole, 0)
    assert set(np.bincount(list(people.values()))) == {4}
    assert len({(person, before[row]) for row, person in people.items()}) == len(people) / 4


@pytest.mark.parametrize("with_people", [False, True])
def test_a_large_log_is_learned_as_closely_as_all_its_rows_allow(with_people):
    """A quarter of the rows would put an arm's overall level off by 0.01, and be unsure by as much."""
    rng, n_rows = np.random.default_rng(0), 120_000
    contexts, arms = rng.random((n_rows, 3)), np.arange(n_rows) % 3
    rewards = rng.normal(expected(contexts).to_numpy()[np.arange(n_rows), arms])
    rows = probes(500)
    if with_people:
        contexts[:, 2] = np.arange(n_rows) // 6
        rewards += rng.normal(size=n_rows // 6).repeat(6)
        rows[:, 2] = -1
    mab = bandit("tuned", arms=range(3), user=2 if with_people else None)
    mab.fit(arms, rewards, contexts)
    draws, truth = mab.posterior(rows).draws, expected(rows).to_numpy()
    errors = np.diff(draws, axis=2) - np.diff(truth)
    assert np.sqrt(np.mean(errors.mean(axis=0) ** 2)) < 0.03
    assert with_people or errors.mean(axis=1).std(axis=0).max() < 0.011
    assert not with_people or draws[:, :, 0].std(axis=0).mean() == pytest.approx(1, abs=0.25)
