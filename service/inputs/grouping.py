"""Grouping accumulations into profiles: by time or by shots, and never across pointings."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime, timedelta
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.lidar import Accumulation
from processing.errors import InputError
from service.analysis.plan import Plan
from service.analysis.profile import UNKNOWN_START, Profile
from service.analysis.table import check_header, histogram_of
from service.inputs.base import MAX_LISTED, File
from service.inputs.entries import Entry, angles
from service.inputs.ordering import is_gap, overlaps

_STATE = "groups"


@dataclass
class _State:
    files: int = 0  # Those whose accumulations are all in profiles, or in the open group
    waiting: list[list[int]] = field(default_factory=list)  # The open group: file and index
    profiles: int = 0
    shots: int = 0
    too_long: int = 0
    left_out: int = 0
    causes: list[str] = field(default_factory=list)


class HistogramCutter:
    """An accumulation is never split. One that cannot be used is left out, with a warning."""

    records = 0

    def __init__(
        self, plan: Plan, files: Sequence[File], entries: Callable[[int], list[Entry]]
    ) -> None:
        self._plan = plan
        self._files = files
        self._entries = entries
        self._state = _State()
        self._group: list[Entry] = []
        self._error: InputError | None = None
        self.progress = 0.0

    @property
    def profiles(self) -> int:
        return self._state.profiles

    def steps(self, growing: bool = False) -> Iterator[Iterable[Profile]]:
        while self._state.files < len(self._files):
            yield self._read_file(self._state.files)

    def finish(self) -> Iterator[Profile]:
        yield from self._close()
        if self._error is not None and not self.profiles:
            raise self._error

    def warnings(self) -> list[str]:
        state, found = self._state, list(self._state.causes)
        if state.left_out > len(found):
            found.append(f"further accumulations left out: {state.left_out - len(found):,}")
        if state.too_long:
            found.append(
                "an accumulation cannot be split, and these are longer than the profile that was "
                f"asked for: {state.too_long:,}"
            )
        return found

    def snapshot(self) -> dict[str, NDArray[Any]]:
        state = replace(self._state, waiting=[[each.file, each.index] for each in self._group])
        return {_STATE: np.frombuffer(json.dumps(asdict(state)).encode(), np.uint8)}

    def restore(self, snapshot: Mapping[str, NDArray[Any]]) -> None:
        self._state = _State(**json.loads(snapshot[_STATE].tobytes()))
        waiting = {(file, index) for file, index in self._state.waiting}
        entries = chain.from_iterable(map(self._entries, sorted({file for file, _ in waiting})))
        self._group = [entry for entry in entries if (entry.file, entry.index) in waiting]

    def _read_file(self, number: int) -> Iterator[Profile]:
        try:
            entries = self._entries(number)
        except InputError as error:
            entries = []
            self._leave_out(self._files[number].name, error)
        before: Entry | None = None
        for done, entry in enumerate(entries):
            self.progress = (number + done / len(entries)) / len(self._files)
            try:
                check_header(self._plan, entry.header)
                if before and (entry.start == before.start or overlaps(before, entry)):
                    raise InputError("its time overlaps that of the one before")
            except InputError as error:
                self._leave_out(self._name(entry), error)
                continue
            before = entry
            if self._group and not self._belongs(entry):
                yield from self._close()
            self._group.append(entry)
            self._state.too_long += self._is_too_long(entry)
            if self._is_full():
                yield from self._close()
        self._state.files += 1

    def _belongs(self, entry: Entry) -> bool:
        last, profile_s = self._group[-1], self._plan.recipe.profile_s
        if angles(last.header.pointing) != angles(entry.header.pointing):
            return False
        if profile_s is None:
            return not is_gap(last, entry)
        length = timedelta(seconds=profile_s)
        first, second = (_middle(each, each) - UNKNOWN_START for each in (last, entry))
        return first // length == second // length

    def _is_full(self) -> bool:
        """With the nearest number of shots that whole accumulations give."""
        recipe = self._plan.recipe
        if recipe.shots_per_profile is None:
            return recipe.profile_s is None
        shots = sum(entry.header.shots for entry in self._group)
        return shots + self._group[-1].header.shots / 2 > recipe.shots_per_profile

    def _is_too_long(self, entry: Entry) -> bool:
        recipe, header = self._plan.recipe, entry.header
        if recipe.profile_s is not None:
            return header.duration_s > 1.5 * recipe.profile_s
        return header.shots > 1.5 * (recipe.shots_per_profile or header.shots)

    def _close(self) -> Iterator[Profile]:
        group, self._group, used = self._group, [], []

        def readable() -> Iterator[Accumulation]:
            for entry in group:
                try:
                    accumulation = entry.read()
                except InputError as error:
                    self._leave_out(self._name(entry), error)
                    continue
                used.append(entry)
                yield accumulation

        accumulations = readable()
        if (first := next(accumulations, None)) is None:
            return
        histogram = histogram_of(self._plan, chain([first], accumulations))
        zenith_deg, azimuth_deg = angles(first.header.pointing)
        histogram = replace(histogram, zenith_deg=zenith_deg, azimuth_deg=azimuth_deg)
        state, duration_s = self._state, (used[-1].end - used[0].start).total_seconds()
        time = _middle(used[0], used[-1])
        profile = Profile(state.profiles, time, duration_s, state.shots, histogram)
        state.profiles += 1
        state.shots += histogram.total_shots
        yield profile

    def _name(self, entry: Entry) -> str:
        name = self._files[entry.file].name
        several = len(entry.reader.scanned.headers) > 1
        return f"{name}, record {entry.index + 1:,}," if several else name

    def _leave_out(self, name: str, error: InputError) -> None:
        self._error = self._error or error
        self._state.left_out += 1
        if len(self._state.causes) < MAX_LISTED:
            self._state.causes.append(f"{name} is left out: {error}")


def _middle(first: Entry, last: Entry) -> datetime:
    return first.start + (last.end - first.start) / 2
