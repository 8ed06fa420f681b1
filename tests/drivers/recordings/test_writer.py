from datetime import UTC

import numpy as np
import ptufile
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.recordings import (
    PtuWriter,
    StopReason,
    journal_path,
    open_recording,
    standalone,
    upkeep,
)
from drivers.recordings import writer as writer_module
from drivers.source import Chunk, Fault, SourceInfo
from processing.errors import InputError
from processing.formats import Mode, RecordFormat, RecordType
from tests.drivers.recordings.samples import by_record, ptu, save
from tests.drivers.recordings.writing import (
    DROPPED,
    GAP,
    INFO,
    MARKED,
    NONE,
    NOON,
    OVERRUN,
    RECORDS,
    download,
    path_fixture,  # noqa: F401
    write,
)


@pytest.mark.parametrize("record_type", RecordType)
def test_info_round_trips_and_ptufile_agrees(path, record_type, caplog):
    t3 = record_type.mode is Mode.T3
    info = SourceInfo(
        RecordFormat(record_type, 1e-10 / 3, 1 / 14_300.7 if t3 else None, 1.2345e-9 * t3),
        NOON,
        {"site": "Tromsø \0 雲", "inputs": [{"level_v": -0.05, "on": True}], "serial": None},
        {1: 24e-9},
    )
    recording = write(path, [Chunk(RECORDS[::2])], info)
    assert (recording.info, recording.warnings) == (info, [])
    assert download(path).path.read_bytes() == path.read_bytes()
    assert not journal_path(path).exists()
    with ptufile.PtuFile(path) as peer:
        assert np.array_equal(peer.read_records(), RECORDS[::2])
        assert (peer.record_type, peer.tcspc_resolution) == (record_type.value, info.format.tick_s)
        assert peer.global_resolution == (info.format.sync_period_s or info.format.tick_s)
        assert abs(peer.datetime.replace(tzinfo=UTC) - NOON).total_seconds() < 1e-5
        assert {"MeasDesc_AcquisitionTime", "CreatorSW_Version", "HW_Type"} <= set(peer.tags)
    assert caplog.records == []


def test_closing_notes_why_and_for_how_long(path):
    with PtuWriter(path, INFO) as writer:
        writer.write(Chunk(RECORDS))
        writer.close(StopReason.MANUAL, duration_s=1.5)
    with ptufile.PtuFile(path) as peer:
        assert (peer.tags["TTResult_StopReason"], peer.tags["TTResult_StopAfter"]) == (1, 1500)


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 3), st.frozensets(st.sampled_from(Fault)), st.booleans(), st.booleans()
        ),
        max_size=12,
    )
)
def test_following_reading_and_downloading_agree(tmp_path_factory, steps):
    path = tmp_path_factory.getbasetemp() / "followed.ptu"
    expected, followed, passing, gap = [], [], NONE, None
    with PtuWriter(path, INFO) as writer:
        follower = open_recording(path, growing=True)
        written = None
        for count, faults, has_gap, look in steps:
            chunk = Chunk(RECORDS[len(expected) :][:count], faults, GAP if has_gap else None)
            writer.write(chunk)
            if has_gap:
                passing, gap = NONE, GAP
            if has_gap or faults != written:
                passing |= faults
            written = faults
            for record in chunk.records.tolist():
                expected.append((record, faults | passing, gap))
                passing, gap = NONE, None
            if look:
                followed += by_record(follower.chunks(len(followed)))
                assert followed == expected
        assert by_record(download(path).chunks()) == expected
    for recording in (open_recording(path), download(path)):
        assert by_record(recording.chunks()) == expected
        assert (recording.marks(), recording.warnings) == (follower.marks(), [])


def test_a_fault_with_no_records_of_its_own_is_still_delivered(path):
    empty = RECORDS[:0]
    chunks = [Chunk(RECORDS[:5]), Chunk(empty, OVERRUN), Chunk(empty, gap=GAP)]
    chunks += [Chunk(RECORDS[5:9]), Chunk(empty, OVERRUN)]
    read = [(len(chunk.records), chunk.faults, chunk.gap) for chunk in write(path, chunks).chunks()]
    assert read == [(5, NONE, None), (0, OVERRUN, None), (4, NONE, GAP), (0, OVERRUN, None)]


def test_a_download_with_marks_opens_in_ptufile(path, caplog):
    write(path, MARKED)
    with ptufile.PtuFile(download(path).path) as peer:
        assert np.array_equal(peer.read_records(), RECORDS)
    assert caplog.records == []


def test_a_foreign_file_is_downloaded_as_it_is(tmp_path):
    for content in (ptu(RECORDS, TTResult_NumberOfRecords=0) + b"\1", b"any text"):
        assert b"".join(standalone(save(tmp_path, content))[1]) == content


def test_marks_too_many_for_a_header_are_merged(path, monkeypatch):
    chunks = [Chunk(RECORDS[n : n + 1], DROPPED if n % 3 else NONE) for n in range(90)]
    exact = by_record(write(path, [*chunks, MARKED[2]]).chunks())
    monkeypatch.setattr(upkeep, "MAX_HEADER_BYTES", 3000)
    copy = download(path)
    assert (len(copy.marks()) < 20, copy.warnings) == (True, [])
    for (record, faults, gap), merged in zip(exact, by_record(copy.chunks()), strict=True):
        assert (record, gap) == merged[::2]
        assert faults <= merged[1]


def test_flickering_faults_keep_the_journal_small_and_stay_flagged(path, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(writer_module, "monotonic", lambda: now[0])
    with PtuWriter(path, INFO) as writer:
        for step in range(20_000):
            now[0] += 0.001
            writer.write(Chunk(RECORDS[:1], DROPPED if step % 2 else NONE))
        now[0] += 5
        writer.write(Chunk(RECORDS[:1]))
    recording = open_recording(path)
    assert 200 < len(recording.marks()) < 220
    faults = [faults for _, faults, _ in by_record(recording.chunks())]
    assert (set(faults[1::2]), faults[-1]) == ({DROPPED}, NONE)


def test_a_copy_keeps_every_mark(path):
    chunks = [Chunk(RECORDS[n : n + 1], DROPPED if n % 2 else NONE) for n in range(300)]
    with PtuWriter(path, INFO, merge_flicker=False) as writer:
        for chunk in chunks:
            writer.write(chunk)
    assert by_record(open_recording(path).chunks()) == by_record(chunks)


def test_the_first_stored_format_stays_readable(tmp_path):
    source = (
        b'{"record_type": "timeharp260p-t2", "tick_s": 2.5e-11, "sync_period_s": null, '
        b'"offset_s": 0.0, "started_at": "2026-05-03T12:00:00.123456+00:00", "settings": {}, '
        b'"input_deadtime_s": {}}'
    )
    own = {"Tauflux_Format": 1, "Tauflux_Source": source, "MeasDesc_Offset": 0}
    path = save(tmp_path, ptu(RECORDS, TTResult_SyncRate=0, **own))
    journal_path(path).write_text(
        '{"tauflux_journal": 1}\n'
        '{"record": 100, "time": "2026-05-03T12:00:01+00:00", "faults": ["events_dropped"]}\n'
        '{"record": 200, "time": "2026-05-03T12:00:02+00:00", "faults": [], "gap": '
        '{"reason": "fifo_overrun", "resumed_at": "2026-05-03T12:00:00.123456+00:00"}}\n'
    )
    recording = open_recording(path)
    assert (recording.info, by_record(recording.chunks())) == (INFO, by_record(MARKED))


def test_a_lost_stale_or_unreadable_journal_is_not_passed_over(path):
    write(path, MARKED)
    assert write(path, MARKED[:1]).marks() == []
    write(path, MARKED)
    for content, words in ((b'{"tauflux_journal": 2}\n', "upgrade"), (b"{}\n", "line 1.*damaged")):
        journal_path(path).write_bytes(content)
        with pytest.raises(InputError, match=words):
            open_recording(path)
    journal_path(path).unlink()
    assert "2 marks" in open_recording(path).warnings[0]
