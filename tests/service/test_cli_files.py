"""Every form of file through `tauflux info`, and through the `tauflux fit` line that it prints."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from drivers.recordings import PtuWriter
from drivers.source import Chunk, Fault, Gap, SourceInfo
from processing.formats import RecordFormat, RecordType
from processing.profiles import Quality
from tests.drivers.recordings.samples import AS_SAVED, T2, T3, ptu, save, tag, tag_table
from tests.service.cli_support import (
    TICK_S,
    fit_table,
    in_a_folder_of_its_own,  # noqa: F401
    pulsed_events,
    pulsed_records,
    read_csv,
    refusal,
    succeed,
)

RECIPE = "--channel 1 --deadtime 10ns --window 0ns:25ns --bin 250ps --basis bins"
COUNTS = np.bincount(pulsed_events()[1] // 10, minlength=100)
RECORDS = pulsed_records(RecordType.TIMEHARP260P_T2)
SCALER = "delay_ns,counts\n" + "".join(f"{(i + 0.5) / 4},{n}\n" for i, n in enumerate(COUNTS))


def follow_advice(*parts):
    """Run the line that `info` prints, but to CSV, which is quicker than a plot."""
    *line, plot = succeed("info", *parts).fit_line
    assert (line[-1], plot[-4:]) == ("-o", ".png")
    succeed(line, "advised.csv")
    return read_csv("advised.csv")


def header(record_type):
    t3 = {"MeasDesc_GlobalResolution": 1000 * TICK_S, "MeasDesc_Resolution": TICK_S}
    base = T2 if record_type.mode == "T2" else T3 | t3
    return base | {"TTResultFormat_TTTRRecType": int(record_type), "TTResult_SyncRate": 40_000_000}


@pytest.mark.parametrize(
    ("name", "mode", "records", "photons", "duration_s", "tick_s"),
    [
        ("timeharp260n_t2", "T2", 432_030, [428_591], 32.39, 250e-12),
        ("hydraharp_v2_t3", "T3", 106_349, [45_012, 32_871], 10.00, 64e-12),
        ("hydraharp_v2_t3_markers", "T3", 104_776, [52_833, 20_954], 10.56, 16e-12),
        ("hydraharp_v1_t3", "T3", 167_801, [48_001, 46_559], 30.00, 128e-12),
        ("hydraharp_v2_t2", "T2", 435_319, [305_565], 5.00, 1e-12),
        ("picoharp_t2", "T2", 929_254, [531_477, 388_700], 7.65, 4e-12),
    ],
)
def test_real_recordings(recordings, name, mode, records, photons, duration_s, tick_s):
    path = recordings / f"{name}.ptu"
    found = succeed("info --json", path).json
    assert (found["mode"], found["records"], found["warnings"]) == (mode, records, [])
    assert found["photons"] == {str(channel): n for channel, n in enumerate(photons)}
    assert found["duration_s"] == pytest.approx(duration_s, abs=0.005)
    assert found["resolution_s"] == pytest.approx(tick_s, 1e-6)
    assert (found["syncs"] > 0) == (mode == "T3")
    assert follow_advice(path)["counts"].sum() == pytest.approx(photons[0], 1e-3)


@pytest.mark.parametrize("record_type", RecordType, ids=lambda each: each.label)
def test_every_record_type_with_a_header_and_bare(tmp_path, record_type):
    records = pulsed_records(record_type)
    sync = "--sync-channel 0" if record_type is RecordType.PICOHARP300_T2 else ""
    path = save(tmp_path, ptu(records, header(record_type)))
    np.testing.assert_array_equal(fit_table(tmp_path, path, RECIPE, sync)["counts"], COUNTS)

    bare = save(tmp_path, records.tobytes(), "bare.ptu")
    options = f"--record-type {record_type.label} --resolution 25ps"
    options += " --sync-rate 40MHz" if record_type.mode == "T3" else ""
    np.testing.assert_array_equal(
        fit_table(tmp_path, bare, RECIPE, sync, options)["counts"], COUNTS
    )
    if record_type.name.startswith("PICOHARP"):
        advised = follow_advice(bare, options)
        assert (advised["counts"].sum(), advised["shots"][0]) == (COUNTS.sum(), 600)


def test_bare_records_name_the_options_that_they_need(tmp_path):
    path = save(tmp_path, RECORDS.tobytes())
    for command in ("info", "calibrate", "fit --deadtime 1ns"):
        line = refusal(command, path)
        assert "--record-type" in line
        assert "--resolution" in line


@pytest.mark.parametrize(
    ("content", "warned"),
    [
        (ptu(RECORDS, TTResult_NumberOfRecords=0), True),
        (ptu(RECORDS, TTResult_NumberOfRecords=-5), True),
        (ptu(RECORDS, TTResult_NumberOfRecords=10), True),
        (ptu(RECORDS, TTResult_NumberOfRecords=2**40), True),
        (ptu(RECORDS) + b"\1\2", True),
        (ptu(RECORDS, extra=tag("File_Comment", "5 µs\x1b[2J".encode("cp1252"), index=7)), False),
        (ptu(RECORDS, TTResult_SyncRate=None, MeasDesc_Resolution=None), False),
    ],
    ids=["zero", "negative", "small", "large", "cut", "cp1252", "tags missing"],
)
def test_faulty_headers(tmp_path, content, warned):
    path = save(tmp_path, content)
    np.testing.assert_array_equal(fit_table(tmp_path, path, RECIPE)["counts"], COUNTS)
    warnings = succeed("info --json", path).json["warnings"]
    assert bool(warnings) == warned
    assert all(text in succeed("fit", path, RECIPE).err for text in warnings)


def test_a_record_type_is_refused_by_name(tmp_path):
    unknown = save(tmp_path, ptu(RECORDS, TTResultFormat_TTTRRecType=0x00010299))
    assert "10299" in refusal("info", unknown)
    assert "T3" in refusal("info", save(tmp_path, ptu(RECORDS, Measurement_Mode=3)))


@pytest.mark.parametrize("saved", ["clean", "utf-16", "semicolons", "titles", "capitals"])
def test_tables_as_people_save_them(tmp_path, saved):
    tags = save(tmp_path, AS_SAVED[saved](tag_table(RECORDS)), "run 1.ARSENL")
    counts = save(tmp_path, AS_SAVED[saved](SCALER), "données.csv")
    by_tags = fit_table(tmp_path, tags, RECIPE)
    by_counts = fit_table(tmp_path, counts, "--deadtime 10ns --shots 600 --basis bins")
    for table in (by_tags, by_counts):
        np.testing.assert_array_equal(table["counts"], COUNTS)
    assert (by_tags["flux_lower_hz"] <= by_counts["flux_hz"]).all()
    assert (by_tags["flux_upper_hz"] >= by_counts["flux_hz"]).all()
    for path in (tags, counts):
        assert follow_advice(path)["counts"].sum() == COUNTS.sum()


def test_a_scalers_table(tmp_path):
    path = save(tmp_path, SCALER, "counts.csv")
    assert "--shots" in refusal("fit --deadtime 10ns", path)
    assert "--deadtime" in refusal("fit --deadtime auto --shots 600", path)
    assert "--sync-rate" in refusal("fit --deadtime 10ns --shots 600 --sync-rate 1kHz", path)
    assert "no whole number" in refusal("fit --deadtime 10ns --shots 600 --bin 0.6ns", path)
    assert "no time tags" in refusal("calibrate", path)
    merged = fit_table(tmp_path, path, "--deadtime 10ns --shots 600 --bin 1ns")
    np.testing.assert_array_equal(merged["counts"], COUNTS.reshape(25, 4).sum(axis=1))
    found = succeed("info --json", path).json
    assert (found["mode"], found["bins"], found["photons"]) == (None, 100, {"0": COUNTS.sum()})

    alone = save(tmp_path, "counts\n" + "\n".join(map(str, COUNTS)), "alone.csv")
    assert "--bin" in refusal("info", alone)
    np.testing.assert_array_equal(follow_advice(alone, "--bin 250ps")["counts"], COUNTS)


def test_a_trigger_on_an_input_is_found(tmp_path):
    path = save(tmp_path, ptu(pulsed_records(RecordType.TIMEHARP260P_T2, sync_input=2)))
    found = succeed("info --json", path).json
    assert (found["sync_channel"], found["syncs"]) == (2, 600)
    assert found["sync_period_s"] == pytest.approx(25e-9)
    assert follow_advice(path)["counts"].sum() == COUNTS.sum()


def test_jitter_and_signal_are_reported():
    succeed("simulate wall --shots 5000 --laser-jitter 1us -o w.ptu")
    found = succeed("info --json w.ptu").json
    assert found["sync_jitter_s"] == pytest.approx(2**0.5 * 1e-6, 0.05)
    start_s, end_s = found["signal_window_s"]["0"]
    assert 25e-9 < start_s < 29.7e-9 < 32.5e-9 < end_s < 37e-9
    assert "jitter 1.4 µs rms, no gaps" in succeed("info w.ptu").out


def test_gaps_and_lost_events_are_reported_and_flagged(tmp_path):
    began, resumed = datetime(2026, 1, 1, tzinfo=UTC), datetime(2026, 1, 2, tzinfo=UTC)
    info = SourceInfo(RecordFormat(RecordType.TIMEHARP260P_T2, TICK_S), began)
    with PtuWriter("a.ptu", info) as writer:
        writer.write(Chunk(RECORDS))
        writer.write(Chunk(RECORDS, frozenset({Fault.EVENTS_DROPPED}), Gap("time_limit", resumed)))
    warnings = succeed("info a.ptu").err
    assert "events dropped" in warnings
    assert "started again: 1" in warnings
    flags = fit_table(tmp_path, "a.ptu", RECIPE)["quality_flag"].astype(int) & Quality.DATA_LOST
    assert (flags != 0).tolist() == [False] * 100 + [True] * 100
    (entry,) = succeed("evaluate a.ptu --reference a.ptu --json", RECIPE).json["files"]
    assert entry["shots"] == 1200


@pytest.mark.parametrize("name", ["-x.ptu", "it's $HOME; [red]é.ptu", "plot.png"])
def test_the_line_survives_any_name(tmp_path, name):
    save(tmp_path, ptu(RECORDS), name)
    line = succeed("info --", [name]).fit_line
    succeed(line)
    assert Path(line[-1]).read_bytes().startswith(b"\x89PNG")
    assert Path(name).read_bytes() == ptu(RECORDS)


@pytest.mark.parametrize("records", [RECORDS[:0], RECORDS[RECORDS >> 31 == 1]])
def test_nothing_is_proposed_without_photons(tmp_path, records):
    path = save(tmp_path, ptu(records))
    assert succeed("info --json", path).json["fit_command"] is None
    assert "nothing to fit" in succeed("info", path).out


@pytest.mark.parametrize("records", [RECORDS[1:2], RECORDS[:2], RECORDS[RECORDS >> 31 == 0]])
def test_the_line_works_without_a_period(tmp_path, records):
    photons = np.count_nonzero(records >> 31 == 0)
    assert follow_advice(save(tmp_path, ptu(records)))["counts"].sum() == photons


def test_a_name_cannot_break_the_line_or_steer_the_terminal():
    assert "a\\nb\\x1b[2J\\udce9" in refusal("info", ["a\nb\x1b[2J\udce9"])
