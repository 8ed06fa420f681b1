"""Many files as one acquisition, to which more are added."""

import gzip
import io
import zipfile
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
import xarray as xr

from drivers.recordings import standalone
from tests.drivers.lidar.writing import real_files, write_mpl, write_night
from tests.service.cli_support import WALL, succeed
from tests.service.harness import Server, ok, refusal
from tests.service.samples import FAST, START, simulated, write

RECIPE = {"channel": "BC1", "deadtime_s": 4.5e-9, "basis": "bins", "profile_s": 300}
OPTIONS = "--channel BC1 --deadtime 4.5ns --basis bins --profile-time 5min"


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    return write_night(tmp_path_factory.mktemp("night"), 16, bins=600)


def zipped(paths, **more):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in ({path.name: path.read_bytes() for path in paths} | more).items():
            archive.writestr(name, content)
    return buffer.getvalue()


def upload(server, paths, **params):
    return ok(server.api.post("/imports", content=zipped(paths), params=params))


def put(server, acquisition, path, content=None):
    url = f"/acquisitions/{acquisition['id']}/files/{path.name}"
    return server.api.put(url, content=content or path.read_bytes())


def assert_same_as_command(server, acquisition, folder, *arguments):
    (analysis,) = server.finished(acquisition)["analyses"]
    assert analysis["state"] == "done", analysis["error"]
    served = server.download(f"/analyses/{analysis['id']}/export.nc", folder / "served.nc")
    succeed("fit", *arguments, "-o", folder / "command.nc")
    found = xr.load_dataset(served)
    xr.testing.assert_equal(found, xr.load_dataset(folder / "command.nc"))
    assert analysis["profiles_fitted"] == analysis["profiles_total"] == found.sizes["time"]
    return found


def test_a_real_night_has_the_commands_numbers_and_its_place(server, tmp_path):
    paths = real_files("licel/manaus2012/*")
    imported = upload(server, paths, timezone="America/Manaus")
    assert (imported["input"]["files"], imported["started_at"]) == (30, "2012-06-16T03:59:31Z")
    assert "holdoff_s" not in imported["input"]["recipe_fields"]
    asked = {"deadtime_s": "auto", "merge_channel": "BT1", "window_s": [0, 2e-5]}
    server.analyse(imported, {"channel": 1, "profile_s": 600, **asked})
    options = "--channel BC1 --deadtime auto --merge BT1 --window 0us:20us --profile-time 10min"
    found = assert_same_as_command(
        server, imported, tmp_path, paths, options, "--timezone America/Manaus"
    )
    assert (found.site, found.latitude, found.longitude) == ("Embrapa", -3, -60)
    assert found.wavelength == pytest.approx(387e-9)


def test_an_analysis_follows_files_that_come_late_twice_or_wrong(any_server, night, tmp_path):
    server = any_server
    imported = upload(server, [*night[:3], *night[4:11]])
    analysis = server.analyse(imported, RECIPE)
    before = server.rows(analysis)
    for path in night[11:14]:
        ok(put(server, imported, path))
    server.finished(imported)
    after = server.rows(analysis)
    assert [row["shots"] for row in before] == [1200, 2400, 2400]
    assert [row["shots"] for row in after] == [1200, 2400, 3000, 1200]
    assert after[:2] == before[:2]  # Only the profile that was partly filled is made again.

    again = ok(put(server, imported, night[12], gzip.compress(night[12].read_bytes())))
    assert (again["input"]["files"], again["analyses"][0]["state"]) == (13, "done")
    other = write_night(tmp_path, 2, bins=600, seed=1)[1]
    assert "overlaps that of upload/night.0001" in refusal(put(server, imported, other))["detail"]
    other = write_night(tmp_path, 1, bins=500)[0]
    assert "500 bins" in refusal(put(server, imported, other))["detail"]

    assert len(again["gaps"]) == 1
    assert ok(put(server, imported, night[3]))["gaps"] == []
    assert_same_as_command(server, imported, tmp_path, night[:14], OPTIONS)
    listed = server.get(f"/acquisitions/{imported['id']}/files")["items"]
    assert [each["name"][-10:] for each in listed] == [path.name for path in night[:14]]


def test_a_wrong_member_is_named_and_the_rest_can_be_downloaded_and_deleted(server, night):
    raw = set((server.folder / "raw").iterdir())
    content = zipped(night[:3], **{"../notes.txt": "Cloudy."})
    imported = ok(server.api.post("/imports?filename=a.zip", content=content))
    (warning,) = imported["warnings"]
    assert warning.startswith("a.zip/../notes.txt is left out: ")
    url = f"/acquisitions/{imported['id']}"
    with zipfile.ZipFile(io.BytesIO(server.api.get(f"{url}/raw").content)) as archive:
        found = {name: archive.read(name) for name in archive.namelist()}
    assert found == {path.name: path.read_bytes() for path in night[:3]}

    (folder,) = set((server.folder / "raw").iterdir()) - raw
    (folder / "000002.licel").unlink()
    assert "night.0001 has 0 of its" in refusal(server.api.get(f"{url}/raw"), 409)["detail"]
    assert server.api.get(f"{url}/raw?partial=true").status_code == 200
    analysis = server.analyse(imported, {**RECIPE, "profile_s": None})
    assert (analysis["state"], analysis["profiles_fitted"]) == ("failed", 2)
    assert server.api.delete(url).status_code == 204
    assert set((server.folder / "raw").iterdir()) == raw
    assert not list((server.folder / "scratch").iterdir())


def test_time_tags_are_appended_and_replayed(server, tmp_path):
    paths = []
    for n in range(12):
        info, records = simulated(300, seed=n)
        info = replace(info, started_at=START + timedelta(minutes=n))
        paths.append(write(tmp_path / f"{n}.ptu", info, records))
    imported = upload(server, paths[:10])
    server.analyse(imported, {**FAST, "basis": "bins"})
    for path in paths[10:]:
        appended = ok(put(server, imported, path, b"".join(standalone(path)[1])))
    options = WALL, "--shots-per-profile 250 --basis bins"
    found = assert_same_as_command(server, imported, tmp_path, paths[::-1], *options)
    assert found.shots.values.tolist() == [250, 50] * 12
    assert (np.diff(found.time[::2]).astype("m8[ms]").astype(int) == 60_000).all()
    replay = server.run({"kind": "replay", "acquisition_id": imported["id"], "speed": None})
    assert server.finished(replay)["photons"] == appended["photons"]


def test_a_file_that_grows_replaces_its_earlier_copy(server, tmp_path):
    records = np.random.default_rng(0).poisson(50, (26, 2, 40))
    content = write_mpl(tmp_path / "all", records).read_bytes()
    size = len(content) // len(records)
    paths = [tmp_path / f"{n}.bi" for n in range(11)]
    for n, path in enumerate(paths):
        path.write_bytes(content[2 * n * size : (2 * n + 2) * size])
    imported = upload(server, paths)
    analysis = server.analyse(imported, {**RECIPE, "channel": "co", "profile_s": 120})
    before = server.rows(analysis)
    for end in (25, 26, 23):
        ok(put(server, imported, paths[-1], content[20 * size : end * size]))
        server.finished(imported)
    options = "--channel co --deadtime 4.5ns --basis bins --profile-time 2min"
    assert_same_as_command(server, imported, tmp_path, tmp_path / "all", options)
    assert server.rows(analysis)[:4] == before[:4]
    assert server.get(f"/acquisitions/{imported['id']}/files")["total"] == 11


def test_histograms_posted_one_by_one_are_a_series(server):
    table = {"counts": [30, 40], "shots": 1000, "bin_s": 1e-9, "time": "2026-03-01T12:00:00Z"}
    imported = server.post("/imports", {**table, "deadtime_s": 0, "basis": "bins"})
    for minute in (2, 1, 2):
        later = table | {"time": f"2026-03-01T12:0{minute}:00Z"}
        ok(server.api.put(f"/acquisitions/{imported['id']}/files/next", json=later))
    (analysis,) = server.finished(imported)["analyses"]
    assert [row["time"][11:16] for row in server.rows(analysis)] == ["12:00", "12:01", "12:02"]


def test_a_crash_while_a_file_is_added_loses_and_doubles_nothing(night, tmp_path):
    with Server(tmp_path / "data") as server:
        imported = upload(server, night[:11])
        server.analyse(imported, RECIPE)
        ok(put(server, imported, night[11]))
        server.kill()
        (index,) = server.folder.glob("raw/*/index.jsonl")
        index.write_bytes(index.read_bytes() + b'{"file": "000013.li')
        index.with_name("000013.licel").write_bytes(b"half")
        server.start()
        for path in night[11:]:
            ok(put(server, imported, path))
        assert_same_as_command(server, imported, tmp_path, night, OPTIONS)
