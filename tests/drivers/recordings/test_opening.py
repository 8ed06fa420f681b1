import gzip
import io
import random
import zipfile

import numpy as np
import pytest

from drivers.recordings import (
    PtuWriter,
    is_count_table,
    open_recording,
    read_count_table,
    standalone,
)
from drivers.source import Chunk, Fault, SourceInfo
from processing.errors import InputError
from processing.formats import RecordFormat, RecordType
from tests.drivers.recordings.samples import (
    AS_SAVED,
    T3,
    joined,
    ptu,
    save,
    t2_records,
    t3_records,
    tag_table,
)

BARE = {"record_type": "timeharp260p-t2", "resolution_s": 25e-12}


def test_bare_records_ask_for_what_they_lack(tmp_path):
    path = save(tmp_path, t3_records().tobytes() + b"\1")
    options = {}
    for field, value, words in (
        (
            "record_type",
            "TimeHarp260N-T3",
            "--record-type.*--resolution.*--sync-rate.*resolution_s",
        ),
        ("resolution_s", 1e-9, "--resolution"),
        ("sync_rate_hz", 1e4, "--sync-rate"),
    ):
        with pytest.raises(InputError, match=words) as refusal:
            open_recording(path, **options)
        assert refusal.value.field == field
        options[field] = value
    recording = open_recording(path, **options)
    assert recording.form == "bare"
    assert recording.info.format == RecordFormat(RecordType.TIMEHARP260N_T3, 1e-9, 1e-4)
    assert np.array_equal(joined(recording.chunks()), t3_records())
    assert ["cut short" in warning for warning in recording.warnings] == [True]


def test_real_records_without_their_header(recordings, tmp_path):
    for original in map(open_recording, recordings.glob("*.ptu")):
        records, label = joined(original.chunks()), original.info.format.record_type.label
        path = save(tmp_path, records.tobytes())
        with pytest.raises(InputError, match="if it holds bare records"):
            open_recording(path)
        bare = open_recording(path, record_type=label, resolution_s=4e-12, sync_rate_hz=1e6)
        assert bare.warnings == []
        assert np.array_equal(joined(bare.chunks()), records)


def test_bare_records_read_in_the_wrong_mode_are_doubted(tmp_path):
    [warning] = open_recording(save(tmp_path, t3_records().tobytes()), **BARE).warnings
    assert "may be T3" in warning


def zipped():
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("run.ptu", ptu(t2_records()))
    return content.getvalue()


@pytest.mark.parametrize("options", [{}, BARE])
@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b"\1\2", "only 2 bytes"),
        (bytes(5000), "zeros"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(40), "PNG"),
        (zipped(), "zip"),
        (gzip.compress(b"records"), "compressed"),
        (b"PQHISTO\0" + ptu(t2_records())[8:], "histogram file"),
        (b"PicoHarp 300\0\0\0\0002.0\0" + bytes(700), "before PTU"),
        (b"Dear colleague,\nthe counts, sadly, are lost.\nYours, truly\n", "text"),
        ("Sehr geehrte Frau Müller\n".encode("utf-16"), "text"),
        (b'{"counts": [1, 2, 3], "delay_s": [1, 2, 3]}', "text"),
        (b"| File | Records | Photons by channel |\n|-|-|-|\n| a | 432 | 428 |\n", "text"),
        (b"x" * 300_000, "text"),
        (random.Random(1).randbytes(4000), "no recording"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_recording_is_called_that(tmp_path, content, words, options):
    path = save(tmp_path, content)
    with pytest.raises(InputError, match=words) as refusal:
        open_recording(path, **options)
    assert "no recording" in str(refusal.value)
    assert not is_count_table(path)


def test_paths_that_are_no_file(tmp_path):
    for path, words in ((tmp_path, "folder"), (tmp_path / "lost.ptu", "cannot read 'lost.ptu'")):
        with pytest.raises(InputError, match=words):
            open_recording(path)


def own_file(folder):
    info = SourceInfo(RecordFormat(RecordType.TIMEHARP260P_T3, 25e-12, 1e-6), None, {"a": [1.5]})
    with PtuWriter(folder / "own.ptu", info) as writer:
        for faults in (frozenset(Fault), frozenset()):
            writer.write(Chunk(t3_records(10), faults))
    return b"".join(standalone(writer.path)[1])


def mutate(content, rng):
    pieces = [b"\0", b'"', b"\r", b"\n", b",", b";", b" ", b"-", b".", b"e99", b"e-999", b"#"]
    pieces += [b"\xff" * 8, b"\0" * 8, b"9" * 30, b"nan", b"\xb5", b"\xff\x7f", "²٣".encode()]
    content = bytearray(content)
    for _ in range(rng.choice((1, 1, 2, 6))):
        at = rng.randrange(len(content) + 1)
        piece = rng.choice([rng.choice(pieces), rng.randbytes(1), b"%d" % rng.randrange(10)])
        length = rng.choice([len(piece)] * 6 + [0, 0, rng.randrange(40), len(content)])
        content[at : at + length] = piece
    return bytes(content)


TABLE = "Range (m),counts\n" + "".join(f"{1.875 + 3.75 * n},{n * n}\n" for n in range(12))


def read_somehow(path, options):
    if is_count_table(path):
        table = read_count_table(path)
        assert table.counts.shape == (table.grid.bins,)
        assert table.counts.min() >= 0 < table.grid.bin_s < 1
        return
    recording = open_recording(path, **options)
    assert 0 < recording.info.format.tick_s <= 1
    assert recording.records in (None, len(joined(recording.chunks())))


@pytest.mark.parametrize("form", ["ptu", "own", "bare", "tags", "counts"])
def test_damaged_files_are_read_or_cleanly_refused(tmp_path, form):
    def as_saved(text):
        return [save(tmp_path, way(text)).read_bytes() for way in AS_SAVED.values()]

    originals = {
        "ptu": lambda: [ptu(t2_records(9)), ptu(t3_records(9), T3, File_Comment=b"text")],
        "own": lambda: [own_file(tmp_path)],
        "bare": lambda: [t2_records(9).tobytes()],
        "tags": lambda: as_saved(tag_table(t2_records(9))),
        "counts": lambda: as_saved(TABLE),
    }[form]()
    rng = random.Random(form)
    refusals = []
    for _ in range(rounds := 600):
        path = save(tmp_path, mutate(rng.choice(originals), rng))
        try:
            read_somehow(path, BARE if form == "bare" else {})
        except InputError as refusal:
            refusals.append(str(refusal))
    assert 0 < len(refusals) < rounds
    assert [text for text in refusals if len(text.splitlines()) > 1 or len(text) > 400] == []
