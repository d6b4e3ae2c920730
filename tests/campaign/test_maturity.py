import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import Campaign, InputError
from mabwiser_bart.cli.main import main

from .conftest import learner_of

pytestmark = pytest.mark.filterwarnings("ignore:the arms are still handed out")


def day(number):
    return f"2026-03-{number:02}"


@pytest.fixture
def start(tmp_path):
    return lambda **options: Campaign.start(tmp_path / "m", ["a", "b"], context=["age"], at=day(1), **options)


def run_on(campaign, number, n_rows=400):
    return campaign.decide({"age": np.arange(n_rows) % 60}, at=day(number))[["decision_id"]]


def rate(campaign):
    return learner_of(campaign.place).history.rows.rewards.mean()


def test_early_successes_wait_for_the_failures_beside_them_and_a_late_one_still_counts(start):
    campaign = start(wait="14d", default_reward=0)
    ids = run_on(campaign, 1)
    assert campaign.update(ids[:30].assign(reward=1), at=day(3)).rows == 0
    assert campaign.update(ids[30:40].assign(reward=1), at=day(14)).rows == 0
    assert campaign.update(at=day(15)).rows == 400 and rate(campaign) == 0.1
    assert campaign.update(ids[40:60].assign(reward=1), at=day(30)).rows == 400 and rate(campaign) == 0.15


def test_successes_alone_need_a_default_reward(start):
    campaign = start()
    purchases = run_on(campaign, 1)[:40].assign(reward=1)
    pytest.raises(InputError, campaign.update, purchases).match(
        "only successes, for 40 of 400.*default_reward=0"
    )
    assert campaign.update(purchases, default_reward=0).rows == 400 and rate(campaign) == 0.1


@pytest.mark.parametrize(
    ("n_late", "options", "n_learned"), [(30, {}, 400), (1, {}, 800), (30, {"wait": 0}, 800)]
)
def test_zeros_that_turn_into_successes_set_the_wait(start, n_late, options, n_learned):
    campaign = start(**options)
    first = run_on(campaign, 1).assign(reward=[1] * 20 + [0] * 380)
    campaign.update(first, at=day(2))
    said = campaign.update(first[20 : 20 + n_late].assign(reward=1), at=day(11))
    assert ("learned only after 10 days" in str(said)) == (n_learned == 400)
    assert campaign.update(run_on(campaign, 12).assign(reward=0), at=day(13)).rows == n_learned
    assert campaign.update(at=day(22)).rows == 800


def test_a_run_of_which_nothing_was_heard_is_not_learned_until_it_is_confirmed(start):
    campaign = start(wait="1d", default_reward=0)
    campaign.update(run_on(campaign, 1)[:40].assign(reward=1), at=day(3))
    run_on(campaign, 4), run_on(campaign, 4, n_rows=20)
    assert campaign.update(at=day(9)).rows == 420
    assert "400 decisions of 2026-03-04" in campaign.status().attention[0]
    assert campaign.update(force=True).rows == 820 and "Were they" not in str(campaign.status())


def test_silence_is_no_surprise_where_successes_are_rare(start):
    campaign = start(wait="1d", default_reward=0)
    campaign.update(run_on(campaign, 1, 2000)[:4].assign(reward=1), at=day(3))
    run_on(campaign, 4)
    assert campaign.update(at=day(9)).rows == 2400


def test_a_new_fit_keeps_the_decisions_and_learns_those_that_were_awaited(start):
    campaign = start(control="a")
    learned, awaited = (run_on(campaign, number).assign(reward=np.arange(400) % 2) for number in (1, 2))
    campaign.update(learned)
    log = pd.DataFrame({"age": range(50), "arm": ["a", "b"] * 25, "reward": [0, 0, 1, 1, 1] * 10})
    Campaign.fit(campaign.place, log, action="arm", reward="reward", context=["age"], overwrite=True)
    assert campaign.update(awaited).rows == 450 and len(campaign.log()) == 850
    assert campaign.status().gain.n_decisions == 800
    assert [campaign.undo().command for _ in range(2)] == ["update", "fit"]
    assert learner_of(campaign.place).history.n_rows == 400


def test_a_stray_result_does_not_make_an_unsent_run_count(start):
    campaign = start(wait="1d", default_reward=0)
    unsent, sent = run_on(campaign, 1), run_on(campaign, 1)
    assert campaign.update(pd.concat([unsent[:1], sent[:80]]).assign(reward=1), at=day(3)).rows == 400
    assert rate(campaign) == 0.2 and "the export's run 2" in campaign.status().attention[0]
    assert campaign.update(unsent[1:60].assign(reward=1), at=day(4)).rows == 800


@pytest.mark.parametrize("name", ["old.csv", "old.parquet"])
def test_the_campaigns_own_old_export_undoes_no_purchase_or_refund(start, tmp_path, name):
    campaign = start(wait="1d", default_reward=0)
    ids = run_on(campaign, 1)
    campaign.update(ids[:100].assign(reward=1), at=day(3))
    assert main(["export", "--model", str(campaign.place), "--to", str(tmp_path / name)]) == 0
    campaign.update(ids[90:150].assign(reward=[0] * 10 + [1] * 50), at=day(4))
    assert campaign.update(tmp_path / name, at=day(5)).skipped == 60 and rate(campaign) == 140 / 400
    corrected = campaign.log()
    corrected.loc[:9, "reward"] = 0
    assert campaign.update(corrected, at=day(6)).replaced == 10 and rate(campaign) == 130 / 400


def test_new_rows_in_cents_do_not_hide_among_the_old_ones_of_a_cumulative_file(start):
    campaign = start(default_reward=0)
    purchases = run_on(campaign, 1)[:200].assign(reward=np.random.default_rng(0).lognormal(3, 0.4, 200))
    campaign.update(purchases[:160])
    in_cents = purchases.assign(reward=purchases["reward"] * ([1] * 160 + [100] * 40))
    pytest.raises(InputError, campaign.update, in_cents).match("rows 160, .*check its unit")
    assert campaign.update(purchases).added == 40


def test_a_new_fit_on_an_old_export_keeps_the_purchases_that_came_since(start):
    campaign = start(wait="1d", default_reward=0)
    ids = run_on(campaign, 1)
    campaign.update(ids[:100].assign(reward=1), at=day(3))
    old = campaign.log()
    campaign.update(ids[100:160].assign(reward=1), at=day(4))
    Campaign.fit(campaign.place, old, action="arm", reward="reward", context=["age"], overwrite=True)
    assert rate(campaign) == 160 / 400 and campaign.log()["reward"].sum() == 160
