from functools import partial

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import MAB, BARTForest, LearningPolicy
from mabwiser_bart.compare import Problem, compare

ITEMS = pd.DataFrame({"genre": np.arange(100) % 2})
FOREST = BARTForest.tuned(n_trees=8, n_arm_trees=8, n_burn=40, n_chains=2)
MUSIC = Problem.from_function(lambda x: (x[:, :1] > 0.5) == ITEMS["genre"].to_numpy(), 1, noise=0.1)
run = partial(compare, MUSIC, rounds=400, batch=50, reps=1, pilot=False)


def test_features_cut_the_forests_regret_and_key_its_stored_runs(tmp_path):
    def regrets(features, warning):
        with pytest.warns(UserWarning, match=warning):
            result = run({"forest": FOREST, "plain": "no-context"}, arm_features=features, store=tmp_path)
        return result.runs.set_index("policy")["regret"]

    without, given = regrets(None, "policies never"), regrets(ITEMS, "policies without arm features never")
    assert given["forest"] < without["forest"] / 2 and given["plain"] == without["plain"]
    assert regrets(ITEMS // 2, "never")["forest"] > 2 * given["forest"]
    regrets(ITEMS.rename(index=str), "never")
    assert len(pd.read_csv(tmp_path / "runs.csv")) == 4


def test_features_are_never_dropped_in_silence():
    mab = MAB(list(range(100)), LearningPolicy.EpsilonGreedy(), FOREST, arm_features=ITEMS)
    with pytest.raises(ValueError, match="pass those to compare as arm_features"):
        run({"mine": mab})
    assert run({"mine": mab}, arm_features=ITEMS).runs["regret"][0] < 100
    with pytest.raises(ValueError, match="no row for the arm 0"):
        run({"mine": mab}, arm_features=ITEMS[1:])
    with pytest.warns(UserWarning, match="none of the policies uses"):
        run(["no-context"], arm_features=ITEMS, rounds=600)
