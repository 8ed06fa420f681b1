import json
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
import xarray

from processing.profiles import Grid, Quality
from service.analysis.metadata import Metadata
from service.analysis.profile import Scalars, arrays
from service.analysis.recipe import Recipe
from service.exports.netcdf import write_netcdf
from service.exports.variables import BY_BIN, BY_PROFILE
from tests.service.export_samples import GRID, START, describe, make_profile

SITE = Metadata(
    name="Nacht über Jülich",
    site="Roof",
    notes="two\nlines",
    latitude_deg=50.9,
    longitude_deg=6.4,
    altitude_m=111,
    wavelength_m=532e-9,
    zenith_deg=5,
    azimuth_deg=270,
    **{"odd/key ": 2**40, "Conventions": "mine"},
)


def written(path, description, profiles):
    write_netcdf(path, description, profiles)
    return xarray.load_dataset(path)


def test_every_array_and_scalar_has_a_variable():
    by_bin = set(arrays(make_profile(0), describe().recipe))
    assert {variable.source for variable in BY_BIN} == by_bin - {"delay_s", "range_m"}
    assert {variable.source for variable in BY_PROFILE} >= {each.name for each in fields(Scalars)}


def test_values_survive_exactly(tmp_path):
    profiles = [make_profile(i, flags=i % 2 * Quality.SATURATED) for i in range(1500)]
    data = written(tmp_path / "é .nc", describe(recipe={"range_offset_m": -1.5}), profiles)

    assert data.flux.dims == ("time", "range")
    assert data.flux.units == "s-1"
    for name, read in {
        "flux": lambda p: p.fit.flux_hz,
        "flux_lower": lambda p: p.fit.lower_hz,
        "flux_upper": lambda p: p.fit.upper_hz,
        "quality_flag": lambda p: p.fit.flags,
        "counts": lambda p: p.histogram.counts.sum(axis=0),
        "shots": lambda p: 1000,
        "profile": lambda p: p.index,
        "goodness_of_fit": lambda p: 1.125,
    }.items():
        np.testing.assert_array_equal(data[name], [read(p) for p in profiles], name)
    last = profiles[-1]
    np.testing.assert_allclose(data.active_fraction[-1], last.histogram.active_fraction, 1e-7)
    delay_s = 31.5e-9 + 3e-9 * np.arange(12)
    range_m = delay_s * 299_792_458 / 2 - 1.5
    np.testing.assert_allclose(data.coords["delay"], delay_s, 1e-14)
    np.testing.assert_allclose(data["range"], range_m, 1e-14)
    np.testing.assert_allclose(
        data.range_corrected[-1], (last.fit.flux_hz - 500) * range_m**2, 1e-6
    )
    since_s = (data.time_bounds - np.datetime64(START.replace(tzinfo=None))) / np.timedelta64(
        1, "s"
    )
    np.testing.assert_allclose(since_s, np.arange(1500)[:, None] + [0, 1], atol=1e-7)
    np.testing.assert_array_equal(data.time_bounds[:, 0] < data.time, True)


def test_counts_and_shots_past_32_bits(tmp_path):
    profile = make_profile(3, shots=10**14 + 1)
    data = written(tmp_path / "a.nc", describe(), [profile])
    assert int(data.shots[0]) == 10**14 + 1
    assert (
        data.counts[0].values.astype(np.int64).tolist() == profile.histogram.total_counts.tolist()
    )


def test_a_profile_without_a_fit_is_missing_and_flagged(tmp_path):
    data = written(tmp_path / "a.nc", describe(), [make_profile(0, fitted=False), make_profile(1)])
    assert np.isnan(data.flux[0]).all()
    assert np.isnan(data.complexity[0])
    assert (data.quality_flag[0] != 0).all()
    assert data.counts[0].sum() > 0
    assert np.isfinite(data.flux[1]).all()


def test_no_profiles(tmp_path):
    assert written(tmp_path / "a.nc", describe(), []).flux.shape == (0, GRID.bins)


def test_time_rises_where_profiles_share_a_microsecond(tmp_path):
    profiles = [make_profile(i, duration_s=25e-9) for i in range(100)]
    data = written(tmp_path / "a.nc", describe(), profiles)
    assert (np.diff(data.time) > np.timedelta64(0, "ns")).all()


def test_attributes(tmp_path):
    warnings = []
    description = describe(
        recipe={"shots_per_profile": 10**12},
        settings={"inputs": [{"level_v": -0.03}]},
        metadata=SITE,
        provenance={"software_version": "9.9", "source": "caf\udce9.ptu", "acquisition_id": 7},
        warnings=warnings,
    )

    def profiles():
        yield make_profile(0)
        warnings.extend(["Found at the end.", "And another."])

    data = written(tmp_path / "a.nc", description, profiles())
    assert data.warnings == "Found at the end.\nAnd another."
    assert (data.Conventions, data.title, data.site) == ("CF-1.8", SITE.name, "Roof")
    assert (data.software_version, data.source, data.acquisition_id) == ("9.9", "caf?.ptu", 7)
    assert (data.deadtime_s, data.model, data.shots_per_profile) == (29.1e-9, "deadtime", 10**12)
    assert Recipe.model_validate_json(data.recipe) == description.recipe
    assert json.loads(data.device_settings) == description.settings
    assert json.loads(data.user_metadata) == {"odd/key ": 2**40, "Conventions": "mine"}
    assert (data.wavelength, data.latitude, data.zenith_angle) == (532e-9, 50.9, 5)


def test_the_longest_metadata_fits(tmp_path):
    entries = {f"key{i}": "é" * 4000 for i in range(64)}
    data = written(tmp_path / "a.nc", describe(metadata=Metadata(**entries)), [])
    assert json.loads(data.user_metadata) == entries


def test_an_outside_checker_finds_no_breach_of_cf(tmp_path):
    paths = [tmp_path / "site.nc", tmp_path / "plain.nc"]
    profiles = [make_profile(0, shots=2**40), make_profile(1, fitted=False), make_profile(5)]
    write_netcdf(paths[0], describe(metadata=SITE, warnings=["Mind."]), profiles)
    write_netcdf(paths[1], describe(), profiles[:1])
    checker = Path(sys.executable).with_name("compliance-checker")
    command = [checker, "--test=cf:1.8", "--criteria=strict", *paths]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
    assert result.stdout.count("All tests passed") == 2


def test_profiles_are_let_go(tmp_path):
    grid, alive, most = Grid(0, 3e-9, 20_000), weakref.WeakSet(), []

    def profiles():
        for index in range(30):
            alive.add(profile := make_profile(index, grid=grid))
            most.append(len(alive))
            yield profile

    write_netcdf(tmp_path / "a.nc", describe(grid), profiles())
    assert max(most) <= 7


def test_a_waiting_export_does_not_hold_up_another(tmp_path):
    def profiles():
        for index in range(1100):
            if index == 1050:
                with ThreadPoolExecutor(1) as pool:
                    pool.submit(write_netcdf, tmp_path / "inner.nc", describe(), []).result(60)
            yield make_profile(index)

    assert written(tmp_path / "outer.nc", describe(), profiles()).time.size == 1100


def test_many_threads_at_once(tmp_path):
    grid = Grid(0, 3e-9, 9000)
    profiles = [make_profile(i, grid=grid) for i in range(20)]

    def export(n):
        write_netcdf(tmp_path / f"{n}.nc", describe(grid), profiles[n:])

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(export, range(6)))
    for n in range(6):
        flux = xarray.load_dataset(tmp_path / f"{n}.nc").flux
        np.testing.assert_array_equal(flux, [p.fit.flux_hz for p in profiles[n:]])


def test_a_failing_source_of_profiles_keeps_its_own_error(tmp_path):
    def profiles():
        yield from (make_profile(index) for index in range(1030))
        raise RuntimeError("the store went away")

    with pytest.raises(RuntimeError, match="store went away"):
        write_netcdf(tmp_path / "a.nc", describe(), profiles())
    assert written(tmp_path / "a.nc", describe(), []).time.size == 0  # It was closed.
