"""From files to an input. This is the one place that tells time tags from histograms."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from drivers.lidar import LidarFile, open_lidar_file
from drivers.packed import Unpacker
from drivers.recordings import disk, is_count_table, journal_path
from drivers.recordings.tags import MAGIC
from drivers.zones import zone_named
from processing.errors import InputError
from service.inputs.base import File, FileOptions, Input
from service.inputs.histograms import Histograms
from service.inputs.ordering import Timeline, times_of, usual_layout
from service.inputs.tables import open_csv, open_json
from service.inputs.tags import TimeTags

MAX_UNPACKED_BYTES = 100 * 10**9

LeftOut = list[tuple[str, Exception]]

_FOR_TAGS = {
    "record_type": "record_type",
    "resolution_s": "resolution_s",
    "t3_sync_rate_hz": "sync_rate_hz",
    "skip_bad_rows": "skip_bad_rows",
}


def open_file(file: File) -> Input:
    """One plain file, whatever it holds. Refuses options that do not apply to it."""
    options = file.options
    if options.timezone is not None:
        zone_named(options.timezone)
    source = open_together([file])
    if isinstance(source, Histograms):
        for option, field in _FOR_TAGS.items():
            if getattr(options, option):
                raise InputError(f"{field} is for time tags, and this file holds counts", field)
    for field in ("shots", "time", "bin_s"):
        if getattr(options, field) is not None and not is_count_table(file.path):
            kind = "time tags" if isinstance(source, TimeTags) else "a lidar's files"
            raise InputError(
                f"{kind} count their own shots, times and bins; only a table with a column "
                "named counts is told them",
                field,
            )
    return source


def open_together(
    files: Sequence[File], growing: bool = False, duration_s: float | None = None
) -> Input:
    """Plain files that a `Timeline` has put in order."""
    if (first := _histograms_in(files[0])) is None:
        return TimeTags(files, growing, duration_s)
    return Histograms(files, lambda file: first if file is files[0] else _scan_again(file))


def _histograms_in(file: File) -> LidarFile | None:
    with disk.reading(file.path) as stream:
        if stream.read(len(MAGIC)) == MAGIC:
            return None
    found = open_json(file.path) or open_lidar_file(file.path)
    if found is None and is_count_table(file.path):
        return open_csv(file.path, file.options)
    return found


def _scan_again(file: File) -> LidarFile:
    if (found := _histograms_in(file)) is None:
        raise InputError("the file has changed since it was first read")
    return found


@contextmanager
def open_files(paths: Sequence[Path], options: FileOptions) -> Iterator[Input]:
    """A user's files as one input, unpacked for as long as the block lasts.

    A wrong file is left out. If no file is left, the first one's fault is raised.
    """
    left_out: LeftOut = []
    journals = {journal_path(path) for path in paths}  # `night/*` names them too.
    with tempfile.TemporaryDirectory(prefix="tauflux-") as folder:
        unpacker = Unpacker(Path(folder), MAX_UNPACKED_BYTES)
        files = [
            file
            for path in paths
            if path not in journals
            for file in unpacked(unpacker, File(path, str(path), options), left_out)
        ]
        if len(files) == 1 and not left_out:
            yield open_file(files[0])
            return
        placed: list[File] = []
        for file in files:
            try:
                source = open_file(file)
                started_at, ended_at = source.span()
            except (InputError, OSError) as error:
                left_out.append((file.name, error))
                continue
            layout = source.layout()
            if placed and layout == placed[-1].layout:  # One copy for a night's files
                layout = placed[-1].layout
            placed.append(replace(file, layout=layout, started_at=started_at, ended_at=ended_at))
        if not placed:
            raise first_fault(left_out)
        timeline = Timeline(usual_layout(placed))
        repeated = admit(timeline, placed, left_out)
        source = open_together(timeline.files)
        source.left_out, source.repeated = left_out, repeated
        yield source


def unpacked(unpacker: Unpacker, file: File, left_out: LeftOut) -> list[File]:
    """The plain files that this one holds. Those that cannot be had are added to `left_out`."""
    try:
        items = unpacker.unpack(file.path, file.name)
    except InputError as error:
        left_out.append((file.name, error))
        return []
    left_out += [(item.name, item.error) for item in items if item.error]
    return [replace(file, path=item.path, name=item.name) for item in items if not item.error]


def admit(timeline: Timeline, files: Sequence[File], left_out: LeftOut) -> list[str]:
    """Add files to the timeline, or to `left_out`. Returns a warning for each mere copy."""
    repeated = []
    longest_first = sorted(files, key=lambda file: times_of(file).end, reverse=True)
    for file in sorted(longest_first, key=lambda file: times_of(file).start):
        try:
            if (original := timeline.add(file)) is not None:
                repeated.append(f"{file.name} is a copy of {original.name}, and counts once")
        except InputError as error:
            left_out.append((file.name, error))
    return repeated


def first_fault(left_out: LeftOut) -> Exception:
    """What to raise when no file is left."""
    name, error = left_out[0]
    if len(left_out) == 1 or not isinstance(error, InputError):
        return error
    return InputError(
        f"none of the {len(left_out):,} files can be used; {name}: {error}", error.field
    )
