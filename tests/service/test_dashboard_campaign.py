"""The dashboard on a campaign of two nights, which is written straight into the store."""

import json

import pytest
from playwright.sync_api import expect

from service.analysis.recipe import Recipe
from service.store import Store
from tests.service.dashboard_support import browser_fixture, watching  # noqa: F401
from tests.service.harness import Server
from tests.service.stored_campaign import StoredCampaign, at
from tests.service.test_dashboard import GAP_COLOUR
from tests.support import wait_for

DAY_S = 86_400
EVERY_SETTING = {
    "channel": 2,
    "deadtime_s": 29.1e-9,
    "deadtime_uncertainty_s": 0.5e-9,
    "deadtime_table": [[1e5, 1.01], [2.5e7, 3.2]],
    "holdoff_s": 34e-9,
    "gate_s": [0.5e-6, 9e-6],
    "window_s": [1e-6, 8e-6],
    "bin_s": 3e-9,
    "shots_per_profile": 1065,
    "profile_s": 10,
    "shot_cycle": 2,
    "shot_phase": 1,
    "model": "muller",
    "basis": "chebyshev",
    "refit": False,
    "max_order": 7,
    "sync_channel": 3,
    "sync_rate_hz": 14_300,
    "range_offset_m": -12.5,
    "background_range_m": [450, 550],
    "calibration_id": 4,
    "merge_channel": "BT1",
    "merge_deadtime_s": 32e-9,
    "merge_gain": 0.03,
}
NEWER = {"warm_up_s": ({"type": "number"}, 2.5), "masks": ({"type": "object"}, {"a": [1, 2]})}


@pytest.fixture(scope="module")
def server(browser, tmp_path_factory):
    """On the second night, two repeats, then an outage of ten seconds, then a third."""
    folder = tmp_path_factory.mktemp("campaign") / "data"
    folder.mkdir()
    store = Store(folder)
    campaign = StoredCampaign(store, site="Roof", longitude_deg=8.0)
    campaign.add(range(-DAY_S, 5 - DAY_S), raw_deleted_at=at(0))
    for start, after in ((0, "shutdown"), (5, "repeat"), (20, "killed")):
        campaign.add(range(start, start + 5), after=after)
    store.close()
    with Server(folder) as server:
        yield server


@pytest.fixture
def board(browser, server):
    with watching(browser, server) as dashboard:
        yield dashboard
        dashboard.page.unroute_all(behavior="ignoreErrors")


def alter(board, path, change):
    """What is slow to bring about is put into the service's answers."""
    found = board.server.root.get(path).json()
    found |= change(found) if callable(change) else change
    board.page.route(f"**{path}", lambda route: route.fulfill(json=found))


def test_a_night_spans_acquisitions_and_shows_its_outage(board):
    board.open()
    expect(board["#name"]).to_have_text("Roof")
    expect(board["#analysis option"]).to_have_text(["R1: channel 0", "R2: channel 1"])
    expect(board["#notices"]).to_contain_text("before 2026-03-04 23:59:58 UTC cannot be analysed")
    expect(board["#notices"]).to_contain_text("Gap of 10 s (killed) until 2026-03-05 00:00:18 UTC.")
    board["#span"].select_option("Last night")
    wait_for(lambda: "18:00" in board.words("image"))
    board["#night"].fill("2026-03-04")
    board["#span"].select_option("Last minute")
    wait_for(lambda: "00:00:00" in board.words("image"))

    def across(second):
        return (second + 35) / 60

    gaps = [board.pixel("image", across(each), 0.5) == GAP_COLOUR for each in (-1, 4, 6, 15, 22)]
    assert gaps == [True, False, False, True, False]
    board.page.mouse.click(*board.point("image", across(9.5), 0.5))
    expect(board["#profile-time"]).to_contain_text("00:00:07.62")
    for key, time in (("ArrowRight", "00:00:18.62"), ("ArrowLeft", "00:00:07.62")):
        board.page.keyboard.press(key)
        expect(board["#profile-time"]).to_contain_text(time)

    board["#night"].fill("2026-03-03")
    wait_for(lambda: "06:00" in board.words("image"))
    board.press("Download…")
    with board.page.expect_download() as download:
        board.page.get_by_role("link", name="CSV").click()
    assert download.value.suggested_filename == "Roof_20260303T235958Z_campaign-1-recipe-1.csv"
    assert len(download.value.path().read_text().splitlines()) == 1 + 5 * 12


def test_acquisitions_are_found_by_date_and_renamed(board, server):
    board.open()
    board.press("Acquisitions")
    board["dialog input[type=date]"].last.fill("2026-03-03")
    expect(board["td.name"]).to_have_text(
        ["Roofcampaign 1 · no raw file: cannot be analysed again"]
    )
    board.press("Rename")
    board.fill({"metadata.name": "First light"})
    board.submit("Rename")
    expect(board["td.name"]).to_contain_text("First light")
    assert server.get("/acquisitions/1")["metadata"]["site"] == "Roof"
    board.press("Open")
    expect(board["#analyse"]).to_be_disabled()
    board.press("Whole campaign")
    expect(board["#name"]).to_have_text("Roof")


def test_between_repeats_it_is_live_and_any_problem_ends_that(board):
    alter(board, "/api/v1/campaigns/1", {"state": "running"})
    alter(board, "/api/v1/status", {"campaigns_running": [1]})
    board.open()
    expect(board["#condition[data-tone=good]"]).to_have_text("Live")
    expect(board["#stop"]).to_be_visible()
    alter(board, "/api/v1/status", {"campaigns_running": [1], "problems": ["the roof is shut"]})
    expect(board["#banner"]).to_contain_text("The roof is shut.")
    expect(board["[data-tone=good]"]).to_have_count(0)
    board.open({"id": 3})
    expect(board["#condition"]).to_have_text("Earlier repeat · 1 problem")
    expect(board["#stop"]).to_be_visible()


def test_the_form_keeps_every_setting_also_one_that_it_never_heard_of(board):
    def with_newer(description):
        properties = description["components"]["schemas"]["Recipe"]["properties"]
        properties |= {name: schema for name, (schema, _) in NEWER.items()}
        return description

    recipe = dict.fromkeys(Recipe.model_fields, 1e-6) | EVERY_SETTING
    recipe |= {name: value for name, (_, value) in NEWER.items()}
    alter(board, "/openapi.json", with_newer)
    alter(
        board,
        "/api/v1/acquisitions/2",
        lambda found: {
            "input": found["input"] | {"recipe_fields": list(recipe)},
            "analyses": [found["analyses"][0] | {"requested": recipe}],
        },
    )
    board.page.route("**/analyses", lambda route: route.fulfill(json={"id": 3}))
    board.open({"id": 2})
    board.press("Analyse…")
    with board.page.expect_request("**/acquisitions/2/analyses") as sent:
        board.submit("Analyse")
    assert json.loads(sent.value.post_data) == recipe


def test_labels_distances_and_the_forecast(board):
    board.open()

    def call(module, name, *arguments):
        script = "async ([m, name, given]) => (await import(m))[name](...given)"
        return board.page.evaluate(script, [f"/static/js/{module}.js", name, arguments])

    usual = Recipe(deadtime_s=25e-9).model_dump(mode="json")
    changes = [{}, {"deadtime_s": 30e-9}, {"window_s": [0, 20e-6]}, {"merge_channel": 1}]
    among = [
        {"id": key, "query": {}, "recipe": usual | change, "requested": usual | change}
        for key, change in enumerate(changes, 1)
    ]
    assert [call("labels", "labelOf", each, among) for each in among] == [
        "1: channel 0, τ 25 ns",
        "2: channel 0, τ 30 ns",
        "3: channel 0, τ 25 ns, 0 m to 2.998 km",
        "4: channel 0 + 1",
    ]
    for typed in ("2997.92458", "2,99792458 km", "20us", "20 µs", "2e4 ns"):
        assert call("forms/distance", "parseDelay", typed) == pytest.approx(20e-6, 1e-12)

    def forecast_days(**limits):
        """4 GB of records and 1 GB of results a day, with 100 GB to spare."""
        retention = dict.fromkeys(("days", "bytes", "raw_days", "raw_bytes")) | limits
        status = {"disk_free_bytes": 101e9, "disk_reserve_bytes": 1e9, "retention": retention}
        recipes = [{"active": True, "analyses": 24, "stored_bytes": 1e9}]
        campaign = {"state": "running", "source": {}, "duration_s": 3600, "recipes": recipes}
        campaign |= {"acquisitions": 24, "recorded_s": DAY_S, "records": 1e9}
        status |= {"raw_bytes": 0, "results_bytes": 0}
        found = call("forecast", "forecast", status, None, campaign)
        return pytest.approx([found[key] / DAY_S for key in ("fullInS", "rawS", "resultsS")], 0.01)

    never = float("inf")
    assert forecast_days() == [20, never, never]
    assert forecast_days(raw_days=3) == [88, 3, never]
    assert forecast_days(raw_bytes=12e9, days=30) == [never, 3, 30]
    assert forecast_days(raw_days=3, bytes=50e9) == [never, 3, 38]
    assert forecast_days(days=30) == [20, 30, 30]


def test_every_button_fits_a_phone(board):
    board.page.set_viewport_size({"width": 360, "height": 740})
    board.open()
    outside = """all => all.filter(e => {
        const { left, right, height } = e.getBoundingClientRect();
        return left < 0 || right > 360 || height < 32 || e.scrollWidth > e.clientWidth;
    }).map(e => e.innerText)"""
    board["#image-chart canvas"].wait_for()
    assert board["button:visible, html"].evaluate_all(outside) == []
    for name in ("Start…", "Upload…", "Acquisitions", "Analyse…", "Download…"):
        board.press(name)
        expect(board["dialog"]).not_to_contain_text("Loading…")
        assert board["dialog button:visible, dialog .body"].evaluate_all(outside) == [], name
        board.press("Close")
