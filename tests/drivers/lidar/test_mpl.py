import shutil
from datetime import UTC, datetime

import netCDF4
import numpy as np
import pytest

from drivers.lidar import Place, Pointing, open_lidar_file, read_deadtime_table
from processing.errors import InputError
from tests.drivers.lidar.writing import START, accumulations, real_files, write_mpl


def assert_same_rates(accumulation, name, rates_mhz):
    trace, bin_s = accumulation.traces[name], accumulation.header.channel(name).grid.bin_s
    np.testing.assert_allclose(trace.sums, rates_mhz * trace.shots * bin_s * 1e6, rtol=0, atol=0.05)


@pytest.mark.filterwarnings("ignore")  # The other reader's
def test_every_count_of_the_real_minimpl_equals_another_readers():
    import mpl2nc

    (path,) = real_files("mpl/*.bi")
    ours, theirs = accumulations(path), mpl2nc.read_mpl(str(path))
    assert len(ours) == len(theirs["channel_1"]) == 102
    for row, each in enumerate(ours):
        assert_same_rates(each, "cross", theirs["channel_1"][row].astype(float))
        assert_same_rates(each, "co", theirs["channel_2"][row].astype(float))
        assert each.header.start.isoformat() == theirs["time_utc"][row]
        assert each.header.pointing.azimuth_deg == theirs["azimuth_angle"][row]
        assert each.traces["co"].shots == 37_500
    assert [each.sums.sum() for each in ours[0].traces.values()] == [2_909_364, 3_850_802]
    assert ours[0].header.place == Place(None, 38.95295, -76.83618, 62.1)


def test_every_count_of_arms_file_under_a_name_that_is_not_ascii(tmp_path):
    (path,) = real_files("mpl/*.cdf")
    ours = accumulations(shutil.copy(path, tmp_path / "São 雲.cdf"))
    with netCDF4.Dataset(path) as theirs:
        theirs.set_auto_mask(False)
        for row, each in enumerate(ours):
            for name in ("co", "cross"):
                assert_same_rates(
                    each, name, theirs[f"signal_return_{name}_pol"][row].astype(float)
                )
        near = slice(0, 400)
        range_m = ours[0].header.channel("co").grid.range_m
        np.testing.assert_allclose(range_m[near], theirs["range"][0, near] * 1e3, atol=1)
    assert [each.header.start for each in ours] == [
        datetime(2019, 5, 2, 0, 0, second, tzinfo=UTC) for second in (4, 14)
    ]
    assert [(each.shots, each.sums.sum()) for each in ours[0].traces.values()] == [
        (12_450, 237_359),
        (12_450, 622_807),
    ]
    assert ours[0].deadtime_table[-1] == (25e6, 7.841)


def test_arms_faults(tmp_path):
    path = tmp_path / "arm.cdf"
    path.write_bytes(real_files("mpl/*.cdf")[0].read_bytes())
    with netCDF4.Dataset(path, "a") as dataset:
        dataset["signal_return_co_pol"][0, 5] = -9999
        dataset["shots_per_avg"][1] = -9999
    (only,) = accumulations(path)
    assert (only.traces["co"].shots, only.traces["cross"].shots) == (0, 12_450)
    assert "left out" in open_lidar_file(path).warnings[0]
    with netCDF4.Dataset(path, "a") as dataset:
        dataset["dead_time_corrected"][0] = 1
    with pytest.raises(InputError, match="corrected for deadtime already"):
        open_lidar_file(path)
    path.write_bytes(path.read_bytes()[:100_000])
    with pytest.raises(InputError, match="netCDF file that is damaged or cut short"):
        open_lidar_file(path)


@pytest.mark.parametrize("mean", [0.3, 50, 5_000, 100_000])
@pytest.mark.parametrize(
    ("channels", "own_shots"), [(1, 75_000), (2, 37_500), (2, 37_351), (2, 75_000)]
)
def test_the_channels_own_shots_are_found_by_night_and_by_day(tmp_path, mean, channels, own_shots):
    counts = np.random.default_rng(1).poisson(mean, (channels, 1000))
    (found,) = accumulations(write_mpl(tmp_path / "a.mpl", [counts], own_shots=own_shots))
    assert [each.shots for each in found.traces.values()] == [own_shots] * channels
    np.testing.assert_array_equal([each.sums for each in found.traces.values()], counts)


def test_bins_before_the_shot_and_the_scanner(tmp_path):
    records = np.ones((2, 2, 300), int)
    scan = open_lidar_file(write_mpl(tmp_path / "a", records, before=200, azimuths=[10, 12.5]))
    assert [each.pointing for each in scan.headers] == [Pointing(2, 10), Pointing(2, 12.5)]
    (header,) = open_lidar_file(write_mpl(tmp_path / "a", records[:1], before=200)).headers
    assert (header.start, header.duration_s) == (START, 30)
    assert (header.pointing, header.place) == (Pointing(), Place())
    assert header.channel(1).name == "co"
    assert header.channel("co").grid.window_s == pytest.approx((-40e-6, 20e-6), rel=1e-12)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda whole: whole[:-1], "cut short in record 2"),
        (lambda whole: whole[:100], "cut short in record 1"),
        (lambda whole: whole[:500] + whole[504:], "record 2 has no header"),
        (lambda whole: whole[:109] + b"\x03" + whole[110:], "version 3"),
        (lambda whole: whole[:-4] + np.float32(0.00126).tobytes(), "not whole counts"),
    ],
)
def test_damage_is_refused_by_name(tmp_path, damage, cause):
    path = write_mpl(tmp_path / "a", np.random.default_rng(0).poisson(9, (2, 2, 100)))
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=f"the MPL file .*{cause}"):
        accumulations(path)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"-2024-01-01 00:00:02\r\n\x01CL010226\x02\r\n00 ///// /////\r\n", "Vaisala"),
        (b"2024-01-01T00:00:02\n\x01CT02073\x02\r\n", "Vaisala"),
        (b"\x01CS0007002\x02\r\n10 087 00139\r\n", "Campbell"),
        (b"Filename:\tStare_1.hpl\r\nSystem ID:\t1\r\nNumber of gates:\t250\r\n", "Halo"),
        (("copol_raw", "crosspol_raw"), "MPL vendor's netCDF export"),
        (("beta_raw",), "Lufft"),
        (("raw_signal", "measurement_shots"), "PollyXT"),
        (("Raw_Lidar_Data",), "Single Calculus Chain"),
        (("temperature",), "only ARM's MPL"),
    ],
)
@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_other_lidars_are_refused_by_name(tmp_path, content, name, form):
    path = tmp_path / "other"
    if isinstance(content, bytes):
        path.write_bytes(content)
    else:
        with netCDF4.Dataset(path, "w", format=form) as dataset:
            dataset.createDimension("range", 2000)
            for variable in content:
                dataset.createVariable(variable, "f4", ("range",))[:] = 1
    with pytest.raises(InputError, match=name):
        open_lidar_file(path)


@pytest.mark.parametrize(
    "content", [b"", b"range,counts\n1,2\n", bytes(range(256)) * 40, bytes(999)]
)
def test_what_is_no_lidars_is_left_to_other_readers(tmp_path, content):
    (tmp_path / "file").write_bytes(content)
    assert open_lidar_file(tmp_path / "file") is None


@pytest.mark.parametrize(
    "content",
    [
        "count,factor\n13.6,1.00\n4550.5,1.19",
        "\ufeff# Unit 12\r\nRate (MHz);Factor\r\n0,0136;1,00\r\n4,5505;1,19\r\n;\r\n",
        "note,count,,factor\na,13.6,,1\nb,4550.5,,1.19\n",
        "count rate (MHz) factor\n0.0136 1\n4.5505 1.19\n",
        "4550.5 1.19\n13.6   1\n",
        "4550,5 1,19\n13,6 1\n",
        '"factor","counts/s"\n1,13600\n1.19,4550500\n',
    ],
)
def test_spellings_of_a_deadtime_table(tmp_path, content):
    (tmp_path / "table").write_bytes(content.encode())
    assert read_deadtime_table(tmp_path / "table") == ((13.6e3, 1.0), (4550.5e3, 1.19))


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"count,factor\n1,1\n2,x\n", "line 3"), (b"1,1\n", "two rows"), (bytes(range(256)), "text")],
)
def test_a_bad_deadtime_table_is_refused(tmp_path, content, cause):
    (tmp_path / "table").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_deadtime_table(tmp_path / "table")
