import json
import struct
from datetime import UTC, datetime

import numpy as np
import ptufile
import pytest

from drivers.recordings import open_recording
from processing.errors import InputError
from processing.formats import Mode, RecordType
from tests.drivers.recordings import samples
from tests.drivers.recordings.samples import T2, T3, joined, ptu, save, t2_records, tag

RECORDS = t2_records()
GLOBAL, BINNED, BASE = "MeasDesc_GlobalResolution", "MeasDesc_Resolution", "HW_BaseResolution"
RATE, TYPE, FACTOR = "TTResult_SyncRate", "TTResultFormat_TTTRRecType", "MeasDesc_BinningFactor"


@pytest.fixture
def read(tmp_path):
    def read(base=T2, changes=None, extra=b"", **options):
        return open_recording(save(tmp_path, ptu(RECORDS, base, extra, **changes or {})), **options)

    return read


@pytest.mark.parametrize(
    ("name", "records", "tick_s", "rate_hz"),
    [
        ("timeharp260n_t2", 432_030, 250e-12, None),
        ("hydraharp_v2_t3", 106_349, 64e-12, 4_999_960),
        ("hydraharp_v2_t3_markers", 104_776, 16e-12, 39_999_960),
        ("hydraharp_v1_t3", 167_801, 128e-12, 2_500_000),
        ("hydraharp_v2_t2", 435_319, 1e-12, None),
        ("picoharp_t2", 929_254, 4e-12, None),
    ],
)
def test_real_files(recordings, name, records, tick_s, rate_hz):
    recording = open_recording(recordings / f"{name}.ptu")
    format = recording.info.format
    assert (recording.form, recording.records, format.tick_s) == ("ptu", records, tick_s)
    assert format.sync_period_s == (rate_hz and pytest.approx(1 / rate_hz, rel=1e-14, abs=0))
    assert recording.warnings == []
    with ptufile.PtuFile(recording.path) as peer:
        assert np.array_equal(joined(recording.chunks()), peer.read_records())
        assert recording.info.started_at == peer.tags["File_CreatingTime"].replace(tzinfo=UTC)
        assert recording.info.settings["HW_SerialNo"] == peer.tags["HW_SerialNo"]
    assert recording.progress == 1


@pytest.mark.parametrize("record_type", RecordType)
def test_every_record_type(read, record_type):
    recording = read(T2 if record_type.mode is Mode.T2 else T3, {TYPE: record_type.value})
    assert recording.info.format.record_type is record_type
    assert np.array_equal(joined(recording.chunks(7)), RECORDS[7:])
    assert recording.warnings == []


@pytest.mark.parametrize("count", [0, -5, 10, 10**15, None])
def test_a_wrong_count_reads_what_is_there(read, count):
    recording = read(T2, {"TTResult_NumberOfRecords": count})
    assert np.array_equal(joined(recording.chunks()), RECORDS)
    [warning] = recording.warnings
    assert "holds 300" in warning
    assert open_recording(recording.path, growing=True).warnings == []


def test_a_cut_record_is_left_out(tmp_path):
    recording = open_recording(save(tmp_path, ptu(RECORDS)[:-1]))
    assert np.array_equal(joined(recording.chunks()), RECORDS[:-1])
    assert "cut short" in recording.warnings[0]


def test_zeros_at_the_end_are_pointed_out(tmp_path):
    assert "zeros" in open_recording(save(tmp_path, ptu(RECORDS) + bytes(4096))).warnings[-1]


def test_a_file_over_4_gb(tmp_path):
    count = 2**30 + 2**20
    path = save(tmp_path, ptu(RECORDS[:0], TTResult_NumberOfRecords=count))
    with path.open("r+b") as file:
        file.seek(4 * (count - len(RECORDS)), 2)
        file.write(RECORDS.tobytes())
    recording = open_recording(path)
    assert (recording.records, recording.warnings) == (count, [])
    assert np.array_equal(joined(recording.chunks(count - len(RECORDS))), RECORDS)
    path.unlink()


def test_text_and_skipping_indices_reach_the_settings(read):
    extra = (
        tag("File_Comment", b"5 \xb5s \x80 \x81\0junk")
        + tag("HW_Type", "Čerenkov".encode("utf-16-le"), samples.WIDE)
        + tag("HWInpChan_Offset", 30, index=3)
        + tag("HWInpChan_Offset", 10, index=1)
        + tag("HW_Temperature", float("nan"))
        + tag("HW_Blob", b"\xff", samples.BLOB)
        + tag("File_CreatingTime", 25569.0 + 18262.5, samples.DATE)
    )
    info = read(extra=extra).info
    assert info.settings["File_Comment"] == "5 µs € \ufffd"
    assert info.settings["HW_Type"] == "Čerenkov"
    assert (info.settings["HWInpChan_Offset[1]"], info.settings["HWInpChan_Offset[3]"]) == (10, 30)
    assert json.loads(json.dumps(info.settings, allow_nan=False)) == info.settings
    assert info.started_at == datetime(2020, 1, 1, 12, tzinfo=UTC)
    assert "UTC" in info.settings["time_zone"]


@pytest.mark.parametrize("days", [None, 0.0, 1.6e9, float("inf"), b"yesterday"])
def test_an_unusable_date_is_no_date(read, days):
    assert read(T2, {"File_CreatingTime": days}).info.started_at is None


@pytest.mark.parametrize(
    ("base", "changes", "tick_s", "warns"),
    [
        (T2, {BINNED: 200e-12}, 25e-12, False),
        (T2, {BINNED: None, RATE: None, "Measurement_Mode": None, BASE: 0.0}, 25e-12, False),
        (T2, {GLOBAL: float(np.float32(25e-12)), BASE: 25.0}, 25e-12, False),
        (T2, {GLOBAL: 73e-6, BASE: 2.5e-9}, 2.5e-9, True),
        (T2, {GLOBAL: 25.0}, 25e-12, True),
        (T2, {GLOBAL: 25}, 25e-12, True),
        (T2, {GLOBAL: 2.5}, 2.5e-9, True),
        (T2, {GLOBAL: 0.0, BINNED: 200e-12, FACTOR: 8}, 25e-12, True),
        (T2, {GLOBAL: 25e-9, BASE: 25e-12}, 25e-9, True),
        (T3, {BINNED: float(np.float32(400e-12))}, 400e-12, False),
        (T3, {BINNED: 400.0}, 400e-12, True),
        (T3, {BINNED: 0.4}, 400e-12, True),
        (T3, {BINNED: None, BASE: 25e-12, FACTOR: 4}, 100e-12, True),
    ],
)
def test_the_tick(read, base, changes, tick_s, warns):
    recording = read(base, changes)
    assert (recording.info.format.tick_s, bool(recording.warnings)) == (tick_s, warns)


@pytest.mark.parametrize(
    ("period", "rate", "period_s", "warns"),
    [
        (1 / 14_285.714, 14_290, 1 / 14_285.714, False),
        (7e-5, 14_286, 7e-5, False),
        (float(np.float32(1 / 4_999_960)), 4_999_960, 1 / 4_999_960, False),
        (2e-7, 4_999_960, 1 / 4_999_960, False),
        (1e-4, 0, 1e-4, False),
        (1e-4, None, 1e-4, False),
        (None, 10_000, 1e-4, True),
        (400e-12, 10_000, 1e-4, True),
        (0.1, 10_000, 1e-4, True),
        (100_000.0, 10_000, 1e-4, True),
        (1e-4, 1_250, 1e-4, True),
    ],
)
def test_the_sync_period(read, period, rate, period_s, warns):
    recording = read(T3, {GLOBAL: period, RATE: rate, "HWSync_Divider": 8})
    assert (recording.info.format.sync_period_s, bool(recording.warnings)) == (period_s, warns)


@pytest.mark.parametrize(
    ("base", "offset", "offset_s", "warns"),
    [
        (T3, 1500, 1.5e-6, False),
        (T2, 1500, 0, False),
        (T3, 1.5e-6, 1.5e-6, True),
        (T3, 1_500_000, 0, True),
        (T3, -3, 0, True),
    ],
)
def test_the_offset(read, base, offset, offset_s, warns):
    recording = read(base, {"MeasDesc_Offset": offset})
    assert (recording.info.format.offset_s, bool(recording.warnings)) == (offset_s, warns)


@pytest.mark.parametrize(
    ("base", "changes", "words", "option"),
    [
        (T2, {TYPE: 0x00010208}, "0x00010208 is unknown", {"record_type": "multiharp-t2"}),
        (T2, {TYPE: None}, "no record type", {"record_type": "multiharp-t2"}),
        (T3, {TYPE: 0x00010206}, "timeharp260p-t2.*T3", {"record_type": "timeharp260p-t3"}),
        (T2, {GLOBAL: 73e-6, BINNED: 0.0}, "7.3e-05.*--resolution", {"resolution_s": 25e-12}),
        (T3, {BINNED: float("nan"), BASE: 25e-12}, "--resolution", {"resolution_s": 25e-12}),
        (T3, {GLOBAL: 0.0, RATE: 0}, "--sync-rate", {"sync_rate_hz": 1e4}),
    ],
)
def test_a_refusal_names_the_option_that_lifts_it(read, base, changes, words, option):
    with pytest.raises(InputError, match=words) as refusal:
        read(base, changes)
    assert [refusal.value.field] == list(option)
    assert np.array_equal(joined(read(base, changes, **option).chunks()), RECORDS)


def test_overrides_are_used_checked_and_reported(read):
    recording = read(T3, resolution_s=50e-12, sync_rate_hz=2e4)
    assert (recording.info.format.tick_s, recording.info.format.sync_period_s) == (50e-12, 5e-5)
    assert len(recording.warnings) == 2
    assert read(T2, sync_rate_hz=2e4, resolution_s=25e-12).warnings == []
    for option in ({"resolution_s": 25}, {"sync_rate_hz": 0}, {"record_type": "multiharp-t2"}):
        with pytest.raises(InputError) as refusal:
            read(T3, **option)
        assert [refusal.value.field] == list(option)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"TTResult_StopReason": -2}, "FIFO overrun"),
        ({"TTResult_MDescWarningFlags": 0x80}, "dropped events"),
        ({"HWSync_Divider": 4}, "divider was 4"),
    ],
)
def test_trouble_noted_in_the_header_is_passed_on(read, changes, words):
    [warning] = read(T2, changes).warnings
    assert words in warning


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        (struct.pack("<32siIq", b"A", -1, samples.BLOB, 2**62), "claims"),
        (struct.pack("<32siIq", b"A", -1, samples.TEXT, -48), "claims -48"),
        (tag("A", 0, 0x12345678), "unknown type 0x12345678"),
        (tag("A", 0) * 100_000, "100,000 tags"),
        (tag("TTResultFormat_BitsPerRecord", 64), "64 bits"),
        (tag("Tauflux_Format", 2), "upgrade"),
        (tag("Tauflux_Format", 1) + tag("Tauflux_Source", b"[" * 100_000), "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_headers(read, extra, words):
    with pytest.raises(InputError, match=words):
        read(extra=extra)


def test_the_size_of_a_header_is_limited(tmp_path):
    blob = struct.pack("<32siIq", b"A", -1, samples.BLOB, 1 << 27)
    path = save(tmp_path, ptu(RECORDS, extra=blob))
    with path.open("r+b") as file:
        file.truncate(1 << 28)
    with pytest.raises(InputError, match="over 64 MiB"):
        open_recording(path)


def test_a_header_cut_anywhere_is_refused(tmp_path):
    content = ptu(RECORDS[:0], File_Comment=b"some text")
    for size in range(6, len(content), 5):
        with pytest.raises(InputError, match="cut short"):
            open_recording(save(tmp_path, content[:size]))
