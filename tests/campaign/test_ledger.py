"""Weeks of runs, feeds, undos and erasures, against a plain dictionary."""

import copy
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import Campaign, InputError

from .conftest import learner_of

WAIT = 10


def day(number):
    return pd.Timestamp("2026-01-01") + pd.Timedelta(days=number)


def people(keys, first=0):
    return pd.DataFrame({"who": keys, "n": first + np.arange(len(keys))})


class Dictionary:
    """What the campaign should hold. Each command that can be taken back leaves a copy of what was before."""

    def __init__(self):
        self.decisions, self.forgotten, self.journal = {}, set(), []
        self.state = {"rewards": {}, "feeds": [], "learned": set()}

    def decide(self, decided, today):
        run = [row.decision_id for row in decided.itertuples()]
        for row in decided.itertuples():
            self.decisions[row.decision_id] = {
                "n": row.n,
                "who": row.who,
                "arm": row.arm,
                "day": today,
                "run": run,
                "undone": False,
            }
        self.journal.append(("decide", run))

    def update(self, feed, today):
        before, state = copy.deepcopy(self.state), self.state
        if feed and feed not in state["feeds"]:
            state["feeds"].append(feed)
            state["rewards"] |= {id: reward for id, reward in feed.items() if id not in self.forgotten}
        state["learned"] = {id for id in self.results() if self.decisions[id]["day"] + WAIT <= today}
        before["learned"] -= self.forgotten
        if state != before:
            self.journal.append(("update", before))

    def undo(self):
        verb, before = self.journal.pop()
        if verb == "update":
            self.state = before
        for id in before if verb == "decide" else ():
            self.decisions[id]["undone"] = True
        return verb

    def forget(self, who):
        theirs = {id for id, each in self.decisions.items() if each["who"] == who} - self.forgotten
        self.forgotten |= theirs
        return len(theirs)

    def results(self):
        return {id: reward for id, reward in self.state["rewards"].items() if id not in self.forgotten}

    def check(self, campaign):
        log, results = campaign.log(), self.results()
        kept = {id: each for id, each in self.decisions.items() if id not in self.forgotten}
        assert log["decision_id"].tolist() == list(kept)
        for row in log.itertuples():
            own = kept[row.decision_id]
            assert (row.n, row.who, row.arm) == (own["n"], own["who"], own["arm"])
            assert (
                row.reward == results[row.decision_id] if row.decision_id in results else np.isnan(row.reward)
            )
            assert row.withdrawn == (own["undone"] and not results.keys() & set(own["run"]))
        learner = learner_of(campaign.place)
        rows = learner.history.rows
        held = zip(
            rows.contexts[:, 0].tolist(),
            [learner.arm_list.arms[arm] for arm in rows.arms],
            rows.rewards.tolist(),
            strict=True,
        )
        learned = self.state["learned"] - self.forgotten
        assert sorted(held) == sorted((kept[id]["n"], kept[id]["arm"], results[id]) for id in learned)
        assert learner.reward_model is None or learner.status["fitted"].sum() == len(learned)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(2))
def test_the_ledger_and_the_models_rows_always_agree_with_a_dictionary(place, seed):
    rng, expected, sent = np.random.default_rng(seed), Dictionary(), []
    campaign = Campaign.start(
        place, ["a", "b"], context=["n"], key="who", wait=f"{WAIT}d", control="a", at=day(0)
    )
    for today in range(1, 120, 3):
        step = rng.choice(
            ["decide", "feed", "again", "mature", "undo", "forget"], p=[0.25, 0.3, 0.12, 0.08, 0.17, 0.08]
        )
        if step == "decide" or not expected.decisions:
            keys = [f"p{number}" for number in rng.choice(25, 12, replace=False)]
            expected.decide(campaign.decide(people(keys, len(expected.decisions)), at=day(today)), today)
        elif step == "undo" and expected.journal:
            assert campaign.undo().command == expected.undo()
        elif step == "forget":
            if n_rows := expected.forget(who := f"p{rng.integers(25)}"):
                assert campaign.forget(who).erased == n_rows
            else:
                pytest.raises(InputError, campaign.forget, who).match("no row with the key")
        elif step == "mature":
            campaign.update(at=day(today))
            expected.update({}, today)
        else:  # late results, corrections and refunds; or a stale copy of any earlier feed
            ids = rng.choice(
                list(expected.decisions), min(len(expected.decisions), 14), replace=False
            ).tolist()
            sent.append(
                sent[rng.integers(len(sent))]
                if step == "again" and sent
                else dict(zip(ids, [0, *rng.integers(0, 4, 13).tolist()], strict=False))
            )
            feed = pd.DataFrame(sent[-1].items(), columns=["decision_id", "reward"]).sample(
                frac=1, random_state=rng
            )
            campaign.update(feed, at=day(today))
            expected.update(sent[-1], today)
        expected.check(campaign)
    assert expected.state["learned"]


@pytest.fixture
def running(place):
    """With a run whose results are not yet in."""
    campaign = Campaign.start(place, ["a", "b"], context=["n"], key="who")
    decided = campaign.decide(people([f"person-{number}" for number in range(3000)]))
    return campaign, decided[["decision_id"]].assign(reward=np.arange(3000) % 2)


def test_commands_at_the_same_time_lose_nothing(running):
    campaign, results = running
    with ThreadPoolExecutor(6) as pool:
        updates = [pool.submit(campaign.update, results[first : first + 1000]) for first in (0, 1000, 2000)]
        runs = [pool.submit(campaign.decide, people(["x", "y"])) for _ in range(12)]
    ids = [id for run in runs for id in run.result()["decision_id"]]
    assert [update.result().added for update in updates] == [1000] * 3
    assert len(set(ids)) == 24 and set(campaign.log()["decision_id"]) == {*ids, *results["decision_id"]}
    assert learner_of(campaign.place).history.n_rows == 3000 and campaign.status().awaited == 24


_KILLED_AT_EACH_STATEMENT = """
import os, signal, sys, warnings
import pandas as pd, sqlalchemy as sa
from mabwiser_bart import Campaign
from mabwiser_bart.ledger.places import learned_at

warnings.simplefilter("ignore")
place, results = sys.argv[1], pd.read_csv("results.csv")
campaign, WRITES = Campaign(place), ("INSERT", "UPDATE", "DELETE")

def count(*arguments, **_):
    if len(arguments) == 1 and count.has_written or arguments[2:] and arguments[2][:6] in WRITES:
        count.has_written, count.left = True, count.left - 1
        if count.left == -1:
            os.kill(os.getpid(), signal.SIGKILL)

def state():
    log, n_learned = campaign.log(), learned_at(place).bandit.learner.history.n_rows
    return len(log), log["reward"].count(), log["withdrawn"].sum(), campaign.status().awaited, n_learned

count.has_written, count.left = False, -1
sa.event.listen(sa.Engine, "before_cursor_execute", count)
sa.event.listen(sa.Engine, "commit", count)
warm = Campaign.start("warm", ["a", "b"], context=["n"])  # so that the children find the kernels loaded
warm.update(warm.decide({"n": range(200)}).assign(reward=[0, 1] * 100))
warm.decide({"n": [1]})
for command in (
    lambda: campaign.update(results),
    lambda: campaign.decide({"who": "x", "n": 1}),
    campaign.undo,
    lambda: campaign.forget("person-7"),
):
    states = [state()]
    for step in range(100):
        if not (child := os.fork()):
            count.has_written, count.left = False, step
            command()
            os._exit(0)
        status = os.waitpid(child, 0)[1]
        states.append(state())
        if states[-1] != states[0]:
            break
        assert os.WIFSIGNALED(status)
    print(step, *states[-1])
"""


@pytest.mark.skipif(os.name == "nt", reason="needs fork")
def test_a_kill_at_any_write_leaves_the_command_done_or_not_begun(running):
    campaign, results = running
    results.to_csv("results.csv", index=False)
    done = subprocess.run(
        [sys.executable, "-c", _KILLED_AT_EACH_STATEMENT, campaign.place], capture_output=True, text=True
    )
    found = [list(map(int, line.split())) for line in done.stdout.splitlines()]
    after = [
        [3000, 3000, 0, 0, 3000],
        [3001, 3000, 0, 1, 3000],
        [3001, 3000, 1, 0, 3000],
        [3000, 2999, 1, 0, 2999],
    ]
    assert [line[1:] for line in found] == after, done.stderr
    assert min(line[0] for line in found) >= 3


@pytest.mark.skipif(os.name == "nt", reason="needs a limit on a file's size")
@pytest.mark.parametrize("place", ["m"], indirect=True)
def test_a_full_disk_is_an_error_that_changes_nothing(running):
    import resource

    campaign, results = running
    before = Path("m").read_bytes()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) + 8192, limits[1]))
    try:
        for command in (lambda: campaign.update(results), lambda: campaign.decide(people(["x"] * 3000))):
            pytest.raises(OSError, command).match("cannot write m, which is as it was")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert Path("m").read_bytes() == before and campaign.update(results).added == 3000


@pytest.mark.parametrize("place", ["m"], indirect=True)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_forgotten_person_is_nowhere_in_the_files_bytes_and_does_not_come_back(place):
    names, rng = [f"person-{number:03}@example.com" for number in range(200)], np.random.default_rng(0)
    log = pd.DataFrame(
        {
            "who": names,
            "pay": 1000 + rng.random(200),
            "arm": ["a", "b"] * 100,
            "y": rng.random(200),
            "day": "2026-01-05",
        }
    )
    campaign = Campaign.fit(
        place, log, action="arm", reward="y", key="who", user="who", id=["who", "day"], context=["pay"]
    )
    results = campaign.decide(log[["who", "pay"]]).assign(y=rng.random(200))
    campaign.update(results)
    campaign.update(log.assign(day="2026-01-12", y=rng.random(200)))
    campaign.undo()
    campaign.fit(
        place, log, action="arm", reward="y", user="who", id=["who", "day"], context=["pay"], overwrite=True
    )
    traces = [
        names[7].encode(),
        *(np.float64(value).tobytes() for value in (log["pay"][7], log["y"][7], results["y"][7])),
    ]
    assert all(trace in Path(place).read_bytes() for trace in traces)
    assert campaign.forget(names[7]).erased == 4
    for again in (results.assign(y=0.5), log, log.assign(day="2026-01-19", y=rng.random(200))):
        assert campaign.update(again, force=True).skipped == 1
    while len(campaign.log()) > 199 + 199:
        campaign.undo()
    assert not any(trace in path.read_bytes() for trace in traces for path in Path().iterdir())
    assert names[7] not in set(campaign.log()["who"]) and names[8] in set(campaign.log()["who"])
