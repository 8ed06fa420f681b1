"""Time tags in, corrected profiles out."""

import numpy as np
import ptufile
import pytest
import xarray as xr

from drivers.recordings import standalone
from drivers.source import Chunk, Fault, Gap
from processing.profiles import Quality
from processing.simulation import make_scene
from service.cli import main
from tests.service.harness import WALL
from tests.service.samples import (
    BRIGHT_WALL,
    FAST,
    START,
    assert_same_as_offline,
    records_of,
    simulated,
    write,
)


def test_a_simulated_wall_is_recovered_and_the_poisson_fit_is_low_and_early(any_server):
    source = {**BRIGHT_WALL, "speed": None}
    run = any_server.run(source, WALL, {**WALL, "model": "poisson"}, duration_s=70)
    run = any_server.finished(run)
    corrected, plain = (any_server.arrays(each, 0)["flux_hz"] for each in run["analyses"])
    scene = make_scene("wall", peak_hz=1e9)
    truth = scene.truth(scene.grid)
    assert (run["state"], run["stop_reason"], run["syncs"]) == ("done", "completed", 1_001_000)
    assert np.sqrt(np.mean((corrected - truth) ** 2)) / truth.max() < 0.003
    assert plain.max() < 0.7 * truth.max()
    assert plain.argmax() < truth.argmax() - 5


def test_live_replayed_and_later_analyses_and_the_command_agree(any_server, tmp_path):
    server, recipe = any_server, {**FAST, "basis": "spline"}
    live = server.finished(server.run(BRIGHT_WALL, recipe, duration_s=0.5))
    replay = {"kind": "replay", "acquisition_id": live["id"], "speed": 2}
    replayed = server.finished(server.run(replay, recipe))
    raw = server.download(f"/acquisitions/{live['id']}/raw", tmp_path / "raw.ptu")
    again = server.download(f"/acquisitions/{replayed['id']}/raw", tmp_path / "again.ptu")
    with ptufile.PtuFile(raw) as peer:
        np.testing.assert_array_equal(peer.read_records(), records_of(again))
        assert peer.number_records == live["records"] == replayed["records"]

    options = "--deadtime 25ns --window 28ns:34ns --bin 25ps --shots-per-profile 250"
    assert main(["fit", str(raw), *options.split(), "-o", str(tmp_path / "cli.nc")]) == 0
    expected = xr.load_dataset(tmp_path / "cli.nc")
    assert expected.flux.shape == (29, 240)
    for analysis in (live["analyses"][0], replayed["analyses"][0], server.analyse(live, recipe)):
        path = server.download(f"/analyses/{analysis['id']}/export.nc", tmp_path / "rest.nc")
        found = xr.load_dataset(path)
        for name in (
            "counts",
            "active_fraction",
            "flux",
            "flux_lower",
            "flux_upper",
            "quality_flag",
        ):
            np.testing.assert_array_equal(found[name].values, expected[name].values)
        np.testing.assert_array_equal(server.arrays(analysis, 3)["flux_hz"], expected.flux[3])


def imported_and_replayed(server, path, recipe):
    imported = server.upload(path)
    replay = {"kind": "replay", "acquisition_id": imported["id"], "speed": None}
    replayed = server.finished(server.run(replay, recipe))
    first, second = server.analyse(imported, recipe), replayed["analyses"][0]
    profile = server.arrays(first, 0)
    np.testing.assert_array_equal(profile["flux_hz"], server.arrays(second, 0)["flux_hz"])
    return imported, profile


def test_a_real_t3_recording_gives_its_decay_curve(server, recordings):
    path = recordings / "hydraharp_v2_t3.ptu"
    imported, profile = imported_and_replayed(server, path, {"deadtime_s": 80e-9, "bin_s": 320e-12})
    assert (imported["records"], imported["photons"]) == (106_349, {"0": 45_012, "1": 32_871})
    with ptufile.PtuFile(path) as peer:
        events = peer.decode_records()
    expected = np.bincount(events["dtime"][events["channel"] == 0] // 5, minlength=625)[:625]
    np.testing.assert_array_equal(profile["counts"], expected)
    fitted = profile["flux_hz"] * profile["active_fraction"] * imported["syncs"] * 320e-12
    assert np.mean((expected - fitted) ** 2 / fitted) == pytest.approx(1, abs=0.2)


def test_real_steady_light_folds_to_mullers_flux(server, recordings):
    recipe = {"deadtime_s": 32.25e-9, "sync_rate_hz": 1e4}
    imported, profile = imported_and_replayed(server, recordings / "timeharp260n_t2.ptu", recipe)
    rate_hz = 428_591 / imported["recorded_s"]
    muller_hz = rate_hz / (1 - rate_hz * 32.25e-9)
    # The correction is only 4e-4 here, and shot noise 1.5e-3: the histograms must show the former.
    live_rate_hz = profile["raw_rate_hz"].sum() / profile["active_fraction"].sum()
    assert live_rate_hz == pytest.approx(muller_hz, rel=2e-5)
    assert profile["flux_hz"].mean() == pytest.approx(muller_hz, rel=1e-3)
    np.testing.assert_allclose(profile["flux_hz"], muller_hz, rtol=0.02)


def test_faults_and_gaps_survive_download_import_and_replay(any_server, tmp_path):
    info, records = simulated(600)
    lossy = Chunk(records[-20:], frozenset({Fault.FIFO_OVERRUN}))
    resumed = Chunk(records, gap=Gap("fifo_overrun", START.replace(minute=1)))
    path = write(tmp_path / "a.ptu", info, records[:-20], lossy, resumed)
    (tmp_path / "b.ptu").write_bytes(b"".join(standalone(path)[1]))
    imported = any_server.upload(tmp_path / "b.ptu")
    replay = {"kind": "replay", "acquisition_id": imported["id"], "speed": None}
    run = any_server.finished(any_server.run(replay, FAST))
    assert [(gap["reason"], gap["record"]) for gap in run["gaps"]] == [
        ("fifo_overrun", records.size)
    ]
    assert [fault["first_record"] for fault in run["faults"]] == [records.size - 20]
    rows = any_server.rows(run["analyses"][0])
    assert [row["index"] for row in rows if row["quality_flag"] & Quality.DATA_LOST] == [2]
    assert_same_as_offline(any_server, run["analyses"][0], path)


def test_an_analysis_added_to_a_running_acquisition_starts_at_its_first_record(server, tmp_path):
    run = server.run(BRIGHT_WALL, FAST)
    path, first = f"/acquisitions/{run['id']}", run["analyses"][0]
    live = server.until(path, lambda found: found["rates"]["sync_hz"] > 0)
    assert live["rates"]["sync_hz"] == pytest.approx(14_300, rel=0.01)
    server.post(f"{path}/analyses", FAST)
    assert server.post(f"/analyses/{first['id']}/cancel")["state"] == "cancelled"
    assert server.api.delete(path).status_code == 409
    assert server.post(f"{path}/stop")["stop_reason"] == "stopped"
    raw = server.download(f"{path}/raw", tmp_path / "raw.ptu")
    assert_same_as_offline(server, server.finished(run)["analyses"][1], raw)


def test_deleting_removes_the_raw_file_and_the_analyses(any_server, tmp_path):
    before = set((any_server.folder / "raw").iterdir())
    imported = any_server.upload(write(tmp_path / "a.ptu", *simulated(600)))
    first, second = (any_server.analyse(imported, FAST) for _ in range(2))
    assert any_server.api.delete(f"/analyses/{first['id']}").status_code == 204
    assert any_server.get(f"/acquisitions/{imported['id']}")["analyses"] == [second]
    assert any_server.api.delete(f"/acquisitions/{imported['id']}").status_code == 204
    for path in (f"/acquisitions/{imported['id']}", f"/analyses/{second['id']}/profiles"):
        assert any_server.api.get(path).status_code == 404
    assert set((any_server.folder / "raw").iterdir()) == before
