import numpy as np
import pytest

from mabwiser_bart.ope.leaks import leaking_columns
from tests.ope.conftest import changed, simulated_log


@pytest.mark.parametrize("n_rows", [100, 3000])
def test_columns_written_after_the_decision_are_found_and_honest_ones_are_not(n_rows):
    log, rng = simulated_log(n_rows), np.random.default_rng(1)
    contexts = log.contexts.assign(
        message=np.array(["hello", "welcome", None])[log.arm_indices],
        was_sent=log.arm_indices > 0,
        clicked_that_day=np.maximum(log.rewards, rng.random(n_rows) < 0.2),
        spent=log.rewards * rng.exponential(size=n_rows),
        good_predictor=log.rewards + rng.normal(size=n_rows),
        user=log.cluster_indices.astype(str),
        constant=1.0,
    )
    assert leaking_columns(changed(log, contexts=contexts)) == {
        "message": "action",
        "was_sent": "action",
        "clicked_that_day": "reward",
        "spent": "reward",
    }


def test_a_rescaled_copy_of_a_continuous_reward_is_found(log):
    rewards = log.contexts["x"] + 0.3 * log.contexts["noise"]
    contexts = log.contexts.assign(cents=(100 * rewards).round())
    assert leaking_columns(changed(log, rewards=rewards, contexts=contexts)) == {"cents": "reward"}
