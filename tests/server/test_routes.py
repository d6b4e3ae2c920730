import time
from contextlib import closing

import numpy as np
import pytest
from fastapi.testclient import TestClient

from mabwiser_bart import Campaign
from mabwiser_bart.bart.sampler.parallel import Workers
from mabwiser_bart.ledger.database import Database
from mabwiser_bart.server import learner
from mabwiser_bart.server.app import make_app
from tests.campaign.conftest import learner_of

VISIT = {"context": {"age": 30, "device": "phone"}}


class Site:
    """The real routes in this process, with a learner that takes its turn when it is told to."""

    def __init__(self, place, token=None, **options):
        self.campaign = Campaign.start(
            place, ["a", "b", 3], context=["age", "device"], categorical=["device"], **options
        )
        self.app, self.position = make_app(str(place), token, not token, 0.01), (0, -1)
        self.client = TestClient(self.app, "http://127.0.0.1:8000")

    def post(self, route, body, code=200, **options):
        reply = self.client.post(
            route,
            **(
                {"content": body, "headers": {"Content-Type": "application/json"}}
                if isinstance(body, bytes)
                else {"json": body}
            ),
            **options,
        )
        assert reply.status_code == code, reply.text
        return reply.json()

    def visits(self, count, seed=0):
        ages = np.random.default_rng(seed).integers(18, 80, count).tolist()
        return self.post("/decide", [{"context": {"age": age}} for age in ages])

    def refresh(self):
        with closing(Database(self.campaign.place, "m")) as database:
            self.position = learner.refresh(database, *self.position, Workers())
        time.sleep(0.6)  # for the worker to look again


@pytest.fixture
def start(tmp_path):
    sites = []

    def started(**options):
        sites.append(Site(tmp_path / "m", **options))
        sites[-1].client.__enter__()
        return sites[-1]

    yield started
    sites[0].client.__exit__()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("site") / "m", key="who", bounds={"a": (0, 0.4), "b": (0, 0.4)})
    with site.client:
        yield site


def clicks(decisions, rates, seed=0):
    rng = np.random.default_rng(seed)
    return [
        {"decision_id": each["decision_id"], "reward": 1}
        for each in decisions
        if rng.random() < rates.get(each["arm"], 0.1)
    ]


def test_a_decision_and_its_reward_are_in_the_ledger_when_the_reply_comes(site):
    decision = site.post(
        "/decide", {"context": {"Age": "41.5", "device": 7, "other": [1]}, "key": 12, "allowed": [3]}
    )
    assert (decision["arm"], decision["probability"]) == (3, 1)
    for reward in (5, 5, 2):
        site.post("/reward", {"decision_id": decision["decision_id"].upper(), "reward": reward})
    row = site.campaign.log(12).iloc[0]
    assert row[["decision_id", "age", "device", "arms_on_offer", "reward"]].tolist() == [
        decision["decision_id"],
        41.5,
        "7",
        "3",
        2,
    ]


@pytest.mark.parametrize(
    ("route", "body", "code", "named"),
    [
        ("/decide", {"context": {"years": 3}}, 422, "context has none of the campaign's columns"),
        ("/decide", {}, 422, "context has none"),
        ("/decide", [VISIT, {"context": {"age": "secret"}}], 422, "[1].context.age"),
        ("/decide", {"context": {"age": 1e200}}, 422, "context.age"),
        ("/decide", b'{"context": {"age": NaN}}', 422, "context.age"),
        ("/decide", {"context": {"age": 10**400}}, 422, "context.age"),
        ("/decide", {"context": {"device": {"secret": 1}}}, 422, "context.device"),
        ("/decide", {"context": {"device": "secret" * 200}}, 422, "1,000 letters"),
        ("/decide", VISIT | {"key": " "}, 422, "key"),
        ("/decide", VISIT | {"key": 1.5}, 422, "key"),
        ("/decide", VISIT | {"alowed": ["a"]}, 422, "alowed"),
        ("/decide", VISIT | {"allowed": []}, 422, "allowed"),
        ("/decide", VISIT | {"allowed": ["a", "secret"]}, 422, "allowed[1]"),
        ("/decide", VISIT | {"allowed": ["a", "b"]}, 422, "allowed conflicts"),
        ("/decide", [VISIT] * 1001, 413, "1,000 items"),
        ("/decide", b" " * 2**21, 413, "1,048,576 bytes"),
        ("/decide", b"[" * 100_000, 422, "the body"),
        ("/decide", b'{"context": \xff', 422, "the body"),
        ("/reward", {"decision_id": "d0000000000000001-1", "reward": 1}, 404, "decision_id"),
        ("/reward", {"decision_id": "secret", "reward": "1"}, 422, "reward"),
        ("/reward", {"decision_id": "secret"}, 422, "reward"),
        ("/reward", b'{"decision_id": "x", "reward": Infinity}', 422, "reward"),
        ("/reward", [{"decision_id": "x", "reward": reward} for reward in (1, 2)], 422, "sum them"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_request_names_its_field_and_changes_nothing(site, route, body, code, named):
    before = len(site.campaign.log())
    detail = site.post(route, body, code)["detail"]
    assert named in detail and "secret" not in detail and len(site.campaign.log()) == before


def test_a_list_with_one_unknown_id_stores_none_of_its_rewards(site):
    known = site.post("/decide", VISIT | {"key": "k"})["decision_id"]
    site.post("/reward", [{"decision_id": id, "reward": 1} for id in (known, known[:-1] + "2")], 404)
    assert site.campaign.log("k")["reward"].isna().all()


def test_a_page_in_the_users_browser_can_neither_post_nor_read(site):
    assert (
        site.client.post(
            "/decide", content=b'{"context": {"age": 3}}', headers={"Content-Type": "text/plain"}
        ).status_code
        == 415
    )
    site.post("/decide", VISIT, 403, headers={"Origin": "http://shop.example"})
    for host, code in {
        "shop.example:8000": 403,
        "127.0.0.1.example": 403,
        "localhost:8000": 200,
        "[::1]:8000": 200,
    }.items():
        assert site.client.get("/metrics", headers={"Host": host}).status_code == code
    site.post("/decide", VISIT, headers={"Origin": "http://127.0.0.1:8000"})  # the page of /docs
    assert {"/decide", "/reward", "/health", "/metrics", "/status"} == set(
        site.client.get("/openapi.json").json()["paths"]
    )


def test_a_token_guards_every_route_but_health(start):
    site = start(token="long secret")
    for headers in ({}, {"Authorization": "Bearer long secre"}):
        codes = [
            site.client.get(route, headers=headers).status_code
            for route in ("/health", "/metrics", "/status", "/docs", "/openapi.json")
        ]
        assert codes == [200, 401, 401, 401, 401]
        site.post("/decide", VISIT, 401, headers=headers)
    site.post("/decide", VISIT, headers={"Authorization": "Bearer long secret", "Host": "shop.example"})


def test_clicks_alone_teach_the_true_rate_and_one_wild_reward_turns_nothing(start):
    site = start(default_reward=0, wait=0, control=3, cost={"b": 0.01})
    decisions = site.visits(900)
    wild = next(each for each in decisions if each["arm"] == "b")
    site.post("/reward", clicks(decisions, {"a": 0.3}))
    site.post("/reward", {"decision_id": wild["decision_id"], "reward": 1e9})
    site.refresh()
    assert learner_of(site.campaign.place).history.rows.rewards.mean() == pytest.approx(0.16, abs=0.03)
    visits = [VISIT | {"key": f"k{number}"} for number in range(1000)]
    arms, again = ([each["arm"] for each in site.post("/decide", visits)] for _ in range(2))
    held_out = site.campaign.log()[-1000:].query("held_out == 1")
    assert arms == again and arms.count("a") > 800
    assert len(held_out) == pytest.approx(100, abs=30) and set(held_out["arm"]) == {"3"}
    assert (
        "1 served reward lay far beyond" in str(site.campaign.status())
        and site.campaign.log()["reward"].max() == 1e9
    )


def test_without_a_default_reward_clicks_alone_are_held_back_and_health_says_so(start):
    site = start()
    site.post("/reward", clicks(site.visits(500), {}))
    site.refresh()
    assert not learner_of(site.campaign.place).history.n_rows
    assert site.client.get("/health").json()["attention"] == ["rewards_are_held_back"]
    assert site.campaign.update(default_reward=0, wait=0).rows == 500


def test_health_and_metrics_show_when_rewards_stop(start):
    site = start(default_reward=0)
    site.post("/reward", clicks(site.visits(500), {}))
    for n_more, attention in ((20, []), (200, ["rewards_have_stopped"])):
        site.visits(n_more)
        site.refresh()
        assert site.client.get("/health").json()["attention"] == attention
    assert "\nmabwiser_bart_decisions_since_last_reward 220\n" in site.client.get("/metrics").text


def test_with_a_window_the_learner_reads_only_the_latest_blocks(start, monkeypatch):
    monkeypatch.setattr(learner, "_SPARE_ROWS", 50)
    site = start(default_reward=0, wait=0, window=200)
    for turn, best in enumerate("aaabb"):
        site.post("/reward", clicks(site.visits(200, turn), {best: 0.9, "ab".replace(best, ""): 0.02}, turn))
        site.refresh()
    assert site.position[0] >= 5 and len(site.campaign.log()) == 1000
    rows = learner_of(site.campaign.place).history.rows
    assert rows.contexts[:, 0].tolist() == site.campaign.log()["age"][-200:].tolist()
    assert site.campaign.bandit.posterior(VISIT["context"]).mean()["a"][0] < 0.3


def test_status_names_a_column_that_the_site_never_sends(start):
    site = start(key="who")
    site.post("/decide", [{"context": {"age": 30, "devise": "phone"}, "key": "v1"}] * 300)
    assert "value for 'device'" in str(site.campaign.status()) and "user" not in site.campaign.log()
    site.post("/decide", VISIT)
    assert "value for 'device'" not in str(site.campaign.status())
