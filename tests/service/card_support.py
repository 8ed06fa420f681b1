"""A real service whose card is the stand-in."""

import numpy as np
import ptufile
import pytest

from tests.service.harness import Server
from tests.standin.card import StandIn
from tests.standin.feed import PERIOD_TICKS, TICK_S

CARD = {"kind": "timeharp"}
FIRING = CARD | {"long_range": True, "trigger_period_s": 1e-4}
SHOTS = 512
BINS = 64
RECIPE = {
    "deadtime_s": 25e-9,
    "window_s": [0, PERIOD_TICKS * TICK_S],
    "bin_s": PERIOD_TICKS * TICK_S / BINS,
    "shots_per_profile": SHOTS,
    "basis": "bins",
}


@pytest.fixture(name="rig", scope="module")
def rig_fixture(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rig")
    card = StandIn(folder / "card")
    with Server(folder / "data", th260_library=card.library) as server:
        yield server, card


@pytest.fixture(name="server")
def server_fixture(rig):
    server, card = rig
    yield server
    for acquisition in server.get("/acquisitions")["items"]:
        server.post(f"/acquisitions/{acquisition['id']}/stop")
    assert card.violations == []
    assert card.trigger() == 0


@pytest.fixture(name="card")
def card_fixture(rig):
    return rig[1]


def raw_records(server, acquisition):
    """As another reader finds them in the downloaded file."""
    path = server.download(f"/acquisitions/{acquisition['id']}/raw", server.folder.parent / "a.ptu")
    with ptufile.PtuFile(path) as file:
        return file.read_records()


def assert_all_kept(server, card, acquisition):
    measured = card.measured()
    np.testing.assert_array_equal(raw_records(server, acquisition), np.concatenate(measured))
    ends = np.cumsum([len(records) for records in measured]).tolist()
    assert [gap["record"] for gap in acquisition["gaps"]] + [acquisition["records"]] == ends
