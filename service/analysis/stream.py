"""Cutting a recording's chunks into profiles, across gaps and past lost data."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.source import Chunk, SourceInfo
from processing.errors import InputError
from processing.histogram import Histogrammer, Stretch
from processing.profiles import Quality
from service.analysis.plan import Plan
from service.analysis.profile import UNKNOWN_START, Profile

_CLOSE_PAIR_SHARE = 1e-3
_STATE = "stream"


@dataclass
class _State:
    records: int = 0
    profiles: int = 0
    shots: int = 0
    segment_record: int = 0  # Where the present gap-free segment begins...
    segment_s: float = 0.0  # ...and when, since the recording's start
    end_s: float = 0.0
    lossy: list[list[int]] = field(default_factory=list)  # Record spans in which events were lost
    lossy_profiles: int = 0
    unsteady_profiles: int = 0
    photons: int = 0
    close_pairs: int = 0
    photons_left_out: int = 0


class ProfileStream:
    """Profiles without fits, numbered from 0. None of them spans a gap."""

    def __init__(self, info: SourceInfo, plan: Plan) -> None:
        self._info = info
        self._plan = plan
        self._started_at = info.started_at or UNKNOWN_START
        self._state = _State()
        self._histogrammer = self._new_histogrammer()

    @property
    def records(self) -> int:
        """How many records have been fed."""
        return self._state.records

    @property
    def profiles(self) -> int:
        """How many have been yielded."""
        return self._state.profiles

    def feed(self, chunk: Chunk) -> Iterator[Profile]:
        state = self._state
        if chunk.gap is not None:
            yield from self.finish()
            resumed_s = (chunk.gap.resumed_at - self._started_at).total_seconds()
            # The computer's clock can step back; a profile's time may not.
            state.segment_record, state.segment_s = state.records, max(resumed_s, state.end_s)
            state.lossy.clear()
        end = state.records + chunk.records.size
        if chunk.faults and state.lossy and state.lossy[-1][1] == state.records:
            state.lossy[-1][1] = end
        elif chunk.faults:  # Those of an empty chunk belong to the record before it.
            state.lossy.append([min(state.records, end - 1), end])
        yield from self._profiles(self._histogrammer.feed(chunk.records))
        state.records = end

    def finish(self) -> Iterator[Profile]:
        """The last, partial profile of the present segment."""
        yield from self._profiles(self._histogrammer.finish())
        self._state.photons_left_out += self._histogrammer.photons_before_first_shot
        self._histogrammer = self._new_histogrammer()

    def warnings(self) -> list[str]:
        state, found = self._state, []
        if state.close_pairs > max(10, _CLOSE_PAIR_SHARE * state.photons):
            found.append(
                f"{state.close_pairs:,} detections follow another by less than the deadtime, "
                f"beside {state.photons:,} photons in the window: the deadtime is set too long"
            )
        if state.lossy_profiles:
            found.append(f"profiles flagged because events were lost: {state.lossy_profiles:,}")
        if state.unsteady_profiles:
            found.append(
                "profiles with bins flagged as unsteady, where changing light biased the flux: "
                f"{state.unsteady_profiles:,}; put fewer shots in a profile, and average the fits"
            )
        if left_out := state.photons_left_out + self._histogrammer.photons_before_first_shot:
            found.append(f"photons left out because they came before the first shot: {left_out:,}")
        return found

    def snapshot(self) -> dict[str, NDArray[Any]]:
        """The state between two chunks, from which `restore` carries on."""
        state = np.frombuffer(json.dumps(asdict(self._state)).encode(), np.uint8)
        return {**self._histogrammer.snapshot(), _STATE: state}

    def restore(self, snapshot: Mapping[str, NDArray[Any]]) -> None:
        self._state = _State(**json.loads(snapshot[_STATE].tobytes()))
        self._histogrammer.restore({k: v for k, v in snapshot.items() if k != _STATE})

    def _new_histogrammer(self) -> Histogrammer:
        recipe = self._plan.recipe
        return Histogrammer(
            self._info.format,
            self._plan.grid,
            channel=recipe.channel,
            deadtime_s=float(recipe.deadtime_s),
            shots_per_profile=recipe.shots_per_profile,
            sync_channel=recipe.sync_channel,
            sync_rate_hz=recipe.sync_rate_hz,
        )

    def _profiles(self, stretches: Iterable[Stretch]) -> Iterator[Profile]:
        state = self._state
        for stretch in stretches:
            histogram = stretch.histogram
            first = state.segment_record + stretch.first_record
            state.lossy = [span for span in state.lossy if span[1] >= first]
            if state.lossy and state.lossy[0][0] < state.segment_record + stretch.end_record:
                histogram = replace(histogram, flags=histogram.flags | np.uint16(Quality.DATA_LOST))
            flags = int(np.bitwise_or.reduce(histogram.flags))
            state.lossy_profiles += bool(flags & Quality.DATA_LOST.value)
            state.unsteady_profiles += bool(flags & Quality.UNSTEADY.value)
            middle_s = state.segment_s + (stretch.start_s + stretch.end_s) / 2
            try:
                time = self._started_at + timedelta(seconds=middle_s)
            except OverflowError:
                raise InputError("the records span thousands of years: wrong type?") from None
            duration_s = stretch.end_s - stretch.start_s
            profile = Profile(state.profiles, time, duration_s, state.shots, histogram)
            state.profiles += 1
            state.shots += histogram.total_shots
            state.end_s = state.segment_s + stretch.end_s
            state.photons += int(histogram.counts.sum())
            state.close_pairs += int(histogram.close_pairs)
            yield profile
