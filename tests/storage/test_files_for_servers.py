import os

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import MAB, LearningPolicy
from mabwiser_bart.files.copies import exact_copy
from mabwiser_bart.plots import plot_reward, plot_traces
from tests.problems import ARMS, bandit, every_variant, fitted, logged, mixed_frame, probes


def for_servers(mab, folder):
    mab.save(folder / "mab", rows=False)
    return MAB.load(folder / "mab", resume=True)


@every_variant
@pytest.mark.filterwarnings("ignore:most values")
def test_it_decides_as_the_full_one_and_holds_no_rows(variant, tmp_path):
    decisions, rewards, contexts = logged(1000)
    frame = mixed_frame(contexts).assign(user=[f"user-{row}" for row in range(1000)])
    mab = bandit(variant, n_burn=10, n_draws=5)
    mab.fit(decisions, rewards, frame)
    mab.add_arm("new")
    served = exact_copy(for_servers(mab, tmp_path))
    assert served.decide(frame).equals(mab.decide(frame)) and served.rank(frame, 3) == mab.rank(frame, 3)
    content = (tmp_path / "mab").read_bytes()
    assert not any(reward.tobytes() in content for reward in rewards[:100])
    assert not any(age.tobytes() in content for age in contexts[:, 0]) and b"user-" not in content


@pytest.mark.parametrize("user", [None, "email"])
@pytest.mark.parametrize("n_visits", [1, 8])
def test_it_holds_nobodys_address_salary_or_order_however_often_they_came(user, n_visits, tmp_path):
    rng = np.random.default_rng(0)
    people = pd.DataFrame(
        {"email": [f"p{at}@example.test" for at in range(60)], "salary": rng.lognormal(10, 1, 60)}
    )
    frame = pd.concat([people.assign(job=["astronaut"] * 2 + ["clerk"] * 58)] * n_visits)
    orders = np.where(np.arange(len(frame)) < 4, rng.lognormal(4, 1, len(frame)), 0)
    mab = bandit("tuned", user=user)
    mab.fit(ARMS * 20 * n_visits, orders, frame)
    served, content = for_servers(mab, tmp_path), (tmp_path / "mab").read_bytes()
    numbers = [*people["salary"].to_numpy(), *orders[:4]]
    assert not any(
        number.tobytes() in content or repr(float(number)).encode() in content for number in numbers
    )
    assert b"example.test" not in content and b"astronaut" not in content
    clerks = frame[frame["job"] == "clerk"]
    assert served.decide(clerks, keys=clerks["email"]).equals(mab.decide(clerks, keys=clerks["email"]))
    if user or n_visits == 1:  # it knows that only two people have that job, so not even a guess confirms it
        guesses = [served.posterior(frame[:1].assign(job=job)).draws for job in ("astronaut", "pilot")]
        assert np.array_equal(*guesses)


@pytest.mark.parametrize("levels", [["02134", "10001"], [7, 8], ["7", "x"], [True, False]])
def test_it_reads_categories_in_the_same_spellings(levels, tmp_path):
    frame = pd.DataFrame({"kind": pd.Categorical(levels * 60)})
    mab = bandit("tuned")
    mab.fit(ARMS * 40, [0, 5] * 60, frame)
    served = for_servers(mab, tmp_path)
    for cell in [*levels, *map(str, levels), *([2134, 7, 7.0] if levels[0] is not True else [])]:
        assert np.array_equal(*(each.posterior({"kind": cell}).draws for each in (served, mab)))


@pytest.mark.parametrize("n_rows", [0, 6, 60])
def test_it_refuses_to_learn_and_needs_no_binarizer(n_rows, tmp_path):
    mab = fitted(n_rows=n_rows, policy=LearningPolicy.ThompsonSampling(lambda arm, reward: reward > 0.5))
    served = for_servers(mab, tmp_path)
    served.save(tmp_path / "again")
    served = MAB.load(tmp_path / "again", resume=True)
    for learn in (served.fit, served.partial_fit, lambda *_: served.refresh()):
        with pytest.raises(ValueError, match=r"rows=False.*cannot learn"):
            learn(*logged(3))
    for each in (mab, served):
        each.add_arm("new")
        each.remove_arm("a")
    assert served.predict(probes()) == mab.predict(probes())
    assert served.rows_until_refresh is None and "without its rows" in repr(served)


def test_explanations_work_or_say_that_they_need_the_rows(tmp_path):
    paper, tuned = fitted(), fitted("tuned")
    assert for_servers(paper, tmp_path).feature_importances().equals(paper.feature_importances())
    served = for_servers(tuned, tmp_path)
    pd.testing.assert_frame_equal(served.diagnostics(probes()), tuned.diagnostics(probes()).assign(rows=0))
    assert np.array_equal(served.posterior(probes()).draws, tuned.posterior(probes()).draws)
    assert plot_traces(served, "a").lines
    for explain in (served.feature_importances, served.diagnostics, lambda: plot_reward(served, 0)):
        with pytest.raises(ValueError, match="rows=False"):
            explain()


@pytest.mark.parametrize("n_refusals", [3, 1000])
def test_a_save_waits_briefly_for_a_reader_as_windows_demands(n_refusals, tmp_path, monkeypatch):
    bandit(arms=["old"]).save(tmp_path / "mab")
    replace, pauses = os.replace, []

    def refusing(*paths):
        if len(pauses) < n_refusals:
            raise PermissionError("the file is in use")
        replace(*paths)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr("time.sleep", pauses.append)
    if n_refusals == 3:
        bandit().save(tmp_path / "mab")
    else:
        with pytest.raises(PermissionError):
            bandit().save(tmp_path / "mab")
    assert MAB.load(tmp_path / "mab").arms == (ARMS if n_refusals == 3 else ["old"])
    assert sum(pauses) < 3 and os.listdir(tmp_path) == ["mab"]
