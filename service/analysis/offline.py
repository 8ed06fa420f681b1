"""Analysing a file with no service: what `tauflux fit` does."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from drivers.recordings import CountTable, Recording, open_recording, read_count_table
from processing.calibration import Calibration
from processing.errors import InputError
from processing.survey import Tally
from service.analysis.checks import CHECK_RECORDS, data_warnings
from service.analysis.metadata import Metadata
from service.analysis.plan import MAX_PROFILES, Plan, plan_analysis
from service.analysis.profile import UNKNOWN_START, Description, Profile
from service.analysis.reading import Reader
from service.analysis.recipe import Recipe
from service.analysis.stream import ProfileStream
from service.analysis.table import plan_table
from service.version import VERSION


@dataclass(frozen=True)
class FileAnalysis:
    """A planned analysis. Its `description.warnings` are complete once `profiles` has run out."""

    plan: Plan
    description: Description
    profiles: Iterator[Profile]  # Without fits: see `service.workers.ordered.fit_in_order`.
    progress: Callable[[], float]  # The share of the file that has been read


def analyse_file(
    path: Path,
    recipe: Recipe,
    *,
    record_type: str | None = None,
    resolution_s: float | None = None,
    t3_sync_rate_hz: float | None = None,
    calibration: Calibration | None = None,
    metadata: Metadata | None = None,
) -> FileAnalysis:
    """Plan the analysis of a file of time tags. Bad input is refused here, before any work."""
    recording = open_recording(
        path, record_type=record_type, resolution_s=resolution_s, sync_rate_hz=t3_sync_rate_hz
    )
    reader = Reader(recording)
    plan, warnings = plan_analysis(
        recipe, reader, _estimate_duration(reader), calibration, recording.records
    )
    warnings = [*recording.warnings, *warnings, *data_warnings(plan.recipe, reader)]
    description = replace(
        _describe(path, plan, metadata, warnings), settings=recording.info.settings
    )
    profiles = _profiles(recording, plan, warnings)
    return FileAnalysis(plan, description, profiles, lambda: recording.progress)


def analyse_table(
    path: Path,
    recipe: Recipe,
    shots: int,
    *,
    calibration: Calibration | None = None,
    metadata: Metadata | None = None,
) -> FileAnalysis:
    """Plan the analysis of a scaler's CSV."""
    table = read_table(path, recipe.bin_s)
    plan, profile, warnings = plan_table(
        recipe, table.grid, table.counts, shots, UNKNOWN_START, calibration
    )
    description = _describe(path, plan, metadata, [*table.warnings, *warnings])
    return FileAnalysis(plan, description, iter([profile]), lambda: 1.0)


def read_table(path: Path, bin_s: float | None) -> CountTable:
    """`bin_s` is the table's own width, or a whole number of its bins to be merged."""
    try:
        return read_count_table(path, bin_s)
    except InputError as error:
        if error.field != "bin_s" or bin_s is None:
            raise
    table = read_count_table(path)
    merged = bin_s / table.grid.bin_s
    if abs(round(merged) / merged - 1) > 2e-3:
        raise InputError(
            f"the table's bins are {table.grid.bin_s * 1e9:.6g} ns wide, and "
            f"{bin_s * 1e9:.6g} ns is no whole number of them",
            "bin_s",
        )
    return table


def _describe(
    path: Path, plan: Plan, metadata: Metadata | None, warnings: list[str]
) -> Description:
    provenance: dict[str, object] = {"software_version": VERSION, "source": path.name}
    if plan.calibration is not None:  # No store gives it an id for the recipe to name.
        provenance["afterpulse_probability_removed"] = plan.calibration.afterpulse_probability
    return Description(plan.recipe, plan.grid, {}, metadata or Metadata(), provenance, warnings)


def _estimate_duration(reader: Reader) -> float:
    tally = Tally(reader.recording.info.format)
    fed = next(reader.feed_in_steps(tally, [CHECK_RECORDS]))
    if fed < CHECK_RECORDS:
        return tally.duration_s
    total = reader.recording.records
    return tally.duration_s / (fed / total if total else max(reader.recording.progress, 1e-6))


def _profiles(recording: Recording, plan: Plan, warnings: list[str]) -> Iterator[Profile]:
    stream = ProfileStream(recording.info, plan)
    for chunk in recording.chunks():
        for profile in stream.feed(chunk):
            if profile.index > 20 * MAX_PROFILES:
                raise InputError("too many profiles: put more shots in each", "shots_per_profile")
            yield profile
    yield from stream.finish()
    warnings += [text for text in (*recording.warnings, *stream.warnings()) if text not in warnings]
