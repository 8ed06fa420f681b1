"""Licel's transient recorders, whose format Raymetrics writes too. One file is one accumulation.

Three lines of text, a line for each data set and an empty line come first. Each data set follows
as little-endian 32-bit sums over its shots, ended by CR LF.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache, partial
from io import BufferedReader
from pathlib import Path

import numpy as np

from drivers.lidar.accumulation import (
    Accumulation,
    Channel,
    Header,
    LidarFile,
    Place,
    Pointing,
    Trace,
)
from drivers.recordings import disk
from processing.errors import InputError
from processing.profiles import Grid

NAME = "Licel"

_STAMP = r"\d\d/\d\d/\d{4} +\d\d:\d\d:\d\d"
_SECOND_LINE = re.compile(rf"(.*?)({_STAMP}) +({_STAMP})(.*)")
_LONGEST_LINE = 4096
_METRES_PER_SECOND = 150e6  # The recorder's nominal c/2
_POLARISATIONS = {"p": "parallel", "s": "perpendicular", "l": "left", "r": "right"}
_END = b"\r\n"


@dataclass(frozen=True)
class _DataSet:
    name: str
    bins: int
    shots: int
    channel: Channel | None  # None for scatter, power meters, overflow marks, and what is off


def recognises(sample: bytes) -> bool:
    lines = sample[: 2 * _LONGEST_LINE].split(b"\n", 2)
    return len(lines) > 1 and _SECOND_LINE.match(lines[1].decode("latin-1")) is not None


def scan(path: Path) -> LidarFile:
    with disk.reading(path) as file:
        header, _ = _read_header(file)
    return LidarFile(NAME, [header], partial(_read, path))


def _read(path: Path, indices: Sequence[int]) -> Iterator[Accumulation]:
    for _ in indices:
        traces = {}
        with disk.reading(path) as file:
            header, data_sets = _read_header(file)
            for each in data_sets:
                block = file.read(4 * each.bins + len(_END))
                if each.channel is not None:
                    sums = np.frombuffer(block, "<u4", each.bins).astype(np.int64)
                    traces[each.name] = Trace(each.shots, sums)
        yield Accumulation(header, traces)


def _read_header(file: BufferedReader) -> tuple[Header, list[_DataSet]]:
    """Checks the binary part's layout too, and leaves the file at its start."""
    number = 2
    try:
        _line(file)
        start, duration_s, place, pointing = _circumstances(_line(file))
        number += 1
        count = int(_line(file).split()[4])
        data_sets = []
        for _ in range(count):
            number += 1
            data_sets.append(_data_set(_line(file)))
        number += 1
        if _line(file):
            raise ValueError
    except EOFError:
        raise _damaged("it is cut short in its header") from None
    except (ValueError, IndexError, OverflowError):
        raise _damaged(f"line {number} of its header cannot be read") from None
    _check_layout(file, data_sets)
    used = [each for each in data_sets if each.channel is not None]
    if not used:
        raise InputError("the Licel file has no active data set, analog or counting")
    if len({each.name for each in used}) < len(used):
        raise _damaged("two of its data sets have one name")
    channels = _paired(tuple(each.channel for each in used if each.channel))
    shots = max(each.shots for each in used)
    return Header(start, duration_s, shots, channels, place, pointing), data_sets


def _line(file: BufferedReader) -> str:
    raw = file.readline(_LONGEST_LINE)
    if not raw.endswith(b"\n"):
        raise ValueError if len(raw) == _LONGEST_LINE else EOFError
    try:
        return raw.decode().strip()
    except UnicodeDecodeError:
        return raw.decode("latin-1").strip()


def _circumstances(line: str) -> tuple[datetime, float, Place, Pointing]:
    if (found := _SECOND_LINE.match(line)) is None:
        raise ValueError
    site, first, last, rest = found.groups()
    start, stop = (_time(stamp) for stamp in (first, last))
    altitude, longitude, latitude, zenith, *more = map(_number, rest.split('"')[0].split()[:5])
    # Straight up is a zenith angle of 0 at most stations, and -90 in Raymetrics' older software.
    elevation = -zenith if zenith == -90 else 90 - abs(zenith)
    place = Place(site.strip() or None, latitude, longitude, altitude)
    pointing = Pointing(elevation, more[0] if more else None)
    return start, max((stop - start).total_seconds(), 0.0), place, pointing


def _time(stamp: str) -> datetime:
    day, month, year, clock = re.split("[/ ]+", stamp)
    return datetime.fromisoformat(f"{year}-{month}-{day}T{clock}")


def _number(text: str) -> float:
    if not math.isfinite(value := float(text.replace(",", "."))):
        raise ValueError
    return value


@lru_cache(maxsize=256)  # A night's files then share their channels.
def _data_set(line: str) -> _DataSet:
    cells = line.split('"')[0].split()
    active, kind, bins, shots = (int(cells[index]) for index in (0, 1, 3, 13))
    name = cells[15].upper()
    if bins < 0 or shots < 0:
        raise ValueError
    if not active or kind not in (0, 1) or not bins or not name.startswith(("BT", "BC")):
        return _DataSet(name, bins, shots, None)
    bin_s, bits = round(_number(cells[6]) / _METRES_PER_SECOND, 15), int(cells[12])
    if bin_s <= 0 or not 0 <= bits <= 32:
        raise ValueError
    wavelength, _, polarisation = cells[7].partition(".")
    channel = Channel(
        f"{name[:2]}{int(name[2:], 16):X}",
        Grid(0.0, bin_s, bins),
        analog=kind == 0,
        wavelength_nm=_number(wavelength) or None,
        polarisation=_POLARISATIONS.get(polarisation.lower()),
        adc_levels=2**bits if kind == 0 else 0,
        full_scale_v=_number(cells[14]) if kind == 0 else 0.0,
    )
    return _DataSet(channel.name, bins, shots, channel)


@lru_cache(maxsize=16)
def _paired(channels: tuple[Channel, ...]) -> tuple[Channel, ...]:
    """A twin has the same recorder and wavelength: one recorder can serve two detectors."""

    def twin(one: Channel) -> str | None:
        for other in channels:
            alike = other.name[2:] == one.name[2:] and other.wavelength_nm == one.wavelength_nm
            if alike and other.analog != one.analog:
                return other.name
        return None

    return tuple(replace(channel, twin=twin(channel)) for channel in channels)


def _check_layout(file: BufferedReader, data_sets: list[_DataSet]) -> None:
    start = end = file.tell()
    size, promised = disk.size_of(file), sum(4 * each.bins + len(_END) for each in data_sets)
    for each in data_sets:
        end += 4 * each.bins + len(_END)
        if end > size:
            raise _damaged(
                f"it is cut short in {each.name}, at {size:,} of {start + promised:,} bytes"
            )
        file.seek(end - len(_END))
        if file.read(len(_END)) != _END:
            raise _damaged(
                f"{each.name} does not end where the header says; if the file was copied as text, "
                "which changes its line ends, copy it again as binary"
            )
    if file.read(_LONGEST_LINE).strip(b"\r\n\0\x1a "):
        raise _damaged(f"{size - end:,} bytes follow its last data set")
    file.seek(start)


def _damaged(why: str) -> InputError:
    return InputError(f"the Licel file is damaged: {why}")
