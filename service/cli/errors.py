"""Saying in one line why a command cannot go on."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import typer

from processing.errors import InputError
from service.cli.terminal import say

BAD_INPUT = 2

# The option behind each field that an `InputError` can name
OPTIONS = {
    "afterpulse_probability": "--afterpulses",
    "altitude_m": "--altitude",
    "azimuth_deg": "--azimuth",
    "background_hz": "--background",
    "background_range_m": "--background",
    "bin_s": "--bin",
    "calibration": "--calibration",
    "calibration_id": "--calibration",
    "channel": "--channel",
    "deadtime_s": "--deadtime",
    "deadtime_table": "--deadtime-table",
    "deadtime_uncertainty_s": "--deadtime-uncertainty",
    "duration_s": "--duration",
    "faults": "--fault",
    "gate_s": "--gate",
    "holdoff_s": "--holdoff",
    "jitter_s": "--jitter",
    "laser_jitter_s": "--laser-jitter",
    "laser_period_s": "--laser-period",
    "latitude_deg": "--latitude",
    "longitude_deg": "--longitude",
    "max_order": "--max-order",
    "merge_channel": "--merge",
    "merge_deadtime_s": "--merge-deadtime",
    "merge_gain": "--merge-gain",
    "merge_gain_uncertainty": "--merge-gain-uncertainty",
    "merge_holdoff_s": "--merge-holdoff",
    "merge_lag_s": "--merge-lag",
    "motion": "--motion",
    "notes": "--notes",
    "output": "--output",
    "peak_hz": "--peak",
    "profile_s": "--profile-time",
    "range_offset_m": "--range-offset",
    "record_type": "--record-type",
    "reference_shots": "--reference-shots",
    "resolution_s": "--resolution",
    "seed": "--seed",
    "shot_cycle": "--shot-cycle",
    "shot_phase": "--shot-phase",
    "shots": "--shots",
    "shots_per_profile": "--shots-per-profile",
    "site": "--site",
    "skip_bad_rows": "--skip-bad-rows",
    "sync_channel": "--sync-channel",
    "sync_rate_hz": "--sync-rate",
    "timezone": "--timezone",
    "truth": "--truth",
    "wavelength_m": "--wavelength",
    "window_s": "--window",
    "zenith_deg": "--zenith",
}


def cause(error: Exception, path: Path | str | None = None) -> str:
    """The error in the command line's words. `path` is the file that was being worked on."""
    if isinstance(error, OSError):
        where, reason = error.filename or path, error.strerror or str(error)
        return f"{where}: {reason}" if where else reason
    if isinstance(error, typer.TyperException):
        usage = " ".join(error.format_message().split()).replace("Input should", "it must")
        return re.sub(r"^Invalid value for '(\S+)': (Value error, )?", r"\1: ", usage)
    text, field = str(error), error.field if isinstance(error, InputError) else None
    if field in OPTIONS and OPTIONS[field] not in text:
        text, named = re.subn(rf"^{field}\b", OPTIONS[field], text)
        text = text if named else f"{OPTIONS[field]}: {text}"
    return text if path is None else f"{path}: {text}"


def refuse(error: Exception, path: Path | str | None = None) -> None:
    say(f"tauflux: {cause(error, path)}", err=True)


@contextmanager
def blaming(path: Path | str | None) -> Iterator[None]:
    """Name this file in any refusal by a command that only looks at it, and has no --deadtime."""
    try:
        yield
    except InputError as error:
        if error.field == "deadtime_s":
            error.field = None
        raise InputError(cause(error, path)) from None
