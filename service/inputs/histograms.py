"""Counts without time tags as an input: one accumulation of shots, or many."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Any

from pydantic import ValidationError

from drivers.lidar import Accumulation, Header, LidarFile
from drivers.zones import NO_ZONE, in_utc, zone_named
from processing.calibration import Calibration
from processing.errors import InputError
from service.analysis.metadata import Metadata
from service.analysis.plan import Plan
from service.analysis.profile import UNKNOWN_START
from service.analysis.recipe import Recipe
from service.analysis.table import plan_counts
from service.inputs.base import Cutter, File, Input, Layout, Wait
from service.inputs.contents import Contents, input_channel, of_histograms
from service.inputs.entries import Entry, ReadAhead, angles
from service.inputs.grouping import HistogramCutter


@dataclass(frozen=True)
class _Survey:
    """What the headers of all the files come to."""

    started_at: datetime
    ended_at: datetime
    pointings: set[tuple[float | None, float | None]]
    warnings: list[str]


class Histograms(Input):
    """`scan` opens a file. Only the first is kept, so that memory does not grow with them."""

    def __init__(self, files: Iterable[File], scan: Callable[[File], LidarFile]) -> None:
        super().__init__(files)
        self._scan = scan
        self.first = scan(self.files[0])
        self.header: Header = self.first.headers[0]

    def contents(self) -> Contents:
        channels = [input_channel(channel) for channel in self.header.channels]
        has_table = False
        with suppress(InputError):  # It is refused when it is planned.
            has_table = next(self.first.read([0])).deadtime_table is not None
        return of_histograms(self.first.format, channels, len(self.files), has_table)

    def layout(self) -> Layout:
        channels = self.header.channels
        layout: dict[str, str | float] = {
            "format": self.first.format,
            "site": self.header.place.site or "unknown",
            "set of channels": " ".join(sorted(channel.name for channel in channels)),
            "start time": "unknown" if self.header.start == UNKNOWN_START else "known",
        }
        for channel in channels:
            name, grid = f"channel {channel.name}", channel.grid
            layout[name] = input_channel(channel).label
            layout[f"{name}'s grid"] = (
                f"{grid.bins:,} bins of {grid.bin_s * 1e9:.6g} ns from {grid.start_s * 1e9:.6g} ns"
            )
        return layout

    def span(self) -> tuple[datetime | None, datetime | None]:
        if self.header.start == UNKNOWN_START:
            return None, None
        return self._survey.started_at, self._survey.ended_at

    def format_columns(self) -> dict[str, Any]:
        return {"resolution_s": self.header.channels[0].grid.bin_s}

    def settings(self) -> Mapping[str, Any]:
        if self.header.start.tzinfo is not None:
            return {}
        return {"time_zone": self.files[0].options.timezone or NO_ZONE}

    def warnings(self) -> list[str]:
        return self._survey.warnings

    def metadata(self) -> dict[str, Any]:
        entries = asdict(self.header.place)
        if len(pointings := self._survey.pointings) == 1:
            entries["zenith_deg"], entries["azimuth_deg"] = next(iter(pointings))
        return {name: value for name, value in entries.items() if _is_possible(name, value)}

    def plan(
        self, recipe: Recipe, calibration: Calibration | None = None, wait: Wait | None = None
    ) -> tuple[Plan, list[str]]:
        plan, warnings = plan_counts(recipe, self.accumulations(), calibration)
        if not (name := self.header.channel(recipe.channel).name).isdecimal():
            plan = replace(plan, recipe=plan.recipe.model_copy(update={"channel": name}))
        if self.header.start == UNKNOWN_START and len(self.files) > 1:
            warnings.append("the tables have no times: their profiles are in the order given")
        return plan, warnings

    def cutter(self, plan: Plan) -> Cutter:
        return HistogramCutter(plan, self.files, self.entries)

    def entries(self, number: int, warnings: list[str] | None = None) -> list[Entry]:
        """The accumulations of one of the files, unread, in order of time."""
        file = self.files[number]
        scanned = self._scan(file) if number else self.first
        zone = zone_named(file.options.timezone) if file.options.timezone else UTC
        warnings = [] if warnings is None else warnings
        warnings += scanned.warnings
        entries, ahead = [], ReadAhead(scanned)
        for index, header in enumerate(scanned.headers):
            start = in_utc(header.start, zone, warnings)
            end = start + timedelta(seconds=header.duration_s)
            entries.append(Entry(number, ahead, index, start, end))
        return sorted(entries, key=lambda entry: entry.start)

    def accumulations(self) -> Iterator[Accumulation]:
        """All that can be read, in order of time. If none can, the first cause is raised."""
        errors, read = [], False
        for number in range(len(self.files)):
            try:
                for entry in self.entries(number):
                    yield entry.read()
                    read = True
            except InputError as error:
                errors.append(error)
        if not read:
            raise errors[0]

    @cached_property
    def _survey(self) -> _Survey:
        times, pointings, warnings = [], set(), []
        for number in range(len(self.files)):
            warnings.append(own := list[str]())
            try:
                entries = self.entries(number, own)
            except InputError:  # The cutter says why.
                continue
            times += [entries[0].start, max(entry.end for entry in entries)]
            pointings |= {angles(entry.header.pointing) for entry in entries}
        return _Survey(min(times), max(times), pointings, self._named(warnings))


def _is_possible(name: str, value: object) -> bool:
    try:
        Metadata.model_validate({name: value})
    except ValidationError:
        return False
    return value not in (None, "")
