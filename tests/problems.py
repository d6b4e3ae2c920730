"""Small bandits and streams that the tests share."""

from contextlib import contextmanager
from functools import partial

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import MAB, BARTForest, FeelGood, LearningPolicy

ARMS = ["a", "b", "c"]
SMALL = {"n_trees": 20, "n_chains": 2, "n_burn": 60, "n_draws": 50}
SMALL_TUNED = {"n_trees": 12, "n_arm_trees": 6, "n_chains": 4, "n_burn": 100}
PRESETS = {"paper": {}, "tuned": None}
VARIANTS = {
    **PRESETS,
    "one-hot": {"encoding": "one-hot", "warm_burn": 10},
    "multi": {"encoding": "multi", "refresh": "sqrt"},
    "shared": {"encoding": "shared", "refresh": "hybrid"},
    "feel-good": {"feel_good": FeelGood(eta=20, optimism=0.1)},
}
both_presets = pytest.mark.parametrize("variant", PRESETS)
every_variant = pytest.mark.parametrize("variant", VARIANTS)


def forest(variant="paper", **settings):
    """With few trees and sweeps. The docs' examples and the studies' tests run `tuned()` at full size."""
    if variant == "tuned":
        return BARTForest.tuned(**SMALL_TUNED | settings)
    return BARTForest.paper(**SMALL | VARIANTS[variant] | settings)


def bandit(variant="paper", arms=ARMS, policy=None, seed=0, n_jobs=1, backend=None, **settings):
    policy = policy or LearningPolicy.ThompsonSampling()
    return MAB(list(arms), policy, forest(variant, **settings), seed, n_jobs, backend)


def expected(contexts):
    """a is best for a high first feature, b for a low one, and c nowhere."""
    first = np.asarray(contexts)[:, 0].astype(float)
    return pd.DataFrame({"a": first, "b": 1 - first, "c": 0.3})


def logged(n_rows, seed=0, noise=0.2):
    """Decisions, rewards and contexts of a policy that takes the arms in turn."""
    rng = np.random.default_rng(seed)
    contexts, arms = rng.random((n_rows, 3)), np.arange(n_rows) % 3
    rewards = expected(contexts).to_numpy()[np.arange(n_rows), arms] + rng.normal(0, noise, n_rows)
    return [ARMS[arm] for arm in arms], rewards, contexts


def mixed_frame(contexts):
    """The same contexts, with names, strings, booleans and gaps."""
    colour = np.array(["red", "green", "blue", None])[(contexts[:, 1] * 4).astype(int)]
    visits = np.where(contexts[:, 2] < 0.1, np.nan, np.floor(contexts[:, 2] * 10))
    return pd.DataFrame(
        {"age": contexts[:, 0], "colour": colour, "visits": visits, "new": contexts[:, 2] > 0.5}
    )


def fitted(variant="paper", n_rows=150, **settings):
    mab = bandit(variant, **settings)
    mab.fit(*logged(n_rows))
    return mab


def probes(n_rows=20, seed=99):
    return np.random.default_rng(seed).random((n_rows, 3))


def play(mab, n_rounds, reward, seed=0, batch=1):
    """``reward(arm, context, rng)``. Returns the choices and their contexts."""
    rng, choices = np.random.default_rng(seed), []
    contexts = rng.random((n_rounds, 3))
    for first in range(0, n_rounds, batch):
        rows = contexts[first : first + batch]
        arms = mab.predict(rows) if len(rows) > 1 else [mab.predict(rows)]
        mab.partial_fit(arms, [reward(arm, row, rng) for arm, row in zip(arms, rows, strict=True)], rows)
        choices += arms
    return np.array(choices, object), contexts


def noisy(arm, context, rng):
    return {"a": context[0], "b": 1 - context[0]}.get(arm, 0.3) + rng.normal(0, 0.2)


def future(mab, n_rounds=60):
    """What the bandit goes on to do, across several refreshes."""
    return play(mab, n_rounds, noisy, seed=7, batch=3)[0].tolist(), mab.posterior(probes()).draws.tobytes()


@contextmanager
def tuned_with_few_trees():
    """For campaigns, which have no other way to take a forest."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(BARTForest, "tuned", partial(BARTForest.tuned, n_trees=8, n_arm_trees=8, n_burn=40))
        yield
