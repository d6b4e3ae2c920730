import numpy as np
import pandas as pd
import pytest

from benchmarks import verdicts
from mabwiser_bart.ope import Log, evaluate
from mabwiser_bart.ope.judging import SEGMENTS, reach_verdict
from mabwiser_bart.ope.segments import BinnedColumn, find_segments
from tests.ope.conftest import changed, small_bfts

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def verdict_on(log, policies=("fitted:linucb",), **settings):
    return reach_verdict(evaluate(log, policies, n_bootstrap=100, **settings), log)


def two_arms(n_rows, lead, seed=0):
    rng = np.random.default_rng(seed)
    played = rng.integers(2, size=n_rows)
    return Log(played, rng.random(n_rows) < 0.4 + lead * played, 0.5, rng.random((n_rows, 1)))


@pytest.mark.parametrize("kind", ["all arms are equal", "one arm is best, 10 rows per user"])
def test_where_one_arm_will_do_personalising_is_seldom_recommended(kind):
    found = pd.DataFrame([verdicts.one_log(kind, seed) for seed in range(8)])
    assert found["personalise"].sum() + found["wrong arm called best"].sum() <= 1


def test_a_plain_segment_is_named_and_the_study_resumes(tmp_path):
    found = verdicts.stored(["a segment"], 8, "fitted:linucb", tmp_path)
    assert found["segment named"].sum() >= 6 and found["personalise"].all()
    for path in tmp_path.iterdir():
        path.write_text('{"stored": true}')
    assert verdicts.stored(["a segment"], 8, "fitted:linucb", tmp_path)["stored"].all()


def test_a_segment_has_its_words_its_size_and_an_interval_that_holds_its_gain():
    log, _, is_member = verdicts.experiment("a segment", 0, 16_000)
    verdict = verdict_on(log, [])
    others, members = verdict.segments.parts
    assert (verdict.personalising, verdict.recommended) == ("pays", SEGMENTS)
    assert (others.words, others.arm, members.words, members.arm) == (
        "member is 0",
        "mail",
        "member is 1",
        "push",
    )
    assert len(members.rows) == is_member.sum() and members.rival == "mail"
    assert 0.1 < members.gain.low < 0.2 < members.gain.high < 0.3


def test_luck_that_users_repeat_makes_no_segment():
    """Each user's one result is logged 30 times."""

    def n_found(name_users):
        logs = [verdicts.experiment("all arms are equal", seed, 150)[0] for seed in range(10)]
        rows = np.repeat(np.arange(150), 30)
        logs = [
            Log(
                log.arm_indices[rows],
                log.rewards[rows],
                1 / 3,
                log.contexts.iloc[rows],
                rows if name_users else None,
            )
            for log in logs
        ]
        return sum(find_segments(log, range(3), 0.95, 0).gain.low > 0 for log in logs)

    assert n_found(True) <= 1 and n_found(False) >= 5


def test_the_rows_said_to_be_needed_find_such_a_difference_four_times_in_five():
    log = changed(two_arms(1000, 0.0), contexts=None)
    n_rows, difference = verdict_on(log, []).rows_needed
    assert difference / np.sqrt(4 * log.rewards.var() / n_rows) == pytest.approx(2.8, rel=0.2)


def test_a_gain_is_ruled_out_only_by_a_log_that_could_have_shown_it():
    small, large = (verdict_on(two_arms(n_rows, 0.3)) for n_rows in (600, 30_000))
    assert (small.personalising, small.recommended, small.tied_arms) == ("unclear", "always:1", [])
    assert 2_000 < small.rows_needed[0] < 30_000
    assert (large.personalising, large.rows_needed) == ("does not pay", None)


def test_a_learner_alone_rules_nothing_out_and_a_flattered_one_is_not_judged():
    log = two_arms(400, 0.3)
    evaluation = evaluate(log, ["linucb", "fitted:no-context"], n_bootstrap=50)
    assert reach_verdict(evaluation, log).policy == "linucb"
    assert reach_verdict(evaluation, log, trust_learners=False).personalising == "not judged"


def test_a_cost_gives_the_mirror_image(log):
    costs = changed(log, rewards=1 - log.rewards)
    plain, turned = (
        evaluate(each, ["fitted:linucb", "lints"], n_bootstrap=100, minimise=each is costs)
        for each in (log, costs)
    )
    np.testing.assert_allclose(turned.summary["dr"], 1 - plain.summary["dr"])
    gaps = turned.gaps("best-arm")[["dr", "dr_high", "dr_low"]]
    np.testing.assert_allclose(-gaps, plain.gaps("best-arm")[["dr", "dr_low", "dr_high"]], atol=1e-9)
    first, second = reach_verdict(plain, log), reach_verdict(turned, costs)
    assert (first.best_arm, first.policy) == (second.best_arm, second.policy)
    assert first.gain == pytest.approx(second.gain) and first.segments.gain == second.segments.gain


def test_a_fitted_forest_tells_which_column_changes_the_best_arm(log):
    losses = evaluate(log, {"fitted:bfts": small_bfts}, n_bootstrap=0).choice_importances["fitted:bfts"]
    assert losses["x"] > 0.1 and losses["noise"] == 0


@pytest.mark.parametrize(
    ("values", "bins", "words"),
    [
        ([0, 1], [0, 1, 1], "x is 1"),
        ([1.5, 2, 30, None], [1, 1, 0, 1], "x is under 30 or missing"),
        ([1, 2, 3, 4], [0, 1, 1, 0, 0], "x is from 2 to under 4"),
        ([1, 2, 3], [0, 1, 1, 0], "x is 2 or more"),
        ([1, 2, None], [1, 1, 0], "x is not missing"),
        (["a", "b", None], [0, 0, 1], "x is missing"),
        (list("cab"), [1, 0, 1, 0], "x is 'a' or 'c'"),
        ([*"abcde", None], [1, 1, 1, 1, 0, 0], "x is neither 'e' nor missing"),
    ],
)
def test_conditions_in_words(values, bins, words):
    assert BinnedColumn("x", pd.Series(values)).words(np.array(bins, bool)) == words


@pytest.mark.parametrize("scale", [1e-6, 1, 1e9])
def test_a_threshold_in_words_is_the_one_that_was_used(scale):
    values = pd.Series(np.random.default_rng(0).lognormal(size=500) * scale)
    column = BinnedColumn("x", values)
    threshold = column.words(np.arange(column.n_bins) < 20).removeprefix("x is under ")
    assert ((values < float(threshold)) == (column.codes < 20)).all() and len(threshold.strip("0.")) <= 4
