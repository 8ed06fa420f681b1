"""A repeating run as one campaign: its stop, its recipes, its gaps and going on after faults."""

import os
import signal
from datetime import datetime

import pytest

from tests.service.card_support import CARD, FIRING, RECIPE
from tests.service.harness import Server, ok, refusal
from tests.service.test_card_control import FEED, recorder
from tests.service.test_faults import locked
from tests.standin.card import StandIn, fail
from tests.support import wait_for

PLAIN = RECIPE | {"shots_per_profile": 4096, "holdoff_s": RECIPE["deadtime_s"]}


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    folder = tmp_path_factory.mktemp("campaigns")
    card = StandIn(folder / "card")
    with Server(folder / "data", th260_library=card.library) as server:
        yield server, card


@pytest.fixture
def card(rig):
    rig[1].configure(FEED.records, **FEED.options)
    return rig[1]


@pytest.fixture
def server(rig, card):
    yield rig[0]
    for campaign in rig[0].get("/campaigns")["items"]:
        rig[0].post(f"/campaigns/{campaign['id']}/stop")
    assert (card.trigger(), card.violations) == (0, [])
    assert "Traceback" not in rig[0].log


def begin(server, source, *recipes, duration_s=1, **more):
    """The first acquisition, and its campaign's path."""
    first = server.run(source, *recipes, duration_s=duration_s, repeat=True, **more)
    return first, f"/campaigns/{first['campaign_id']}"


def acquisitions(server, campaign):
    return server.get("/acquisitions", campaign_id=campaign["id"])["items"][::-1]


def settled(server, path):
    def idle(campaign):
        return not any(r["analyses_running"] or r["catching_up"] for r in campaign["recipes"])

    server.post(f"{path}/stop")
    return server.until(path, idle)


def outages(server, path):
    return server.get(f"{path}/gaps", repeats=False)["items"]


def test_it_is_running_between_repeats_and_lists_the_gaps_between_them(server):
    first, path = begin(server, FIRING, metadata={"name": "Night", "site": "Roof"})

    def third(campaign):
        status = server.get("/status")
        assert (campaign["state"], status["trigger"]["state"]) == ("running", "on")
        assert status["campaigns_running"] == [campaign["id"]]
        refusal(server.api.post("/acquisitions", json={"source": CARD}), 409)
        return campaign["acquisitions"] > 2

    ok(server.api.patch(path, json={"metadata": {"name": "<b>Dawn</b>", "site": None}}))
    server.until(path, third)
    refusal(server.api.delete(path), 409)
    campaign = server.post(f"{path}/stop")
    each = acquisitions(server, campaign)
    assert (campaign["state"], server.get("/status")["trigger"]["state"]) == ("stopped", "off")
    assert [a["metadata"] for a in each] == [{"name": "<b>Dawn</b>"}] * len(each)
    assert campaign["records"] == sum(a["records"] for a in each)
    gaps = [
        (g["reason"], g["began_at"], g["ended_at"]) for g in server.get(f"{path}/gaps")["items"]
    ]
    assert gaps[:2] == [("repeat", each[n]["ended_at"], each[n + 1]["started_at"]) for n in (0, 1)]

    moment = each[1]["recorded_until"]
    assert server.get("/acquisitions", start=moment, end=moment)["items"] == [each[1]]
    renamed = ok(server.api.patch(f"/acquisitions/{first['id']}", json={"metadata": {"site": "A"}}))
    assert renamed["metadata"] == {"name": "<b>Dawn</b>", "site": "A"}
    refusal(server.api.post(f"{path}/resume"), 409)
    assert server.api.delete(path).status_code == 204
    refusal(server.api.get(f"/acquisitions/{first['id']}"), 404)


def test_the_id_of_a_deleted_acquisition_stops_it_without_a_404(server):
    first, path = begin(server, CARD)
    server.until(path, lambda c: c["acquisitions"] > 1)
    assert server.api.delete(f"/acquisitions/{first['id']}").status_code == 204
    newest = server.post(f"/acquisitions/{first['id']}/stop")
    campaign = server.get(path)
    assert (campaign["state"], campaign["latest_acquisition_id"]) == ("stopped", newest["id"])


def test_added_analyses_last_and_keep_their_grid_when_the_laser_slows(server, card):
    whole_period = {name: value for name, value in PLAIN.items() if name != "window_s"}
    first, path = begin(server, CARD, whole_period, duration_s=1.5)
    added = server.post(f"/acquisitions/{first['id']}/analyses", PLAIN | {"channel": 1})
    planned = server.until(path, lambda c: c["recipes"][0]["bins"])
    every_other_sync = (FEED.records >> 25 != 64) | (FEED.records >> 22 & 1 == 0)
    card.swap_feed(FEED.records[every_other_sync])
    server.until(path, lambda c: c["acquisitions"] > planned["acquisitions"] + 2)
    earlier = server.api.post(f"{path}/recipes", json=PLAIN, params={"start": "2020-01-01T00:00Z"})
    campaign = settled(server, path)

    ids = [first["analyses"][0]["recipe_id"], added["recipe_id"], ok(earlier)["id"]]
    assert [recipe["id"] for recipe in campaign["recipes"]] == ids
    one, *_, slow, _ = acquisitions(server, campaign)
    for acquisition in (one, slow):
        analyses = acquisition["analyses"]
        assert [(a["recipe_id"], a["state"]) for a in analyses] == [(key, "done") for key in ids]
    assert slow["rates"]["sync_hz"] == pytest.approx(one["rates"]["sync_hz"] / 2, rel=0.01)
    assert slow["analyses"][0]["bins"] == one["analyses"][0]["bins"] == 64
    assert server.api.delete(f"{path}/recipes/{ids[1]}").status_code == 204
    assert len(server.get(f"/acquisitions/{first['id']}")["analyses"]) == 2


def test_without_resume_it_stays_down_until_it_is_resumed_or_a_new_run_takes_its_card(server, card):
    _, path = begin(server, FIRING, duration_s=60)
    recorder(server, card).kill()
    server.until(path, lambda c: c["state"] == "down")
    assert server.post(f"{path}/resume")["state"] == "running"
    recorder(server, card).kill()
    campaign = server.until(path, lambda c: c["state"] == "down")
    status = server.get("/status")
    assert (campaign["down"]["reason"], status["campaigns_down"]) == ("killed", [campaign["id"]])
    assert (status["trigger"]["state"], card.trigger()) == ("off", 0)
    server.finished(server.run(CARD, duration_s=1.5))  # Longer than the first pause of a retry
    campaign = server.get(path)
    assert (campaign["state"], campaign["acquisitions"]) == ("stopped", 2)
    assert outages(server, path)[1]["ended_at"] == campaign["stopped_at"]


def test_retries_slow_down_while_the_card_keeps_failing(server, card):
    card.configure(FEED.records, [fail("StartMeas", -48)], **FEED.options)
    _, path = begin(server, FIRING, resume=True)
    server.until(path, lambda c: c["acquisitions"] > 2 and c["state"] == "down")
    server.until("/status", lambda status: status["trigger"]["state"] == "armed")
    for gap, least_s in zip(outages(server, path), (1, 2), strict=False):
        began, ended = (datetime.fromisoformat(gap[name]) for name in ("began_at", "ended_at"))
        assert (gap["reason"], "StartMeas" in gap["detail"]) == ("error", True)
        assert (ended - began).total_seconds() > least_s


def test_it_goes_on_after_a_database_outage(server):
    _, path = begin(server, CARD, resume=True)
    with locked(server.folder / "tauflux.sqlite"):
        wait_for(lambda: server.get("/status")["campaigns_down"])
    server.until(path, lambda c: c["outages"] and c["state"] == "running")
    assert [gap["reason"] for gap in outages(server, path)] == ["database"]


def test_resume_needs_repeat(server):
    body = {"source": CARD, "duration_s": 5, "resume": True}
    assert "resume needs repeat" in refusal(server.api.post("/acquisitions", json=body))["detail"]


def test_it_resumes_after_restarts_but_not_once_stopped_without_a_database(server, card):
    _, path = begin(server, FIRING, duration_s=60, resume=True)
    assert server.terminate() == 0
    server.kill()
    server.start().until(path, lambda c: c["acquisitions"] == 2)
    server.kill()
    server.start().until(path, lambda c: c["acquisitions"] == 3)
    assert [gap["reason"] for gap in outages(server, path)] == ["shutdown", "killed"]

    wait_for(card.trigger)
    with locked(server.folder / "tauflux.sqlite"):
        with pytest.raises(Exception, match="timed out"):
            server.api.post(f"{path}/stop", timeout=1)
        wait_for(lambda: card.trigger() == 0)
        os.killpg(server.process.pid, signal.SIGKILL)
    server.kill()
    campaign = server.start().get(path)
    assert (campaign["state"], campaign["acquisitions"]) == ("stopped", 3)
