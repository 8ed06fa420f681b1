"""Cuts a stream of records into profiles, and builds the Y and Z of each."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from processing.arrays import Ints, Records
from processing.errors import InputError
from processing.formats import RecordFormat
from processing.histogram.grid import shadow_flags
from processing.histogram.periodic import walk_periodic
from processing.histogram.queues import NEVER, SYNCS, Queues, record_after
from processing.histogram.steadiness import Steadiness, records_per_slice
from processing.histogram.sums import COUNT, empty_sums
from processing.histogram.synced import walk_synced
from processing.histogram.tally import BATCH, drain, empty_tally, settle
from processing.histogram.timing import check_channel, make_timing, shot_period, sync_tags
from processing.jit import kernel_with
from processing.profiles import Grid, Histogram, Quality
from processing.records import Box, as_words, layout_of, struct

# If this many photons were due after the last record, the recording stopped within its last shot.
_TELLING_SILENCE = 10
_SNAPSHOT_VERSION = 3


@dataclass(frozen=True, eq=False)
class Stretch:
    """One profile's histogram, and where it lies in its segment.

    Every record that bears on it has an index in [`first_record`, `end_record`). The ranges of
    neighbours overlap by a deadtime and a few microseconds, and leave no record out between them.
    """

    histogram: Histogram
    first_shot: int
    start_s: float
    end_s: float
    first_record: int
    end_record: int


@kernel_with(_nrt=False)
def _turn_over(arrays: Ints, queues: Box, states: Box, shots: Ints) -> tuple[int, ...]:
    """Open the next profile. Writes the shots of the last, and returns its particulars."""
    queue, state = queues[0], states[0]
    first_shot, end_shot, end_key = state.first_shot, state.end_shot, state.end_key
    shots[0], shots[1] = (end_shot - first_shot + 1) >> 1, (end_shot - first_shot) >> 1
    closing = record_after(arrays, queue, min(end_key, NEVER - queue.slack) + queue.slack)
    records = state.first_record, min(closing + 1, queue.records)
    faults = state.close_pairs, int(queue.last_lost >= state.first_record)
    ended = (first_shot, end_shot, state.start_key, end_key, *records, *faults)
    state.first_shot, state.start_key, state.close_pairs = end_shot, end_key, 0
    state.end_shot = min(end_shot, NEVER - state.profile_shots) + state.profile_shots
    state.first_record = record_after(arrays, queue, end_key - queue.reach - 1)
    return ended


class Histogrammer:
    """Y and Z of one channel over one gap-free segment, whatever the chunks it is fed in.

    T2 shots are opened by the sync records, by the photons of `sync_channel`, or at every multiple
    of 1/`sync_rate_hz`. Part 0 of a histogram holds its first, third, ... shot.
    """

    def __init__(
        self,
        format: RecordFormat,
        grid: Grid,
        *,
        channel: int,
        deadtime_s: float,
        shots_per_profile: int | None = None,
        sync_channel: int | None = None,
        sync_rate_hz: float | None = None,
    ) -> None:
        check_channel(channel, "channel")
        if sync_channel == channel:
            raise InputError("the sync channel cannot be the detector's too", "sync_channel")
        if shots_per_profile is not None and shots_per_profile < 1:
            raise InputError("a profile needs at least one shot", "shots_per_profile")
        period = shot_period(format, sync_channel, sync_rate_hz)
        self._timing = timing = make_timing(format, grid, deadtime_s, period)
        self._grid, self._deadtime_s = grid, deadtime_s
        self._shots_per_profile = min(int(shots_per_profile or NEVER), NEVER)
        self._tick_s = float(timing.tick_s)
        self._period_s = float(period * timing.tick_s) if period else math.inf
        self._flags = shadow_flags(format, self._period_s, grid, deadtime_s)
        self._walk = walk_periodic if period else walk_synced
        tags = sync_tags(format, sync_channel, period)
        self._queues = Queues(
            layout_of(format.record_type), channel, tags, timing.slack, timing.reach
        )
        self._work = np.zeros((3, BATCH + 72), dtype=np.int64)  # Rows on different cache lines
        self._tally = empty_tally(timing.plan)
        self._sums = empty_sums(grid.bins)
        self._previous_counts = np.zeros((2, grid.bins), dtype=np.int64)
        self._steadiness = Steadiness(grid.bins, round(deadtime_s / grid.bin_s / 2))
        choices = format.record_type, channel, self._shots_per_profile
        self._settings = np.array([_SNAPSHOT_VERSION, *choices, *tags, *timing.plan.item()])
        self._state = struct(
            profile_shots=self._shots_per_profile,
            tallied=0,  # No fewer than the photons in the tally
            # The open profile
            first_shot=0,
            end_shot=self._shots_per_profile,
            start_key=0,
            end_key=min(timing.start_key(self._shots_per_profile), NEVER) if period else NEVER,
            first_record=0,
            close_pairs=0,
            last_delay=int(timing.plan.period),  # Where its last shot ends
            # The open shot
            shot=0 if period else -1,
            opened=0,
            rest=0,
            next_shot_key=timing.start_key(1),
            length=0,  # Of the shot before
            longest=0,
            early_photons=0,
            # The open dead interval
            dead=0,
            dead_at_start=0,
            last_photon=0,
            dead_shot=0,
            until_shot=0,
            until=0,
        )
        self._plans, self._states = timing.plan.base, self._state.base
        self._blocked: str | None = None

    @property
    def photons_before_first_shot(self) -> int:
        """T2 photons that came before any sync. They shadow the first shot, but are in no Y."""
        return int(self._state.early_photons)

    def feed(self, records: Records) -> Iterator[Stretch]:
        """The profiles that these records complete. Take them all before the next call."""
        self._check_ready()
        self._blocked = "the profiles of the last feed have not all been taken"
        return self._feed(as_words(records))

    def finish(self) -> Iterator[Stretch]:
        """The profiles that remain when the stream ends. The last may have fewer shots."""
        self._check_ready()
        self._blocked = "the stream is finished"
        return self._finish()

    def snapshot(self) -> dict[str, NDArray[Any]]:
        """Arrays from which `restore` carries on exactly."""
        self._check_ready()
        self._settle()
        return {
            "settings": self._settings.copy(),
            "state": np.array(self._state.item()),
            "queue_state": np.array(self._queues.state.item()),
            "queues": self._queues.waiting(),
            "sums": self._sums.copy(),
            "previous_counts": self._previous_counts.copy(),
            "slices": np.array([self._steadiness.slices, self._steadiness.shots]),
            "slice_totals": self._steadiness.totals.copy(),
        }

    def restore(self, snapshot: Mapping[str, NDArray[Any]]) -> None:
        """Carry on from a snapshot of a histogrammer with the same arguments."""
        if not np.array_equal(snapshot["settings"], self._settings):
            raise InputError("the snapshot was taken with other settings or another version")
        for target, key in ((self._state, "state"), (self._queues.state, "queue_state")):
            for name, value in zip(target.dtype.names, snapshot[key], strict=True):
                target[name] = value
        self._queues.load(snapshot["queues"])
        self._sums[:], self._tally[:] = snapshot["sums"], 0
        self._previous_counts = np.array(snapshot["previous_counts"])
        self._steadiness.slices, self._steadiness.shots = snapshot["slices"].tolist()
        self._steadiness.totals[:] = snapshot["slice_totals"]
        self._blocked = None

    def _check_ready(self) -> None:
        if self._blocked:
            raise RuntimeError(self._blocked)

    def _feed(self, words: Records) -> Iterator[Stretch]:
        start, fed = 0, int(self._queues.state["records"])
        step = records_per_slice(self._grid.bins)
        while start < words.size:
            cut = start + step - (fed + start) % step  # Wherever the chunks are cut
            start = self._queues.take(words[:cut], start)
            while self._advance():
                yield self._close_profile()
            if start == cut and self._state["first_record"] <= fed + cut - step:
                self._end_slice(self._open_shot() + 1)
        self._blocked = None

    def _open_shot(self) -> int:
        if self._timing.period is None:
            return int(self._state["shot"])
        return self._timing.shot_at(int(self._queues.state["horizon"]) - 1)

    def _end_slice(self, end_shot: int) -> None:
        """Show the open profile, as far as it has come, to the check for changing light."""
        shots = end_shot - int(self._state["first_shot"])
        if shots > self._steadiness.shots:
            parts, shape = np.array([(shots + 1) >> 1, shots >> 1]), (2, self._grid.bins)
            counts, live_shots = np.empty(shape, dtype=np.int64), np.empty(shape)
            so_far = self._sums.copy(), self._tally.copy()
            drain(*so_far, self._plans, parts, counts, live_shots, self._work)
            self._steadiness.add(shots, counts, live_shots)

    def _advance(self) -> bool:
        queues, totals = self._queues, (self._sums, self._tally, self._work)
        return self._walk(queues.arrays, queues.box, self._plans, self._states, *totals)

    def _settle(self) -> None:
        settle(self._tally, self._timing.plan, self._sums)

    def _close_profile(self, end_s: float | None = None) -> Stretch:
        if self._steadiness.slices:
            self._end_slice(int(self._state["end_shot"]))
        queues, timing, shots = self._queues, self._timing, np.empty(2, dtype=np.int64)
        first_shot, end_shot, start_key, end_key, first_record, end_record, close_pairs, lost = (
            _turn_over(queues.arrays, queues.box, self._states, shots)
        )
        self._previous_counts = counts = np.empty((2, self._grid.bins), dtype=np.int64)
        live_shots = np.empty((2, self._grid.bins), dtype=np.float32)
        drain(self._sums, self._tally, self._plans, shots, counts, live_shots, self._work)
        flags = self._flags | np.uint8(Quality.DATA_LOST) if lost else self._flags.copy()
        if self._steadiness.slices:
            self._steadiness.close(flags)
        if timing.period:
            next_end = timing.start_key(end_shot + self._shots_per_profile)
            self._states["end_key"] = min(next_end, NEVER)
            times_s = first_shot * self._period_s, end_shot * self._period_s
        else:
            times_s = start_key * self._tick_s, end_key * self._tick_s
        histogram = Histogram(
            self._grid, self._deadtime_s, shots, counts, live_shots, flags, close_pairs
        )
        return Stretch(
            histogram, first_shot, times_s[0], end_s or times_s[1], first_record, end_record
        )

    def _finish(self) -> Iterator[Stretch]:
        queue = self._queues.state
        queue.latest = queue.horizon + queue.slack if queue.records else 0
        queue.horizon = queue.latest + 1
        while self._advance():
            yield self._close_profile()
        if queue.records and self._state.shot >= 0:
            end_s = self._end_periodic() if self._timing.period else self._end_synced()
            queue.horizon = NEVER
            self._advance()
            yield self._close_profile(end_s)

    def _end_synced(self) -> float:
        """Close the last shot with a sync that was never recorded. Returns when it ended."""
        state, queues, plan = self._state, self._queues, self._timing.plan
        state.end_shot = state.shot + 1
        length = lasted = seen = int(queues.state.latest + 1 - state.opened)
        if not self._stopped_at(seen << int(plan.shift)):
            length = max(seen, state.longest or plan.end_ticks)
            lasted = max(seen, state.length or plan.end_ticks)
        queues.state.sync, queues.state.sync_end = 0, 1
        queues.arrays[SYNCS, :2] = state.opened + min(length, max(seen, plan.end_ticks)), NEVER
        return float(state.opened + lasted) * self._tick_s

    def _end_periodic(self) -> float:
        """End the profile with the shot of the last record. Returns the time of its end."""
        state, timing, latest = self._state, self._timing, int(self._queues.state.latest)
        unit = 1 << int(timing.plan.shift)
        shot = timing.shot_at(latest)
        if timing.period and timing.folded:
            seen = round((latest + 1 - shot * timing.period) * unit)
        else:
            seen = int(timing.plan.centre) + (latest - timing.start_key(shot)) * unit + unit // 2
        state.end_shot, state.end_key = shot + 1, latest + 1
        if seen < timing.plan.period and (timing.folded or self._stopped_at(seen)):
            state.last_delay = seen
            return shot * self._period_s + seen / unit * self._tick_s
        return (shot + 1) * self._period_s

    def _stopped_at(self, delay: int) -> bool:
        """Whether earlier shots make it past belief that the last had no photon after `delay`.

        Nothing in a stream says when it stopped. Cutting the last shot at its last record always
        would bias the flux upward, by keeping its live time only when a photon came.
        """
        self._settle()
        plan, state = self._timing.plan, self._state
        silent = min(max(-((int(plan.start) - delay) // int(plan.width)), 0), self._grid.bins)
        photons = (
            self._sums[:, 1 + silent : 1 + self._grid.bins, COUNT].sum()
            + self._previous_counts[:, silent:].sum()
        )
        shots = int(state.end_shot - state.first_shot) - 1
        shots += self._shots_per_profile if state.first_shot else 0
        return int(photons) > _TELLING_SILENCE * shots
