"""Putting files in order of time, so that no photon is counted twice."""

import math
import os
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple, Protocol

from processing.errors import InputError
from service.analysis.profile import UNKNOWN_START
from service.inputs.base import File, Layout

_TAIL_BYTES = 1 << 20
_STAMP = timedelta(seconds=1)  # Headers give their times to the second.


class Span(Protocol):
    @property
    def start(self) -> datetime: ...

    @property
    def end(self) -> datetime: ...


class _Times(NamedTuple):
    start: datetime
    end: datetime


def times_of(file: File) -> Span:
    return _Times(file.started_at or UNKNOWN_START, file.ended_at or UNKNOWN_START)


def overlaps(one: Span, other: Span) -> bool:
    """By more than the rounding of their time stamps explains."""
    shared = min(one.end, other.end) - max(one.start, other.start)
    shorter = min(one.end - one.start, other.end - other.start)
    return shared > min(_STAMP, shorter / 2)


def is_gap(before: Span, after: Span) -> bool:
    """Longer than a recorder needs to save one accumulation and start the next."""
    length = before.end - before.start
    return bool(length) and after.start - before.end > max(2 * _STAMP, length / 2)


def difference(layout: Layout, usual: Layout) -> str | None:
    """Why a file of this layout cannot join the others."""
    for name, value in usual.items():
        own = layout.get(name)
        if isinstance(own, float) and isinstance(value, float):
            if not math.isclose(own, value, rel_tol=1e-3):  # A measured sync period varies.
                return f"its {name} is {own:.6g}, and the other files' is {value:.6g}"
        elif own != value:
            return f"its {name} is {own}, and the other files' is {value}"
    return None


def usual_layout(files: Sequence[File]) -> Layout:
    """That of most of the files, and of the earliest among equals."""
    kinds: list[list[Layout]] = []
    for file in sorted(files, key=lambda file: (not file.started_at, times_of(file).start)):
        kind = next((each for each in kinds if not difference(file.layout, each[0])), None)
        if kind is None:
            kinds.append(kind := [])
        kind.append(file.layout)
    return max(kinds, key=len)[0]


class Timeline:
    """Files of one layout, in order of time. Those without times keep the order given."""

    def __init__(self, layout: Layout, files: Sequence[File] = ()) -> None:
        self._layout = layout
        self.files = sorted(files, key=_start)
        self.grown: dict[Path, Path] = {}  # The earlier copy that each has replaced
        self._untimed = {file.digest(): file for file in files if file.started_at is None}

    def add(self, file: File) -> File | None:
        """If it is a copy of one that is here, or of its start, return that one.

        A file that has grown takes the place of its earlier copy. One that is wrong is refused.
        """
        if cause := difference(file.layout, self._layout):
            raise InputError(cause)
        place = bisect_right(self.files, _start(file), key=_start)
        if file.started_at is None:
            if (original := self._untimed.setdefault(file.digest(), file)) is not file:
                return original
        else:
            first = bisect_left(self.files, _start(file), key=_start)
            same_start, shorter = self.files[first:place], None
            for other in same_start:
                if _has_grown(other, file):
                    shorter = other
                elif _has_grown(file, other) or other.digest() == file.digest():
                    return other
            for other in self.files[max(first - 1, 0) : place + 1]:
                if other is not shorter and overlaps(times_of(other), times_of(file)):
                    raise InputError(
                        f"its time, {_show(file)}, overlaps that of {other.name}, {_show(other)}"
                    )
            if shorter is not None:
                self.files[self.files.index(shorter)] = file
                self.grown[file.path] = self.grown.get(shorter.path, shorter.path)
                return None
        self.files.insert(place, file)
        return None


def _has_grown(earlier: File, later: File) -> bool:
    """Told by the earlier copy's last bytes, since closing a file can change its header."""
    if times_of(later).end <= times_of(earlier).end:
        return False
    with earlier.path.open("rb") as short, later.path.open("rb") as long:
        size = short.seek(0, os.SEEK_END)
        start = long.seek(short.seek(max(size - _TAIL_BYTES, size // 2)))
        return short.read() == long.read(size - start)


def _start(file: File) -> datetime:
    return times_of(file).start


def _show(file: File) -> str:
    times = times_of(file)
    return f"{times.start:%Y-%m-%d %H:%M:%S} to {times.end:%H:%M:%S}"
