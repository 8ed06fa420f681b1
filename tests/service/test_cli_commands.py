"""simulate, calibrate, evaluate, devices, serve and compile."""

import json
import re
from pathlib import Path

import numpy as np
import ptufile
import pytest
import xarray
from PIL import Image

from service.cli.inputs import read_calibration
from tests.drivers.recordings.samples import ptu, t2_records
from tests.service.cli_support import (
    WALL,
    fit_table,
    in_a_folder_of_its_own,  # noqa: F401
    read_csv,
    refusal,
    run,
    succeed,
)
from tests.standin.card import StandIn


def records_of(path):
    with ptufile.PtuFile(path) as file:
        return file.read_records()


@pytest.mark.parametrize(
    ("scene", "profiles", "error"),
    [
        ("wall --shots 20000 --peak 1GHz --deadtime 31.8ns", 1, 0.02),
        ("extended --shots 5000 --mode t3", 1, 0.06),
        ("cloud --duration 150ms", 2, 0.02),
    ],
)
def test_the_printed_line_recovers_the_truth(scene, profiles, error):
    line = succeed("simulate", scene, "-o s.ptu --truth truth.csv").fit_line
    succeed(line[:-1], "s.csv")
    fitted, truth = read_csv("s.csv"), read_csv("truth.csv")
    truth = truth[truth["channel"] == 0]
    assert fitted["profile"].max() == profiles - 1
    for name in ("profile", "delay_s"):
        np.testing.assert_allclose(fitted[name], truth[name])
    rmse = np.sqrt(np.mean((fitted["flux_hz"] - truth["flux_hz"]) ** 2))
    assert rmse < error * truth["flux_hz"].max()


def test_a_seed_gives_the_same_records():
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        succeed(f"simulate wall --shots 500 --seed {seed} -o {name}.ptu")
    assert records_of("a.ptu").tobytes() == records_of("b.ptu").tobytes()
    assert records_of("a.ptu").tobytes() != records_of("c.ptu").tobytes()
    assert np.count_nonzero(records_of("a.ptu") >> 25 == 64) == 500


def test_a_simulation_replaces_another_but_never_a_measurement():
    succeed("simulate wall --shots 5 -o a.ptu")
    succeed("simulate wall --shots 7 -o a.ptu")
    assert succeed("info a.ptu --json").json["syncs"] == 7
    for content in (ptu(t2_records()), t2_records().tobytes()):
        Path("a.ptu").write_bytes(content)
        assert "will not be overwritten" in refusal("simulate wall -o a.ptu")
        assert Path("a.ptu").read_bytes() == content


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("moon", "wall, extended, cloud"),
        ("wall --shots 5 --duration 1s", "not both"),
        ("wall --duration 0s", "--duration"),
        ("wall --afterpulses 80%", "--afterpulses must be"),
        ("wall --motion 2", "--motion"),
        ("wall --truth t.nc", "--truth"),
    ],
)
def test_bad_simulations(tmp_path, options, cause):
    assert cause in refusal("simulate -o a.ptu", options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "low_ns", "high_ns"), [("timeharp260n_t2", 32, 34), ("hydraharp_v2_t2", 81, 85)]
)
def test_real_deadtimes(recordings, name, low_ns, high_ns):
    found = succeed("calibrate --json", recordings / f"{name}.ptu").json
    assert low_ns < found["deadtime_s"] * 1e9 < high_ns
    assert 0 < found["deadtime_uncertainty_s"] < 2e-9
    assert "afterpulse_probability" in found


def test_a_calibration_for_people(recordings):
    result = succeed("calibrate", recordings / "timeharp260n_t2.ptu")
    assert re.search(r"deadtime +3[23]\.\d+ ± 0\.\d+ ns\n +afterpulses +0\.\d+ ± ", result.out)
    assert "taken as steady" in result.err


def test_a_calibration_is_saved_plotted_and_used(tmp_path):
    succeed("simulate cloud --motion 0 --shots 20000 --afterpulses 3% --jitter 50ps -o c.ptu")
    found = succeed("calibrate c.ptu --channel 1 -o c.json -o c.png --json")
    assert found.out == Path("c.json").read_text()
    assert found.json["deadtime_s"] == pytest.approx(31.8e-9, abs=50e-12)
    assert found.json["afterpulse_probability"] == pytest.approx(0.03, 0.15)
    with Image.open("c.png") as image:
        assert image.format == "PNG"

    recipe = "c.ptu --channel 1 --deadtime auto --window 0m:3km --bin 12ns"
    plain_hz = fit_table(tmp_path, recipe)["flux_hz"]
    Path("rest.json").write_text(json.dumps({"channel": 1, "details": found.json}), "utf-16")
    assert read_calibration(Path("rest.json"), 1) == read_calibration(Path("c.json"), 1)
    succeed("fit", recipe, "--calibration c.json -o c.nc")
    cleaned = xarray.load_dataset("c.nc")
    assert 0.93 < cleaned.flux.sum() / plain_hz.sum() < 0.985
    assert cleaned.afterpulse_probability_removed == found.json["afterpulse_probability"]
    assert "--calibration was measured on channel 1" in refusal(
        "fit c.ptu --deadtime 29.5ns --calibration c.json"
    )


def test_what_cannot_be_calibrated():
    succeed("simulate wall --shots 200 --mode T3 -o w.ptu")
    line = refusal("calibrate w.ptu -o w.png")
    assert "cannot tell" in line
    assert "--deadtime" not in line
    assert "--channel 1 has no photons" in refusal("calibrate w.ptu --channel 1 --json")
    assert "T2" in refusal("calibrate w.ptu --sync-channel 1")
    for content in ("", "[]", '{"deadtime_s": "x"}', "[" * 10**5):
        Path("c.json").write_text(content)
        assert "--calibration: c.json" in refusal("fit w.ptu", WALL, "--calibration c.json")


def test_the_neutral_density_experiment():
    succeed("simulate wall --peak 10MHz --shots 400000 --background 1Hz -o dim.ptu")
    succeed("simulate wall --peak 1GHz --shots 20000 --background 100Hz --seed 1 -o bright.ptu")
    command = ("evaluate bright.ptu --reference dim.ptu --basis chebyshev", WALL)
    report = succeed(*command, "--json").json
    (entry,) = report["files"]
    deadtime, poisson, muller = (
        entry["models"][name] for name in ("deadtime", "poisson", "muller")
    )
    assert entry["active_fraction"] == pytest.approx(0.65, abs=0.01)
    assert deadtime["scale"] == pytest.approx(0.01, 0.05)
    assert deadtime["loss"] < poisson["loss"] - 100
    assert muller["loss"] is None
    assert report["warnings"] == []

    result = run(*command, "nowhere.ptu")
    assert result.code == 2
    assert f"{deadtime['loss']:,.1f}" in result.out
    assert "nowhere.ptu" in result.err
    swapped = succeed("evaluate dim.ptu --reference bright.ptu --basis chebyshev", WALL)
    assert swapped.err.count("attenuate it further") == 1
    assert "--reference nowhere.ptu" in refusal("evaluate dim.ptu --reference nowhere.ptu", WALL)


def test_devices_says_what_is_missing(monkeypatch, tmp_path):
    monkeypatch.setenv("TAUFLUX_TH260_LIBRARY", str(tmp_path / "absent.so"))
    assert "absent.so" in succeed("devices").out
    found = succeed("devices --json").json
    assert found["cards"] == []
    assert "absent.so" in found["problems"][0]


def test_devices_lists_cards_with_their_rates(monkeypatch, tmp_path):
    monkeypatch.setenv("TAUFLUX_TH260_LIBRARY", StandIn(tmp_path, cards=2).library)
    text = " ".join(succeed("devices").out.split())
    assert "serial 1030002" in text
    assert "sync 14.3 kHz channel 0 500 kHz channel 1 250 kHz" in text
    assert succeed("devices --json").json["cards"][0]["input_rates_hz"] == [500_000, 250_000]


def test_serve_puts_its_options_over_the_environment(monkeypatch):
    calls = []
    monkeypatch.setattr(
        "service.serve.serve", lambda settings, demo: calls.append((settings, demo))
    )
    monkeypatch.setenv("TAUFLUX_PORT", "8123")
    monkeypatch.setenv("TAUFLUX_DATA_DIR", "elsewhere")
    succeed("serve --data-dir here --demo")
    succeed("serve --port 0")
    seen = [(settings.port, settings.data_dir.name, demo) for settings, demo in calls]
    assert seen == [(8123, "here", True), (0, "elsewhere", False)]
    monkeypatch.setenv("TAUFLUX_WORKERS", "none")
    assert "TAUFLUX_WORKERS" in refusal("serve")


def test_compile_fills_the_cache(monkeypatch):
    calls = []
    monkeypatch.setattr("service.warmup.compile_kernels", lambda: calls.append(True))
    succeed("compile")
    assert calls == [True]
