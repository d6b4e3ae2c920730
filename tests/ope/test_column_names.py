import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import MAB, LearningPolicy
from mabwiser_bart.ope import Log, evaluate


@pytest.mark.parametrize("call", ["fit", "partial_fit"])
def test_a_mabwiser_policy_that_saw_names_gets_its_columns_by_name(call):
    rng = np.random.default_rng(0)
    x, arms = pd.DataFrame(rng.random((1000, 3)), columns=["a", "b", "c"]), rng.integers(2, size=1000)
    rewards = 1 * (arms == (x["a"] > x["b"]))
    bandit = MAB([0, 1], LearningPolicy.LinGreedy(epsilon=0))
    getattr(bandit, call)(arms[:500], rewards[:500], x[:500][["a", "b"]])
    with pytest.warns(UserWarning, match="cannot be checked") as told:
        result = evaluate(
            Log(arms[500:], rewards[500:], 0.5, x[500:][["c", "b", "a"]]), frozen={"mine": bandit}
        )
    assert result.summary.loc["mine", "snips"] > 0.95 and len(told) == 1
    with pytest.raises(ValueError, match="which the log lacks"):
        evaluate(Log(arms, rewards, 0.5, x[["a", "c"]]), frozen={"mine": bandit})
