import errno
import json
import os
import shutil
from copy import copy

import numpy as np
import ptufile
import pytest
import xarray
from PIL import Image

from processing.fitting import fit_profile
from processing.simulation import make_scene, simulate_histogram
from service.analysis.metadata import Metadata
from service.analysis.recipe import Recipe
from tests.service.cli_support import WALL, fit_table, refusal, run, succeed


@pytest.fixture(scope="module")
def wall(tmp_path_factory):
    path = tmp_path_factory.mktemp("wall") / "wall.ptu"
    succeed("simulate wall --shots 3000 --seed 4 -o", path)
    return path


def test_the_real_decay_curve(recordings, tmp_path):
    path = recordings / "hydraharp_v2_t3.ptu"
    succeed("fit", path, "--deadtime 80.8ns --window 0ns:192ns --bin 256ps -o", tmp_path / "a.nc")
    data = xarray.load_dataset(tmp_path / "a.nc").isel(time=0)
    with ptufile.PtuFile(path) as file:
        photons = file.decode_records()
    ticks = photons["dtime"][photons["channel"] == 0]
    np.testing.assert_array_equal(data.counts, np.bincount(ticks // 4)[:750])

    expected = data.flux * data.active_fraction * data.shots * 256e-12
    assert float(((data.counts - expected) ** 2 / expected).mean()) == pytest.approx(1, abs=0.25)
    assert 3e-9 < data.delay[data.flux.argmax("range")] < 5e-9
    assert data.flux[:4].mean() < data.flux.max() / 20
    assert (np.diff(data.flux[50:].values.reshape(7, 100).mean(axis=1)) < 0).all()


def test_real_steady_light_folds_to_mullers_flux(recordings, tmp_path):
    path = recordings / "timeharp260n_t2.ptu"
    table = fit_table(tmp_path, path, "--deadtime 33ns --sync-rate 10kHz")
    duration_s = succeed("info --json", path).json["duration_s"]
    assert duration_s == pytest.approx(32.39, abs=0.01)
    rate_hz = 428_591 / duration_s
    muller_hz = rate_hz / (1 - rate_hz * 33e-9)
    assert table["counts"].sum() == 428_591
    # The correction is 4.4e-4 of the rate.
    per_bin_hz = table["counts"].sum() / (table["active_fraction"] * table["shots"] * 1e-7).sum()
    assert per_bin_hz == pytest.approx(muller_hz, 2e-5)
    assert table["flux_hz"].mean() == pytest.approx(muller_hz, 2e-4)
    assert table["flux_hz"].std() < 0.02 * muller_hz


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("README.md", "--deadtime 33ns", ["README.md: "]),
        ("hydraharp_v2_t3.ptu", "--deadtime 80ns --channel 5", ["--channel", "no photons", "0, 1"]),
        ("timeharp260n_t2.ptu", "--deadtime 33ns", ["no sync", "--sync-channel", "--sync-rate"]),
        ("hydraharp_v2_t3.ptu", "--deadtime 80ns --window 34ns:28ns", ["--window", "reversed"]),
        ("hydraharp_v2_t3.ptu", "--deadtime 29.1s", ["--deadtime", "29.1 s"]),
        ("hydraharp_v2_t3.ptu", "--deadtime 29.1", ["--deadtime", "needs a unit"]),
        ("hydraharp_v2_t2.ptu", "--deadtime 80ns --window 0s:1ms --bin 1ps", ["--bin", "limit"]),
        ("hydraharp_v2_t2.ptu", "--deadtime 80ns --sync-rate 1kHz --bin 1ps", ["--bin", "limit"]),
        ("hydraharp_v2_t3.ptu", "--deadtime 80ns --sync-channel 1", ["--sync-channel", "T2"]),
        ("hydraharp_v2_t3.ptu", "--deadtime 80ns --shots-per-profile 1", ["--shots-per-", "limit"]),
    ],
)
def test_bad_requests_on_real_files(recordings, tmp_path, name, options, words):
    line = refusal("fit", recordings / name, options, "-o", tmp_path / "a.nc")
    assert all(word in line for word in words), line
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--model mueller", "--model: 'mueller' is not one of"),
        ("--max-order 99", "--max-order: it must be less"),
        ("--channel 1x", "--channel: '1x' is neither a number"),
        ("--sync-channel 1 --sync-rate 1kHz", "--sync-channel: give a sync channel or a sync rate"),
        ("--latitude 91deg", "--latitude: "),
        ("--background 20km:30km", "--background: the background range"),
        ("--background 1:2", "--background: '1' needs a unit"),
        ("--shots 5", "--shots: time tags count their own shots"),
        ("--calibration nowhere.json", "nowhere.json: No such file"),
        ("--windw 1ns:2ns", "No such option: --windw"),
        ("-o a.txt", "--output: a.txt must end in"),
        ("-o nowhere/a.nc", "its folder does not exist"),
        ("-o a.nc -o ./a.nc", "--output: a.nc would be written twice"),
    ],
)
def test_bad_options(wall, options, cause):
    assert cause in refusal("fit", wall, WALL, options)


@pytest.mark.parametrize("content", [b"", b"Dear diary", b"\x89PNG", bytes(range(256)) * 9])
def test_a_file_that_is_no_recording(tmp_path, content):
    (path := tmp_path / "a.ptu").write_bytes(content)
    for command in ("info --json", "calibrate", "fit --deadtime 25ns"):
        assert "a.ptu: the file is no recording" in refusal(command, path)


def test_every_output_holds_the_librarys_numbers(wall, tmp_path):
    fit = fit_profile(simulate_histogram(make_scene("wall"), 3000, 4))
    np.testing.assert_array_equal(fit_table(tmp_path, wall, WALL)["flux_hz"], fit.flux_hz)
    report = succeed("fit", wall, WALL, "--json -o", tmp_path / "a.NC").json
    np.testing.assert_array_equal(xarray.load_dataset(tmp_path / "a.NC").flux[0], fit.flux_hz)
    assert report["files"][0]["profiles"][0]["loss"] == fit.loss
    succeed("fit", wall, WALL, "-o", tmp_path / "a.png")
    with Image.open(tmp_path / "a.png") as image:
        assert image.format == "PNG"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.NC", "a.png", "fitted.csv"]


def test_every_option_reaches_the_file(wall, tmp_path):
    options = (
        "--deadtime 24.9ns --window 28ns:34ns --bin 50ps --shots-per-profile 1e3 --model Poisson "
        "--basis chebyshev --no-refit --max-order 3 --range-offset -4m --background 0.2m:0.3m "
        "--site Roof --notes Fog --latitude 40deg --longitude -105.3deg --altitude 1.65km "
        "--wavelength 532nm --zenith 4deg --azimuth 90deg"
    )
    succeed("fit", wall, options, "-o", tmp_path / "a.nc")
    data = xarray.load_dataset(tmp_path / "a.nc")
    assert Recipe.model_validate_json(data.recipe) == Recipe(
        deadtime_s=24.9e-9,
        holdoff_s=24.9e-9,
        laser_period_s=data.laser_period_s,
        window_s=(28e-9, 34e-9),
        bin_s=50e-12,
        shots_per_profile=1000,
        model="poisson",
        basis="chebyshev",
        refit=False,
        max_order=3,
        range_offset_m=-4,
        background_range_m=(0.2, 0.3),
    )
    assert data.laser_period_s == pytest.approx(1 / 14_300, rel=1e-6)
    assert data.shots.values.tolist() == [1000] * 3
    assert data.complexity.max() <= 3
    assert (data.site, data.comment, data.source) == ("Roof", "Fog", "wall.ptu")
    names = ("latitude", "longitude", "altitude", "wavelength", "zenith_angle", "azimuth_angle")
    assert [data[name] for name in names] == [40, -105.3, 1650, 532e-9, 4, 90]
    assert len(Metadata.model_fields) == len(names) + 3  # Only `name` has no option.


def test_a_background_in_delays_takes_the_range_offset(wall):
    report = succeed("fit --json", wall, WALL, "--range-offset -4m --background 28ns:29ns").json
    expected_m = np.array([28e-9, 29e-9]) * 299_792_458 / 2 - 4
    np.testing.assert_allclose(report["files"][0]["recipe"]["background_range_m"], expected_m)


def test_a_sync_rate_replaces_a_t3_headers(recordings):
    path = recordings / "hydraharp_v2_t3.ptu"
    (entry,) = succeed("fit --json --deadtime 80ns --sync-rate 2.5MHz", path).json["files"]
    assert entry["recipe"]["sync_rate_hz"] is None
    assert entry["profiles"][0]["duration_s"] == pytest.approx(20, 1e-3)


def test_the_summary_shows_the_first_profiles_and_the_last(wall):
    lines = succeed("fit", wall, WALL, "--shots-per-profile 140 --basis bins").out.splitlines()
    assert "22 profiles of 240 bins of 25 ps, from 28 ns to 34 ns" in lines[0]
    assert [line.split()[0] for line in lines[3:13]] == [*"01234567", "...", "21"]
    assert lines[12].split()[1] == "60"


def test_a_wrong_deadtime_is_warned_of(recordings):
    command = ("fit --deadtime 50ns --sync-rate 10kHz", recordings / "timeharp260n_t2.ptu")
    assert "disagrees with the data, which give 33." in succeed(*command).err
    result = succeed(*command, "--json")
    assert any("disagrees" in text for text in result.json["files"][0]["warnings"])
    assert result.err == ""


def test_one_bad_file_does_not_lose_the_others(wall, tmp_path):
    files = [tmp_path / name for name in ("a {0}.ptu", "bad.ptu", "[bold]é.ptu")]
    for path in files:
        shutil.copy(wall, path)
    files[1].write_text("no recording")
    result = run("fit --json", files, WALL, "-o", tmp_path / "{name}.nc")
    assert result.code == 2
    assert result.err.count("\n") == 1
    assert "bad.ptu: the file is no recording" in result.err
    assert [entry["error"] is None for entry in result.json["files"]] == [True, False, True]
    assert {path.name for path in tmp_path.glob("*.nc")} == {"a {0}.nc", "[bold]é.nc"}
    assert "[bold]é.ptu: 1 profile" in run("fit", files, WALL).out


def test_several_outputs_equal_those_written_alone(wall, tmp_path):
    command = ("fit --json", wall, WALL, "--shots-per-profile 700")
    together = [tmp_path / name for name in ("all.nc", "all.csv", "all.png", "again.nc")]
    (entry,) = succeed(*command, [f"-o{path}" for path in together]).json["files"]
    assert entry["outputs"] == [str(path) for path in together]
    assert len(entry["profiles"]) == 5
    for path in together[1:3]:
        succeed(*command, "-o", alone := path.with_stem("alone"))
        assert path.read_bytes() == alone.read_bytes()
    xarray.testing.assert_equal(*map(xarray.load_dataset, together[::3]))


def test_several_files_need_names_of_their_own(wall, tmp_path):
    assert "{name}" in refusal("fit", wall, wall, WALL, "-o a.nc -o {name}.csv")
    assert "twice" in refusal("fit", wall, wall, WALL, "-o", tmp_path / "{name}.nc")


@pytest.mark.parametrize("link", [None, os.link, os.symlink])
def test_an_input_is_never_overwritten(tmp_path, link):
    table = output = tmp_path / "counts.csv"
    table.write_text("delay_ns,counts\n1,5\n2,6\n")
    if link:
        link(table, output := tmp_path / "other.csv")
    assert "is an input" in refusal("fit", table, "--deadtime 25ns --shots 99 -o", output)
    assert table.read_text() == "delay_ns,counts\n1,5\n2,6\n"


@pytest.mark.parametrize(
    ("failure", "code"), [(OSError(errno.ENOSPC, "No space left"), 2), (KeyboardInterrupt(), 130)]
)
@pytest.mark.parametrize("others", [[], ["a.nc"]])
def test_a_failed_write_leaves_the_old_output(wall, tmp_path, monkeypatch, failure, code, others):
    def half(*_):
        yield b"half"
        raise copy(failure)

    monkeypatch.setattr("service.cli.results.csv_chunks", half)
    (output := tmp_path / "a.csv").write_text("old")
    result = run("fit", wall, WALL, [f"-o{tmp_path / name}" for name in others], "-o", output)
    assert result.code == code
    assert result.err == (f"tauflux: {output}: No space left\n" if code == 2 else "")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_the_scheduler_is_passed_on(wall, monkeypatch):
    asked = []

    def unfitted(plan, profiles, scheduler):
        asked.append(scheduler)
        return profiles

    monkeypatch.setattr("service.workers.ordered.fit_in_order", unfitted)
    monkeypatch.setenv("TAUFLUX_SCHEDULER", "tcp://127.0.0.1:8786")
    report = json.loads(succeed("fit --json", wall, WALL).out)
    assert asked == ["tcp://127.0.0.1:8786"]
    assert report["files"][0]["profiles"][0]["loss"] is None
