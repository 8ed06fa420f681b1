"""What is done to a raw file after or beside its writer: repair, and packing for download."""

import os
from collections.abc import Iterator
from io import BufferedReader, FileIO
from pathlib import Path

from drivers.recordings import disk, header
from drivers.recordings.disk import RECORD_BYTES, PathLike
from drivers.recordings.marks import Mark, coarsen, decode_line, encode_marks, journal_path
from drivers.recordings.ptu import HOLE_BYTES, marks_of
from drivers.recordings.tags import (
    MAGIC,
    MAX_HEADER_BYTES,
    TAG_BYTES,
    Tags,
    pack_integer,
    pack_tag,
    read_tags,
)
from processing.errors import InputError

_BLOCK_BYTES = 1 << 20


def repair(path: PathLike) -> int:
    """Close a PTU file whose writer died, and return its number of records. Safe to repeat.

    This cuts a partial record and the zeros that a power cut can leave, drops torn lines from the
    journal, and sets the header's counts.
    """
    path = Path(path)
    with disk.reading(path) as file:
        if file.read(len(MAGIC)) != MAGIC:
            raise InputError(f"{path.name!r} is not a PTU file, so it cannot be repaired")
        tags = read_tags(file)
        records = (disk.size_of(file) - tags.size) // RECORD_BYTES
        if records != tags.integer(header.COUNT_TAG):
            records = _without_hole(file, tags.size, records)
    values = {header.COUNT_TAG: records}
    if header.is_own(tags) and journal_path(path).exists():
        values[header.MARK_COUNT_TAG] = _repair_journal(journal_path(path), records)
    with FileIO(path, "r+") as raw:
        raw.truncate(tags.size + records * RECORD_BYTES)
        for name in values.keys() & tags.positions.keys():
            raw.seek(tags.positions[name])
            disk.write_all(raw, pack_integer(values[name]))
        os.fsync(raw.fileno())
    return records


def _without_hole(file: BufferedReader, offset: int, records: int) -> int:
    end = records * RECORD_BYTES
    while end:
        start = max(end - _BLOCK_BYTES, 0)
        file.seek(offset + start)
        end = start + len(file.read(end - start).rstrip(b"\0"))
        if end > start:
            break
    kept = -(-end // RECORD_BYTES)
    return kept if (records - kept) * RECORD_BYTES >= HOLE_BYTES else records


def _repair_journal(journal: Path, records: int) -> int:
    marks: list[Mark] = []
    content = journal.read_bytes()
    for line in content.replace(b"\0", b"\n").splitlines():
        try:
            mark = decode_line(line, marks)
        except InputError:
            raise
        except ValueError:
            continue
        if mark:
            marks.append(mark)
    # Marks can outlive their records in a power cut, and then say nothing about those that remain.
    marks = [mark for mark in marks if mark.record <= records]
    whole = encode_marks(marks)
    if whole.startswith(content[: len(whole)]) and len(content) >= len(whole):
        os.truncate(journal, len(whole))  # This needs no room on a full disk.
    elif marks:
        disk.write_atomically(journal, whole)
    else:
        journal.unlink()
    return len(marks)


def standalone(path: PathLike) -> tuple[int, Iterator[bytes]]:
    """The size and bytes of a single file that holds the recording as it is now, marks included.

    A file that tauflux did not write comes as it is.
    """
    path = Path(path)
    with disk.reading(path) as file:
        size = disk.size_of(file)
        tags = read_tags(file) if file.read(len(MAGIC)) == MAGIC else None
        if tags is None or not header.is_own(tags):
            return size, _stream(path, b"", 0, size)
        file.seek(0)
        head = bytearray(file.read(tags.size))
    records = (size - tags.size) // RECORD_BYTES
    _patch(head, tags, header.COUNT_TAG, records)
    if header.MARKS_TAG not in tags.values:
        _embed(head, tags, [m for m in marks_of(path, tags).read() if m.record <= records])
    data_bytes = records * RECORD_BYTES
    return len(head) + data_bytes, _stream(path, bytes(head), tags.size, data_bytes)


def _embed(head: bytearray, tags: Tags, marks: list[Mark]) -> None:
    if not marks:
        return
    missing = max((tags.integer(header.MARK_COUNT_TAG) or 0) - len(marks), 0)
    while (
        len(head) + len(tag := pack_tag(header.MARKS_TAG, encode_marks(marks))) > MAX_HEADER_BYTES
    ):
        if len(fewer := coarsen(marks)) == len(marks):
            raise InputError("the recording has too many gaps to fit in a PTU header")
        marks = fewer
    _patch(head, tags, header.MARK_COUNT_TAG, len(marks) + missing)
    head[-TAG_BYTES:-TAG_BYTES] = tag  # Before Header_End


def _patch(head: bytearray, tags: Tags, name: str, value: int) -> None:
    if position := tags.positions.get(name):
        head[position : position + 8] = pack_integer(value)


def _stream(path: Path, head: bytes, start: int, size: int) -> Iterator[bytes]:
    if head:
        yield head
    with path.open("rb") as file:
        file.seek(start)
        while size:
            if not (block := file.read(min(size, _BLOCK_BYTES))):
                raise InputError("the file became shorter while it was being read")
            size -= len(block)
            yield block
