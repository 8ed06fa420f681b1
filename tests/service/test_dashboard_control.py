"""What a user does through the dashboard, on a real service with tokens and a stand-in card."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from processing.formats import RecordType
from processing.simulation import make_scene, simulate_records
from tests.service.dashboard_support import HOSTILE, QUICK, browser_fixture, watching  # noqa: F401
from tests.service.harness import Server
from tests.standin.card import NANO, StandIn
from tests.standin.feed import Feed
from tests.support import wait_for

WRITE, READ = "a-write-token", "a-read-token"
SECOND_OF_WALL = {"kind": "simulation", "scene": "wall", "speed": None}


@pytest.fixture(scope="module")
def card(tmp_path_factory):
    return StandIn(tmp_path_factory.mktemp("card"))


@pytest.fixture(scope="module")
def server(browser, card, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dashboard") / "data"
    with Server(folder, token=WRITE, read_token=READ, th260_library=card.library) as server:
        yield server


@pytest.fixture(scope="module")
def wall(server):
    return server.finished(server.run(SECOND_OF_WALL, QUICK, duration_s=1))


@pytest.fixture
def stranger(browser, server):
    with watching(browser, server) as dashboard:
        dashboard.refusals.append("401")
        dashboard.open()
        yield dashboard
    assert not any(token in each.url for each in dashboard.requests for token in (WRITE, READ))


@pytest.fixture
def board(stranger):
    sign_in(stranger, WRITE)
    return stranger


def sign_in(board, token):
    board.fill({"token": token})
    board.submit("Sign in")
    expect(board["dialog"]).to_have_count(0)


def newest(board):
    """The acquisition that the dialog made, once that has closed."""
    expect(board["dialog"]).to_have_count(0)
    return board.server.get("/acquisitions")["items"][0]


def error_at(board, path):
    return board.field(path).locator(".error:visible")


def downloaded(board, label):
    with board.page.expect_download() as download:
        board.page.get_by_role("link", name=label).click()
    return download.value.path().read_bytes()


def test_the_read_token_can_watch_and_download_but_not_change(stranger, server, wall):
    for wrong in ("not-it", "töken ✓"):
        stranger.fill({"token": wrong})
        stranger.submit("Sign in")
        expect(error_at(stranger, "token")).to_have_text("The service does not know this token.")
    sign_in(stranger, READ)
    stranger.open(wall)
    stranger.page.reload()
    expect(stranger["#profile-title"]).to_have_text("Profile 9")
    expect(stranger["#top nav button:visible"]).to_have_text(
        ["Acquisitions", "Read only · Sign out"]
    )
    expect(stranger[".buttons button:visible"]).to_have_text(["Calibrations…", "Download…"])
    stranger.press("Acquisitions")
    expect(stranger["tbody button"].first).to_be_visible()
    assert set(stranger["tbody button"].all_inner_texts()) == {"Open", "Show"}
    stranger.press("Close")

    stranger.press("Download…")
    assert downloaded(stranger, "Raw") == server.api.get(f"/acquisitions/{wall['id']}/raw").content
    assert downloaded(stranger, "netCDF").startswith(b"\x89HDF")
    assert downloaded(stranger, "PNG").startswith(b"\x89PNG")
    stranger.press("Close")
    stranger.press("Read only · Sign out")
    expect(stranger["#condition"]).to_have_text("Signed out")
    assert stranger.page.context.cookies() == []


def test_a_run_is_started_in_human_units_stopped_replayed_and_deleted(board, server):
    board.refusals += ["422", "404"]
    board.press("Start…")
    board.fill({"source.kind": "Simulation", "source.scene": "Wall", "metadata.name": HOSTILE})
    board.fill({"analyses.0.window_s": ("34 ns", "28ns"), "analyses.0.deadtime_s": "soon"})
    board.submit("Start")
    expect(error_at(board, "analyses.0.window_s")).to_contain_text("start must be less")
    expect(error_at(board, "analyses.0.deadtime_s")).to_have_text("Enter a number, in ns.")
    board.fill({"analyses.0.window_s": ("28 ns", "0.034 us"), "analyses.0.deadtime_s": "25,1"})
    board.fill({"analyses.0.bin_s": "0.1 ns", "analyses.0.shots_per_profile": "1 430"})
    board.fill({"analyses.0.basis": "Each bin alone", "metadata.wavelength_m": "0"})
    board.fill({"source.peak_hz": "300", "analyses.0.channel": "64"})
    board.submit("Start")
    expect(error_at(board, "metadata.wavelength_m")).to_have_text("Must be more than 0 nm.")
    expect(error_at(board, "analyses.0.channel")).to_contain_text("is a number from 0 to 63")
    board.fill({"metadata.wavelength_m": "532", "analyses.0.channel": "0"})
    board.submit("Start")
    run = newest(board)
    assert (run["source"]["peak_hz"], run["duration_s"]) == (300e6, None)
    assert (run["metadata"]["name"], run["metadata"]["wavelength_m"]) == (HOSTILE, 532e-9)
    assert (QUICK | {"deadtime_s": 25.1e-9}).items() <= run["analyses"][0]["requested"].items()

    expect(board["#condition"]).to_have_text("Live")
    board.press("Stop")
    board.submit("Stop")
    expect(board["#condition"]).to_have_text("Finished")

    board.press("Start…")
    board.fill({"source.kind": "Replay", "source.speed": "max", "metadata.name": "Again"})
    board.submit("Start")
    replay = server.finished(newest(board))
    assert replay["source"] == {"kind": "replay", "acquisition_id": run["id"], "speed": None}
    assert replay["analyses"][0]["requested"] == run["analyses"][0]["requested"]

    board.press("Acquisitions")
    for answer, status in (("Cancel", 200), ("Delete for good", 404)):
        board.press("Delete", "tr:has-text('Again')")
        board.submit(answer)
        expect(board["dialog"]).to_have_count(1)
        assert server.api.get(f"/acquisitions/{replay['id']}").status_code == status
    expect(board["tr:has-text('Again')"]).to_have_count(0)


def test_the_trigger_output_needs_a_tick_and_a_confirmation_each_time(board, card, wall):
    feed = Feed("T2")
    card.configure(feed.records, **(feed.options | NANO | {"inputs": 1}))
    board.press("Start…")
    board.fill({"source.kind": "TimeHarp 260", "source.sync.level_v": "-80"})
    expect(board["dialog"]).to_contain_text("1030001: sync")
    board.press("Remove")
    board.fill({"armed": True, "source.trigger_period_s": "100"})
    board.submit("Start")
    expect(board["dialog"].last).to_contain_text("trigger pulses at 10 kHz")
    board.submit("Cancel")
    expect(board["dialog"]).to_have_count(1)
    assert not [each for each in board.asked_for("/acquisitions") if each.method == "POST"]
    board.submit("Start")
    board.submit("Start and fire")
    assert newest(board)["settings"]["sync"]["level_v"] == -0.08
    assert card.trigger() == 1000
    expect(board["#laser"]).to_contain_text("The trigger output is on")
    board.open(wall)
    expect(board["#condition"]).to_have_text("Finished")
    expect(board["#laser"]).to_contain_text("The trigger output is on")
    board.press("Follow the newest")
    board.press("Stop")
    board.submit("Stop")
    expect(board["#condition"]).to_have_text("Finished")
    assert card.trigger() == 0
    expect(board["#laser"]).to_be_hidden()

    board.press("Start…")
    expect(board.field("source.sync.level_v").locator("input")).to_have_value("-80")
    expect(board.field("armed").locator("input")).not_to_be_checked()
    board.press("Remove")
    board.fill({"armed": True, "source.trigger_period_s": "100"})
    board.fill({"armed": False, "duration_s": "0.1"})
    board.submit("Start")
    assert board.server.finished(newest(board))["source"]["trigger_period_s"] is None


def test_bare_records_are_uploaded_calibrated_and_analysed_again(board, server, tmp_path):
    board.refusals.append("422")
    scene = make_scene("extended", peak_hz=2e6, afterpulse_probability=0.05)
    path = tmp_path / "dump é.out"
    np.concatenate([*simulate_records(scene, 100_000, 1)]).tofile(path)
    board.press("Upload…")
    board.field("file").locator("input").set_input_files(path)
    board.submit("Upload")
    expect(error_at(board, "record_type")).to_contain_text("“Resolution”")
    assert board.field("record_type").locator("option").count() == 1 + len(RecordType)
    board.fill({"record_type": "TimeHarp 260 PICO, T2", "resolution_s": "25"})
    board.submit("Upload")

    board.fill({"window_s": ("0", "0.6 km"), "bin_s": "3", "basis": "Each bin alone"})
    board.submit("Analyse")
    expect(board["#name"]).to_have_text(path.name)
    expect(board.fact("Deadtime")).to_have_text(re.compile(r"^53\.\d+ ns \(measured\)"))

    board.press("Calibrate…")
    board.submit("Calibrate")
    expect(board.fact("Deadtime (± 1σ)")).to_have_text(re.compile(r"^53\.\d+ ± 0\.\d+ ns"))
    wait_for(lambda: board["img.plot"].evaluate("image => image.naturalWidth"))
    board.submit("Analyse with it…")
    board.fill({"range_offset_m": "−12.5", "background_range_m": ("450", "550")})
    board.submit("Analyse")
    (calibration,) = server.get("/calibrations")["items"]
    recipe = server.finished(newest(board))["analyses"][-1]["recipe"]
    assert recipe["deadtime_s"] == pytest.approx(calibration["deadtime_s"], abs=1e-13)
    assert (recipe["range_offset_m"], recipe["background_range_m"]) == (-12.5, [450, 550])
    assert (recipe["calibration_id"], recipe["bin_s"]) == (
        calibration["id"],
        pytest.approx(20.025e-9),
    )
    expect(board.fact("Afterpulses")).to_contain_text("removed")


def test_a_histogram_is_uploaded_and_fitted_at_once(board, tmp_path):
    board.refusals.append("422")
    path = tmp_path / "scaler.csv"
    path.write_text("delay_ns,counts\n" + "".join(f"{5 * n + 2.5},500\n" for n in range(50)))
    board.press("Upload…")
    board.field("file").locator("input").set_input_files(path)
    board.submit("Upload")
    expect(error_at(board, "shots")).to_contain_text("the number of shots")
    board.fill({"shots": "1e4", "deadtime_s": "25", "basis": "Each bin alone"})
    board.fill({"time": "2026-03-01 12:00"})
    board.submit("Upload")
    expect(board["#profile-time"]).to_contain_text("2026-03-01 12:00:00")
    board.page.mouse.move(*board.point("signal", 0.9, 0.5))
    # Müller: 10 MHz / (1 − 10 MHz × 25 ns)
    expect(board["#profile-readout"]).to_contain_text("corrected 13.3 MHz")
    board.page.mouse.move(*board.point("image", 0.5, 0.9))
    expect(board["#image-readout"]).to_contain_text("13.3 MHz")


def test_numbers_are_read_as_people_type_them(stranger):
    good = {
        ("29.1", "ns"): 29.1e-9,
        (" 29,1\N{NO-BREAK SPACE}ns ", "ns"): 29.1e-9,
        ("0,025", "ns"): 25e-12,
        ("２９．１", "ns"): 29.1e-9,
        ("70 \N{GREEK SMALL LETTER MU}s", "\N{MICRO SIGN}s"): 70e-6,
        ("1.43E1", "kHz"): 14_300,
        ("−50", "mV"): -0.05,
        ("20 000", "m"): 20_000,
        ("1 %", "%"): 0.01,
    }
    bad = ["1,000", "1,000.5", "1.2.3", "29 µs", "0x10", "Infinity", "1e999", "2 9", "-", "NaN"]
    read = stranger.page.evaluate(
        """async (entries) => {
          const { Mistake, parseNumber } = await import("/static/js/forms/numbers.js");
          return entries.map((entry) => {
            try { return parseNumber(...entry); } catch (e) { return e instanceof Mistake; }
          });
        }""",
        [*map(list, good), *([text, "ns"] for text in bad), ["1.000", None, True]],
    )
    assert read[: len(good)] == list(good.values())
    assert all(each is True for each in read[len(good) :])


def test_the_page_says_when_the_service_is_gone_and_recovers_by_itself(board, server, wall):
    board.refusals.append("net::ERR_")
    board.open(wall)
    expect(board["#condition"]).to_have_text("Finished")
    (before,) = board.page.context.cookies()
    server.env["TAUFLUX_PORT"] = server.url.rpartition(":")[2]
    server.kill()
    try:
        expect(board["#condition"]).to_have_text("Disconnected")
        expect(board["#banner"]).to_contain_text("The service does not answer. Nothing here has")
    finally:
        server.start()
    expect(board["#condition"]).to_have_text("Finished")
    expect(board["#banner"]).to_be_hidden()
    (after,) = board.page.context.cookies()
    assert after["value"] != before["value"]
    assert board.page.request.get(f"{server.url}/api/v1/status").ok
