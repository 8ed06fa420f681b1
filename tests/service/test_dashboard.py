"""What the dashboard shows, against a real service without tokens."""

from datetime import UTC, datetime, timedelta
from itertools import pairwise
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest
from matplotlib import colormaps
from playwright.sync_api import expect

from drivers.recordings import PtuWriter, standalone
from drivers.source import Chunk, Fault, Gap, SourceInfo
from processing.profiles import Quality
from processing.simulation import make_scene, simulate_records
from tests.service.dashboard_support import HOSTILE, QUICK, browser_fixture, watching  # noqa: F401
from tests.service.harness import Server
from tests.support import wait_for

BEGAN = datetime(2026, 3, 1, 12, tzinfo=UTC)
LIVE = {"kind": "simulation", "scene": "wall"}
GAP_COLOUR = [11, 16, 23, 255]


@pytest.fixture(scope="module")
def server(browser, tmp_path_factory):
    with Server(tmp_path_factory.mktemp("dashboard") / "data") as server:
        yield server


@pytest.fixture
def board(browser, server):
    with watching(browser, server) as dashboard:
        yield dashboard
    for running in server.get("/status")["acquisitions_running"]:
        server.post(f"/acquisitions/{running}/stop")


@pytest.fixture(scope="module")
def broken(server):
    """A second of the wall, a gap of a second, and another second in which events were lost."""
    scene, path = make_scene("wall"), server.folder.with_name("broken.ptu")
    first, second = (np.concatenate([*simulate_records(scene, 14_300, seed)]) for seed in (1, 2))
    gap = Gap(reason="fifo_overrun", resumed_at=BEGAN + timedelta(seconds=2))
    with PtuWriter(path, SourceInfo(scene.format, BEGAN, {})) as writer:
        writer.write(Chunk(first))
        writer.write(Chunk(second, faults=frozenset({Fault.EVENTS_DROPPED}), gap=gap))
    path.write_bytes(b"".join(standalone(path)[1]))  # With the gap in its header
    acquisition = server.upload(path, name=HOSTILE)
    server.analyse(acquisition, QUICK)
    return server.finished(acquisition)


def pick(board, across, index):
    board.page.mouse.click(*board.point("image", across, 0.5))
    expect(board["#profile-title"]).to_have_text(f"Profile {index}")


def test_a_profile_is_drawn_with_the_numbers_of_the_api(board, server, broken):
    board.open(broken)
    pick(board, 0.35 / 3, 3)
    expect(board["#profile-time"]).to_have_text("2026-03-01 12:00:00.35 UTC · 100 ms")
    arrays = server.arrays(broken["analyses"][0], 3)
    flux, lower, upper, raw = (
        f"{arrays[name][32] / 1e6:.3g} MHz"
        for name in ("flux_hz", "flux_lower_hz", "flux_upper_hz", "raw_rate_hz")
    )
    board.page.mouse.move(*board.point("signal", 32.5 / 60, 0.5))
    expect(board["#profile-readout"]).to_contain_text(
        f"{arrays['range_m'][32]:.4f} m · corrected {flux} ({lower} to {upper}) · raw {raw}"
    )
    board.page.keyboard.press("ArrowRight")
    expect(board["#profile-title"]).to_have_text("Profile 4")
    board.press("Back to the last")
    expect(board["#profile-title"]).to_have_text("Profile 19")


def test_the_axes_follow_the_choices_and_a_reload_keeps_them(board, broken):
    board.open(broken)
    wait_for(lambda: {"Flux", "100 MHz"} <= set(board.words("signal")))
    assert {"4.5 m", "100 %"} <= set(board.words("active"))
    board.press("Delay")
    wait_for(lambda: "31 ns" in board.words("active"))
    assert not any(word.endswith(" m") for word in board.words("image"))
    board.press("Linear")
    wait_for(lambda: "0 Hz" in board.words("signal"))
    board.press("Range-corrected")
    wait_for(lambda: "10¹⁰" in board.words("signal") and "10¹⁰" in board.words("image"))
    board.page.reload()
    expect(board["[aria-pressed=true]"]).to_have_text(["Range-corrected", "Linear", "Delay"])


def test_the_image_shows_values_gaps_and_flags(board, server, broken):
    board.open(broken)
    assert board.pixel("image", 0.5, 0.5) == GAP_COLOUR
    board.page.mouse.click(*board.point("image", 0.5, 0.5))
    expect(board["#image-readout"]).to_contain_text("no data")
    assert not board.asked_for("/profiles?")

    # Brighter bins lie higher on the colour scale, and every colour is one of that scale.
    flux_hz = server.arrays(broken["analyses"][0], 3)["flux_hz"]
    scale = colormaps["viridis"](np.arange(256), bytes=True).astype(int)
    levels = []
    for each in sorted((20, 24, 32), key=lambda each: flux_hz[each]):
        distances = abs(scale - board.pixel("image", 0.35 / 3, (each + 0.5) / 60)).max(axis=1)
        assert distances.min() < 8
        levels.append(distances.argmin())
    assert levels[0] < levels[1] < levels[2]

    def colours_from(start_s):
        times_s = start_s + np.arange(10) * 0.004
        return {tuple(board.pixel("image", each / 3, 32.5 / 60)) for each in times_s}

    assert len(colours_from(0.33)) == 1
    assert len(colours_from(2.33)) > 2  # Hatched


def test_flags_are_shaded_and_the_legend_has_every_bit(board, broken):
    board.open(broken)
    pick(board, 0.35 / 3, 3)
    legend = board["#flags li"].evaluate_all("all => all.map(e => [+e.dataset.bit, e.innerText])")
    assert [[bit, name.upper().replace(" ", "_").replace("-", "_")] for bit, name in legend] == [
        [flag.value, flag.name] for flag in Quality
    ]
    assert board.pixel("active", 0.03, 0.99)[3] == 0
    pick(board, 2.35 / 3, 13)
    expect(board["#flags .present"].filter(has_text="Data lost")).to_be_visible()
    assert board.pixel("active", 0.03, 0.99)[3] > 0
    expect(board["#notices"]).to_contain_text("Gap (FIFO overrun) until 2026-03-01 12:00:02 UTC.")
    expect(board["#notices"]).to_contain_text("Events dropped at")


def test_a_missing_value_is_a_gap_in_the_line(board, server, broken):
    """With a deadtime this long, Müller's correction has no solution round the peak."""
    analysis = server.analyse(broken, QUICK | {"model": "muller"})
    missing = np.isnan(server.arrays(analysis, 19)["flux_hz"])
    assert missing[30:35].all()
    assert not missing[:10].any()
    board.page.goto(f"{server.url}/#{broken['id']}/{analysis['id']}")
    board.press("Linear")
    wait_for(lambda: "0 Hz" in board.words("signal"))

    def line_crosses(position):
        heights = np.arange(0.001, 0.1, 0.004)
        pixels = (board.pixel("signal", position / 60, up) for up in heights)
        return any(blue > 200 and red < 130 and alpha > 100 for red, _, blue, alpha in pixels)

    assert line_crosses(3)
    assert not line_crosses(32.5)
    board.page.mouse.move(*board.point("signal", 32.5 / 60, 0.5))
    expect(board["#profile-readout"]).to_contain_text("corrected missing")
    server.api.delete(f"/analyses/{analysis['id']}")
    board.refusals.append("404")


def test_a_drag_over_the_image_zooms_in_time_and_cuts_the_exports(board, broken):
    board.open(broken)
    board.drag("image", (0.2 / 3, 0.5), (0.7 / 3, 0.5))
    wait_for(
        lambda: "12:00:00.5" in board.words("image") and "12:00:02.0" not in board.words("image")
    )
    board.press("Download…")
    board.fill({"cut": True})
    with board.page.expect_download() as download:
        board.page.get_by_role("link", name="CSV").click()
    assert len(download.value.path().read_text().splitlines()) == 1 + 5 * 60


def test_names_are_only_ever_text(board, broken):
    board.open(broken)
    expect(board["#name"]).to_have_text(HOSTILE)
    for button in ("Acquisitions", "Analyse…", "Calibrate…", "Start…"):
        board.press(button)
        expect(board["dialog"]).to_contain_text(HOSTILE)
        expect(board["b, img[src=x]"]).to_have_count(0)
        board.press("Close")


@pytest.mark.parametrize("size", [(1366, 768), (1920, 1080), (3840, 2160)])
def test_the_page_fills_the_screen_without_scrolling(board, broken, size):
    board.page.set_viewport_size({"width": size[0], "height": size[1]})
    board.open(broken)
    assert board["#image-chart canvas"].bounding_box()["width"] > 0.7 * size[0]
    overflowing = board["html, aside, .panel > header, #top"].evaluate_all(
        "all => all.filter(e => e.scrollWidth > e.clientWidth || e.scrollHeight > e.clientHeight)"
    )
    assert overflowing == []


def test_a_live_run_is_followed_lightly_and_keeps_its_zoom(board, server, broken):
    board.open()
    expect(board["#name"]).to_have_text(HOSTILE)
    (analysis,) = server.run(LIVE, QUICK, metadata={"name": "Tonight"})["analyses"]
    expect(board["#name"]).to_have_text("Tonight")
    expect(board["#condition"]).to_have_text("Live")
    expect(board.fact("Laser")).to_have_text("14.3 kHz")
    board["#span"].select_option("Last minute")
    board.drag("signal", (0.405, 0.5), (0.595, 0.5))
    wait_for(lambda: "4.6 m" in board.words("active") and "5 m" not in board.words("active"))
    zoomed = board.words("active")

    def zoomed_matrices():
        asked = board.asked_for(f"/analyses/{analysis['id']}/matrix")
        queries = (parse_qs(urlsplit(each.url).query) for each in asked)
        return [query for query in queries if float(query["min_range_m"][0]) > 4.5]

    title = board["#profile-title"].inner_text()
    wait_for(lambda: len(zoomed_matrices()) > 3)
    assert all(later["start"] == sooner["end"] for sooner, later in pairwise(zoomed_matrices()))
    assert board["#profile-title"].inner_text() != title
    assert board.words("active") == zoomed
    newest = board.asked_for(f"/analyses/{analysis['id']}/profiles/latest")
    assert all("arrays=" in each.url for each in newest)
    starts_ms = [each.timing["startTime"] for each in newest[:-1]]
    assert np.diff(starts_ms).min() > 300

    board.page.mouse.click(*board.point("image", 0.99, 0.5))
    expect(board["#condition"]).to_have_text("Paused")
    board.press("Back to live")
    expect(board["#condition"]).to_have_text("Live")

    board.press("Acquisitions")
    board.press("Open", f"tr:has(td:text-is('{broken['id']}'))")
    expect(board["#name"]).to_have_text(HOSTILE)
    server.run(LIVE, metadata={"name": "Newer"})
    expect(board["#notices"]).to_contain_text("2 other runs in progress")
    expect(board["#name"]).to_have_text(HOSTILE)
    board.press("Follow the newest")
    expect(board["#name"]).to_have_text("Newer")


def test_the_page_says_when_a_run_is_stale_or_behind(board, server):
    server.run(LIVE, QUICK)
    board.open()
    expect(board["#condition"]).to_have_text("Live")
    children = server.children()
    for child in children:
        child.suspend()
    try:
        expect(board["#banner"]).to_contain_text("No new profile for")
        expect(board["#condition"]).to_have_text("Stale")
    finally:
        for child in children:
            child.resume()
    expect(board["#condition"]).to_have_text("Live")
    expect(board["#banner"]).to_be_hidden()

    # A backlog and a full disk are slow to bring about, so the service's answers are altered.
    def alter(pattern, **changes):
        board.page.route(
            pattern, lambda route: route.fulfill(json=server.get(path_of(route)) | changes)
        )

    def path_of(route):
        return route.request.url.partition("/api/v1")[2]

    alter("**/api/v1/acquisitions/*", recorded_s=4000)
    alter("**/api/v1/status", disk_free_bytes=5e7, problems=["the disk is nearly full"])
    expect(board["#banner"]).to_contain_text("The fits are 1 h")
    expect(board["#tiles [data-tone=bad]"]).to_have_text("Free disk50.0 MB")
    expect(board["#notices li"].first).to_have_text("The disk is nearly full.")
    board.page.unroute_all(behavior="wait")
