from functools import partial

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart.baselines import POLICY_NAMES
from mabwiser_bart.compare import Comparison, Problem, compare, load_problem
from mabwiser_bart.compare.problem import draw_stream
from mabwiser_bart.compare.simulation import pilot_streams, simulate
from tests.compare.conftest import SMALL_FOREST

short = partial(compare, "linear", rounds=120, reps=1, pilot=False)


class Recorder:
    """Plays arm 1, and notes its calls."""

    def __init__(self):
        self.calls, self.rewards = [], []

    def predict(self, contexts):
        self.calls.append(("predict", len(contexts)))
        return [1] * len(contexts) if len(contexts) > 1 else 1

    def partial_fit(self, decisions, rewards, contexts):
        self.calls.append(("learn", len(contexts)))
        self.rewards += list(rewards)


@pytest.mark.parametrize("sizes", [[50, 50, 50], [50, 50, 20], [50, 50, 1]])
def test_each_batch_is_decided_in_one_call_before_its_rewards_arrive(sizes):
    stream, policy = (
        draw_stream(load_problem("linear"), sum(sizes), np.random.SeedSequence(0), 50),
        Recorder(),
    )
    result = simulate(lambda: policy, stream, diagnostics=True)
    assert policy.calls == [(call, size) for size in sizes for call in ("predict", "learn")]
    assert policy.rewards == list(stream.rewards[:, 1])
    assert result["regret"] == pytest.approx((stream.expected.max(axis=1) - stream.expected[:, 1]).sum())


def test_every_policy_plays_a_mixed_table_in_batches():
    rng = np.random.default_rng(0)
    plan = rng.integers(2, size=301)
    table = pd.DataFrame({"code": pd.Categorical(plan), "text": rng.choice(["a", None], 301), "plan": plan})
    policies = {name: name for name in POLICY_NAMES if not name.startswith("bfts")} | {"bfts": SMALL_FOREST}
    result = compare(
        Problem.from_table(table, "plan"), policies, batch=100, reps=1, pilot=False, diagnostics=True
    )
    assert list(result.runs.query("regret > 110")["policy"]) == ["no-context"]
    assert result.diagnostics().query("policy == 'bfts'")["interval_length"].notna().all()


def test_runs_of_another_batch_are_neither_reused_nor_mixed_in(tmp_path):
    single = short(["lints", "linucb"], store=tmp_path)
    batched = short(["lints"], batch=40, store=tmp_path)
    assert (
        single.runs["regret"][0] != batched.runs["regret"][0] == short(["lints"], batch=40).runs["regret"][0]
    )
    assert Comparison.load(tmp_path).runs.equals(batched.runs)


def test_a_pilot_plays_enough_batches_to_learn_from():
    streams = pilot_streams(load_problem("linear"), 2000, np.random.SeedSequence(0), 100)
    assert {(len(stream), stream.batch) for stream in streams} == {(1000, 100)}


def test_a_single_batch_warns_that_nothing_is_learned():
    with pytest.warns(UserWarning, match="in batches of 120, so the policies never start to learn"):
        short(["lints"], batch=120)


def test_a_policy_that_answers_a_batch_with_one_arm_is_refused():
    class OneAtATime(Recorder):
        def predict(self, contexts):
            return 1

    with pytest.raises(ValueError, match=r"a list of \d arms for a batch, not 1"):
        short({"mine": lambda arms, seed: OneAtATime()}, batch=5)
