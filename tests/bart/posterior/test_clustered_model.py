import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from mabwiser_bart import Prior
from mabwiser_bart.bart.fit import Job, fit_models
from mabwiser_bart.bart.model.forest import Design
from mabwiser_bart.bart.posterior.clustered_model import ClusteredModel
from mabwiser_bart.bart.sampler.chain import ChainPlan
from mabwiser_bart.bart.sampler.parallel import Workers
from tests.bart import naive
from tests.bart.chains import CATEGORICAL, seeds, table

SIZES, GROUPS = [30, 1, 20, 9, 40, 50], np.array([0, 0, 0, 0, 1, 2])


def fitted(seed, n_columns, n_draws):
    rng = np.random.default_rng(seed)
    features, contexts = table(6, rng)[:, :n_columns], table(sum(SIZES), rng)
    rows = np.hstack([contexts, np.repeat(features, SIZES, axis=0)])
    target = np.sign(rows[:, 0]) * np.repeat(rng.normal(0, 0.3, 6), SIZES) + rng.normal(0, 0.05, len(rows))
    design = Design(Prior(linear=True, empty_leaves=True, alpha=0.7), 2, 5, 3, (), 3, n_columns)
    categorical = np.append(CATEGORICAL, CATEGORICAL[:n_columns])
    training = naive.training_set_of(
        design, rows, target, categorical, np.repeat(GROUPS, SIZES), clusters=SIZES[:4]
    )
    (model,) = fit_models([Job(training, [ChainPlan(30, n_draws, seed, has_fast_moves=True)])], Workers())
    effects = model.effects._replace(values=np.pad(model.effects.values, ((0, 2), (0, 0), (0, 0))))
    return model, ClusteredModel.of(model, effects, features, GROUPS), features


def matches(model, rule, contexts):
    """Through the cuts: (row,)."""
    cuts, n_cuts, categorical = (array[int(rule) >> 16] for array in model.predictor.binning)
    values, cuts = contexts[:, int(rule) >> 16], cuts[:n_cuts]
    bins = (
        (values[:, None] == cuts) @ np.arange(1, n_cuts + 1)
        if categorical
        else 1 + np.searchsorted(cuts, values)
    )
    return naive.matches(int(rule) & 0xFFFF, np.where(np.isnan(values), 0, bins)[None])


@settings(max_examples=15)
@given(seeds, st.sampled_from([0, 1, 3]), st.sampled_from([1, 16, 21]), st.sampled_from([0, 1, 20]))
def test_pairs_get_what_a_walk_of_every_tree_gives(seed, n_columns, n_draws, n_rows):
    model, clustered, features = fitted(seed, n_columns, n_draws)
    rng = np.random.default_rng(seed + 1)
    contexts, features = table(n_rows, rng), np.vstack([features, table(1, rng)[:, :n_columns]])
    clustered, chosen = clustered.with_cluster(features[-1], rng), np.array([6, 0, 5, 2, 4])
    for cluster, values in zip(chosen, clustered.evaluate(contexts, chosen), strict=True):
        rows = np.hstack([contexts, np.tile(features[cluster], (n_rows, 1))])
        walked = model.evaluate(rows)[clustered.groups[cluster]]
        for (effect, draw), rule in np.ndenumerate(clustered.effect_rule):
            walked[draw] += clustered.effects.values[cluster, effect, draw] * matches(model, rule, contexts)
        np.testing.assert_allclose(values, walked, atol=1e-5)


def test_a_cluster_drawn_alone_follows_its_conditional_posterior():
    model, clustered, _ = fitted(0, 1, 20)
    rng = np.random.default_rng(1)
    contexts, target, weights = table(7, rng), rng.normal(0, 0.3, 7), rng.uniform(0.2, 3, 7)
    drawn = np.array([clustered.effects_given(1, contexts, target, weights, rng) for _ in range(500)])
    rest = clustered.with_effects({1: 0}).evaluate(contexts, np.array([1]))[0]
    means, variances = np.zeros((2, 3, 20))
    for draw in range(20):
        basis = np.array([matches(model, rule, contexts) for rule in clustered.effect_rule[:, draw]])
        weighted = basis * weights / model.noise_of(0)[draw] ** 2
        covariance = np.linalg.inv(np.diag(clustered.effect_deviation[:, draw] ** -2.0) + weighted @ basis.T)
        means[:, draw], variances[:, draw] = (
            covariance @ weighted @ (target - rest[draw]),
            np.diag(covariance),
        )
    # The departures from the means are centred over the draws.
    spread = np.sqrt(variances * (1 - 2 / 20) + variances.sum(axis=1, keepdims=True) / 20**2)
    assert (np.abs(drawn.mean(axis=0) - means) < 0.2 * spread).all()
    np.testing.assert_allclose(drawn.std(axis=0), spread, rtol=0.15)
