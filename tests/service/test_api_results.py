"""Reading results: pages, events, series, the matrix, exports, calibrations and evaluations."""

import io
import json
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from typing import get_args

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from PIL import Image
from prometheus_client.parser import text_string_to_metric_families

from service.api.routes.profiles import ArrayName
from service.exports.variables import MERGED
from tests.service.harness import WALL
from tests.service.samples import BRIGHT_WALL, FAST, simulated, write


@pytest.fixture
def analysis(any_server, tmp_path):
    """Twelve profiles."""
    path = write(tmp_path / "a.ptu", *simulated(3000))
    imported = any_server.upload(path, metadata='{"site": "Roof", "wavelength_m": 532e-9}')
    recipe = {**FAST, "range_offset_m": 10, "background_range_m": [14.2, 14.3]}
    return any_server.analyse(imported, recipe)


def events_of(response):
    event = {}
    for line in response.iter_lines():
        if line:
            event.update([line.split(": ", 1)])
        elif "data" in event:
            yield event["event"], event.get("id"), json.loads(event["data"])
            event = {}


def test_pages_and_time_cuts(any_server, analysis):
    path, rows = f"/analyses/{analysis['id']}/profiles", any_server.rows(analysis)
    first = any_server.get(path, start=rows[3]["time"], end=rows[9]["time"], limit=4)
    second = any_server.root.get(first["next"]).json()
    assert (first["total"], second["next"]) == (7, None)
    assert first["items"] + second["items"] == rows[3:10]
    assert any_server.api.get(f"{path}/12").status_code == 404


def test_a_profile_holds_its_row_and_the_arrays_that_its_scalars_summarise(any_server, analysis):
    latest = any_server.get(f"/analyses/{analysis['id']}/profiles/latest")
    assert set(get_args(ArrayName)) - set(latest.pop("arrays")) == {each.source for each in MERGED}
    assert latest == any_server.rows(analysis)[-1]
    found = any_server.arrays(analysis, 11)
    np.testing.assert_allclose(found["range_m"], found["delay_s"] * 299_792_458 / 2 + 10)
    assert latest["peak_flux_hz"] == found["flux_hz"].max()
    assert latest["peak_range_m"] == found["range_m"][found["flux_hz"].argmax()]
    assert latest["photons_per_shot"] == found["counts"].sum() / 250
    signal = (found["flux_hz"] - latest["background_hz"]) * found["range_m"] ** 2
    np.testing.assert_allclose(found["range_corrected_m2_hz"], signal, rtol=1e-6, atol=1)


def test_events_resume_where_a_client_left(any_server, analysis):
    path, rows = f"/analyses/{analysis['id']}/events", any_server.rows(analysis)
    for options in ({"headers": {"Last-Event-ID": "8"}}, {"params": {"after": 8}}):
        events = list(events_of(any_server.api.get(path, **options)))
        expected = [("profile", str(row["index"]), row) for row in rows[9:]]
        assert events == [*expected, ("end", None, analysis)]


def test_events_of_a_live_run_come_once_and_in_order(server):
    run = server.run(BRIGHT_WALL, FAST)
    seen = []
    with server.api.stream("GET", f"/analyses/{run['analyses'][0]['id']}/events") as response:
        for kind, _, data in events_of(response):
            seen.append(data.get("index", kind))
            if len(seen) == 20:
                assert server.post(f"/acquisitions/{run['id']}/stop")["state"] == "done"
    assert seen == [*range(data["profiles_total"]), "end"]


def test_clients_at_any_place_in_a_long_run_each_get_every_event(server):
    run = server.run({**BRIGHT_WALL, "speed": None}, {**FAST, "basis": "bins"}, duration_s=25)
    path = f"/analyses/{run['analyses'][0]['id']}/events"

    def listen(after):
        with server.api.stream("GET", path, params={"after": after}) as response:
            return [data.get("index", kind) for kind, _, data in events_of(response)]

    starts = [-1, -1, 700, 1428, 1429, 5000]
    with ThreadPoolExecutor(len(starts)) as pool:
        live = list(pool.map(listen, starts))
    assert live == list(map(listen, starts)) == [[*range(n + 1, 1430), "end"] for n in starts]


def test_series_and_matrix(any_server, analysis):
    path, rows = f"/analyses/{analysis['id']}", any_server.rows(analysis)
    series = any_server.get(f"{path}/series", start=rows[2]["time"], points=4)
    assert (series["profiles"], series["index"]) == (10, [2, 5, 8, 11])
    assert series["peak_flux_hz"] == [rows[index]["peak_flux_hz"] for index in (2, 5, 8, 11)]

    matrix = any_server.get(f"{path}/matrix", columns=4, rows=24, variable="counts")
    counts = np.array([any_server.arrays(analysis, index)["counts"] for index in range(12)])
    expected = counts.reshape(4, 3, 24, 10).mean(axis=(1, 3))
    np.testing.assert_allclose(matrix["values"], expected, rtol=1e-5)
    later = any_server.get(f"{path}/matrix", columns=3, rows=1, end="2026-03-01T12:00:03Z")
    assert [column[0] is None for column in later["values"]] == [False, True, True]


def test_exports_cut_by_time(any_server, analysis, tmp_path):
    path, rows = f"/analyses/{analysis['id']}", any_server.rows(analysis)
    cut = f"?start={rows[4]['time']}&end={rows[6]['time']}"
    dataset = xr.load_dataset(any_server.download(f"{path}/export.nc{cut}", tmp_path / "a.nc"))
    table = any_server.download(f"{path}/export.csv{cut}", tmp_path / "a.csv")
    flux = [any_server.arrays(analysis, index)["flux_hz"] for index in (4, 5, 6)]
    np.testing.assert_array_equal(dataset.flux, flux)
    np.testing.assert_allclose(pd.read_csv(table)["flux_hz"], np.ravel(flux), rtol=1e-7)
    first = datetime.fromisoformat(rows[4]["time"]).replace(tzinfo=None)
    assert abs(dataset.time.values[0] - np.datetime64(first)) < np.timedelta64(1, "us")
    assert "Roof" in dataset.attrs.values()
    image = Image.open(io.BytesIO(any_server.api.get(f"{path}/quicklook.png{cut}").content))
    assert len(image.convert("RGB").getcolors(2**24)) > 100
    assert list((any_server.folder / "scratch").iterdir()) == []


def test_a_stored_calibration_removes_afterpulses_and_auto_stores_its_value(any_server):
    source = {"kind": "simulation", "scene": "extended", "speed": None, "peak_hz": 5e6}
    run = any_server.finished(
        any_server.run(source | {"afterpulse_probability": 0.05}, duration_s=20)
    )
    calibration = any_server.post(f"/acquisitions/{run['id']}/calibrations")
    assert calibration["deadtime_s"] == pytest.approx(53.1e-9, abs=50e-12)
    assert calibration["afterpulse_probability"] == pytest.approx(0.05, rel=0.2)
    assert any_server.get("/calibrations")["items"][0] == calibration
    plot = any_server.api.get(f"/calibrations/{calibration['id']}/plot.png")
    assert Image.open(io.BytesIO(plot.content)).format == "PNG"

    recipe = {"deadtime_s": "auto", "window_s": [0, 2e-6], "bin_s": 10e-9}
    plain = any_server.analyse(run, recipe)
    cleaned = any_server.analyse(run, recipe | {"calibration_id": calibration["id"]})
    assert plain["requested"]["deadtime_s"] == "auto"
    assert plain["recipe"]["deadtime_s"] == pytest.approx(53.1e-9, abs=50e-12)
    plain_hz, cleaned_hz = (
        any_server.arrays(each, 0)["flux_hz"].sum() for each in (plain, cleaned)
    )
    assert cleaned_hz / plain_hz == pytest.approx(0.96, abs=0.02)


def test_the_evaluation_loss_prefers_the_deadtime_model(server, tmp_path):
    dim = server.upload(write(tmp_path / "dim.ptu", *simulated(1_000_000, peak_hz=5e6)))
    bright = server.upload(write(tmp_path / "bright.ptu", *simulated(100_000)))
    reference = server.analyse(dim, {**WALL, "shots_per_profile": 300_000})
    scores = {}
    for model in ("deadtime", "poisson"):
        analysis = server.analyse(bright, WALL | {"model": model})
        page = server.get(f"/analyses/{analysis['id']}/evaluation", reference_id=reference["id"])
        (scores[model],) = page["items"]
    assert scores["deadtime"]["loss"] < scores["poisson"]["loss"]
    assert scores["deadtime"]["scale"] == pytest.approx(5e6 / 1e9, rel=0.05)


def test_metrics_and_status_count_what_is_stored(any_server, analysis):
    def fitted():
        families = text_string_to_metric_families(any_server.root.get("/metrics").text)
        return {f.name: f.samples[0].value for f in families if f.samples}[
            "tauflux_profiles_fitted"
        ]

    before = fitted()
    any_server.analyse({"id": analysis["acquisition_id"]}, FAST)
    assert fitted() == before + 12
    status = any_server.get("/status")
    assert (status["problems"], status["profiles_pending"], status["workers"]) == ([], 0, 1)
