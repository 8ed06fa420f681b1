"""A recording played back as if it were being measured."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from drivers.recordings import Recording, open_recording
from drivers.recordings.disk import PathLike
from drivers.source import Chunk, Gap, SourceError, SourceInfo
from processing.arrays import Floats
from processing.errors import InputError
from processing.records import Decoder

_STEP_S = 0.01  # Of the records' time in a chunk, and of the clock's at most
_SHORTEST_SLEEP_S = 0.002


class ReplaySource:
    """Yields a file's records with their faults and gaps.

    At a `speed` of 1 no record comes sooner than it was measured; None is as fast as it can be
    read. `duration_s` is in the records' own time. A gap takes no time and counts for none.
    """

    def __init__(
        self, path: PathLike, speed: float | None = 1.0, duration_s: float | None = None
    ) -> None:
        for field, value in (("speed", speed), ("duration_s", duration_s)):
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{field} must be above zero and finite, not {value:g}", field)
        self._path = path
        self._speed = speed
        self._duration_s = duration_s
        self._recording: Recording | None = None
        self._timed = speed is not None or duration_s is not None
        self._started_at = datetime.now(UTC)

    def open(self) -> SourceInfo:
        try:
            self._recording = recording = open_recording(self._path)
            self._timed |= any(mark.gap for mark in recording.marks())
        except InputError as error:
            raise SourceError(f"cannot replay the recording: {error}") from error
        if self._timed:  # Compile now, not while the clock runs.
            Decoder(recording.info.format).elapsed_s(np.zeros(1, np.uint32))
        self._started_at = datetime.now(UTC)
        return replace(recording.info, started_at=self._started_at)

    def chunks(self, stop: Callable[[], bool]) -> Iterator[Chunk]:
        if self._recording is None:
            raise SourceError("the replay is not open")
        try:
            for chunk in self._play(self._recording):
                if stop():
                    return
                yield chunk
        except (InputError, OSError) as error:
            raise SourceError(f"cannot go on replaying the recording: {error}") from error

    def status(self) -> Mapping[str, Any]:
        if self._recording is None:
            return {"warnings": []}
        return {"progress": self._recording.progress, "warnings": list(self._recording.warnings)}

    def close(self) -> None:
        self._recording = None

    def _play(self, recording: Recording) -> Iterator[Chunk]:
        if not self._timed:
            yield from recording.chunks()
            return
        began = time.monotonic()
        for chunk, times_s in self._with_times(recording):
            kept = len(times_s)
            if self._duration_s is not None:
                kept = int(np.searchsorted(times_s, self._duration_s))
            if kept or not len(times_s):
                part = replace(chunk, records=chunk.records[:kept])
                if self._speed is None or not kept:
                    yield part
                else:
                    yield from _paced(part, times_s[:kept], began, self._speed)
            if kept < len(times_s):
                return

    def _with_times(self, recording: Recording) -> Iterator[tuple[Chunk, Floats]]:
        """Each chunk with its records' times since the start, which never fall."""
        decoder = Decoder(recording.info.format)
        segment_s = latest_s = 0.0
        resumed_at = self._started_at
        for chunk in recording.chunks():
            if chunk.gap:
                # The gap moves to the replay's calendar and keeps its length, where that is known.
                resumed_at += timedelta(seconds=latest_s - segment_s)
                if original := recording.info.started_at:
                    resumed_at = max(
                        resumed_at, self._started_at + (chunk.gap.resumed_at - original)
                    )
                chunk = replace(chunk, gap=Gap(chunk.gap.reason, resumed_at))
                decoder, segment_s = Decoder(recording.info.format), latest_s
            times_s = decoder.elapsed_s(chunk.records) + segment_s
            if len(times_s):
                times_s[0] = max(times_s[0], latest_s)
                latest_s = float(np.maximum.accumulate(times_s, out=times_s)[-1])
            yield chunk, times_s


def _paced(chunk: Chunk, times_s: Floats, began: float, speed: float) -> Iterator[Chunk]:
    """The chunk in steps, each with the records that are due by then, if any."""
    step_s = max(_STEP_S / max(speed, 1.0), _SHORTEST_SLEEP_S)
    sent = 0
    while sent < len(times_s):
        last_due_in_s = began + float(times_s[-1]) / speed - time.monotonic()
        if last_due_in_s > 0:
            time.sleep(min(step_s, last_due_in_s))
        due = int(np.searchsorted(times_s, (time.monotonic() - began) * speed, side="right"))
        records = chunk.records[sent:due]
        yield replace(chunk, records=records) if sent == 0 < due else Chunk(records, chunk.faults)
        sent = due
