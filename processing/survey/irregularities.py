"""What to tell a user of irregular syncs and records."""

from processing.formats import RecordFormat
from processing.histogram import Irregularities
from processing.histogram.grid import show_time


def irregularity_warnings(
    found: Irregularities, format: RecordFormat, step_s: float | None = None
) -> list[str]:
    """`step_s` is the furthest that time steps back, if that is known."""
    warnings = []
    if gaps := found.long_intervals + found.pauses:
        text = f"the sync paused or skipped {some(gaps, 'time')}"
        if found.longest_interval_s:
            text += f", for up to {show_time(found.longest_interval_s)}"
        warnings.append(
            text + ": the laser stopped, and no profile spans that gap" * bool(found.pauses)
        )
    if found.doubled_syncs:
        warnings.append(
            f"{some(found.doubled_syncs, 'sync')} came less than half a period after the one "
            "before, and opened no shot: check the trigger level for double or false triggers"
        )
    if found.late_photons:
        warnings.append(
            f"{some(found.late_photons, 'photon')} came later than the sync period of "
            f"{show_time(format.sync_period_s or 0)} and cannot be counted in a profile: the laser "
            "jitters or pauses, or its stated rate is too high"
        )
    if found.records_out_of_order:
        by = f" by up to {show_time(step_s)}" if step_s else ""
        warnings.append(
            f"time steps back{by} at {some(found.records_out_of_order, 'record')}, too far to put "
            "in order: such records are left out and their profiles flagged; the file is damaged, "
            "joins several runs, or is of another record type"
        )
    if found.undefined_records:
        warnings.append(
            f"skipped {some(found.undefined_records, 'record')} that {format.record_type.label} "
            "leaves undefined: the file is damaged, or is of another record type"
        )
    return warnings


def some(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
