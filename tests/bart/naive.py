"""Slow, plain versions of the model, which judge the kernels. A tree is None or (rule, left, right)."""

import itertools
import math

import numpy as np
from scipy import special, stats

from mabwiser_bart.bart.model.forest import INTERCEPT, OWN, SHARED, SLOPE
from mabwiser_bart.bart.model.likelihood import Gaussian, Scale
from mabwiser_bart.bart.model.tree import split_chance
from mabwiser_bart.bart.sampler.training_set import make_training_set

MOST_SPLITS = 3


def training_set_of(
    design,
    contexts,
    target,
    categorical=None,
    groups=None,
    noise=0.3,
    weights=None,
    noise_rows=0.0,
    clusters=(),
):
    contexts = np.array(contexts, float)
    categorical = np.zeros(contexts.shape[1], bool) if categorical is None else np.array(categorical)
    rows, target = np.arange(len(contexts)), np.array(target, float)
    return make_training_set(
        design,
        contexts,
        categorical,
        rows,
        target,
        Gaussian(Scale(0.0, 1.0), noise, noise_rows),
        groups,
        weights,
        np.array(clusters, int),
    )


def bits(words):
    return np.unpackbits(words.view(np.uint8), bitorder="little").astype(bool)


def real_rows(training):
    """Positions among the padded rows, and their groups."""
    groups = np.repeat(np.arange(training.design.n_groups), training.rows.n_rows.astype(int))
    return np.flatnonzero(bits(training.rows.present)), groups


def row_weights(training):
    places, _ = real_rows(training)
    return (
        np.ones(len(places)) if training.rows.weights is None else training.rows.weights[places].astype(float)
    )


def matches(rule, bins):
    rule = int(rule)
    return (bins[rule >> 16].astype(int) - (rule >> 8 & 255)) % 256 <= rule & 255


def leaf_numbers(splits, bins):
    """Each row's leaf, for a list of (rule, source)."""
    leaf = np.zeros(bins.shape[1], int)
    for new, (rule, source) in enumerate(splits, 1):
        leaf[(leaf == source) & ~matches(rule, bins)] = new
    return leaf


def nested(splits, leaf=0, after=0):
    for new, (rule, source) in enumerate(splits, 1):
        if new > after and source == leaf:
            return int(rule), nested(splits, leaf, new), nested(splits, new, new)
    return None


def stored_splits(draws, draw, tree):
    last = int(draws.last_split[draw, tree])
    span = slice(last + 1 - int(draws.leaf[last]), last + 1)
    return list(zip(draws.rule[span], draws.source[span], strict=True))


def leaves(tree, bins, rows):
    if tree is None:
        return [rows]
    left = matches(tree[0], bins)
    return leaves(tree[1], bins, rows & left) + leaves(tree[2], bins, rows & ~left)


def rules(tree):
    return [] if tree is None else [tree[0], *rules(tree[1]), *rules(tree[2])]


def features(tree):
    return [rule >> 16 for rule in rules(tree)]


def all_trees(codes, bins, rows):
    yield None
    for rule in codes.tolist():
        left = matches(rule, bins)
        if (rows & left).any() and (rows & ~left).any():
            children = all_trees(codes, bins, rows & left), all_trees(codes, bins, rows & ~left)
            yield from ((rule, *pair) for pair in itertools.product(*children))


def trees_of_size(codes, n_splits):
    """Empty leaves included."""
    if not n_splits:
        yield None
    for n_left in range(n_splits):
        children = trees_of_size(codes, n_left), trees_of_size(codes, n_splits - 1 - n_left)
        yield from itertools.product(codes.tolist(), *children)


def listed_trees(training, bins, rows):
    """Every tree; or, since with empty leaves they have no end, those up to MOST_SPLITS."""
    if training.design.prior.empty_leaves:
        return [tree for size in range(MOST_SPLITS + 1) for tree in trees_of_size(training.rules.code, size)]
    return all_trees(training.rules.code, bins, rows)


def tree_prior(training, tree):
    """Unnormalised, for a forest of this one tree."""
    prior, n_rules, n_usable = (
        training.design.prior,
        np.diff(training.rules.start),
        len(training.rules.usable),
    )

    def chance(depth):
        return (prior.alpha or 0.45) ** depth if prior.depth == "geometric" else 0.95 / (1 + depth) ** 2

    def shape(node, depth):
        if node is None:
            return 1 - chance(depth)
        return chance(depth) / n_rules[node[0] >> 16] * shape(node[1], depth + 1) * shape(node[2], depth + 1)

    counts = np.bincount(features(tree), minlength=1)
    if prior.split == "uniform":
        return shape(tree, 0) / n_usable ** counts.sum()
    total = prior.concentration
    return shape(tree, 0) * special.poch(total / n_usable, counts).prod() / special.poch(total, counts.sum())


def forest_rows(training):
    """For each forest, which real rows it sees."""
    design, (_, groups) = training.design, real_rows(training)
    own = [groups == group for group in range(design.n_groups if design.n_own else 0)]
    return own + [groups >= 0] * bool(design.n_shared)


def listed_forests(training, covariance, noise):
    """Every combination of one tree per forest, with its prior and the covariance of the targets."""
    design, (places, groups) = training.design, real_rows(training)
    bins = training.rows.bins[:, places]

    def between_rows(part):
        members, common = covariance.groups[part], covariance.parts[part]["common_variance"]
        matrix = np.diag(members["own_variance"]) + common * np.outer(members["loading"], members["loading"])
        return matrix[np.ix_(groups, groups)]

    base = np.diag(noise[groups] ** 2 / row_weights(training))
    for number, column in enumerate(training.rows.terms[:, places]):
        base += np.outer(column, column) * between_rows(SLOPE if number else INTERCEPT)
    seen = forest_rows(training)
    parts = [OWN] * (len(seen) - bool(design.n_shared)) + [SHARED] * bool(design.n_shared)
    for trees in itertools.product(*(listed_trees(training, bins, rows) for rows in seen)):
        matrix = base.copy()
        for tree, rows, part in zip(trees, seen, parts, strict=True):
            matrix += sum(np.outer(leaf, leaf) for leaf in leaves(tree, bins, rows)) * between_rows(part)
        yield trees, math.prod(tree_prior(training, tree) for tree in trees), matrix


def exact_posterior(training, covariance, noise):
    """The probability of each, from dense Gaussian densities."""
    target = training.rows.target[real_rows(training)[0]]
    weights = {
        trees: prior * stats.multivariate_normal.pdf(target, cov=matrix)
        for trees, prior, matrix in listed_forests(training, covariance, noise)
    }
    total = sum(weights.values())
    return {trees: weight / total for trees, weight in weights.items()}


def cluster_members(training):
    """(cluster, row)."""
    sizes = training.cluster_sizes
    cluster = np.full(len(real_rows(training)[0]), -1)
    cluster[: sizes.sum()] = np.repeat(np.arange(len(sizes)), sizes)
    return cluster == np.arange(len(sizes))[:, None]


def effect_rules(training):
    """The prior of a random effect's rule."""
    rules, features = training.rules, training.rules.usable[: training.n_usable_within]
    by_feature = [rules.code[rules.start[feature] : rules.start[feature + 1]] for feature in features]
    return {int(rule): 1 / len(features) / len(own) for own in by_feature for rule in own}


def prior_forest(training, n_trees, bins, rows, rng, n_usable=None):
    """Trees from the prior that has no empty leaf, unless allowed. The Dirichlet ties their redrawing."""
    prior, rules, chance = training.design.prior, training.rules, split_chance(training.design.prior)
    n_usable = n_usable or len(rules.usable)

    def grown(depth, feature_chance):
        if rng.random() >= chance[depth]:
            return None
        feature = rules.usable[np.searchsorted(feature_chance.cumsum()[:-1], rng.random())]
        rule = int(rules.code[rng.integers(rules.start[feature], rules.start[feature + 1])])
        return rule, grown(depth + 1, feature_chance), grown(depth + 1, feature_chance)

    def valid(size):
        while True:
            even = np.full(n_usable, 1 / n_usable)
            feature_chance = even if prior.split == "uniform" else rng.dirichlet(even * prior.concentration)
            trees = [grown(0, feature_chance) for _ in range(size)]
            if prior.empty_leaves or all(leaf.any() for tree in trees for leaf in leaves(tree, bins, rows)):
                return trees

    return [valid(1)[0] for _ in range(n_trees)] if prior.split == "uniform" else valid(n_trees)


def bins_of(binning, contexts):
    bins = np.zeros(contexts.T.shape, np.uint8)
    for feature, column in enumerate(contexts.T):
        cuts = binning.cuts[feature, : binning.n_cuts[feature]].tolist()
        for row, value in enumerate(column):
            if binning.categorical[feature]:
                bins[feature, row] = cuts.index(value) + 1 if value in cuts else 0
            elif not np.isnan(value):
                bins[feature, row] = 1 + sum(cut < value for cut in cuts)
    return bins


def terms_of(terms, contexts):
    values = (np.clip(contexts[:, terms.feature], terms.low, terms.high) - terms.centre) * terms.inverse_width
    values[:, :1] = 1
    return np.nan_to_num(values).T


def predictions(model, contexts):
    """(group, draw, row)."""
    draws, binning, terms, n_own = model.predictor
    bins, n_groups = bins_of(binning, contexts), model.n_groups
    out = np.einsum("tgd,tr->gdr", draws.coefficients, terms_of(terms, contexts))
    for draw in range(model.n_draws):
        values = iter(draws.values[draws.first_value[draw] :])
        for tree in range(draws.last_split.shape[1]):
            splits = stored_splits(draws, draw, tree)
            reached = leaf_numbers(splits, bins)
            for leaf in range(len(splits) + 1):
                for group in [tree // n_own] if tree < n_groups * n_own else range(n_groups):
                    out[group, draw, reached == leaf] += next(values)
    return model.likelihood.scale.centre + model.likelihood.scale.width * out
