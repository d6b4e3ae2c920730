"""Refreshing in a thread. A gate holds the real refit, so that no test depends on timing."""

import multiprocessing
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from numba.core.compiler_lock import global_compiler_lock

from mabwiser_bart import MAB, FeelGood, LearningPolicy
from mabwiser_bart.bandit.learning.arm_refit import ArmRefit
from mabwiser_bart.files.copies import exact_copy
from mabwiser_bart.mab import bandit_of
from tests.problems import ARMS, both_presets, forest, logged, mixed_frame, probes

pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")


class Gate:
    def __init__(self):
        self.reached, self.opened, self.error = threading.Event(), threading.Event(), None

    def finish(self):
        self.opened.set()
        while threads := [thread for thread in threading.enumerate() if thread.name.endswith("refresh")]:
            threads[0].join(60)
            assert not threads[0].is_alive()


@pytest.fixture
def gate(monkeypatch):
    gate, all_arms = Gate(), ArmRefit.all_arms

    def held(refit):
        if threading.current_thread() is not threading.main_thread():
            gate.reached.set()
            assert gate.opened.wait(60)
            if gate.error:
                raise gate.error
        return all_arms(refit)

    monkeypatch.setattr(ArmRefit, "all_arms", held)
    yield gate
    gate.finish()


def twins(gate, variant="paper", **settings):
    """A bandit in the middle of a background refresh, and one that has made the same refresh at once."""
    policies = LearningPolicy.ThompsonSampling(), forest(variant, **{"refresh": 200} | settings)
    mabs = [MAB(list(ARMS), *policies, background=background) for background in (True, False)]
    for mab in mabs:
        mab.fit(*logged(60))
        mab.partial_fit(*logged(150, 1))
    assert gate.reached.wait(60)
    return mabs


def state(mab):
    learner = bandit_of(mab, "the test").learner
    return repr(mab), learner.status.tolist(), mab.posterior(probes()).draws.tobytes(), mab.predict(probes())


@pytest.mark.parametrize("variant", ["paper", "tuned", "feel-good"])
def test_rows_and_arms_that_change_meanwhile_end_as_if_they_had_waited(gate, variant):
    mab, plain = twins(gate, variant)
    old = mab.posterior(probes()).mean()["b"]
    for each in (mab, plain):
        each.remove_arm("a")
        each.add_arm("new")
        each.partial_fit(*logged(30, 2))
    assert mab.posterior(probes()).mean()["b"].equals(old)
    gate.finish()
    assert state(mab) == state(plain) and mab.arms == ["b", "c", "new"]


def test_feel_good_scores_take_in_rows_that_arrive_meanwhile(gate):
    mabs = twins(gate, feel_good=FeelGood(optimism=0.5))
    for mab in mabs:
        mab.partial_fit(*logged(90, 2))
    gate.finish()
    np.testing.assert_allclose(*(mab.predict_proba(probes()) for mab in mabs))


@both_presets
def test_rows_that_make_the_next_refresh_due_get_it_and_refresh_waits(gate, variant):
    mab, plain = twins(gate, variant)
    for each in (mab, plain):
        each.partial_fit(*logged(200, 2))
    gate.finish()
    assert state(mab) == state(plain)
    for each in (mab, plain):
        each.partial_fit(*logged(200, 3))
        each.refresh()
    assert state(mab) == state(plain) and "610 rows, 0 not yet" in repr(mab)


def test_a_window_forgets_old_categories_and_keeps_those_that_arrive_meanwhile(gate):
    mab = MAB(list(ARMS), LearningPolicy.ThompsonSampling(), forest(window=30, refresh=30), background=True)
    for colour, n_rows in (("old", 30), ("fitted", 30), ("late", 3)):
        decisions, rewards, contexts = logged(n_rows)
        learn = mab.fit if colour == "old" else mab.partial_fit
        learn(decisions, rewards, mixed_frame(contexts).assign(colour=colour))
    gate.finish()
    assert list(bandit_of(mab, "the test").learner.schema.levels[1]) == ["fitted", "late"]


def test_fit_supersedes_a_running_refresh(gate):
    mab, _ = twins(gate)
    mab.fit(*logged(45, 5))
    draws = mab.posterior(probes()).draws
    gate.finish()
    assert np.array_equal(mab.posterior(probes()).draws, draws) and "45 rows, 0 not yet" in repr(mab)


@pytest.mark.parametrize("call", ["partial_fit", "fit", "refresh"])
def test_a_failure_leaves_the_old_posterior_and_is_raised_once(gate, call):
    mab, _ = twins(gate)
    old, gate.error = mab.posterior(probes()).draws, MemoryError("no room")
    gate.finish()
    gate.error, arguments = None, () if call == "refresh" else logged(30)
    with pytest.raises(MemoryError, match=r"no room\n.*background refresh"):
        getattr(mab, call)(*arguments)
    assert np.array_equal(mab.posterior(probes()).draws, old) and "210 rows, 150 not yet" in repr(mab)
    getattr(mab, call)(*arguments)
    gate.finish()
    assert ", 0 not yet" in repr(mab)


def test_a_copy_made_meanwhile_has_every_row_and_refreshes_in_its_turn(gate, tmp_path):
    mab, _ = twins(gate)
    mab.save(tmp_path / "mab")
    copies = MAB.load(tmp_path / "mab", resume=True), exact_copy(mab)
    for copy in copies:
        copy.partial_fit(*logged(3))
        assert "213 rows, 153 not yet" in repr(copy)
    gate.finish()
    assert state(copies[0]) == state(copies[1]) and "213 rows, 0 not yet" in repr(copies[0])


def test_a_child_forked_while_locks_are_held_decides_learns_and_saves(gate, tmp_path):
    mab, _ = twins(gate)
    inside, holding, forked = bandit_of(mab, "the test"), threading.Event(), threading.Event()

    def hold():
        with inside.writing, inside.stream.lock, getattr(ArmRefit.rows_of_arms, "lock", threading.Lock()):
            holding.set()
            forked.wait(60)

    def child():
        gate.opened = threading.Event()
        gate.opened.set()
        mab.partial_fit(*logged(3))
        mab.refresh()
        mab.save(tmp_path / "mab")
        assert MAB.load(tmp_path / "mab", resume=True).predict(probes(50)) == mab.predict(probes(50))

    threading.Thread(target=hold).start()
    assert holding.wait(60)
    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    process.start()
    forked.set()
    process.join(60)
    assert process.exitcode == 0 and "213 rows, 0 not yet" in repr(MAB.load(tmp_path / "mab"))


def test_a_child_forked_while_a_kernel_compiles_can_compile():
    holding = threading.Event()

    def compile_slowly():
        with global_compiler_lock:
            holding.set()
            time.sleep(0.2)

    threading.Thread(target=compile_slowly).start()
    assert holding.wait(60)
    process = multiprocessing.get_context("fork").Process(target=global_compiler_lock.acquire, daemon=True)
    process.start()
    process.join(60)
    assert process.exitcode == 0


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_program_ends_cleanly_during_an_endless_refresh(n_jobs):
    code = f"""
import time
from mabwiser_bart import MAB, LearningPolicy
from tests.problems import ARMS, fitted, forest, logged
fitted()
mab = MAB(ARMS, LearningPolicy.ThompsonSampling(), forest(n_burn=10**8), n_jobs={n_jobs}, background=True)
mab.partial_fit(*logged(300))
time.sleep(0.3)
"""
    root = Path(__file__).parents[2]
    result = subprocess.run([sys.executable, "-c", code], cwd=root, capture_output=True, timeout=120)
    assert (result.returncode, result.stderr) == (0, b"")


def test_other_policies_have_no_background():
    with pytest.raises(TypeError, match="background needs"):
        MAB(ARMS, LearningPolicy.LinTS(), background=True)
