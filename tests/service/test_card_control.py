"""The card over REST: listing it, being refused it, and its trigger output."""

from contextlib import closing

import numpy as np
import psutil
import pytest

from drivers.timeharp import TimeHarpSettings, TimeHarpSource
from tests.service.card_support import (  # noqa: F401
    CARD,
    FIRING,
    RECIPE,
    assert_all_kept,
    card_fixture,
    raw_records,
    rig_fixture,
    server_fixture,
)
from tests.service.harness import Server
from tests.standin.card import StandIn, fail
from tests.standin.feed import Feed
from tests.support import wait_for

FEED = Feed()


def start_firing(server, card):
    card.configure(FEED.records, **FEED.options)
    running = server.run(FIRING)
    server.until(f"/acquisitions/{running['id']}", lambda a: a["records"] > 0)
    assert card.trigger() == 1000
    return running


def recorder(server, card):
    """The service's child that holds the card."""
    _, pid = card.calls("OpenDevice")[-1]
    (child,) = (child for child in server.children() if child.pid == pid)
    return child


def assert_kept_a_prefix(server, card, acquisition):
    records = raw_records(server, acquisition)
    assert len(records) == acquisition["records"] > 0
    np.testing.assert_array_equal(records, np.resize(card.records, len(records)))


def test_devices_shows_live_rates_when_idle_and_during_a_run(server, card):
    card.configure(FEED.records, **FEED.options)
    (idle,) = server.get("/devices")["cards"]
    assert (idle["busy"], idle["serial"], idle["model"]) == (False, "1030001", "TimeHarp 260 P")
    assert (idle["sync_rate_hz"], idle["input_rates_hz"]) == (9530, [76_290, 38_140])
    running = server.run(CARD)
    assert server.get("/devices")["cards"] == [idle | {"busy": True}]
    refused = server.api.post("/acquisitions", json={"source": CARD})
    assert (refused.status_code, "busy" in refused.json()["detail"]) == (409, True)
    done = server.post(f"/acquisitions/{running['id']}/stop")
    assert (done["state"], done["faults"]) == ("done", [])
    assert_all_kept(server, card, done)
    assert server.get("/devices")["cards"] == [idle]


def test_a_card_that_another_program_holds_answers_409(server, card):
    card.configure()
    with closing(TimeHarpSource(TimeHarpSettings(), None, card.library)) as other:
        other.open()
        assert server.api.post("/acquisitions", json={"source": CARD}).status_code == 409
        (held,) = server.until("/devices", lambda found: found["cards"][0]["busy"])["cards"]
        assert held["serial"] is None


def test_a_missing_licence_is_named(server, card):
    card.configure(features=0x02)
    (problem,) = server.until("/devices", lambda found: found["problems"])["problems"]
    refused = server.api.post("/acquisitions", json={"source": CARD})
    assert refused.status_code == 424
    assert "lacks the licence" in refused.json()["detail"] in problem


@pytest.mark.parametrize(
    ("source", "recipe", "field"),
    [
        ({"sync": {"level_v": -50}}, {}, "source.sync.level_v"),
        ({"inputs": [{"level_mv": -50}]}, {}, "source.inputs.0.level_mv"),
        ({"sync_divider": 16}, {}, "source.sync_divider"),
        ({"mode": "histogram"}, {}, "source.mode"),
        ({"trigger_period_s": True, "long_range": True}, {}, "source.trigger_period_s"),
        ({"inputs": [{}, {"level_v": 0.5}]}, {}, "source.inputs.1.level_v"),
        ({"trigger_period_s": 1e-4}, {}, "source.trigger_period_s"),
        ({"serial": "7654321"}, {}, "source.serial"),
        (FIRING | {"inputs": [{"enabled": False}]}, {"channel": 0}, "analyses.0.channel"),
    ],
    ids=str,
)
def test_bad_settings_answer_422_and_leave_nothing_behind(server, card, source, recipe, field):
    card.configure(FEED.records, **FEED.options)
    before = server.get("/acquisitions")["items"]
    body = {"source": CARD | source, "analyses": [RECIPE | recipe]}
    refused = server.api.post("/acquisitions", json=body)
    assert refused.status_code == 422
    assert [error["field"] for error in refused.json()["errors"]] == [field]
    assert len(server.get("/acquisitions")["items"]) == len(before)
    assert len(card.calls("OpenDevice")) == len(card.calls("CloseDevice"))
    assert card.calls("StartMeas") == []


def test_the_settings_used_are_stored_and_a_stop_switches_the_trigger_off(server, card):
    running = start_firing(server, card)
    done = server.post(f"/acquisitions/{running['id']}/stop")
    assert card.trigger() == 0
    assert_all_kept(server, card, done)
    settings = done["settings"]
    assert (settings["trigger_period_s"], settings["resolution_s"]) == (1e-4, 2.5e-9)
    assert (settings["serial"], settings["sync"]["zero_cross_v"]) == ("1030001", -0.01)


def test_the_service_switches_off_after_a_killed_recorder(server, card):
    running = start_firing(server, card)
    recorder(server, card).kill()
    done = server.finished(running)
    assert (done["state"], card.trigger()) == ("interrupted", 0)
    assert_kept_a_prefix(server, card, done)


def test_a_trigger_that_stays_on_is_reported(server, card):
    card.configure(FEED.records, [fail("SetTriggerOutput", -48, after=2)], **FEED.options)
    done = server.finished(server.run(FIRING, duration_s=0.1))
    assert done["state"] == "failed"
    assert done["error"].count("may still be on") == 1
    assert_all_kept(server, card, done)
    card.configure()
    server.until("/devices", lambda _: card.trigger() == 0)


@pytest.mark.timeout(600)  # The service starts four times.
def test_the_trigger_goes_off_however_the_service_dies(tmp_path):
    card = StandIn(tmp_path / "card")
    with Server(tmp_path / "data", th260_library=card.library) as server:

        def after_restart(acquisition):
            server.kill()
            return server.start().finished(acquisition)

        running = start_firing(server, card)
        server.terminate()
        assert card.trigger() == 0
        done = after_restart(running)
        assert (done["stop_reason"], card.violations) == ("shutdown", [])
        assert_all_kept(server, card, done)

        running = start_firing(server, card)
        orphan = recorder(server, card)
        server.process.kill()
        wait_for(lambda: has_gone(orphan))
        assert card.trigger() == 0
        done = after_restart(running)
        assert (done["state"], card.violations) == ("interrupted", [])
        assert_all_kept(server, card, done)

        running = start_firing(server, card)
        recorder(server, card).suspend()  # So that it cannot see the service go first.
        server.kill()
        assert card.trigger() == 1000
        done = after_restart(running)
        assert (done["state"], card.trigger(), card.violations) == ("interrupted", 0, [])
        assert_kept_a_prefix(server, card, done)


def has_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
