"""Bad input gets a problem document that names the cause, and leaves nothing behind."""

import pytest

from tests.service.harness import WALL, refusal
from tests.service.samples import BRIGHT_WALL, simulated, write

BAD_RECIPES = [
    ({"channel": 1}, "channel", "channel 1"),
    ({"window_s": [34e-9, 28e-9]}, "window_s", "reversed"),
    ({"window_s": [-1e-9, 28e-9]}, "window_s", "before the shot"),
    ({"deadtime_s": 29.1}, "deadtime_s", "29.1e-9"),
    ({"deadtime_s": "29.1ns"}, "deadtime_s", "number of seconds"),
    ({"window_s": [0, 0.025]}, None, "1e+09 bins"),
    ({"window_s": None}, "bin_s", "bins"),
    ({"background_range_m": [100, 200]}, "background_range_m", "no bin"),
    ({"calibration_id": 999}, "calibration_id", "no calibration 999"),
    ({"shots_per_profile": True}, "shots_per_profile", "a number, not true"),
    ({"window_s": [False, 34e-9]}, "window_s.0", "a number, not false"),
    ({"dead_time": 1}, "dead_time", "no such field"),
]


@pytest.fixture
def imported(server, tmp_path):
    return server.upload(write(tmp_path / "a.ptu", *simulated(300)))


@pytest.mark.parametrize(("change", "field", "cause"), BAD_RECIPES)
def test_a_bad_recipe(server, imported, change, field, cause):
    path = f"/acquisitions/{imported['id']}"
    body = refusal(server.api.post(f"{path}/analyses", json=WALL | change))
    assert cause in body["detail"]
    assert body["errors"][0]["field"] == field
    assert server.get(path)["analyses"] == []


@pytest.mark.parametrize("kind", ["simulation", "replay"])
def test_a_run_with_a_hopeless_recipe_does_not_start(server, imported, kind):
    source = (
        BRIGHT_WALL if kind == "simulation" else {"kind": kind, "acquisition_id": imported["id"]}
    )
    files = set((server.folder / "raw").iterdir())
    request = {"source": source, "analyses": [WALL, WALL | {"channel": 1}]}
    body = refusal(server.api.post("/acquisitions", json=request))
    assert body["errors"][0]["field"] == "analyses.1.channel"
    assert server.get("/acquisitions")["items"][0]["id"] == imported["id"]
    assert set((server.folder / "raw").iterdir()) == files


@pytest.mark.parametrize(
    ("source", "field"),
    [
        ({"kind": "replay", "acquisition_id": 10**9}, "source.acquisition_id"),
        ({"kind": "replay", "acquisition_id": 1, "path": "a.ptu"}, "source.path"),
        ({"kind": "simulation", "scene": "moon"}, "source.scene"),
        ({"kind": "timeharp", "inputs": [{"level_v": 9}]}, "source.inputs.0.level_v"),
        ({"kind": "simulation", "speed": True}, "source.speed"),
        ({"kind": "timeharp", "inputs": [{"level_v": False}]}, "source.inputs.0.level_v"),
        ({"kind": "timeharp", "inputs": [{"level": 0.1}]}, "source.inputs.0.level"),
    ],
)
def test_a_bad_source(server, source, field):
    body = refusal(server.api.post("/acquisitions", json={"source": source}))
    assert body["errors"][0]["field"] == field


@pytest.mark.parametrize(
    ("time", "cause"),
    [
        ("20260301", "like 2026-"),
        ("2026-03-01T12:00 01:00", "%2B"),
        ("1900-01-01T00:00+14:00", "1900"),
    ],
)
def test_a_bad_time(server, time, cause):
    table = {"counts": [1], "shots": 9, "bin_s": 1e-9, "time": time}
    assert cause in refusal(server.api.post("/imports", json=table))["detail"]
    assert cause in refusal(server.api.get("/analyses/1/series", params={"end": time}))["detail"]


def test_missing_syncs_name_both_remedies(server, recordings):
    imported = server.upload(recordings / "timeharp260n_t2.ptu")
    response = server.api.post(
        f"/acquisitions/{imported['id']}/analyses", json={"deadtime_s": 3e-8}
    )
    assert "sync_channel" in refusal(response)["detail"]
    assert "sync_rate_hz" in refusal(response)["detail"]


@pytest.mark.parametrize(
    "content", [b"", b"Dear colleague,\nhere is the file.\n", b"\x89PNG\r\n\x1a\n"]
)
def test_a_file_that_is_no_recording(server, content):
    files = set(server.folder.glob("*/*"))
    assert "no recording" in refusal(server.api.post("/imports", content=content))["detail"]
    assert set(server.folder.glob("*/*")) == files


def test_bodies_that_are_not_what_the_route_takes(server):
    as_json = {"content-type": "application/json"}
    for content, headers, status, cause in [
        (b"", as_json, 422, "send the body as JSON"),
        (b"{", as_json, 422, "not valid JSON"),
        (b'{"source": {}}', {"content-type": "text/plain"}, 422, "Content-Type"),
        (b'{"source": {"kind": "simulation"}, "duration_s": NaN}', as_json, 422, "finite"),
        (b'{"source": {"kind": "simulation", "scene": "\\ud800"}}', as_json, 422, "source"),
        (b" " * 2**21, as_json, 413, "at most"),
    ]:
        response = server.api.post("/acquisitions", content=content, headers=headers)
        assert cause in refusal(response, status)["detail"]
    assert "curl -T" in refusal(server.api.post("/imports", files={"f": b"x"}), 415)["detail"]


def test_unknown_objects_routes_and_parameters(server):
    assert refusal(server.api.get("/analyses/99999"), 404)["detail"] == "there is no analysis 99999"
    refusal(server.api.get("/nothing"), 404)
    refusal(server.api.put("/acquisitions"), 405)
    refusal(server.api.get("/analyses/" + "9" * 30))
    assert refusal(server.api.get("/acquisitions?limt=3"))["errors"][0]["field"] == "limt"
