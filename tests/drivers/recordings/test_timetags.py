import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.recordings import PtuWriter, disk, is_count_table, open_recording, text, timetags
from processing.errors import InputError
from processing.formats import RecordFormat, RecordType
from tests.drivers.recordings.samples import (
    AS_SAVED,
    SYNC,
    WRAP,
    joined,
    save,
    t2_records,
    tag_table,
)

RECORDS = t2_records()
HEADING = "overflow,channel,dtime\n"


def read(folder, content):
    return joined(open_recording(save(folder, content, "run 1.ARSENL")).chunks()).tolist()


@pytest.mark.parametrize("block_bytes", [7, 1 << 20])
@pytest.mark.parametrize("way", AS_SAVED)
def test_any_way_of_saving_gives_the_same_records(tmp_path, monkeypatch, way, block_bytes):
    monkeypatch.setattr(text, "BLOCK_BYTES", block_bytes)
    monkeypatch.setattr(timetags, "CHUNK_RECORDS", 64)
    path = save(tmp_path, AS_SAVED[way](tag_table(RECORDS)))
    recording = open_recording(path, resolution_s=25e-12)
    assert np.array_equal(joined(recording.chunks()), RECORDS)
    assert np.array_equal(joined(recording.chunks(130)), RECORDS[130:])
    assert (recording.form, recording.records, recording.progress) == ("csv", None, 1)
    assert recording.warnings == []
    assert not is_count_table(path)


def test_a_row_is_a_t2_record_whatever_the_order_of_columns(tmp_path):
    table = (
        ',dtime,counts,note,channel,overflow\n0,5,,,0,1\n1,9,,"a,""b""\nc",1,0\n2,3,,6" x,63,1\n'
    )
    assert read(tmp_path, table) == [SYNC | 5, 1 << 25 | 9, WRAP | 3]


def test_the_tick_is_assumed_aloud(tmp_path):
    path = save(tmp_path, tag_table(RECORDS))
    recording = open_recording(path)
    assert recording.info.format == RecordFormat(RecordType.TIMEHARP260P_T2, 25e-12)
    assert "25 ps is assumed" in recording.warnings[0]
    nano = open_recording(path, record_type="timeharp260n-t2", resolution_s=1e-9)
    assert nano.info.format == RecordFormat(RecordType.TIMEHARP260N_T2, 1e-9)
    for label, field in (("timeharp260n-t2", "resolution_s"), ("multiharp-t3", "record_type")):
        with pytest.raises(InputError) as refusal:
            open_recording(path, record_type=label)
        assert refusal.value.field == field


@pytest.mark.parametrize(
    "cell",
    [
        "1234567.0",
        "1234567.00",
        "1.234567e+06",
        '"1,234,567"',
        "1 234 567",
        "+1234567",
        "0001234567",
    ],
)
def test_other_spellings_of_a_whole_number(tmp_path, cell):
    assert read(tmp_path, f"{HEADING}False,1,{cell}\n") == [1 << 25 | 1234567]


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("2,0,5", "overflow '2'"),
        ("0,64,5", "channel '64'"),
        ("0,0,33554432", "dtime '33554432'"),
        ("0,0,18446744073709551621", "dtime '18446744073709551621'"),
        ("0,0,-1", "dtime '-1'"),
        ("0,0,5.05", "dtime '5.05'"),
        ("0,0,5 5", "dtime '5 5'"),
        ("0,,5", "channel ''"),
        ("0,0,NaN", "dtime 'NaN'"),
        ("0,0,12.000", "thousands"),
        ("0,0,1.23E+07", "lost digits"),
        ("#REF!,0,5", "overflow '#REF!'"),
        ("0,0", "no dtime"),
        ("0,0,5,7", "4 cells"),
        ('0,0,"5', "never closed"),
        ("overflow,channel,dtime", "repeats"),
    ],
)
def test_a_bad_row_is_named(tmp_path, monkeypatch, row, words, ending):
    monkeypatch.setattr(text, "BLOCK_BYTES", 3)
    table = f"title\n{HEADING}0,0,1\n\n# note\n{row}\n0,0,9\n".replace("\n", ending)
    with pytest.raises(InputError, match=f"line 6.*{words}"):
        read(tmp_path, table)


@pytest.mark.parametrize("last", ["0,1,0", "0,1,0,", "0,1,0,12", "0,1\0\0\0"])
def test_a_last_row_cut_short_is_left_out(tmp_path, last):
    recording = open_recording(save(tmp_path, tag_table(RECORDS) + last), resolution_s=25e-12)
    assert np.array_equal(joined(recording.chunks()), RECORDS)
    assert recording.warnings == ["the last row, on line 302, is cut short and is left out"]


def test_rows_that_are_commented_out_are_mentioned(tmp_path):
    recording = open_recording(save(tmp_path, HEADING + "#0,0,1\n0,0,2\n"), resolution_s=25e-12)
    assert joined(recording.chunks()).tolist() == [2]
    assert "comments" in recording.warnings[0]


def test_faults_of_the_whole_table(tmp_path):
    for table, words in (
        (tag_table(t2_records(20_000)) + "\0" * 99 + ",0,0,1,1\n", "line 20,002 holds zero"),
        ("channel,dtime\n0,5\n", "no column 'overflow'"),
        ("overflow,channel,dtime,dtime\n", "more than one column 'dtime'"),
        (HEADING + "0,0,1\n" * 50_000 + "7" * 3_000_000, "line 50,002 is over"),
    ):
        with pytest.raises(InputError, match=words):
            read(tmp_path, table)


@settings(max_examples=150)
@given(
    rows=st.lists(
        st.tuples(
            st.integers(0, 2**32 - 1).filter(lambda word: word % 2**25),
            st.sampled_from(["{}", " {} ", '"{}"', "{}.0", "{}e0"]),
            st.sampled_from(["x", "1.5", '"a;b, c"', '""', '"\r\n"', "é"]),
            st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
        ),
        max_size=12,
    ),
    order=st.permutations(range(4)),
    separator=st.sampled_from(",;\t|"),
    block_bytes=st.integers(1, 200),
)
def test_rows_round_trip(tmp_path_factory, rows, order, separator, block_bytes):
    table = separator.join([*timetags.COLUMNS, "note"][column] for column in order) + "\n"
    for word, spelling, note, ending in rows:
        cells = [*map(spelling.format, (word >> 31, word >> 25 & 63, word % 2**25)), note]
        table += separator.join(cells[column] for column in order) + ending
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "BLOCK_BYTES", block_bytes)
        assert read(tmp_path_factory.getbasetemp(), table) == [row[0] for row in rows]


def flagged(chunks):
    """The indices of the records that carry a fault."""
    marks = [bool(chunk.faults) for chunk in chunks for _ in chunk.records]
    return np.flatnonzero(marks).tolist()


def opened(path, skip_bad_rows=True):
    with disk.reading(path) as file:
        heading = timetags.find_heading(file, "utf-8")
    return timetags.TimeTagTable(path, "utf-8", heading, None, 25e-12, skip_bad_rows)


@pytest.mark.parametrize("block_bytes", [5, 1 << 20])
@pytest.mark.parametrize("bad", ["0,0,120,0,77", "0,0", "0,x,5", '0,0,"5', "0,\0\0\0,4"])
def test_bad_rows_can_be_skipped_and_mark_the_records_beside_them(
    tmp_path, monkeypatch, bad, block_bytes
):
    monkeypatch.setattr(text, "BLOCK_BYTES", block_bytes)
    monkeypatch.setattr(timetags, "CHUNK_RECORDS", 4)
    rows = [f"0,0,{n}" for n in range(1, 21)]
    for before in (20, 9, 8, 8, 0):
        rows.insert(before, bad)
    path = save(tmp_path, HEADING + "\n".join(rows) + "\n0,0,21\n")
    recording = opened(path)
    assert joined(recording.chunks()).tolist() == list(range(1, 22))
    assert flagged(recording.chunks()) == [0, 7, 8, 9, 19, 20]
    assert flagged(recording.chunks(8)) == [0, 1, 11, 12]
    (warning,) = recording.warnings
    assert "line 2" in warning
    assert warning.endswith("(5 in all)")
    with PtuWriter(tmp_path / "kept.ptu", recording.info, merge_flicker=False) as writer:
        for chunk in recording.chunks():
            writer.write(chunk)
    assert flagged(open_recording(tmp_path / "kept.ptu").chunks()) == [0, 7, 8, 9, 19, 20]
    with pytest.raises(InputError, match=r"line 2\b.*--skip-bad-rows"):
        joined(opened(path, skip_bad_rows=False).chunks())


def test_one_stray_quote_in_a_long_table_costs_one_row(tmp_path):
    rows = "".join(f"0,0,{n}\n" for n in range(2, 200_000))
    recording = opened(save(tmp_path, HEADING + '0,0,1\n0,"0,1\n' + rows))
    assert np.array_equal(joined(recording.chunks()), np.arange(1, 200_000))


@pytest.mark.parametrize("chunk_records", [1, 3, 64])
def test_stray_rows_of_time_zero_go_and_real_events_at_time_zero_stay(
    tmp_path, monkeypatch, chunk_records
):
    monkeypatch.setattr(timetags, "CHUNK_RECORDS", chunk_records)
    real = "1,0,0 0,0,7 1,63,0 0,0,0 1,0,0 0,1,9 "
    table = real + "0,0,0 0,0,0 0,1,0 0,0,12 1,63,1 0,0,0 1,0,0 0,0,0"
    recording = open_recording(
        save(tmp_path, HEADING + table.replace(" ", "\n") + "\n"), resolution_s=25e-12
    )
    kept = [SYNC, 7, WRAP, 0, SYNC, 1 << 25 | 9, 12, WRAP | 1, SYNC]
    assert joined(recording.chunks()).tolist() == kept
    assert flagged(recording.chunks()) == []
    assert recording.warnings == ["stray rows of time 0, such as 0,0,0, are left out (5 in all)"]
