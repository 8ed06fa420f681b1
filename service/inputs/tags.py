"""Time tags as an input."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

from drivers.recordings import Recording, join, open_recording
from drivers.zones import zone_named
from processing.calibration import Calibration
from processing.errors import InputError
from processing.formats import Mode
from processing.survey import Tally
from service.analysis.deadtime import deadtime_warnings
from service.analysis.plan import Plan, check_contents, plan_analysis
from service.analysis.profile import Profile
from service.analysis.reading import Reader, consume
from service.analysis.recipe import Recipe
from service.analysis.stream import ProfileStream
from service.inputs.base import Cutter, File, Input, Layout, Wait
from service.inputs.contents import Contents, of_time_tags

_FIRST_RECORDS = 2**20  # From which a duration is estimated, and the deadtime checked


class TimeTags(Input):
    """`duration_s` is how long the recording is, or is meant to be if it is still `growing`."""

    plan_can_be_stored = True

    def __init__(
        self, files: Iterable[File], growing: bool = False, duration_s: float | None = None
    ) -> None:
        super().__init__(files)
        self._growing = growing
        self._duration_s = duration_s
        self._parts = [_open(file, growing) for file in self.files]

    @cached_property
    def recording(self) -> Recording:
        return join(self._parts)

    def contents(self) -> Contents:
        mode, channels = self.recording.info.format.mode, self._start[0].photons
        return of_time_tags(self.recording.form, mode, channels, len(self.files))

    def layout(self) -> Layout:
        info = self.recording.info
        return {
            "format": "time tags",
            "record type": info.format.record_type.label,
            "tick (s)": info.format.tick_s,
            "sync period (s)": info.format.sync_period_s or 0.0,
            "delay offset (s)": info.format.offset_s,
            "card's deadtime (s)": max(info.input_deadtime_s.values(), default=0.0),
            "start time": "unknown" if info.started_at is None else "known",
        }

    def span(self) -> tuple[datetime | None, datetime | None]:
        info = self.recording.info
        tally, resumed_at, before_s = Tally(info.format), info.started_at, 0.0
        for chunk in self.recording.chunks():
            if chunk.gap is not None:
                resumed_at, before_s = chunk.gap.resumed_at, tally.duration_s
            consume(tally, chunk)
        if info.started_at is None or resumed_at is None:
            return None, None
        return info.started_at, later(resumed_at, tally.duration_s - before_s)

    def format_columns(self) -> dict[str, Any]:
        record_format = self.recording.info.format
        return {
            "record_type": record_format.record_type.label,
            "resolution_s": record_format.tick_s,
        }

    def settings(self) -> Mapping[str, Any]:
        return self.recording.info.settings

    def warnings(self) -> list[str]:
        return self._named(part.warnings for part in self._parts)

    def plan(
        self, recipe: Recipe, calibration: Calibration | None = None, wait: Wait | None = None
    ) -> tuple[Plan, list[str]]:
        recording = self.recording
        if self._growing:
            reader = Reader(recording) if wait is None else Reader(recording, wait)
            return plan_analysis(recipe, reader, self._duration_s, calibration)
        if (duration_s := self._duration_s) is None:
            tally, share = self._start
            duration_s = tally.duration_s / share
        return plan_analysis(recipe, Reader(recording), duration_s, calibration, recording.records)

    def check_totals(self, recipe: Recipe, photons: Mapping[str, int], syncs: int) -> None:
        by_channel = {int(channel): count for channel, count in photons.items()}
        check_contents(recipe, self.recording.info.format, by_channel, syncs)

    def check(self, plan: Plan, growing: bool = False) -> list[str] | None:
        if growing and (self.recording.records or 0) <= _FIRST_RECORDS:
            return None
        return deadtime_warnings(plan.recipe, Reader(self.recording), _FIRST_RECORDS)

    def cutter(self, plan: Plan) -> Cutter:
        return _TagCutter(self, plan)

    def folding_rate_hz(self, sync_rate_hz: float | None) -> float | None:
        return sync_rate_hz if self.recording.info.format.mode is Mode.T2 else None

    def as_it_stands(self, growing: bool) -> Recording:
        """Only a file opened as finished tells of a fault after its last record."""
        return TimeTags(self.files).recording if self._growing and not growing else self.recording

    @cached_property
    def _start(self) -> tuple[Tally, float]:
        """A tally of the first records, and their share of all."""
        recording = self.recording
        tally = Tally(recording.info.format)
        fed = next(Reader(recording).feed_in_steps(tally, [_FIRST_RECORDS]))
        if fed < _FIRST_RECORDS:
            return tally, 1.0
        return tally, fed / total if (total := recording.records) else max(recording.progress, 1e-6)


def later(time: datetime, seconds: float) -> datetime:
    try:
        return time + timedelta(seconds=seconds)
    except OverflowError:
        raise InputError("the records span thousands of years: wrong type?") from None


def _open(file: File, growing: bool) -> Recording:
    options = file.options
    return open_recording(
        file.path,
        record_type=options.record_type,
        resolution_s=options.resolution_s,
        sync_rate_hz=options.t3_sync_rate_hz,
        growing=growing,
        skip_bad_rows=options.skip_bad_rows,
        timezone=zone_named(options.timezone) if options.timezone else None,
    )


class _TagCutter(ProfileStream):
    def __init__(self, source: TimeTags, plan: Plan) -> None:
        super().__init__(source.recording.info, plan)
        self._source = source
        self.progress = 0.0

    def steps(self, growing: bool = False) -> Iterator[Iterable[Profile]]:
        recording = self._source.as_it_stands(growing)
        for chunk in recording.chunks(self.records):
            self.progress = recording.progress
            yield self.feed(chunk)
