"""A campaign's profiles, series, matrix and exports, read as if it were one analysis."""

import asyncio
import csv
import re
from datetime import datetime
from email.message import Message
from threading import Event
from types import SimpleNamespace

import httpx
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from service.api.app import routes_only
from service.api.downloads import download_headers
from service.api.problems import handle_errors
from service.folder import DataFolder
from service.store import AnalysisState, Store
from tests.service.export_samples import START
from tests.service.harness import ok, refusal
from tests.service.stored_campaign import StoredCampaign, at, flux_hz

SECONDS = [*range(10), *range(20, 25)]


@pytest.fixture(scope="module")
def app():
    app = routes_only()
    handle_errors(app)
    return app


@pytest.fixture
def store(app, tmp_path, database_url):
    folder, store = DataFolder(tmp_path, 0), Store(tmp_path, database_url)
    app.state.service = SimpleNamespace(store=store, folder=folder, closing=Event())
    yield store
    store.close()
    folder.close()


@pytest.fixture
def campaign(store):
    """Two repeats, ten seconds of outage, and a third whose deadtime was measured otherwise."""
    campaign = StoredCampaign(store, site="São Paulo / roof")
    campaign.add(range(5))
    campaign.add(range(5, 10), warnings=["the card is warm"])
    campaign.add(range(20, 25), deadtime_s=30e-9, after="killed")
    return campaign


@pytest.fixture
def get(app, campaign):
    def get(path, **query):
        query = {k: at(v).isoformat() if k in ("start", "end") else v for k, v in query.items()}
        client = httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://localhost")
        return asyncio.run(client.get(f"/api/v1/campaigns/{campaign.id}/{path}", params=query))

    return get


def seconds_of(times):
    return [int((datetime.fromisoformat(time) - START).total_seconds()) for time in times]


def netcdf(response, tmp_path):
    assert response.is_success, response.text
    (tmp_path / "export.nc").write_bytes(response.content)
    return xr.load_dataset(tmp_path / "export.nc")


def test_rows_series_and_csv_run_through_the_acquisitions(get, store, campaign):
    assert seconds_of(ok(get("series"))["time"]) == SECONDS
    assert seconds_of(ok(get("series", start=3, end=22))["time"]) == SECONDS[3:12]
    sampled = ok(get("series", points=3))
    assert (seconds_of(sampled["time"]), sampled["profiles"]) == ([0, 7, 24], 15)
    assert (sampled["index"], len(set(sampled["analysis_id"]))) == ([0, 2, 4], 3)
    listed = ok(get("profiles", start=1, offset=2, limit=8))
    assert (seconds_of(row["time"] for row in listed["items"]), listed["total"]) == (
        SECONDS[3:11],
        14,
    )
    assert ok(get("profiles/latest"))["arrays"]["flux_hz"][0] == flux_hz(24)

    second = store.recipes.of(campaign.id)[1].id
    rows = [*csv.DictReader(get("export.csv", recipe_id=second).text.splitlines())][::12]
    assert [float(row["flux_hz"]) for row in rows] == [flux_hz(each, 1) for each in SECONDS]
    assert [int(row["profile"]) for row in rows] == list(range(15))
    assert "has no recipe 99" in refusal(get("series", recipe_id=99), 404)["detail"]


def test_events_go_from_one_acquisition_to_the_next(get):
    def events(**query):
        return re.findall(
            r"^(?:id: |event: (?=end))(.*)", get("events", **query).text, re.MULTILINE
        )

    every = [f"{acquisition}-{index}" for acquisition in (1, 2, 3) for index in range(5)]
    assert events() == [*every, "end"]
    for place in (3, 4, 14):
        assert events(after=every[place]) == [*every[place + 1 :], "end"]


def test_the_matrix_has_the_outage_as_a_gap(get):
    values = np.array(ok(get("matrix", columns=25))["values"], float)[:, 0]
    expected = [flux_hz(second) if second in SECONDS else np.nan for second in range(25)]
    np.testing.assert_allclose(values, expected, 1e-6)
    # Neither profile has its middle in this span.
    edges = np.array(ok(get("matrix", start=4.8, end=5.2, columns=2))["values"], float)[:, 0]
    np.testing.assert_allclose(edges, [flux_hz(4), flux_hz(5)], 1e-6)
    assert ok(get("matrix", start=11, end=19))["profiles"] == 0


@pytest.mark.parametrize("variable", ["flux_hz", "range_corrected_m2_hz", "raw_rate_hz"])
def test_a_column_of_the_matrix_is_its_profile(get, variable):
    matrix = ok(get("matrix", start=24, end=25, columns=1, variable=variable))
    expected = ok(get("profiles/latest"))["arrays"][variable]
    np.testing.assert_allclose(matrix["values"][0], expected, 1e-6)


def test_an_export_never_gives_one_measured_deadtime_as_everyones(get, campaign, tmp_path):
    response = get("export.nc")
    whole = netcdf(response, tmp_path)
    assert whole.flux[:, 0].values.tolist() == [flux_hz(second) for second in SECONDS]
    assert whole.deadtime.values.tolist() == [29e-9] * 10 + [30e-9] * 5
    assert (whole.deadtime_s, whole.deadtime_s_range.tolist()) == ("auto", [29e-9, 30e-9])
    assert whole.campaign_id == campaign.id
    assert whole.warnings.splitlines() == [
        "nothing was recorded from 2026-03-05 00:00:08 to 2026-03-05 00:00:18 UTC (killed)",
        "in acquisition 2: the card is warm",
    ]
    assert response.headers["content-disposition"].startswith(
        'attachment; filename="Sao-Paulo-roof_20260304T235958Z_campaign-1-recipe-1.nc"'
    )
    assert netcdf(get("export.nc", end=9), tmp_path).deadtime_s == 29e-9
    assert netcdf(get("export.nc", start=20), tmp_path).deadtime_s == 30e-9
    assert netcdf(get("export.nc", start=11, end=19), tmp_path).sizes["time"] == 0
    assert get("quicklook.png").content.startswith(b"\x89PNG")


def test_profiles_that_await_their_fit_are_not_shown_as_a_gap(get, store, campaign):
    behind = campaign.add(range(25, 30), fitted=2)
    campaign.add(range(30, 35))
    assert seconds_of(ok(get("series"))["time"]) == [*SECONDS, 25, 26]
    assert ok(get("profiles"))["total"] == 25
    store.analyses.end(store.analyses.of([behind.id])[0].id, AnalysisState.CANCELLED)
    assert seconds_of(ok(get("series"))["time"]) == [*SECONDS, 25, 26, *range(30, 35)]
    store.acquisitions.delete(behind.id)
    assert seconds_of(ok(get("series"))["time"]) == [*SECONDS, *range(30, 35)]


def test_profiles_keep_their_times_when_the_clock_was_set_back(get, campaign, tmp_path):
    campaign.add(range(8, 22))
    expected = sorted([*SECONDS, *range(8, 22)])
    assert seconds_of(ok(get("series"))["time"]) == expected
    export = netcdf(get("export.nc"), tmp_path)
    since = export.time.values - np.datetime64(START.replace(tzinfo=None))
    np.testing.assert_allclose(since / np.timedelta64(1, "s"), np.add(expected, 0.5), atol=1e-6)
    assert export.flux[:, 0].values.tolist() == [flux_hz(second) for second in expected]


@given(st.text() | st.sampled_from(['../a"\r\nX: y', "-rf", ".bashrc", "北京", "\u202egnp.exe"]))
def test_any_site_gives_a_harmless_file_name(site):
    header = download_headers({"site": site}, START, "analysis-3.nc")["Content-Disposition"]
    assert re.fullmatch(
        r"""attachment; filename="[\w.-]+"(; filename\*=UTF-8''[\w.%-]+)?""", header
    )
    message = Message()
    message["Content-Disposition"] = header.encode("ascii").decode()
    assert re.fullmatch(r"(\w[\w-]{0,39}_)?20260304T235958Z_analysis-3\.nc", message.get_filename())
