"""`import tauflux` gives what the commands give."""

import subprocess
import sys
from datetime import timedelta

import pytest
import xarray as xr

import tauflux
from tests.drivers.lidar.writing import write_night
from tests.service.cli_support import WALL, in_a_folder_of_its_own, succeed  # noqa: F401
from tests.service.harness import Server
from tests.service.samples import FAST
from tests.support import ROOT, wait_for

pytestmark = pytest.mark.filterwarnings("ignore::tauflux.DataWarning")

AS_TEXT = {"deadtime": "25ns", "window": "28ns:34ns", "bin": "25ps", "shots_per_profile": "500"}
AS_NUMBERS = {"deadtime": 25e-9, "window": (28e-9, "34ns"), "bin": 25e-12, "shots_per_profile": 5e2}


@pytest.fixture(scope="module")
def wall(tmp_path_factory):
    return tauflux.simulate("wall", tmp_path_factory.mktemp("w") / "wall.ptu", shots=1e3, peak=1e9)


def without_history(dataset):
    return dataset.assign_attrs(history="")


@pytest.mark.parametrize("options", [AS_TEXT, AS_NUMBERS])
def test_fit_is_the_commands_file(wall, options, capsys):
    found = tauflux.fit(wall, basis="bins", refit=False, wavelength=532e-9, **options)
    assert capsys.readouterr() == ("", "")
    more = "--shots-per-profile 500 --basis bins --no-refit --wavelength 532nm -o a.nc"
    succeed("fit", wall, WALL, more)
    xr.testing.assert_identical(without_history(found), without_history(xr.load_dataset("a.nc")))
    found.to_netcdf("again.nc")
    xr.testing.assert_equal(xr.load_dataset("again.nc"), found)


def test_a_pattern_is_one_analysis_and_a_wrong_file_is_a_warning(tmp_path):
    write_night(tmp_path, 4, bins=300)
    (tmp_path / "night.txt").write_text("Clear.")
    options = {"channel": "BC1", "deadtime": "4.5ns", "basis": "bins", "output": "out.csv"}
    with pytest.warns(tauflux.DataWarning) as caught:
        night = tauflux.fit("night.*", profile_time=timedelta(minutes=2), **options)
    assert "night.txt is left out" in str(caught[0].message)
    assert caught[0].filename == __file__
    assert night.shots.values.tolist() == [1200, 1200]
    assert (tmp_path / "out.csv").exists()


def test_info_and_calibrate_are_the_commands_json(wall):
    assert tauflux.info(wall) == succeed("info --json", wall).json
    path = tauflux.simulate("extended", "a.ptu", shots=20_000, peak="30MHz", afterpulses="2%")
    calibration = tauflux.calibrate(path)
    assert calibration == succeed("calibrate a.ptu --json").json
    assert calibration["deadtime_s"] == pytest.approx(53.1e-9, abs=0.2e-9)


@pytest.mark.parametrize(
    ("options", "kind", "cause"),
    [
        ({"deadtime": "25"}, tauflux.InputError, "deadtime: '25' needs a unit"),
        ({"deadtime": 25}, tauflux.InputError, "25.0 s is no detector's"),
        ({"deadtime": True}, tauflux.InputError, "cannot read"),
        ({"shots_per_profile": 2.5}, tauflux.InputError, "not a whole number"),
        ({"window": (2e-9, 1e-9)}, tauflux.InputError, "window: .* reversed"),
        ({"deadtime": None}, tauflux.InputError, "deadtime"),
        ({"deadtime_s": 1e-9}, TypeError, "did you mean deadtime"),
    ],
)
def test_bad_keywords(wall, options, kind, cause):
    with pytest.raises(kind, match=cause):
        tauflux.fit(wall, **{"deadtime": "25ns"} | options)


def test_a_script_needs_no_main_guard_and_the_import_is_light(wall, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import sys, tauflux\n"
        "print(sorted({'xarray', 'numba', 'numpy', 'pydantic'} & sys.modules.keys()))\n"
        f"print(tauflux.fit({str(wall)!r}, basis='bins', **{AS_TEXT}).sizes['time'])\n"
    )
    command = [
        sys.executable,
        "-c",
        f"import runpy; runpy.run_path({str(script)!r}, {{}}, '__main__')",
    ]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.stdout == "[]\n2\n", done.stderr


def test_a_service_is_read_by_time_range(wall, tmp_path):
    with Server(tmp_path / "data", token="a-long-enough-secret") as server:
        analysis = server.analyse(server.upload(wall), {**FAST, "basis": "bins"})
        service = tauflux.connect(server.url, "a-long-enough-secret")
        results = service.analysis(analysis["id"])
        whole = results.read()
        local = tauflux.fit(wall, basis="bins", **AS_TEXT | {"shots_per_profile": 250})
        xr.testing.assert_equal(whole, local)
        part = results.read(start=whole.time[1], end=whole.time.values[2])
        assert part.first_shot.values.tolist() == [250, 500]

        source, recipe = {"kind": "simulation", "scene": "wall"}, {**FAST, "basis": "bins"}
        run = server.run(source, recipe, duration_s=1, repeat=True)
        campaign = service.campaign(run["campaign_id"])
        wait_for(lambda: service.get("/acquisitions", campaign_id=run["campaign_id"])["total"] > 1)
        server.post(f"/campaigns/{run['campaign_id']}/stop")
        wait_for(lambda: " " in str(campaign.read(start="2020-01-01").acquisition_id))

        with pytest.raises(tauflux.InputError, match="write a time like"):
            results.read(start="yesterday")
        with pytest.raises(tauflux.ServiceError, match="401") as refused:
            tauflux.connect(server.url).get("/campaigns")
        assert refused.value.status == 401
        assert "secret" not in repr(results)
    with pytest.raises(tauflux.ServiceError, match="cannot be reached"):
        results.read()
