"""What the 32-bit words of a PicoQuant time tagger say, for every record type."""

from dataclasses import dataclass
from enum import IntEnum
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np

from processing.arrays import Bytes, Floats, Ints, Records
from processing.errors import InputError
from processing.formats import Mode, RecordFormat, RecordType
from processing.jit import kernel, kernel_with

CHANNELS = 64
TAG_SHIFT = 25  # A word's top seven bits, its tag, settle its kind and its channel.
TAGS = 128
# Channel offsets and coarse markers put records out of order by a few hundred ns at most.
MAX_STEP_BACK_S = 2e-6

Struct = Any  # One element of a structured array: kernels read and write its fields in place.


class Kind(IntEnum):
    """What a record is. Only the first three are events."""

    PHOTON = 0
    SYNC = 1
    MARKER = 2
    OVERFLOW = 3
    UNDEFINED = 4


def struct(**fields: int | float) -> Struct:
    """Named 64-bit numbers that a kernel takes as one argument, by reference."""
    kinds = ((name, "f8" if isinstance(value, float) else "i8") for name, value in fields.items())
    return np.array([tuple(fields.values())], dtype=_dtype(*kinds))[0]


@cache
def _dtype(*fields: tuple[str, str]) -> np.dtype[Any]:
    """Made once, or else numba would compare it field by field at every call."""
    return np.dtype((np.record, list(fields)))


@dataclass(frozen=True, eq=False)
class Layout:
    """Where a record type keeps its fields."""

    kinds: Bytes  # By tag
    channels: Bytes  # By tag: a photon's channel or a marker's bits
    bits: Struct

    @property
    def span_ticks(self) -> int:
        """How many different delays a T3 record can hold."""
        return int(self.bits.dtime_mask) + 1


@cache
def layout_of(record_type: RecordType) -> Layout:
    t3 = record_type.mode is Mode.T3
    tags = np.arange(TAGS)
    kinds = np.full(TAGS, Kind.UNDEFINED, dtype=np.uint8)
    if record_type in (RecordType.PICOHARP300_T2, RecordType.PICOHARP300_T3):
        channels = (tags >> 3) - t3  # In T3 this device counts its inputs from 1.
        kinds[(channels >= 0) & (tags >> 3 <= 4)] = Kind.PHOTON
        kinds[tags >> 3 == 15] = Kind.OVERFLOW  # Or a marker, if it has marker bits
        time_mask, wrap = (0xFFFF, 65_536) if t3 else (0xFFF_FFFF, 210_698_240)
        dtime_shift, dtime_mask = 16, 0xFFF
        count_mask, marker_mask = 0, (0xFFF << 16 if t3 else 0xF)
    else:
        channels = tags % CHANNELS
        kinds[:CHANNELS] = Kind.PHOTON
        kinds[CHANNELS] = Kind.UNDEFINED if t3 else Kind.SYNC
        kinds[CHANNELS + 1 : CHANNELS + 16] = Kind.MARKER
        kinds[-1] = Kind.OVERFLOW
        time_mask = 0x3FF if t3 else 0x1FF_FFFF
        wrap = 33_552_000 if record_type is RecordType.HYDRAHARP1_T2 else time_mask + 1
        dtime_shift, dtime_mask = 10, 0x7FFF
        old = record_type in (RecordType.HYDRAHARP1_T2, RecordType.HYDRAHARP1_T3)
        count_mask, marker_mask = (0 if old else time_mask), 0
    bits = struct(
        time_mask=time_mask,
        dtime_shift=dtime_shift if t3 else 0,
        dtime_mask=dtime_mask if t3 else 0,
        marker_mask=marker_mask,
        count_mask=count_mask,
        wrap=wrap,
        # A card can write one more T2 overflow after it has stopped, so the stream is taken to
        # reach only to its last event, or to this much before a later overflow.
        grace=0 if t3 else wrap,
        # Corrupt overflow counts stop here, short of the end of int64: 100 days of picoseconds,
        # or a month of syncs at 100 MHz with room for a delay beside the count.
        time_limit=2**48 - 2**40 if t3 else 2**63 - 2**58,
    )
    return Layout(kinds, np.maximum(channels, 0).astype(np.uint8), bits)


def exact_tick_s(format: RecordFormat) -> Fraction:
    """The tick as the round figure that it is: some headers store it in single precision."""
    if not 1e-15 <= format.tick_s <= 1:
        raise InputError(f"a tick of {format.tick_s:g} s is no time tagger's", "resolution_s")
    rounded = f"{format.tick_s:.4e}"
    close = abs(float(rounded) / format.tick_s - 1) < 1.2e-7
    return Fraction(rounded) if close else as_written(format.tick_s)


def as_written(value: float) -> Fraction:
    """The decimal that a float stands for, so that 25 ns is exactly 1,000 ticks of 25 ps."""
    return Fraction(f"{value:.15g}")


def sync_period_s(format: RecordFormat) -> float:
    """The period that turns T3 sync counts into times."""
    if not format.sync_period_s or not 0 < format.sync_period_s < np.inf:
        raise InputError("T3 records need the laser's rate, and none is known", "sync_rate_hz")
    return format.sync_period_s


def as_words(records: Records) -> Records:
    """A contiguous read-only view, so that each kernel is compiled for one kind of array."""
    words = np.require(records, np.uint32, ["C", "A", "E"]).view()
    words.flags.writeable = False
    return words


@kernel_with(inline="always")
def read_word(word: int, kind: int, base: int, bits: Struct) -> tuple[int, int, int]:
    """A word's kind and time, and the time base after it. `kind` is that of its tag."""
    time = base + (word & bits.time_mask)
    if kind == Kind.OVERFLOW:
        if word & bits.marker_mask:
            kind = Kind.MARKER.value
        else:
            base = min(base + max(word & bits.count_mask, 1) * bits.wrap, bits.time_limit)
            time = base
    elif kind == Kind.UNDEFINED:
        time = base
    return kind, time, base


@kernel
def _read(words: Records, tags: Bytes, bits: Struct, base: int, kinds: Bytes, times: Ints) -> int:
    for i in range(words.size):
        word = int(np.int64(words[i]))
        kinds[i], times[i], base = read_word(word, tags[word >> TAG_SHIFT], base, bits)
    return base


@dataclass(frozen=True, eq=False)
class Events:
    """Photons, syncs and markers in the order of their records."""

    kind: Bytes  # `Kind`
    channel: Bytes  # A photon's input from 0, a marker's bit mask, 0 for a sync
    time: Ints  # T2: ticks. T3: the sync count.
    dtime: Ints  # T3: a photon's delay in ticks. Otherwise 0.

    def __len__(self) -> int:
        return len(self.kind)


class Decoder:
    """Decodes one gap-free stream, chunk by chunk. Give each chunk to one method, once."""

    def __init__(self, format: RecordFormat) -> None:
        self._format = format
        self._layout = layout_of(format.record_type)
        self._base = 0
        self._elapsed_s = 0.0

    def feed(self, records: Records) -> Events:
        """The events among the next records. Overflows and undefined records yield none."""
        words = as_words(records)
        kinds, times = self._read(words)
        events = kinds <= Kind.MARKER
        words, kinds = words[events], kinds[events]
        channels = self._layout.channels[words >> TAG_SHIFT]
        bits = self._layout.bits
        if bits.marker_mask:
            markers = kinds == Kind.MARKER
            channels[markers] = (words[markers] >> int(bits.dtime_shift)) & 0xF
        return Events(kinds, channels, times[events], self._dtime(words, kinds))

    def elapsed_s(self, records: Records) -> Floats:
        """The stream's time at each of the next records, overflows included. It never decreases."""
        words = as_words(records)
        kinds, times = self._read(words)
        tick_s = float(exact_tick_s(self._format))
        if self._format.mode is Mode.T2:
            elapsed = times * tick_s
        else:
            period_s = sync_period_s(self._format)
            delay_s = self._dtime(words, kinds) * tick_s
            delay_s[kinds == Kind.PHOTON] += self._format.offset_s
            elapsed = times * period_s + np.minimum(delay_s, period_s)
        if elapsed.size:
            elapsed[0] = max(elapsed[0], self._elapsed_s)
            self._elapsed_s = np.maximum.accumulate(elapsed, out=elapsed)[-1]
        return np.asarray(elapsed, dtype=np.float64)

    def _read(self, words: Records) -> tuple[Bytes, Ints]:
        kinds, times = np.empty(words.size, np.uint8), np.empty(words.size, np.int64)
        self._base = _read(words, self._layout.kinds, self._layout.bits, self._base, kinds, times)
        return kinds, times

    def _dtime(self, words: Records, kinds: Bytes) -> Ints:
        bits = self._layout.bits
        dtime = (words >> int(bits.dtime_shift)) & int(bits.dtime_mask)
        return np.where(kinds == Kind.PHOTON, dtime, 0).astype(np.int64)


def decode(records: Records, format: RecordFormat) -> Events:
    """The events of a whole stream."""
    return Decoder(format).feed(records)
