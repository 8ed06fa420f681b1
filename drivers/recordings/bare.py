"""Records with no header, as the vendor's demo programs write them."""

from pathlib import Path

import numpy as np

from drivers.recordings.disk import RECORD_BYTES
from drivers.recordings.header import device_of
from drivers.recordings.ptu import cut_record_warnings
from drivers.recordings.recording import BinaryRecording
from drivers.recordings.units import GIVE_RATE, GIVE_TICK, checked_period, checked_tick
from drivers.source import SourceInfo
from processing.arrays import Ints
from processing.errors import InputError
from processing.formats import Mode, RecordFormat, RecordType

_OPTIONS = (
    "give --record-type (such as timeharp260p-t2) and --resolution (such as 25ps), and for T3 "
    "--sync-rate; over REST these are record_type, resolution_s and sync_rate_hz"
)
_MAX_IMPOSSIBLE = 0.1  # Random bytes score at least 0.37 under every layout.
_MAX_BACKWARD = 0.2  # The other mode's records score 0.5.
_MAX_DISORDER = 0.05  # A card never repeats a record, and seldom swaps two.
_MIN_PAIRS = 30


def open_bare(
    path: Path,
    sample: bytes,
    size: int,
    record_type: RecordType | None,
    resolution_s: float | None,
    sync_rate_hz: float | None,
    growing: bool,
) -> BinaryRecording:
    """Open records whose format the user gives, unless `sample`, their start, belies it."""
    words = np.frombuffer(sample, "<u4", len(sample) // RECORD_BYTES).astype(np.int64)
    if not len(words):
        raise InputError(f"the file is no recording: it holds only {size} bytes")
    if record_type is None:
        if not any(_could_be(words, member) for member in RecordType):
            raise InputError(
                "the file is no recording: it is neither PTU nor a lidar's format that tauflux "
                "reads, and its bytes do not look like time tags"
            )
        raise InputError(
            f"the file has no PTU header; if it holds bare records, {_OPTIONS}", "record_type"
        )
    impossible, backward, _ = _misfit(words, record_type)
    if impossible > _MAX_IMPOSSIBLE:
        raise InputError(
            f"the file is no recording of {record_type.label} records: {impossible:.0%} of the "
            "first are ones that this device never writes",
            "record_type",
        )
    if resolution_s is None:
        raise InputError(f"bare records do not say their tick; give {GIVE_TICK}", "resolution_s")
    period_s = None
    if record_type.mode is Mode.T3:
        if sync_rate_hz is None:
            raise InputError(
                f"bare T3 records do not say the laser's rate; give {GIVE_RATE}", "sync_rate_hz"
            )
        period_s = checked_period(sync_rate_hz)
    format = RecordFormat(record_type, checked_tick(resolution_s, record_type.mode), period_s)
    warnings = [] if growing else cut_record_warnings(size)
    if backward > _MAX_BACKWARD:
        other = Mode.T3 if record_type.mode is Mode.T2 else Mode.T2
        warnings.append(
            f"read as {record_type.label}, {backward:.0%} of the first records go back in time, "
            f"so the results are probably meaningless; they may be {other} records"
        )
    return BinaryRecording(path, "bare", SourceInfo(format), warnings, growing=growing)


def _could_be(words: Ints, record_type: RecordType) -> bool:
    """Arrays of counts or of floats are possible records too, but they are in no order."""
    impossible, backward, repeated = _misfit(words, record_type)
    zeros = int(np.count_nonzero(words == 0)) / max(len(words), _MIN_PAIRS)
    return impossible <= _MAX_IMPOSSIBLE and backward + repeated + zeros <= _MAX_DISORDER


def _misfit(words: Ints, record_type: RecordType) -> tuple[float, float, float]:
    """The share of impossible records, and of neighbours on one channel that go back or repeat."""
    t2 = record_type.mode is Mode.T2
    device = device_of(record_type)
    if device == "PICOHARP300":
        code = words >> 28
        time = words & (0x0FFFFFFF if t2 else 0xFFFF)
        timed = code <= 4
        possible = timed | (code == 15)
    else:
        code = words >> 25  # The special bit, then the channel
        time = words & (0x01FFFFFF if t2 else 0x3FF)
        timed = (code < (64 if device == "MULTIHARP" else 8)) | (code == 64)
        possible = timed | ((code > 64) & (code < 80)) | (code == 127)
    pairs = timed[1:] & (code[1:] == code[:-1])
    step = np.diff(time)[pairs]
    backward, repeated = step < 0, (step == 0) & (np.diff(words)[pairs] <= 0)  # In T3, the delay
    enough = max(len(backward), _MIN_PAIRS)
    return 1 - float(possible.mean()), backward.sum() / enough, repeated.sum() / enough
