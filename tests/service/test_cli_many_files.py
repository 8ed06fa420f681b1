"""Several files as one analysis, and files that are compressed or name no time zone."""

import bz2
import gzip
import lzma
import shutil
import tarfile
import zipfile
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zstandard

from drivers import packed
from drivers.recordings import join, open_recording
from drivers.source import Chunk, Fault
from processing.formats import RecordType
from processing.profiles import Quality
from tests.drivers.lidar import writing
from tests.drivers.lidar.writing import DataSet, real_files, write_licel, write_mpl
from tests.drivers.recordings.samples import ptu, save, tag_table
from tests.service.cli_support import (
    in_a_folder_of_its_own,  # noqa: F401
    pulsed_records,
    refusal,
    run,
    succeed,
)
from tests.service.samples import START, records_of, simulated, write

COUNTS = "--deadtime 1ns --basis bins"
TAGS = "--channel 1 --deadtime 10ns --window 0ns:25ns --bin 250ps --basis bins"
RECORDS = pulsed_records(RecordType.TIMEHARP260P_T2)


def licel(minute, counts=1, name=None, **more):
    """A minute's file, with so many counts in every bin."""
    start = writing.START + timedelta(minutes=minute)  # Two minutes before midnight
    data = [DataSet("BC0", np.full(more.pop("bins", 8), counts))]
    return write_licel(Path(name or f"a.{minute}"), data, start, **more)


def fitted(*arguments):
    succeed("fit", *arguments, "-o out.nc")
    return xr.load_dataset("out.nc")


def minutes(times):
    return ((times - np.datetime64(writing.START)) / np.timedelta64(1, "m")).values.tolist()


@pytest.mark.parametrize(
    ("grouping", "sums", "bounds"),
    [
        ("", [1, 2, 4, 8, 16, 32], [[m, m + 1] for m in (0, 1, 2, 3, 4, 9)]),
        ("--shots-per-profile 1250", [3, 12, 16, 32], [[0, 2], [2, 4], [4, 5], [9, 10]]),
        ("--profile-time 5min", [3, 28, 32], [[0, 2], [2, 5], [9, 10]]),
    ],
)
def test_files_are_ordered_and_grouped_with_gaps_as_gaps(grouping, sums, bounds):
    paths = [licel(minute, 2**n) for n, minute in enumerate((0, 1, 2, 3, 4, 9))]
    night = fitted(list(np.random.default_rng(0).permutation(paths)), COUNTS, grouping)
    assert night.counts[:, 0].values.tolist() == sums
    np.testing.assert_allclose(minutes(night.time_bounds), bounds, atol=1e-6)
    assert (night.site, night.altitude, night.wavelength) == ("Hilltop", 100, pytest.approx(532e-9))


def test_each_wrong_file_gets_one_line_and_costs_nothing_else():
    good = [licel(minute, 2**minute) for minute in range(3)]
    cut = save(Path(), licel(5).read_bytes()[:-9], "cut")
    wrong = {
        licel(-9, name="first", bins=9): "9 bins of 50 ns",
        licel(1.5, name="between"): "overlaps that of a.1",
        licel(7, name="elsewhere", site="Valley"): "its site is Valley",
        save(Path(), ptu(RECORDS), "tags.ptu"): "its format is time tags",
        Path("nowhere"): "No such file",
        cut: "Licel",
    }
    shutil.copy(good[1], "copy")
    result = run("fit", [*wrong, *good, "copy"], COUNTS, "-o out.nc")
    assert result.code == 2
    night = xr.load_dataset("out.nc")
    assert night.counts[:, 0].values.tolist() == [1, 2, 4]
    for path, cause in wrong.items():
        (line,) = (line for line in result.err.splitlines() if f" {path} is left out" in line)
        assert cause in line
        assert f"{path} is left out" in night.warnings
    assert "copy is a copy of a.1, and counts once" in result.err
    assert "none of the 2 files can be used" in refusal("fit cut nowhere", COUNTS, "-o out.nc")


def test_a_profile_never_spans_two_pointings():
    records = [np.full((2, 8), 2**n) for n in range(4)]
    path = write_mpl(Path("scan.bi"), records, azimuths=[10, 10, 20, 10])
    scan = fitted(path, COUNTS, "--channel co --profile-time 1h")
    assert scan.azimuth_angle.values.tolist() == [10, 20, 10]
    counts = scan.counts[:, 0].values / scan.shots.values * 37_500
    np.testing.assert_allclose(counts, [1.5, 4, 8])


def test_recordings_are_joined_and_never_counted_twice():
    def recording(name, after_s, seed):
        info, records = simulated(300, seed)  # 21 ms
        return write(Path(name), replace(info, started_at=START + timedelta(0, after_s)), records)

    paths = [recording("b.ptu", 60, 0), recording("a.ptu", 0, 1)]
    options = "--deadtime 25ns --window 28ns:34ns --basis bins"
    alone = xr.concat([fitted(path, options) for path in paths[::-1]], "time", data_vars="minimal")
    save(Path(), Path("a.ptu").read_bytes()[:-400], "again.ptu")  # Copied while it was written
    result = run("fit again.ptu", paths, recording("c.ptu", 0.005, 2), options, "-o out.nc")
    assert "c.ptu is left out: its time" in result.err
    assert "again.ptu is a copy of a.ptu" in result.err
    together = xr.load_dataset("out.nc")
    for name in ("counts", "flux", "shots"):
        np.testing.assert_array_equal(together[name], alone[name])
    assert abs(together.time.values - alone.time.values).max() < np.timedelta64(2, "us")


@pytest.mark.parametrize("start", [0, 5, RECORDS.size, RECORDS.size + 7, 3 * RECORDS.size])
def test_joined_recordings_read_from_any_record(start):
    paths = [
        save(Path(), content, f"{n}")
        for n, content in enumerate([ptu(RECORDS), tag_table(RECORDS), ptu(RECORDS)])
    ]
    position, gaps, read = start, [], [RECORDS[:0]]
    for chunk in join([open_recording(path) for path in paths]).chunks(start):
        gaps += [position] * (chunk.gap is not None)
        position += chunk.records.size
        read.append(chunk.records.copy())
    np.testing.assert_array_equal(np.concatenate(read), np.tile(RECORDS, 3)[start:])
    assert gaps == [n * RECORDS.size for n in (1, 2) if n * RECORDS.size >= start]


def two_frames(content):
    return zstandard.compress(content[:100]) + zstandard.compress(content[100:])


@pytest.mark.parametrize("compress", [gzip.compress, lzma.compress, bz2.compress, two_frames])
def test_a_compressed_file_opens_as_it_is_unless_it_is_cut_or_swells(compress, monkeypatch):
    content = compress(ptu(RECORDS))
    plain = fitted(save(Path(), ptu(RECORDS)), TAGS)
    xr.testing.assert_equal(fitted(save(Path(), content, "packed"), TAGS), plain)
    assert "cut short" in refusal("info", save(Path(), content[:-20], "cut"))
    monkeypatch.setattr(packed, "ALWAYS_ALLOWED_BYTES", 10**5)
    swelling = save(Path(), compress(ptu(RECORDS) + bytes(10**7)), "swelling")
    monkeypatch.setattr(packed, "MAX_RATIO", 10)
    assert "unpacks to more than the limit" in refusal("info", swelling)


def test_an_archive_is_many_files_and_keeps_a_recordings_journal():
    with tarfile.open("night.tar.gz", "w:gz") as archive:
        for minute in range(3):
            archive.add(licel(minute, 2**minute), f"../../night/{minute}")
    assert fitted("night.tar.gz", COUNTS).counts[:, 0].values.tolist() == [1, 2, 4]

    info = open_recording(save(Path(), ptu(RECORDS))).info
    write(Path("a.ptu"), info, Chunk(RECORDS, frozenset({Fault.EVENTS_DROPPED})))
    with zipfile.ZipFile("a.zip", "w") as archive:
        for name in ("a.ptu", "a.ptu.journal"):
            archive.write(name)
        archive.writestr("__MACOSX/._a.ptu", "A Mac's own")
    for files in ("a.zip", "a.ptu a.ptu.journal"):
        assert (fitted(files, TAGS).quality_flag & Quality.DATA_LOST).all()
    assert records_of("a.ptu").size == RECORDS.size


@pytest.mark.parametrize(
    ("created", "zone", "expected"),
    [
        (45_000.5, None, "2023-03-15T12:00:00Z"),
        (45_000.5, "America/Denver", "2023-03-15T18:00:00Z"),
        (45_000.5, "UTC-07:00", "2023-03-15T19:00:00Z"),
        (b"2023-03-15 12:00:00", "+5:30", "2023-03-15T06:30:00Z"),
        (b"2023-03-15T12:00:00+02:00", "America/Denver", "2023-03-15T10:00:00Z"),
        (b"soon", "America/Denver", None),
    ],
)
def test_a_time_zone_applies_where_the_file_has_none(created, zone, expected):
    path = save(Path(), ptu(RECORDS, File_CreatingTime=created))
    found = succeed("info --json", path, f"--timezone {zone}" if zone else "").json
    assert found["started_at"] == expected


def test_an_unknown_zone_is_refused_and_a_repeated_hour_warns():
    assert "--timezone: there is no time zone" in refusal("info --timezone ../Mars", licel(0))
    start = writing.START.replace(month=11, day=3, hour=1)
    path = write_licel(Path("fall"), [DataSet("BC0", np.ones(8))], start)
    assert "may be an hour off" in succeed("info --timezone America/Denver", path).err


@pytest.mark.parametrize("kind", ["<i4", "<f4", "<u2", "<f8", "<i8"])
@pytest.mark.parametrize("background", [0.01, 300])
def test_an_array_of_counts_is_not_taken_for_bare_records(kind, background):
    counts = np.random.default_rng(0).poisson(background + 1e4 * np.exp(-np.arange(4000) / 50))
    assert "--record-type" not in refusal("info", save(Path(), counts.astype(kind).tobytes()))


def test_real_records_without_their_header_are(recordings):
    for path in recordings.glob("*.ptu"):
        assert "--record-type" in refusal("info", save(Path(), records_of(path).tobytes()))


def test_bad_rows_are_skipped_on_request():
    rows = tag_table(RECORDS).splitlines()
    path = save(Path(), "\n".join([*rows[:50], rows[50] + rows[51], *rows[52:]]), "a.ARSENL")
    assert "--skip-bad-rows" in refusal("fit", path, TAGS)
    assert (fitted(path, TAGS, "--skip-bad-rows").quality_flag & Quality.DATA_LOST).all()
    assert "--skip-bad-rows" in succeed("info --skip-bad-rows", path).fit_line


@pytest.mark.parametrize(
    "pattern", ["licel/*/RM1261600.003", "licel/*/s1792816.173649", "licel/single/[Rhs]*", "mpl/s*"]
)
def test_the_line_that_info_prints_runs_on_real_lidars_files(pattern):
    for path in real_files(pattern):
        *line, _ = succeed("info", path).fit_line
        succeed(line, "a.csv --basis bins")


def test_info_lists_the_channels_of_many_files():
    found = succeed("info --json", real_files("licel/manaus2012/RM1261600.00*")).json
    assert found["photons"] == {"BC0": 1_225_604, "BC1": 511_700, "BC2": 10_224}
    assert [each["twin"] for each in found["channels"]] == ["BC0", "BT0", "BC1", "BT1", None]
    paths = [licel(minute) for minute in range(3)]
    assert succeed("info", paths).fit_line[:2] == ["fit", "a.*"]
    assert "nothing to fit" in succeed("info", real_files("licel/single/a*")).out
