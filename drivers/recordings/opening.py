"""Telling a file's form from its content. Its name says little: bare records are often `.ptu`."""

from dataclasses import replace
from datetime import tzinfo
from io import BufferedReader
from pathlib import Path

from drivers.recordings import disk, text, timetags
from drivers.recordings.bare import open_bare
from drivers.recordings.counts import is_count_table
from drivers.recordings.disk import PathLike
from drivers.recordings.joined import join
from drivers.recordings.ptu import HOLE_BYTES, open_ptu
from drivers.recordings.recording import Recording
from drivers.recordings.tags import MAGIC
from drivers.zones import NO_ZONE, in_utc
from processing.errors import InputError
from processing.formats import RecordType

FOLDER_SUFFIX = ".files"  # Of the folder in which the service keeps an import

_OTHER_FILES: dict[tuple[bytes, ...], str] = {
    (b"PQHISTO\0",): "a PicoQuant histogram file (.phu); export its curve as CSV",
    (
        b"PQCHECK\0",
        b"PQCOMNT\0",
        b"PQDEFLT\0",
        b"PQRESLT\0",
        b"PQDATA\0",
        b"PQUNI\0",
        b"PQSPQR\0",
    ): ("a PicoQuant file of settings or results, with no time tags"),
    (b"PicoHarp 300", b"HydraHarp", b"TimeHarp 2"): (
        "in one of PicoQuant's formats from before PTU (such as .pt3 or .ht3); convert it to PTU"
    ),
    (b"\x89PNG",): "a PNG image",
    (b"\xff\xd8\xff\xe0", b"\xff\xd8\xff\xe1", b"\xff\xd8\xff\xdb"): "a JPEG image",
    (b"GIF87a", b"GIF89a"): "a GIF image",
    (b"II*\0", b"MM\0*"): "a TIFF image",
    (b"%PDF",): "a PDF document",
    (b"PK\x03\x04", b"PK\x05\x06"): "a zip archive or a workbook; unpack it, or save it as CSV",
    (b"\xd0\xcf\x11\xe0",): "an Office document; save the sheet as CSV",
    (b"\x1f\x8b\x08", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!"): (
        "compressed; unpack it first"
    ),
    (b"\x89HDF", b"CDF\x01", b"CDF\x02"): "an HDF5 or netCDF file",
    (b"\x93NUMPY",): "a NumPy array; write its records out with tofile()",
    (b"MATLAB 5", b"MATLAB 7"): "a MATLAB file",
    (b"SQLite format",): "a database",
    (b"\x7fELF",): "a program",
}


def open_recording(
    path: PathLike,
    *,
    record_type: str | None = None,
    resolution_s: float | None = None,
    sync_rate_hz: float | None = None,
    growing: bool = False,
    timezone: tzinfo | None = None,
    skip_bad_rows: bool = False,
) -> Recording:
    """Open a PTU file, bare records or a table of time tags. Raises InputError for anything else.

    The options say what the file does not, and the last two override a header. `sync_rate_hz`
    counts only in T3. `growing` is for a file that is still being written. `timezone` is
    that of a header's time which names none. `skip_bad_rows` goes on past bad rows of a table.
    """
    path = Path(path)
    if path.suffix == FOLDER_SUFFIX and (parts := sorted(path.glob("*.ptu"))):
        opened = [open_recording(part, growing=growing) for part in parts]
        return join(sorted(opened, key=lambda each: str(each.info.started_at)))
    layout = None if record_type is None else RecordType.from_label(record_type)
    with disk.reading(path) as file:
        sample = file.read(text.SAMPLE_BYTES)
        if sample.startswith(MAGIC):
            recording = open_ptu(path, file, layout, resolution_s, sync_rate_hz, growing)
            return recording if timezone is None else _in_zone(recording, timezone)
        if sample.startswith(MAGIC[:6]):
            raise InputError("the PTU header is damaged or cut short in its first bytes")
        if not sample:
            raise InputError("the file is no recording: it is empty")
        if encoding := text.encoding_of(sample):
            if heading := timetags.find_heading(file, encoding):
                return timetags.TimeTagTable(
                    path, encoding, heading, layout, resolution_s, skip_bad_rows
                )
            raise InputError(_describe_text(path, file, sample, encoding))
        for signatures, kind in _OTHER_FILES.items():
            if sample.startswith(signatures):
                raise InputError(f"the file is no recording: it is {kind}")
        if len(sample) >= HOLE_BYTES and not sample.strip(b"\0"):
            raise InputError("the file is no recording: it starts with nothing but zeros")
        size = disk.size_of(file)
    return open_bare(path, sample, size, layout, resolution_s, sync_rate_hz, growing)


def _in_zone(recording: Recording, zone: tzinfo) -> Recording:
    info = recording.info
    if info.started_at is not None and info.settings.get("time_zone") == NO_ZONE:
        started_at = in_utc(info.started_at.replace(tzinfo=None), zone, recording.warnings)
        settings = {**info.settings, "time_zone": str(zone)}
        recording.info = replace(info, started_at=started_at, settings=settings)
    return recording


def _describe_text(path: Path, file: BufferedReader, sample: bytes, encoding: str) -> str:
    if sample.startswith(b"version https://git-lfs"):
        return "the file is no recording: it is a Git LFS pointer; fetch it with git lfs pull"
    if is_count_table(path):
        return (
            "the file is a table of counts, with no time tags; it can be fitted, given the number "
            "of shots and the deadtime"
        )
    for heading in text.headings(file, encoding, "dtime|overflow"):
        names = [name.lower() for name in heading.names]
        if len(missing := [name for name in timetags.COLUMNS if name not in names]) == 1:
            return (
                f"line {heading.line} names no column {missing[0]!r}; "
                "a table of time tags needs overflow, channel and dtime"
            )
    return (
        "the file is no recording: it is text, with neither the columns overflow, channel and "
        "dtime of time tags nor a histogram's delay or range and counts"
    )
