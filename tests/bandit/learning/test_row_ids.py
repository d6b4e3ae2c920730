"""A bandit holds the latest version of each decision, once."""

import pickle
import threading

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mabwiser_bart import MAB, LearningPolicy
from mabwiser_bart.bandit.inputs import GivenRows
from mabwiser_bart.bandit.learning.learner import Learner
from mabwiser_bart.bart.sampler.parallel import Workers
from mabwiser_bart.mab import bandit_of
from tests.problems import ARMS, bandit, forest, logged, mixed_frame, probes

NEVER_FITS = {"initial_pulls": 10**6}


def stored(mab):
    learner = bandit_of(mab, "the test").learner
    arms, rewards, contexts, weights, _ = learner.history.rows
    names = [learner.arm_list.known[arm] for arm in arms]
    return list(zip(names, rewards.tolist(), contexts[:, :1].ravel().tolist(), weights.tolist(), strict=True))


def feed(mab, rows, ids):
    arms, rewards, contexts, weights = map(list, zip(*rows, strict=True))
    given_rows = GivenRows(arms, rewards, [[value] for value in contexts], weights, ids)
    return bandit_of(mab, "the test").partial_fit(given_rows, Workers())


ROW = st.tuples(st.sampled_from(ARMS), st.integers(0, 1), st.integers(0, 1), st.sampled_from([0, 1, 1, 2]))
CALL = st.dictionaries(st.integers(0, 11), ROW, min_size=1) | st.lists(ROW, min_size=1, max_size=3)


@given(st.lists(CALL | st.sampled_from([*ARMS, "save"]), max_size=12), st.sampled_from([None, 3, 7]))
def test_any_calls_leave_what_a_plain_list_would(steps, window):
    mab, expected, expired = bandit(window=window, **NEVER_FITS), {}, set()
    for step in steps:
        if step == "save":
            mab = pickle.loads(pickle.dumps(mab))
        elif step in ARMS:
            mab.remove_arm(step)
            mab.add_arm(step)
            expected = {name: row for name, row in expected.items() if row[0] != step}
        else:
            rows = step if isinstance(step, dict) else {object(): row for row in step}
            counts = feed(mab, rows.values(), list(step) if rows is step else None)
            known = [name for name in rows if name in expected]
            new = [name for name in rows if name not in expected and name not in expired and rows[name][3]]
            n_same = sum(expected[name] == rows[name] for name in known)
            assert counts == (len(new), len(known) - n_same, n_same, len(rows) - len(new) - len(known))
            expected |= {name: rows[name] for name in known + new}
            expected = {name: row for name, row in expected.items() if row[3]}
            while window and len(expected) > window:
                expired.add(oldest := next(iter(expected)))
                del expected[oldest]
        assert stored(mab) == list(expected.values())


@pytest.mark.parametrize("variant", ["paper", "shared"])
def test_late_results_give_the_posterior_of_having_known_them(variant):
    arms, rewards, contexts = logged(90)
    frame, ids = mixed_frame(contexts), [f"mail-{row}" for row in range(90)]
    late, prompt = bandit(variant, refresh="manual"), bandit(variant, refresh="manual")
    late.fit(arms, np.zeros(90), frame, ids=ids)
    late.partial_fit(arms[::-1], rewards[::-1], frame[::-1], ids=ids[::-1])
    prompt.fit(arms, rewards, frame)
    for mab in (late, prompt):
        mab.refresh()
    np.testing.assert_array_equal(late.posterior(frame).draws, prompt.posterior(frame).draws)


def test_the_schedule_counts_changed_rows_and_not_repeated_ones():
    (arms, rewards, contexts), mab = logged(60), bandit(refresh=100)
    mab.fit(arms, rewards, contexts, ids=range(60))
    before = mab.posterior(probes()).mean()
    mab.partial_fit(arms, rewards, contexts, ids=[str(row) for row in range(60)])
    assert mab.rows_until_refresh == 40
    mab.partial_fit(arms[:39], rewards[:39] + 5, contexts[:39], ids=range(39))
    assert mab.rows_until_refresh == 1 and mab.posterior(probes()).mean().equals(before)
    mab.partial_fit(arms[39:40], rewards[39:40] + 5, contexts[39:40], ids=39)
    assert (mab.posterior(probes()).mean() - before).to_numpy().mean() > 2
    assert mab.diagnostics()["rows"].sum() == 60


def test_corrections_do_not_end_the_start():
    mab = bandit()
    for reward in range(20):
        mab.partial_fit(ARMS, [reward] * 3, probes(3), ids=ARMS)
    assert mab.rows_until_refresh == 12


def test_an_id_twice_counts_once_if_its_rows_are_equal_and_is_refused_otherwise():
    mab, contexts = bandit(**NEVER_FITS), [[np.nan], [1], [np.nan], [2]]
    mab.partial_fit(list("abac"), [1, 0, 1, 0], contexts, ids=["x", "y", "x", "z"])
    assert len(stored(mab)) == 3
    with pytest.raises(ValueError, match=r"'u' on the rows 1, 3, which differ"):
        mab.partial_fit(list("abab"), [1, 0, 1, 1], [[0]] * 4, ids=["t", "u", "v", "u"])
    assert len(stored(mab)) == 3


@pytest.mark.parametrize(
    ("ids", "message"),
    [
        ([1], "one value per row, 2, not 1"),
        ([1, None], "row 1 is None"),
        (["a", " "], "ids must not be blank"),
    ],
)
def test_bad_ids_are_named(ids, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bandit().partial_fit(["a", "b"], [0, 1], [[0], [1]], ids=ids)


def test_mabwisers_own_policies_refuse_ids():
    with pytest.raises(TypeError, match="ids needs"):
        MAB(ARMS, LearningPolicy.UCB1()).fit(["a"], [1], ids=[1])


def test_a_removed_arm_with_features_has_its_rows_corrected():
    features = pd.DataFrame({"price": [1, 2, 3]}, ARMS)
    mab = MAB(
        ARMS[:], LearningPolicy.ThompsonSampling(), forest("shared", **NEVER_FITS), arm_features=features
    )
    feed(mab, [("a", 0, 0, 1), ("b", 0, 0, 1)], [1, 2])
    mab.remove_arm("a")
    feed(mab, [("a", 1, 0, 1)], [1])
    assert stored(mab) == [("a", 1, 0, 1), ("b", 0, 0, 1)]


def test_a_file_for_servers_holds_no_ids(tmp_path):
    (mab := bandit()).fit(*logged(30), ids=range(30))
    mab.save(tmp_path / "file", rows=False)
    assert bandit_of(MAB.load(tmp_path / "file"), "the test").learner.history.ids is None


def test_a_correction_during_a_background_refresh_is_kept_and_counted(monkeypatch):
    (arms, rewards, contexts), released, refreshed = logged(60), threading.Event(), Learner.refreshed
    mab = MAB(ARMS[:], LearningPolicy.ThompsonSampling(), forest(refresh=50), background=True)
    mab.fit(arms[:30], rewards[:30], contexts[:30], ids=range(30))
    monkeypatch.setattr(Learner, "refreshed", lambda *given: released.wait() and refreshed(*given))
    mab.partial_fit(arms, rewards, contexts, ids=range(60))
    mab.partial_fit(["c", "b"], [2, 0], contexts[:2], weights=[1, 0], ids=[0, 1])
    released.set()
    for thread in threading.enumerate():
        if thread.name == "mabwiser-bart refresh":
            thread.join()
    assert stored(mab)[0][:2] == ("c", 2) and mab.diagnostics()["rows"].tolist() == [19, 19, 21]
    assert mab.rows_until_refresh == 38
    assert bandit_of(mab, "the test").learner.status["seen"].tolist() == [19, 19, 21]
