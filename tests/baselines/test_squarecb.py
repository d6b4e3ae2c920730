import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from vowpalwabbit import Workspace

from mabwiser_bart.baselines import make_policy
from mabwiser_bart.baselines.features import feature_matrix

DRAWS = 3000


def shares(policy, context):
    chosen = policy.predict(np.repeat([context], DRAWS, axis=0))
    return [chosen.count(arm) / DRAWS for arm in policy.arms]


def test_it_draws_arms_with_vowpal_wabbits_chances(rows):
    decisions, rewards, contexts = rows
    policy = make_policy("squarecb", range(3), gamma_scale=1, learning_rate=0.1)
    policy.fit(*rows)
    own = Workspace("--cb_explore_adf --squarecb --gamma_scale 1 --gamma_exponent 0.5 -l 0.1 -q ca --quiet")
    shared = [f"shared |c x:{x} y:{y} z:{z}" for _, x, y, z in feature_matrix(contexts)]
    for line, played, cost in zip(shared, decisions, (rewards.mean() - rewards) / rewards.std(), strict=True):
        own.learn([line, *(f"0:{cost}:1 " * int(arm == played) + f"|a is{arm}" for arm in range(3))])
    chances = own.predict([shared[0], "|a is0", "|a is1", "|a is2"])
    assert 0.02 < min(chances) < 0.2
    np.testing.assert_allclose(shares(policy, contexts[0]), chances, atol=0.025)


def test_the_order_of_the_arms_does_not_matter(rows):
    policies = [make_policy("squarecb", arms, gamma_scale=1) for arms in ([0, 1, 2], [2, 1, 0])]
    for policy in policies:
        policy.fit(*rows)
    np.testing.assert_allclose(
        shares(policies[0], rows[2][0]), shares(policies[1], rows[2][0])[::-1], atol=0.04
    )


def test_names_may_hold_the_marks_of_its_text_format():
    arms = ["a |b:1", "0:1:1\n"]
    contexts = pd.DataFrame({"x |y:z": ["|p q:2", "shared"] * 200})
    decisions = np.random.default_rng(0).choice(arms, 400)
    policy = make_policy("squarecb", arms, gamma_scale=1e4)
    policy.fit(decisions, decisions == arms * 200, contexts)
    assert policy.predict(contexts[:6]) == arms * 3


def test_a_pickled_policy_goes_on_as_the_original_does(rows):
    policy = make_policy("squarecb", range(3), gamma_scale=1)
    policy.fit(*(part[:200] for part in rows))
    twins = [policy, pickle.loads(pickle.dumps(policy))]
    for twin in twins:
        twin.partial_fit(*(part[200:] for part in rows))
    np.testing.assert_allclose(
        *(pd.DataFrame(twin.predict_expectations(rows[2])) for twin in twins), atol=1e-4
    )


def test_without_the_extra_the_error_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "vowpalwabbit", None)
    with pytest.raises(ImportError, match=r"pip install '.\[vowpalwabbit\]'"):
        make_policy("squarecb", [0, 1])
