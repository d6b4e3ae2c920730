import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest

from mabwiser_bart.mab import bandit_of
from tests.problems import bandit, both_presets, fitted, future, logged, mixed_frame, probes


@both_presets
def test_threads_predict_during_refreshes_and_no_row_is_lost(variant):
    decisions, rewards, contexts = logged(600)
    frame, mab, done = mixed_frame(contexts), bandit(variant), threading.Event()

    def read():
        n_calls = 0
        while not done.wait(0.001):
            assert mab.decide(frame[:3])["probability"].gt(0).all()
            np.testing.assert_allclose(mab.predict_proba(frame[:2]).sum(axis=1), 1)
            n_calls += 1
        return n_calls

    def write(first):
        for row in range(first, 600, 10):
            rows = slice(row, row + 5)
            mab.partial_fit(decisions[rows], rewards[rows], frame[rows])
            if first and row % 100 == 5:
                mab.add_arm(row)
                mab.remove_arm(row)

    with ThreadPoolExecutor(4) as pool:
        readers = [pool.submit(read) for _ in range(2)]
        try:
            list(pool.map(write, (0, 5)))
        finally:
            done.set()
        assert min(reader.result() for reader in readers) > 0
    assert mab.diagnostics()["rows"].tolist() == [200] * 3


def test_a_reader_sees_the_old_posterior_or_the_new():
    mab, seen = fitted(n_burn=3000), set()
    old = mab.posterior(probes(2)).draws.tobytes()
    with ThreadPoolExecutor(1) as pool:
        refresh = pool.submit(mab.partial_fit, *logged(300, seed=1))
        while not refresh.done():
            seen.add(mab.posterior(probes(2)).draws.tobytes())
    assert old in seen and seen <= {old, mab.posterior(probes(2)).draws.tobytes()}


@pytest.fixture
def interruptible():
    """A process started in the background ignores SIGINT."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_keeps_the_rows_and_the_old_posterior(n_jobs):
    mab = fitted(n_jobs=n_jobs)
    before, bandit_inside = mab.posterior(probes()).draws, bandit_of(mab, "the test")
    settings, threads = bandit_inside.learner.settings, set(threading.enumerate())
    endless = type(settings)(**vars(settings) | {"n_burn": 10**6})
    bandit_inside.learner = bandit_inside.learner._replace(settings=endless)
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        mab.partial_fit(*logged(300, seed=1))
    for thread in set(threading.enumerate()) - threads:
        thread.join(30)
        assert not thread.is_alive(), "a chain went on after the interrupt"
    assert np.array_equal(mab.posterior(probes()).draws, before)
    assert mab.diagnostics()["rows"].sum() == 450 and mab.rows_until_refresh == 1


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        yield client


@both_presets
def test_a_dask_cluster_gives_the_decisions_of_one_core(client, variant):
    with joblib.parallel_config(backend="dask"):
        on_cluster = future(fitted(variant, n_jobs=-1), 12)
    assert on_cluster == future(fitted(variant), 12)


def test_people_and_periods_go_to_the_cluster_too(client):
    arms, rewards, contexts = logged(150)
    contexts[:, 1:] = (contexts[:, 1:] * 10).round()
    bandits = [bandit("tuned", user=1, period=2, **how) for how in ({}, {"n_jobs": -1, "backend": "dask"})]
    for mab in bandits:
        mab.fit(arms, rewards, contexts)
    assert (bandits[0].posterior(contexts).draws == bandits[1].posterior(contexts).draws).all()


def test_data_goes_to_the_cluster_once_an_arm(client):
    def n_scatters():
        return sum(event[1].get("action") == "scatter" for event in client.get_events("all"))

    before = n_scatters()
    fitted(n_rows=3000, n_jobs=-1, backend="dask", n_chains=4)
    assert n_scatters() - before == 3


@both_presets
def test_a_worker_killed_mid_refresh_changes_no_decision(client, variant):
    client.wait_for_workers(2)
    pids, settings = client.run(os.getpid), {"n_rows": 3000, "n_burn": 3000, "n_chains": 2}

    def kill_a_busy_worker():
        while not refresh.done():
            busy = [address for address, tasks in client.processing().items() if tasks]
            if busy:
                os.kill(pids[busy[0]], signal.SIGKILL)
                return True

    with ThreadPoolExecutor(1) as pool:
        refresh = pool.submit(fitted, variant, n_jobs=-1, backend="dask", **settings)
        assert kill_a_busy_worker()
        assert refresh.result(120).predict(probes(200)) == fitted(variant, **settings).predict(probes(200))
