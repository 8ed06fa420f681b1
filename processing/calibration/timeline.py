"""One channel's detections, in batches: their gaps, and their times with the shots lined up."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from processing.arrays import Ints, Records
from processing.calibration.hazard import Photons
from processing.formats import Mode, RecordFormat
from processing.records import Decoder, Kind, exact_tick_s, layout_of, sync_period_s

_BATCH = 1 << 18
_SHIFT_S = 50e-6  # At least this far apart, two shots share no afterpulses.


@dataclass(frozen=True, eq=False)
class Batch:
    """`gaps` are in ticks. `photons` is None if there are too few to compare shots."""

    size: int
    gaps: Ints
    photons: Photons | None
    synced: bool


class Timeline:
    """Serves one gap-free segment. The batches do not depend on how the records are cut."""

    def __init__(
        self,
        format: RecordFormat,
        channel: int,
        sync_channel: int | None,
        rate_hz: float | None,
        shot_cycle: int,
    ) -> None:
        # Shots that are compared share their place in the cycle. Many lasers alternate unasked.
        self._cycle = math.lcm(shot_cycle, 2)
        self._tick_s = float(exact_tick_s(format))
        self._t3_period_s = sync_period_s(format) if format.mode is Mode.T3 else 0.0
        self._format, self._channel, self._sync_channel = format, channel, sync_channel
        self._rate_hz = rate_hz
        self._decoder = Decoder(format)
        # A column for each photon. T3: shot, delay. T2: time, shot, delay, the last shot's length.
        self._held: list[Ints] = []
        self._size = 0
        self._shots = 0
        self._syncs, self._pulses = np.zeros((2, 2), np.int64)  # The last two, and with doubles

    def feed(self, records: Records) -> Iterator[Batch]:
        for start in range(0, records.size, _BATCH):
            columns = self._columns(records[start : start + _BATCH])
            if columns.size:
                self._held.append(columns)
                self._size += columns.shape[1]
            if self._size > _BATCH:
                held = np.concatenate(self._held, axis=1)
                # The last photon stays, to begin the next gap.
                self._held, self._size = [held[:, _BATCH:].copy()], self._size - _BATCH
                yield from self._batches(held[:, : _BATCH + 1], _BATCH)

    def rest(self) -> Iterator[Batch]:
        """The photons that fill no batch yet. They stay, so feeding can go on."""
        if self._size:
            yield from self._batches(np.concatenate(self._held, axis=1), self._size)

    def _columns(self, records: Records) -> Ints:
        events = self._decoder.feed(records)
        is_photon = events.kind == Kind.PHOTON
        ours = np.flatnonzero(is_photon & (events.channel == self._channel))
        time = events.time[ours]
        if self._format.mode is Mode.T3:
            return np.stack((time, events.dtime[ours]))
        if self._sync_channel is None:
            is_sync = events.kind == Kind.SYNC
        else:
            is_sync = is_photon & (events.channel == self._sync_channel)
        at = np.flatnonzero(is_sync)
        # A sync that comes far sooner than the one before did has fired twice, and is no shot.
        pulses = np.concatenate((self._pulses, events.time[at]))
        intervals, self._pulses = np.diff(pulses), pulses[-2:].copy()
        is_sync[at[intervals[1:] < intervals[:-1] // 8]] = False
        syncs = np.concatenate((self._syncs, events.time[np.flatnonzero(is_sync)]))
        latest = np.cumsum(is_sync, dtype=np.int32)[ours] + 1
        shot = latest.astype(np.int64) + (self._shots - 1)
        self._shots, self._syncs = self._shots + syncs.size - 2, syncs[-2:].copy()
        sync = syncs[latest]
        return np.stack((time, shot, time - sync, sync - syncs[latest - 1]))

    def _batches(self, columns: Ints, size: int) -> Iterator[Batch]:
        """Photons from before the laser began are steady light, and go apart."""
        own_syncs = self._format.mode is Mode.T2 and self._rate_hz is None
        early = int(np.searchsorted(columns[1], 2)) if own_syncs else 0
        if 2 * early > size > early:
            yield self._batch(columns[:, :early], early)
            columns, size = columns[:, early:], size - early
        yield self._batch(columns, size)

    def _batch(self, columns: Ints, size: int) -> Batch:
        tick_s, span, synced = self._tick_s, math.inf, True
        if self._format.mode is Mode.T3:
            shot, delay = columns
            period = self._t3_period_s / tick_s
            gaps = np.rint(np.diff(shot) * period + np.diff(delay)).astype(np.int64)
            times = (shot - shot[0]) * period + delay
            span = layout_of(self._format.record_type).span_ticks
        else:
            time, shot, delay, length = columns
            gaps = np.diff(time)
            timed = (shot >= 2) & (length > 0)
            if self._rate_hz is None and timed.mean() > 0.5:
                # A laser jitters and pauses, so put its shots on a regular schedule.
                lengths = np.sort(length[timed][::16])
                period = float(lengths[lengths.size // 4 : lengths.size * 3 // 4 + 1].mean())
                times = ((shot - shot[0]) * period + delay)[timed & (delay < period + 1)]
            else:
                synced = self._rate_hz is not None
                period = (1 / self._rate_hz if self._rate_hz else _SHIFT_S) / tick_s
                times = (time - time[0]).astype(np.float64)
        times.sort(kind="stable")
        shift = math.ceil(_SHIFT_S / tick_s / period / self._cycle) * self._cycle * period
        photons = Photons(times, period, shift, span) if times.size >= 4 else None
        return Batch(size, gaps, photons, synced)
