from datetime import datetime

import numpy as np
import pytest

from drivers.lidar import Place, Pointing, open_lidar_file
from processing.errors import InputError
from tests.drivers.lidar.writing import START, DataSet, accumulations, real_files, write_licel

SUMS = [0, 10, 0x0A0D, 2**31 + 5, 2**32 - 1]  # Line ends among them, and sums past 2³¹
PAIR = [DataSet("BT0", SUMS), DataSet("BC0", SUMS[::-1])]


def read(tmp_path, data_sets=PAIR, **header):
    (accumulation,) = accumulations(write_licel(tmp_path / "fé.1", data_sets, **header))
    return accumulation


@pytest.mark.filterwarnings("ignore")  # The other reader's
def test_every_real_sum_equals_another_readers():
    from atmospheric_lidar.licel import LicelFile

    paths = real_files("licel/*/*")
    assert len(paths) == 64
    for path, ours in zip(paths, accumulations(*paths), strict=True):
        theirs = LicelFile(str(path), use_id_as_name=True)
        assert ours.header.start == theirs.start_time.replace(tzinfo=None)
        assert list(ours.traces) == list(theirs.channels)
        for name, trace in ours.traces.items():
            np.testing.assert_array_equal(trace.sums, theirs.channels[name].raw_data)
            assert trace.shots == theirs.channels[name].number_of_shots


@pytest.mark.parametrize(
    "variant",
    [
        {"site": "Sao Paul"},
        {"site": "A"},
        {"site": "Córdoba"},
        {"site": ""},
        {"pad": 0},
        {"pad": 0, "end": "\n"},
        {"place": "0100 -060.0 -003.0 -90"},
        {"place": "0100 -060.0 -003.0 -90.0"},
        {"place": '0100 -060.0 -003.0 00 "a 2nd try"'},
        {"lasers": "0000000 0010 0000000 0010 {count:02}"},
        {"lasers": "0000600 0010 0000000 0010 {count:02} 0000000 0010 0000000 0000"},
    ],
    ids=str,
)
def test_variants_of_the_header_read_alike(tmp_path, variant):
    found = read(tmp_path, **variant)
    header = found.header
    assert (header.start, header.duration_s, header.shots) == (START, 60, 600)
    assert header.place == Place(variant.get("site", "Hilltop") or None, -3.0, -60.0, 100.0)
    assert header.pointing == Pointing(90.0)
    assert found.traces["BT0"].sums.tolist() == SUMS
    assert found.traces["BC0"].sums.tolist() == SUMS[::-1]


def test_a_slanted_beam_over_midnight_at_a_station_that_swaps_its_coordinates(tmp_path):
    start = datetime.fromisoformat("2023-12-31T23:59:31")
    header = read(tmp_path, start=start, place="0010 0035.7 0139.7 30.0 215 21.5 1013.0").header
    assert (header.start, header.duration_s) == (start, 60)
    assert header.pointing == Pointing(60.0, 215.0)
    assert (header.place.longitude_deg, header.place.latitude_deg) == (35.7, 139.7)


def test_each_data_set_has_its_own_bins_shots_and_twin(tmp_path):
    found = read(
        tmp_path,
        [
            DataSet("BT0", [1, 2], wavelength="01064.o", bits=14, full_scale_v=0.02),
            DataSet("BC0", [3, 4, 5], wavelength="00387.o", width="0015", shots=301),
            DataSet("S2A0", [9], kind=2),
            DataSet("S2P0", [9], kind=3),
            DataSet("PD0", [9, 9], kind=0),
            DataSet("PM0", [9], kind=4),
            DataSet("OF0", [9], kind=5),
            DataSet("BC1", [9], active=0),
            DataSet("BTA", [6], wavelength="53200.s", width="3.75"),
            DataSet("BC0A", [0], wavelength="53200.s", width="3.75"),
            DataSet("BC10", [7], wavelength="53200.s"),
        ],
    )
    header = found.header
    assert [(each.name, each.twin, each.grid.bin_s) for each in header.channels] == [
        ("BT0", None, 50e-9),
        ("BC0", None, 100e-9),
        ("BTA", "BCA", 25e-9),
        ("BCA", "BTA", 25e-9),
        ("BC10", None, 50e-9),
    ]
    assert [each.sums.tolist() for each in found.traces.values()] == [
        [1, 2],
        [3, 4, 5],
        [6],
        [0],
        [7],
    ]
    assert found.traces["BC0"].shots == 301
    assert (header.channel("bt0").adc_levels, header.channel("bt0").full_scale_v) == (2**14, 0.02)
    assert (header.channel(10).name, header.channel(10).polarisation) == ("BCA", "perpendicular")
    with pytest.raises(InputError, match="no channel 1: the file has BT0, BC0, BTA"):
        header.channel(1)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda whole: whole[:-7], "cut short in BC0"),
        (lambda whole: whole[:200], "cut short in its header"),
        (lambda whole: whole.replace(b"\r\n", b"\n"), "copied as text"),
        (lambda whole: whole.replace(b"\n", b"\r\n"), "copied as text"),
        (lambda whole: whole * 2, "bytes follow"),
        (lambda whole: whole.replace(b"01/03", b"41/03"), "line 2"),
        (lambda whole: whole.replace(b"0010 02", b"0010 03"), "line 6"),
        (lambda whole: whole.replace(b"7.50", b"0.00"), "line 4"),
        (lambda whole: whole.replace(b"BT0", b"BC0"), "one name"),
    ],
)
def test_damage_is_refused_by_name(tmp_path, damage, cause):
    path = write_licel(tmp_path / "file", PAIR)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=f"the Licel file is damaged.*{cause}"):
        open_lidar_file(path)


def test_any_changed_byte_gives_sums_or_a_refusal(tmp_path):
    path, rng = write_licel(tmp_path / "file", PAIR, pad=0), np.random.default_rng(0)
    whole, refused = path.read_bytes(), 0
    for place in range(len(whole)):
        path.write_bytes(whole[:place] + rng.bytes(1) + whole[place + 1 :])
        try:
            if found := open_lidar_file(path):
                assert next(found.accumulations()).traces
        except InputError:
            refused += 1
    assert refused > 50
