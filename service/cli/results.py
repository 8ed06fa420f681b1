"""Writing one stream of fitted profiles to each of `tauflux fit`'s outputs. Slow to import."""

import struct
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from datetime import timedelta
from pathlib import Path
from typing import IO

from service.analysis.encoding import decode_fit, decode_histogram, encode_fit, encode_histogram
from service.analysis.profile import UNKNOWN_START, Description, Profile
from service.cli.outputs import replacing
from service.exports.netcdf import write_netcdf
from service.exports.quicklook import write_quicklook
from service.exports.table import csv_chunks

_MICROSECOND = timedelta(microseconds=1)
_HEADER = struct.Struct("<qqdqII")  # index, time in µs, duration_s, first_shot, two blobs' sizes


def write_results(
    targets: Sequence[Path], description: Description, profiles: Iterable[Profile]
) -> None:
    """No output appears until all are written. The first sees the profiles as they are fitted."""
    if not targets:
        for _ in profiles:
            pass
        return
    first, *others = targets
    with ExitStack() as stack:
        part = stack.enter_context(replacing(first))
        if not others:
            _write(first.suffix, part, description, profiles)
            return
        # Beside the output, because the system's temporary folder may be held in memory.
        spool = stack.enter_context(tempfile.TemporaryFile(dir=part.parent))
        _write(first.suffix, part, description, _spooling(profiles, spool))
        for target in others:
            part = stack.enter_context(replacing(target))
            _write(target.suffix, part, description, _spooled(spool))


def _write(suffix: str, path: Path, description: Description, profiles: Iterable[Profile]) -> None:
    match suffix.lower():
        case ".nc":
            write_netcdf(path, description, profiles)
        case ".png":
            write_quicklook(path, description, profiles)
        case _:
            with path.open("wb") as file:
                file.writelines(csv_chunks(description, profiles))


def _spooling(profiles: Iterable[Profile], spool: IO[bytes]) -> Iterator[Profile]:
    for profile in profiles:
        blobs = encode_histogram(profile.histogram), encode_fit(profile.fit) if profile.fit else b""
        time_us = (profile.time - UNKNOWN_START) // _MICROSECOND
        figures = profile.index, time_us, profile.duration_s, profile.first_shot
        spool.writelines([_HEADER.pack(*figures, *map(len, blobs)), *blobs])
        yield profile


def _spooled(spool: IO[bytes]) -> Iterator[Profile]:
    spool.seek(0)
    while header := spool.read(_HEADER.size):
        index, time_us, duration_s, first_shot, *sizes = _HEADER.unpack(header)
        histogram = decode_histogram(spool.read(sizes[0]))
        fit = decode_fit(spool.read(sizes[1])) if sizes[1] else None
        time = UNKNOWN_START + time_us * _MICROSECOND
        yield Profile(index, time, duration_s, first_shot, histogram, fit)
