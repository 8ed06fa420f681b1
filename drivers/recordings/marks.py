"""Marks say where a recording has faults and gaps, and what the clock read. JSON lines."""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from drivers.recordings.disk import PathLike
from drivers.recordings.header import parse_time
from drivers.source import ClockReading, Fault, Gap
from processing.errors import InputError

VERSION = 1
FIRST_LINE = json.dumps({"tauflux_journal": VERSION}).encode() + b"\n"


@dataclass(frozen=True)
class Mark:
    """`faults` hold from this record up to the next mark's, and `gap` lies just before it.

    Several marks share a record if the source yielded none in between.
    """

    record: int
    time: datetime  # When it was written, in UTC
    faults: frozenset[Fault] = frozenset()
    gap: Gap | None = None
    clock: ClockReading | None = None


def journal_path(path: PathLike) -> Path:
    """Where a raw file's marks are. It exists only once there is one."""
    return Path(f"{Path(path)}.journal")


def encode_mark(mark: Mark) -> bytes:
    fields: dict[str, object] = {
        "record": mark.record,
        "time": mark.time.isoformat(),
        "faults": sorted(mark.faults),
    }
    if mark.gap:
        fields["gap"] = {"reason": mark.gap.reason, "resumed_at": mark.gap.resumed_at.isoformat()}
    if mark.clock:
        fields["clock"] = vars(mark.clock)
    return json.dumps(fields).encode() + b"\n"


def encode_marks(marks: Iterable[Mark]) -> bytes:
    return FIRST_LINE + b"".join(map(encode_mark, marks))


def decode_line(line: bytes, previous: Sequence[Mark]) -> Mark | None:
    """The mark on a line, or None for the version. Raises ValueError if the line is damaged."""
    try:
        fields = json.loads(line)
        if "tauflux_journal" in fields:
            if (version := int(fields["tauflux_journal"])) > VERSION:
                raise InputError(
                    f"the recording's marks are in format {version}, and this release reads up "
                    f"to {VERSION}; upgrade tauflux"
                )
            return None
        record, gap = fields["record"], fields.get("gap")
        if (
            type(record) is not int
            or not (previous[-1].record if previous else 0) <= record < 2**63
        ):
            raise ValueError("marks are out of order")
        if gap is not None and not gap["reason"].isprintable():
            raise ValueError("the reason is no text")
        clock = ClockReading(**fields["clock"]) if "clock" in fields else None
        if clock and not math.fabs(clock.passed_s) < 1e10:
            raise ValueError("the clock's reading is no time")
        return Mark(
            record,
            parse_time(fields["time"]),
            frozenset(map(Fault, fields["faults"])),
            None if gap is None else Gap(gap["reason"], parse_time(gap["resumed_at"])),
            clock,
        )
    except (TypeError, LookupError, AttributeError, ArithmeticError, RecursionError) as error:
        raise ValueError("the line is no mark") from error


def coarsen(marks: Sequence[Mark]) -> list[Mark]:
    """About half as many marks, with every gap, and every fault over at least the same records."""
    merged: list[Mark] = []
    for index, mark in enumerate(marks):
        if index % 2 and mark.gap is None:
            merged[-1] = replace(merged[-1], faults=merged[-1].faults | mark.faults)
        else:
            merged.append(mark)
    return merged


class MarkReader:
    """The marks embedded in a header, or those of a journal that may still grow."""

    def __init__(self, journal: Path | None = None, embedded: bytes = b"") -> None:
        self._journal = journal
        self._marks: list[Mark] = []
        self._bytes = self._lines = 0
        self._take(embedded.rstrip(b"\0"))

    def read(self) -> Sequence[Mark]:
        """All marks so far. A last line without its end is left for the next call."""
        if self._journal is not None:
            try:
                with self._journal.open("rb") as file:
                    file.seek(self._bytes)
                    self._take(file.read())
            except FileNotFoundError:
                pass
        return self._marks

    def _take(self, text: bytes) -> None:
        start = 0
        while end := text.find(b"\n", start) + 1:
            try:
                mark = decode_line(text[start:end], self._marks)
            except InputError:
                raise
            except ValueError:
                where = repr(self._journal.name) if self._journal else "the header's marks"
                raise InputError(f"line {self._lines + 1} of {where} is damaged") from None
            if mark:
                self._marks.append(mark)
            self._bytes += end - start
            self._lines += 1
            start = end
