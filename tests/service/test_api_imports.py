"""Every form of file, by `POST /imports`."""

import json

import numpy as np
import pytest
import xarray as xr

from drivers.recordings import standalone
from drivers.source import Chunk, Gap
from processing.simulation import make_scene, simulate_histogram
from tests.service.harness import ok, refusal
from tests.service.samples import FAST, START, assert_same_as_offline, records_of, simulated, write

TYPE = {"record_type": "timeharp260p-t2", "resolution_s": 25e-12}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return write(tmp_path_factory.mktemp("clean") / "a.ptu", *simulated(600))


def as_table(records):
    rows = [f"{r & 0x1FFFFFF};{r >> 25 & 63};{r >> 31}" for r in records.tolist()]
    return "\r\n".join(["My run", "", "DTIME;Channel;Overflow", *rows]).encode("utf-16")


@pytest.mark.parametrize("form", ["bare", "csv", "cut"])
def test_other_forms_give_the_clean_files_profiles(server, clean, tmp_path, form):
    records = records_of(clean)
    content, options = {
        "bare": (records.tobytes(), TYPE),
        "csv": (as_table(records), {}),
        "cut": (clean.read_bytes() + b"\x01\x02", {}),
    }[form]
    (tmp_path / "upload").write_bytes(content)
    imported = server.upload(tmp_path / "upload", **options)
    assert (imported["state"], imported["records"]) == ("done", records.size)
    assert imported["warnings"] or form == "bare"
    assert_same_as_offline(server, server.analyse(imported, FAST), clean)


@pytest.mark.parametrize(
    ("name", "photons", "span_s"),
    [
        ("hydraharp_v2_t3_markers", [52_833, 20_954], 10.56),
        ("hydraharp_v1_t3", [48_001, 46_559], 30.00),
        ("hydraharp_v2_t2", [305_565], 5.00),
        ("picoharp_t2", [531_477, 388_700], 7.65),
    ],
)
def test_real_recordings_are_counted_and_kept_byte_for_byte(
    server, recordings, name, photons, span_s
):
    path = recordings / f"{name}.ptu"
    imported = server.upload(path)
    assert list(imported["photons"].values()) == photons
    assert imported["recorded_s"] == pytest.approx(span_s, abs=0.01)
    assert server.api.get(f"/acquisitions/{imported['id']}/raw").content == path.read_bytes()


def test_bare_records_ask_for_their_type_and_resolution(server, clean):
    detail = refusal(server.api.post("/imports", content=records_of(clean).tobytes()))["detail"]
    assert "record_type" in detail
    assert "resolution_s" in detail


def test_a_bad_row_late_in_a_table_leaves_nothing_behind(server, clean):
    files = set(server.folder.glob("*/*"))
    content = as_table(records_of(clean)) + "\r\n12;zero;0\r\n1;0;0".encode("utf-16-le")
    assert "zero" in refusal(server.api.post("/imports", content=content))["detail"]
    assert set(server.folder.glob("*/*")) == files


def test_a_histogram_as_csv_or_json_agrees_with_the_time_tags(any_server, tmp_path):
    scene = make_scene("wall", peak_hz=1e9, background_hz=0)
    tagged = simulate_histogram(scene, 100_000, 1)
    counts, fit = tagged.total_counts, {"shots": 100_000, "deadtime_s": 25e-9, "basis": "bins"}
    rows = (f"{delay * 1e9:.4f},{n}" for delay, n in zip(scene.grid.delay_s, counts, strict=True))
    (tmp_path / "h.csv").write_text("\n".join(["delay_ns,counts", *rows]))
    body = {"counts": counts.tolist(), "start_s": 28e-9, "bin_s": 25e-12, **fit}
    for imported in (
        any_server.upload(tmp_path / "h.csv", **fit),
        any_server.post("/imports", body),
    ):
        (analysis,) = any_server.finished(imported)["analyses"]
        found = any_server.arrays(analysis, 0)
        np.testing.assert_allclose(found["delay_s"], scene.grid.delay_s)
        np.testing.assert_allclose(found["flux_hz"], counts / tagged.live_s.sum(axis=0), rtol=1e-5)

    narrower = {"deadtime_s": 25e-9, "window_s": [31e-9, 33e-9], "bin_s": 100e-12}
    again = any_server.arrays(any_server.analyse(imported, narrower), 0)
    np.testing.assert_array_equal(again["counts"], counts[120:200].reshape(20, 4).sum(axis=1))
    expected = tagged.active_fraction[120:200].reshape(20, 4).mean(axis=1)
    np.testing.assert_allclose(again["active_fraction"], expected, rtol=1e-5)


def test_a_histogram_needs_its_shots_and_cannot_be_replayed(server):
    table = b"delay_ns,counts\n1,5\n2,7\n3,4\n"
    assert refusal(server.api.post("/imports", content=table))["errors"][0]["field"] == "shots"
    imported = server.api.post("/imports?shots=100", content=table).json()
    merged = server.analyse(imported, {"deadtime_s": 25e-9, "bin_s": 2e-9})
    assert "too few to merge into one: 1" in merged["warnings"][-1]
    source = {"kind": "replay", "acquisition_id": imported["id"]}
    assert (
        "no records" in refusal(server.api.post("/acquisitions", json={"source": source}))["detail"]
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json_is_known_without_its_content_type(server, encoding):
    text = json.dumps({"counts": [30, 40], "shots": 1000, "bin_s": 1e-9})
    imported = ok(server.api.post("/imports", content=text.encode(encoding)))
    assert (imported["photons"], imported["syncs"]) == ({"0": 70}, 1000)
    broken = text.replace("}", ",}").encode(encoding)
    assert "trailing comma" in refusal(server.api.post("/imports", content=broken))["detail"]


def test_a_flat_histogram_has_no_peak_range_and_tells_of_rounded_bins(server):
    imported = server.post("/imports", {"counts": [300] * 20, "shots": 10**5, "bin_s": 1e-9})
    analysis = server.analyse(imported, {"deadtime_s": 0, "bin_s": 2.2e-9})
    assert "from 2.2 ns to 2 ns" in " ".join(analysis["warnings"])
    (row,) = server.rows(analysis)
    assert (row["peak_flux_hz"], row["peak_range_m"]) == (pytest.approx(3e6), None)


def test_the_profiles_before_damage_are_fitted_and_their_export_tells_why_they_end(
    server, tmp_path
):
    info, records = simulated(5000, scene="extended", peak_hz=20e6)
    years = np.full(200_000, 0xFFFF_FFFF, np.uint32)  # Overflow records, of hours each
    damaged = Chunk(np.concatenate([years, records]), gap=Gap("time_limit", START))
    _, blocks = standalone(write(tmp_path / "a.ptu", info, records, damaged))
    imported = ok(server.api.post("/imports", content=blocks))
    analysis = server.analyse(imported, {"deadtime_s": 50e-9, "bin_s": 1e-6, "basis": "bins"})
    assert (analysis["state"], analysis["profiles_fitted"]) == ("failed", 1)
    path = server.download(f"/analyses/{analysis['id']}/export.nc", tmp_path / "a.nc")
    with xr.open_dataset(path) as exported:
        assert exported.shots.values.tolist() == [5000]
        assert "the records are corrupt" in exported.warnings
        assert "which give 53.1" in exported.warnings


def test_metadata_is_kept_as_text(any_server, clean):
    text = "'); DROP TABLE profiles; -- <b>µ</b> =1+1\r\nX: y"
    metadata = {"site": text, text: 3, "wavelength_m": 532e-9}
    imported = any_server.upload(clean, name="Zürich", metadata=json.dumps(metadata))
    assert imported["metadata"] == {**metadata, "name": "Zürich"}
    response = any_server.api.post("/imports?name=a%00b", content=clean.read_bytes())
    assert "NUL" in refusal(response)["detail"]
