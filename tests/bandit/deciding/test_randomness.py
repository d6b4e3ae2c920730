"""Keys, new streams, and the start of the arms on offer."""

import copy
import multiprocessing
import os
import pickle
import subprocess
import sys
import uuid

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import MAB, Constraints, LearningPolicy
from mabwiser_bart.bandit.deciding import randomness
from mabwiser_bart.files.copies import exact_copy
from tests.problems import ARMS, bandit, both_presets, fitted, logged, probes

ROWS = np.full((60, 3), 0.5)
KEYS = list(range(60))


def undecided(n_rows=30, **settings):
    return fitted(n_rows=n_rows, min_probability=0.2, **settings)


@pytest.mark.parametrize("n_rows", [0, 30])
def test_a_key_gives_one_decision_whatever_the_call_the_position_or_the_past(n_rows):
    mab, untouched = undecided(n_rows), undecided(n_rows)
    arms, ranks = mab.predict(ROWS, keys=KEYS), mab.rank(ROWS, 3, keys=KEYS)
    assert mab.predict(ROWS) == untouched.predict(ROWS), "keys leave the stream alone"
    assert set(arms) == set(ARMS) and [ranked[0] for ranked in ranks] == arms
    assert [mab.predict(ROWS[:1], keys=key) for key in KEYS] == arms
    assert mab.rank(ROWS, 3, keys=KEYS[::-1]) == ranks[::-1]
    assert mab.predict(ROWS, keys=[7] * 60) == [arms[7]] * 60
    frame = pd.DataFrame(ROWS, index=KEYS[::-1])
    assert mab.decide(frame, keys=frame.index)["arm"].sort_index().tolist() == arms
    for keys in (np.array(KEYS, np.uint8), list(np.array(KEYS)), pd.Series(KEYS).astype(str), tuple(KEYS)):
        assert mab.predict(ROWS, keys=keys) == arms


def test_another_seed_or_refresh_gives_a_key_other_randomness():
    mab = fitted(min_probability=1 / 3)
    arms = mab.predict(ROWS, keys=KEYS)
    mab.refresh()
    assert (
        mab.predict(ROWS, keys=KEYS) != arms != fitted(min_probability=1 / 3, seed=1).predict(ROWS, keys=KEYS)
    )


def test_any_text_and_any_integer_is_a_key():
    mab, key = undecided(), uuid.UUID(int=5)
    assert len(mab.predict(ROWS[:5], keys=["0", "é\ud800", -1, 10**30, key])) == 5
    assert mab.rank(ROWS[:1], 3, keys=key) == mab.rank(ROWS[:1], 3, keys=[str(key)])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["a", None], "row 1 is None"),
        (pd.Series([1, None]), "row 0 is 1.0"),
        ([1, True], "row 1 is True"),
        ("ab", "one value per row, 2, not 1"),
        ({1, 2}, "keys must be a list"),
    ],
)
def test_bad_keys_are_named(keys, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bandit().decide(ROWS[:2], keys=keys)


@pytest.mark.parametrize(("keys", "row"), [("", 0), (["a", ""], 1), (pd.Series(["a", " "]), 1)])
def test_a_blank_key_is_refused_by_its_row(keys, row):
    with pytest.raises(ValueError, match=f"blank, but row {row} is"):
        bandit().decide(ROWS[: row + 1], keys=keys)


@pytest.mark.parametrize("key", [1.5, np.float32(2), np.nan, pd.NA, b"id", np.True_])
def test_a_lone_key_of_another_type_is_told_the_types(key):
    with pytest.raises(TypeError, match="strings or integers, but row 0 is"):
        bandit().decide(ROWS[:1], keys=key)


def test_other_policies_refuse_keys():
    with pytest.raises(TypeError, match="keys needs"):
        MAB(ARMS, LearningPolicy.Random()).predict(keys=[1])


def test_another_process_agrees_on_keys(tmp_path):
    mab, keys = undecided(), [f"user {key}" for key in KEYS]
    mab.save(tmp_path / "mab")
    code = (
        f"import mabwiser_bart as m; print(m.MAB.load('mab', seed=3).predict({ROWS.tolist()}, keys={keys}))"
    )
    environment = os.environ | {
        "PYTHONHASHSEED": "1",
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
    }
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True)
    assert printed.strip() == str(mab.predict(ROWS, keys=keys))


@pytest.mark.parametrize("n_rows", [0, 30])
def test_a_seed_at_loading_changes_only_the_stream(n_rows, tmp_path):
    mab = undecided(n_rows)
    mab.save(tmp_path / "mab")
    loaded = [MAB.load(tmp_path / "mab", seed=seed) for seed in (0, 0, 1)]
    first, again, other = (each.predict(ROWS) for each in loaded)
    assert first == again and len({tuple(first), tuple(other), tuple(mab.predict(ROWS))}) == 3
    assert exact_copy(loaded[0]).predict(ROWS) == loaded[0].predict(ROWS)
    for each in (mab, loaded[2]):
        each.partial_fit(*logged(60, 1))
    assert np.array_equal(loaded[2].posterior(probes()).draws, mab.posterior(probes()).draws)


def test_one_seed_gives_each_published_file_its_own_stream(tmp_path):
    mab, seen = fitted(min_probability=1 / 3), set()
    for _ in range(3):
        mab.refresh()
        mab.save(tmp_path / "mab")
        seen.add(tuple(MAB.load(tmp_path / "mab", seed=1).predict(ROWS)))
    assert len(seen) == 3


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")
def test_a_fork_has_its_own_stream_and_the_same_keys():
    mab, fork = undecided(), multiprocessing.get_context("fork")
    queue = fork.Queue()
    child = fork.Process(target=lambda: queue.put((mab.predict(ROWS), mab.predict(ROWS, keys=KEYS))))
    child.start()
    unkeyed, keyed = queue.get(timeout=60)
    child.join(60)
    assert keyed == mab.predict(ROWS, keys=KEYS)
    assert unkeyed != mab.predict(ROWS) == undecided().predict(ROWS)


def test_a_fork_that_runs_no_hooks_has_its_own_stream_too(tmp_path):
    """As under uWSGI."""
    undecided().save(tmp_path / "mab")
    code = f"""
import ctypes, os
from mabwiser_bart import MAB
mab, rows = MAB.load("mab", resume=True), {ROWS.tolist()}
mab.predict(rows)
child = ctypes.PyDLL(None).fork()
if child:
    os.waitpid(child, 0)
print(mab.predict(rows), flush=True)
os._exit(0)
"""
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True, timeout=120)
    assert len(set(printed.splitlines())) == 2


@pytest.mark.parametrize("n_rows", [0, 30])
def test_each_copy_has_a_stream_of_its_own_unless_it_resumes(n_rows, tmp_path):
    mab, path = undecided(n_rows), tmp_path / "mab"
    mab.save(path)
    ways = (
        MAB.load,
        lambda _: pickle.loads(pickle.dumps(mab)),
        lambda _: copy.deepcopy(mab),
        lambda _: copy.copy(mab),
    )
    copies = [way(path) for way in ways * 2]
    assert all(each.predict(ROWS, keys=KEYS) == mab.predict(ROWS, keys=KEYS) for each in copies)
    resumed = MAB.load(path, resume=True).predict(ROWS)
    assert len({tuple(resumed), *(tuple(each.predict(ROWS)) for each in copies)}) == 9
    assert resumed == mab.predict(ROWS)
    with pytest.raises(ValueError, match="only one"):
        MAB.load(path, resume=True, seed=1)


@pytest.mark.parametrize("keys", [None, range(3000)])
@pytest.mark.parametrize("other", ["arms", "contexts", "arms before any rows"])
def test_bandits_with_one_seed_do_not_share_their_luck(keys, other):
    def chosen(arms, contexts):
        mab = bandit("tuned", arms, min_probability=0.5)
        if other != "arms before any rows":
            mab.fit(arms * 10, range(20), contexts)
        return np.array(mab.predict(probes(3000), keys=keys)) == "none"

    first = chosen(["mail", "none"], probes(20))
    second = (
        chosen(["mail", "none"], probes(20, 1))
        if other == "contexts"
        else chosen(["banner", "none"], probes(20))
    )
    assert (first == second).mean() == pytest.approx(0.5, abs=0.05)


def test_the_rewards_have_no_part_in_a_keys_luck():
    (decisions, rewards, contexts), mabs = logged(30), [bandit(min_probability=1 / 3) for _ in range(2)]
    for mab, sign in zip(mabs, (1, -1), strict=True):
        mab.fit(decisions, sign * rewards, contexts)
    assert mabs[0].predict(ROWS, keys=KEYS) == mabs[1].predict(ROWS, keys=KEYS)


def held_out(mab):
    limits = Constraints(costs={"a": 1e6}, holdout=("a", 0.1))
    return set(
        np.flatnonzero(np.array(mab.best_arm(probes(3000), keys=range(3000), constraints=limits)) == "a")
    )


def test_a_holdout_outlasts_refits_and_changes_of_arms_and_another_bandit_has_other_people(tmp_path):
    mab = fitted("tuned", 30)
    people = held_out(mab)
    mab.add_arm("d")
    mab.remove_arm("c")
    rows = ["a", "b", "d"] * 10, *logged(30, 1)[1:]
    mab.fit(*rows)
    mab.save(tmp_path / "mab", rows=False)
    assert 240 < len(people) < 360 and held_out(MAB.load(tmp_path / "mab")) == people
    rebuilt = [
        MAB(mab.arms.copy(), mab.learning_policy, mab.neighborhood_policy, seed=0, holdout_salt=salt)
        for salt in (mab.holdout_salt, None)
    ]
    for each in rebuilt:
        each.fit(*rows)
    assert held_out(rebuilt[0]) == people and len(held_out(rebuilt[1]) & people) < 60
    assert bandit(arms=ARMS[::-1]).holdout_salt == mab.holdout_salt


def test_masks_past_those_that_are_tracked_still_get_random_arms(monkeypatch):
    monkeypatch.setattr(randomness, "_MOST_MASKS", 1)
    mab = bandit()
    mab.predict(ROWS)
    assert 250 < mab.predict(np.tile(ROWS, (10, 1)), ["a", "c"])[::2].count("a") * 2 < 350


@both_presets
def test_the_start_ends_for_the_arms_on_offer_and_goes_on_for_the_rest(variant):
    mab, lengths = bandit(variant, range(40)), []
    for offered in ([4, 5], [8, 9]):
        n_rows = 0
        while mab.predict_proba(ROWS[:1], offered)[offered[1]].item() == 0.5:
            arm, promised = mab.predict(ROWS[:1], offered), mab.rows_until_refresh
            mab.partial_fit([arm], [arm % 2], ROWS[:1])
            n_rows += 1
        assert promised == 1 and mab.predict_proba(ROWS[:1], offered)[offered[1]].item() > 0.8
        lengths.append(n_rows)
    assert lengths[0] == 10 and 10 <= lengths[1] <= 12
    assert (mab.predict_proba(ROWS[:1]) == 1 / 40).all(axis=None)
