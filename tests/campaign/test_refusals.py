from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart import Campaign, InputError

from .conftest import learner_of

N_ROWS = 600
_RNG = np.random.default_rng(0)
CLICKS = 1.0 * (_RNG.random((2, N_ROWS)) < 0.2)
AMOUNTS = CLICKS * _RNG.gamma(4, 10, (2, N_ROWS)).round(2)
PEOPLE = pd.DataFrame(
    {"who": [f"{number:04}" for number in range(N_ROWS)], "age": _RNG.integers(18, 80, N_ROWS)}
)


def log_of(rewards):
    return PEOPLE.assign(
        arm=["mail", "none"] * (N_ROWS // 2),
        y=rewards,
        day=[f"2026-03-0{1 + row % 7}" for row in range(N_ROWS)],
    )


def fitted(path, log, **options):
    return Campaign.fit(
        path, log, action="arm", reward="y", context=["age"], key="who", period="day", **options
    )


def with_cell(table, column, value):
    return table.assign(**{column: table[column].mask(table.index == 3, value)})


@pytest.mark.parametrize(
    ("rewards", "spoil", "cause"),
    [
        (AMOUNTS, lambda feed: feed.eval("y = 100 * y"), "is now about 3,.00, and was 3"),
        (AMOUNTS, lambda feed: feed.assign(y=CLICKS[1]), "is now about 1, and was 3"),
        (CLICKS, lambda feed: feed.assign(y=AMOUNTS[1] / 10), "and was 1,"),
        (CLICKS, lambda feed: with_cell(feed, "y", -999), "-999 on row 3"),
        (AMOUNTS, lambda feed: with_cell(feed, "y", -999), "-999 on row 3"),
        (AMOUNTS, lambda feed: with_cell(feed, "y", 99999), "99999 on row 3"),
        (
            CLICKS,
            lambda feed: feed.assign(arm=feed["arm"].replace({"mail": "none", "none": "mail"})),
            "where the ledger has",
        ),
        (
            CLICKS,
            lambda feed: with_cell(feed.assign(day="2026-03-09"), "day", "2062-03-09"),
            "2062-03-09 on row 3",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:the reward")
def test_a_feed_that_cannot_be_right_is_refused_whole_unless_forced(tmp_path, rewards, spoil, cause):
    campaign = fitted(tmp_path / "m", log_of(rewards[0]))
    decided, before = campaign.decide(PEOPLE), (tmp_path / "m").read_bytes()
    feed = spoil(decided.assign(y=rewards[1]))
    pytest.raises(InputError, campaign.update, feed).match(cause)
    assert (tmp_path / "m").read_bytes() == before
    assert campaign.update(feed, force=True).added == N_ROWS
    assert campaign.log()["arm"][N_ROWS:].tolist() == decided["arm"].tolist()
    assert campaign.undo().command == "update" and learner_of(tmp_path / "m").n_seen == N_ROWS


@pytest.mark.parametrize(("column", "value"), [("y", -999), ("arm", "MAIL"), ("day", "1926-03-01")])
def test_so_is_a_first_log(tmp_path, column, value):
    pytest.raises(InputError, fitted, tmp_path / "m", with_cell(log_of(CLICKS[0]), column, value)).match(
        f"{value}.*force"
    )
    assert not (tmp_path / "m").exists()


@pytest.fixture
def campaign(tmp_path):
    return fitted(tmp_path / "m", log_of(AMOUNTS[0]), control="none")


@pytest.mark.filterwarnings("error")
def test_honest_feeds_pass_whatever_a_spreadsheet_did_to_the_other_columns(campaign):
    decided = campaign.decide(PEOPLE)
    mangled = decided.assign(
        who=range(N_ROWS), age="#REF!", arm="1-Mar", decision_id=decided["decision_id"].str.upper()
    )
    assert campaign.update(mangled.assign(y=0)).added == N_ROWS  # no purchase yet
    assert campaign.update(mangled.assign(y=AMOUNTS[1]), wait=0).replaced == CLICKS[1].sum()
    assert campaign.update(mangled[:1].assign(y=-12.5)).replaced == 1
    assert campaign.log()["who"][N_ROWS:].tolist() == PEOPLE["who"].tolist()


def test_two_rewards_for_one_id_and_an_unknown_id_are_refused(campaign):
    feed = campaign.decide(PEOPLE)[["decision_id"]].assign(y=AMOUNTS[1])
    pytest.raises(InputError, campaign.update, pd.concat([feed, feed[:1].assign(y=7)])).match(
        "rows 0 and 600.*sum them"
    )
    dry = campaign.decide(PEOPLE, dry_run=True).assign(y=AMOUNTS[1])
    pytest.raises(InputError, campaign.update, dry).match("a dry run records nothing")


@pytest.mark.parametrize("keys", [range(N_ROWS), [f"{number}.0" for number in range(N_ROWS)]])
def test_keys_that_have_lost_their_zeros_are_refused(campaign, keys):
    pytest.raises(InputError, campaign.decide, PEOPLE.assign(who=keys)).match("another person")
    assert len(campaign.decide(PEOPLE.assign(who=keys), force=True)) == N_ROWS


def test_a_dry_run_leaves_the_file_alone_and_foretells_the_real_run(campaign):
    before = Path(campaign.place).read_bytes()
    Path(campaign.place).chmod(0o444)
    dry = campaign.decide(PEOPLE, dry_run=True)
    assert Path(campaign.place).read_bytes() == before
    Path(campaign.place).chmod(0o644)
    assert campaign.decide(PEOPLE)["arm"].equals(dry["arm"])
