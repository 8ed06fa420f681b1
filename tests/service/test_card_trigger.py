"""The service never fires for a request that it refuses, and switches off before all else."""

import subprocess
import sys

import pytest

from drivers.timeharp import TimeHarpSettings, TimeHarpSource
from tests.drivers.test_timeharp_trigger import firing_process
from tests.service.card_support import (  # noqa: F401
    FIRING,
    RECIPE,
    card_fixture,
    rig_fixture,
    server_fixture,
)
from tests.service.harness import Server, refusal
from tests.service.test_card_control import FEED
from tests.service.test_faults import locked
from tests.standin.card import NANO, StandIn, fail
from tests.support import ROOT


def fired(card):
    return [period for (period,) in card.calls("SetTriggerOutput") if period]


@pytest.mark.parametrize("mode", ["T2", "T3"])
@pytest.mark.parametrize("change", [{"shots_per_profile": 1}, {"channel": 5}], ids=str)
def test_a_refused_recipe_fires_nothing(server, card, mode, change):
    card.configure(FEED.records, sync_from_trigger=True)
    recipe = {"deadtime_s": 25e-9, **change}
    body = {"source": FIRING | {"mode": mode}, "analyses": [recipe]}
    assert refusal(server.api.post("/acquisitions", json=body))["errors"][0]["field"] == (
        f"analyses.0.{next(iter(change))}"
    )
    assert fired(card) == []


def test_a_run_that_cannot_be_stored_fires_nothing(server, card):
    card.configure(FEED.records, **FEED.options)
    with locked(server.folder / "tauflux.sqlite"):
        refusal(server.api.post("/acquisitions", json={"source": FIRING}), 503)
    assert (fired(card), list(server.folder.glob("raw/*.lock"))) == ([], [])


def test_a_laser_that_does_not_answer_the_trigger_leaves_a_failed_acquisition(server, card):
    card.configure(sync_hz=0)
    failed = server.run(FIRING | {"mode": "T3"}, {"deadtime_s": 25e-9})
    assert (failed["state"], fired(card), card.trigger()) == ("failed", [1000], 0)
    assert failed["error"].startswith("SYNC_RATE_ZERO")
    assert failed["analyses"][0]["error"] == "nothing was recorded"


@pytest.mark.parametrize("broken", ["database", "setting"])
def test_a_start_that_fails_has_switched_off_first(tmp_path, broken):
    card = StandIn(tmp_path / "card", **NANO)
    with firing_process(card) as other:
        other.kill()
    (tmp_path / "tauflux.sqlite").write_bytes(b"not a database" * 100)
    env = Server(tmp_path, th260_library=card.library, workers=int(broken == "database")).env
    command = [sys.executable, "-m", "service.cli", "serve"]
    ended = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True, timeout=120)
    assert ("not a database" if broken == "database" else "TAUFLUX_WORKERS") in ended.stderr
    assert card.trigger() == 0


def test_a_start_shows_a_trigger_that_it_cannot_reach_and_clears_stale_locks(tmp_path):
    card = StandIn(tmp_path / "card", faults=[fail("SetTriggerOutput", -48)], **NANO)
    stale = tmp_path / "data" / "raw" / "20260301T120000Z-0badf00d.ptu.lock"
    stale.parent.mkdir(parents=True)
    stale.touch()
    with Server(tmp_path / "data", th260_library=card.library) as server:
        trigger = server.get("/status")["trigger"]
        assert (trigger["state"], "SetTriggerOutput" in trigger["detail"]) == ("unknown", True)
        assert not stale.exists()
        card.configure(**NANO)
        server.run({"kind": "timeharp"})
        server.until("/status", lambda status: status["trigger"]["state"] == "off")


@pytest.mark.parametrize(("divider", "warned"), [(1, False), (4, True)])
def test_a_sync_divider_in_t2_is_warned_of(tmp_path, divider, warned):
    source = TimeHarpSource(TimeHarpSettings(sync_divider=divider), 1, StandIn(tmp_path).library)
    source.open()
    source.close()
    assert any("one sync for every 4" in text for text in source.status()["warnings"]) == warned
