"""Several recordings read as one, with a gap before each but the first."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime

from drivers.recordings.marks import Mark
from drivers.recordings.recording import Recording
from drivers.source import Chunk, Gap

NEXT_FILE = "next_file"  # The gap's reason
_UNKNOWN = datetime.fromtimestamp(0, UTC)  # A gap never leads back in time, so the file follows on.


def join(parts: Sequence[Recording]) -> Recording:
    """`parts` share a record format, and come in order of time."""
    return parts[0] if len(parts) == 1 else _Joined(parts)


class _Joined(Recording):
    def __init__(self, parts: Sequence[Recording]) -> None:
        lasted_s = [part.info.lasted_s for part in parts]
        total_s = None if None in lasted_s else sum(filter(None, lasted_s))
        first = parts[0]
        super().__init__(first.path.parent, first.form, replace(first.info, lasted_s=total_s), [])
        self._parts = parts
        self._sizes = [part.records for part in parts]

    @property
    def records(self) -> int | None:
        return None if None in self._sizes else sum(filter(None, self._sizes))

    def marks(self) -> list[Mark]:
        marks, offset = [], 0
        for part, size in zip(self._parts, self._sizes, strict=True):
            if offset:
                gap = _gap_before(part)
                marks.append(Mark(offset, gap.resumed_at, gap=gap))
            marks += [replace(mark, record=mark.record + offset) for mark in part.marks()]
            offset += size or 0
        return marks

    def chunks(self, start: int = 0) -> Iterator[Chunk]:
        offset = 0
        for number, size in enumerate(self._sizes):
            if size is None or start <= offset + size:
                # A table of time tags has no known size, so it is read from its start.
                first = 0 if size is None else max(start - offset, 0)
                size = first
                for chunk in self._chunks_of(number, first):
                    passed = start - offset - size
                    size += chunk.records.size
                    if passed <= 0:
                        yield chunk
                    elif passed < chunk.records.size:
                        yield Chunk(chunk.records[passed:], chunk.faults)
            offset += size
        self.progress = 1.0

    def _chunks_of(self, number: int, first: int) -> Iterator[Chunk]:
        part = self._parts[number]
        gap = _gap_before(part) if number and not first else None
        later = (part.info.started_at or _UNKNOWN) - (self.info.started_at or _UNKNOWN)
        for chunk in part.chunks(first):
            self.progress = (number + part.progress) / len(self._parts)
            clock = chunk.clock
            if clock is not None:
                clock = replace(clock, passed_s=clock.passed_s + later.total_seconds())
            if gap is not None and chunk.records.size:
                yield replace(chunk, gap=chunk.gap or gap, clock=None)
                gap = None
            else:
                yield replace(chunk, clock=clock)


def _gap_before(part: Recording) -> Gap:
    return Gap(NEXT_FILE, part.info.started_at or _UNKNOWN)
