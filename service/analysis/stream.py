"""Cutting a recording's chunks into profiles, across gaps and past lost data."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from datetime import timedelta
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.source import Chunk, ClockReading, SourceInfo
from processing.errors import InputError
from processing.histogram import Histogrammer, Stretch
from processing.profiles import Quality
from processing.records import as_written
from service.analysis.clock import Clock, excess_sync_warnings
from service.analysis.findings import Findings
from service.analysis.histogramming import histogrammer_for
from service.analysis.merging import second_recipe
from service.analysis.plan import Plan
from service.analysis.profile import UNKNOWN_START, Profile

_STATE = "stream"


@dataclass
class _State:
    records: int = 0
    shots: int = 0
    segment_record: int = 0  # Where the present gap-free segment begins...
    segment_s: float = 0.0  # ...and when, since the recording's start
    end_s: float = 0.0
    lossy: list[list[int]] = field(default_factory=list)  # Record spans in which events were lost


class ProfileStream:
    """Profiles without fits, numbered from 0. None of them spans a gap."""

    def __init__(self, info: SourceInfo, plan: Plan) -> None:
        self._info = info
        self._plan = plan
        self._started_at = info.started_at or UNKNOWN_START
        self._state, self._findings = _State(), Findings()
        self._begin_segment()

    @property
    def records(self) -> int:
        """How many records have been fed."""
        return self._state.records

    @property
    def profiles(self) -> int:
        """How many have been yielded."""
        return self._findings.profiles

    def feed(self, chunk: Chunk) -> Iterator[Profile]:
        state = self._state
        if chunk.clock is not None:
            self._read_clock(chunk.clock)
        if chunk.gap is not None:
            yield from self._end_segment()
            resumed_s = (chunk.gap.resumed_at - self._started_at).total_seconds()
            # The computer's clock can step back; a profile's time may not.
            state.segment_record, state.segment_s = state.records, max(resumed_s, state.end_s)
            state.lossy.clear()
            self._begin_segment()
        end = state.records + chunk.records.size
        if chunk.faults and state.lossy and state.lossy[-1][1] == state.records:
            state.lossy[-1][1] = end
        elif chunk.faults:  # Those of an empty chunk belong to the record before it.
            state.lossy.append([min(state.records, end - 1), end])
        yield from self._profiles([each.feed(chunk.records) for each in self._channels])
        state.records = end

    def finish(self) -> Iterator[Profile]:
        """The last, partial profile, once the recording has ended."""
        yield from self._end_segment()
        self._begin_segment()
        self._findings.check_sync_count(self._info)

    def warnings(self) -> list[str]:
        return self._findings.warnings(self._info, self._plan.recipe, self._channels[0])

    def snapshot(self) -> dict[str, NDArray[Any]]:
        """The state between two chunks, from which `restore` carries on."""
        own = json.dumps([asdict(each) for each in (self._state, self._findings, self._clock)])
        arrays = {_STATE: np.frombuffer(own.encode(), np.uint8)}
        for number, channel in enumerate(self._channels):
            arrays |= {f"{number}.{name}": array for name, array in channel.snapshot().items()}
        return arrays

    def restore(self, snapshot: Mapping[str, NDArray[Any]]) -> None:
        state, findings, clock = json.loads(snapshot[_STATE].tobytes())
        self._state, self._findings = _State(**state), Findings(**findings)
        self._clock = Clock(**clock)
        for number, channel in enumerate(self._channels):
            its = (name for name in snapshot if name.startswith(f"{number}."))
            channel.restore({name.partition(".")[2]: snapshot[name] for name in its})

    def _begin_segment(self) -> None:
        recipes = [self._plan.recipe]
        if recipes[0].merge_channel is not None:
            recipes.append(second_recipe(recipes[0]))
        self._channels: list[Histogrammer] = [
            histogrammer_for(self._info.format, self._plan.grid, recipe) for recipe in recipes
        ]
        self._clock = Clock()
        self._align_profiles()

    def _end_segment(self) -> Iterator[Profile]:
        yield from self._profiles([each.finish() for each in self._channels])
        self._findings.add_segment(self._channels[0])

    def _read_clock(self, reading: ClockReading) -> None:
        findings, recorded_s = self._findings, self._channels[0].elapsed_s
        passed_s = reading.passed_s - self._state.segment_s
        findings.stepped_s += self._clock.note(recorded_s, passed_s, reading.after_silence)
        if texts := excess_sync_warnings(self._info, recorded_s, passed_s):
            findings.miscounts = texts
        self._align_profiles()

    def _align_profiles(self) -> None:
        """Make profiles by time begin at whole multiples of their length, in UTC."""
        if profile_s := self._plan.recipe.profile_s:
            started_us = (self._started_at - UNKNOWN_START) // timedelta(microseconds=1)
            later_s = self._state.segment_s + self._clock.offset_s(self._channels[0].elapsed_s)
            origin_s = (Fraction(started_us, 10**6) + Fraction(later_s)) % as_written(profile_s)
            for channel in self._channels:
                channel.origin_s = float(origin_s)

    def _profiles(self, by_channel: list[Iterable[Stretch]]) -> Iterator[Profile]:
        state = self._state
        for stretch, *second in zip(*by_channel, strict=True):
            histogram = stretch.histogram
            first = state.segment_record + stretch.first_record
            state.lossy = [span for span in state.lossy if span[1] >= first]
            if state.lossy and state.lossy[0][0] < state.segment_record + stretch.end_record:
                histogram = replace(histogram, flags=histogram.flags | np.uint16(Quality.DATA_LOST))
            if second:
                histogram = replace(histogram, second=second[0].histogram)
            try:
                middle_s = self._since_start_s((stretch.start_s + stretch.end_s) / 2)
                time = self._started_at + timedelta(seconds=middle_s)
            except OverflowError:
                raise InputError("the records span thousands of years: wrong type?") from None
            duration_s = stretch.end_s - stretch.start_s
            profile = Profile(self.profiles, time, duration_s, state.shots, histogram)
            state.shots += histogram.total_shots
            state.end_s = self._since_start_s(stretch.end_s)
            self._clock.forget_before(stretch.end_s)
            causes = {cause for each in (stretch, *second) for cause in each.causes}
            self._findings.add_profile(histogram, causes)
            yield profile

    def _since_start_s(self, recorded_s: float) -> float:
        return self._state.segment_s + recorded_s + self._clock.offset_s(recorded_s)
