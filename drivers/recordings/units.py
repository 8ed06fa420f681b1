"""The record type and units of a PTU header that other software wrote, checked and repaired."""

import math

import numpy as np

from drivers.recordings.header import device_of
from drivers.recordings.tags import Tags
from processing.errors import InputError
from processing.formats import Mode, RecordFormat, RecordType

GIVE_TYPE = "--record-type (record_type over REST)"
GIVE_TICK = "--resolution (resolution_s over REST)"
GIVE_RATE = "--sync-rate (sync_rate_hz over REST)"

_TICK_RANGE_S = {Mode.T2: (0.5e-12, 100e-9), Mode.T3: (0.5e-12, 100e-6)}
_PERIOD_RANGE_S = (0.5e-9, 10.0)
_BASE_TICKS_PS = {
    "TIMEHARP260N": (250, 1000),
    "TIMEHARP260P": (25, 2500),
    "MULTIHARP": (1, 5, 10, 80),
    "HYDRAHARP2": (1,),
    "HYDRAHARP1": (1,),
    "PICOHARP300": (4,),
}
_FLOAT32_ERROR = 1.2e-7
_RATE_METER_STEP_HZ = 10  # The cards count syncs for a tenth of a second.
_GLOBAL, _BINNED, _BASE = "MeasDesc_GlobalResolution", "MeasDesc_Resolution", "HW_BaseResolution"


def checked_tick(resolution_s: float, mode: Mode) -> float:
    least, most = _TICK_RANGE_S[mode]
    if not least <= resolution_s <= most:
        raise InputError(
            f"a resolution of {resolution_s:g} s is no {mode} tick; it must lie between "
            f"{least:g} and {most:g} s, and a TimeHarp 260 PICO's is 25 ps",
            "resolution_s",
        )
    return resolution_s


def checked_period(sync_rate_hz: float) -> float:
    if not (sync_rate_hz > 0 and _is_period(1 / sync_rate_hz)):
        raise InputError(
            f"a sync rate of {sync_rate_hz:g} Hz is not between 0.1 Hz and 2 GHz", "sync_rate_hz"
        )
    return 1 / sync_rate_hz


def read_record_type(tags: Tags, given: RecordType | None, warnings: list[str]) -> RecordType:
    """The header's type. `given` stands in only where that is missing or contradicted."""
    bits = tags.integer("TTResultFormat_BitsPerRecord")
    if bits and bits != 32:
        raise InputError(f"the header says that records have {bits} bits; only 32 can be read")
    code, mode = tags.integer("TTResultFormat_TTTRRecType"), tags.integer("Measurement_Mode")
    stated = next((member for member in RecordType if member == code), None)
    if code is None:
        problem = "the header has no record type (TTResultFormat_TTTRRecType)"
    elif stated is None:
        problem = f"the header's record type 0x{code & 0xFFFFFFFFFFFFFFFF:08X} is unknown"
    elif mode and f"T{mode}" != stated.mode:
        said = f"T{mode}" if mode in (2, 3) else mode
        problem = (
            f"the header's record type {stated.label} (0x{code:08X}) is {stated.mode}, "
            f"which contradicts its Measurement_Mode, {said}"
        )
    elif given not in (None, stated):
        raise InputError(
            f"the file's own header says that its records are {stated.label}; "
            f"leave out {GIVE_TYPE}",
            "record_type",
        )
    else:
        return stated
    if given is None:
        raise InputError(f"{problem}; if you know the type, give {GIVE_TYPE}", "record_type")
    warnings.append(f"{problem}; reading it as {given.label}, as asked")
    return given


def read_format(
    tags: Tags,
    record_type: RecordType,
    resolution_s: float | None,
    sync_rate_hz: float | None,
    warnings: list[str],
) -> RecordFormat:
    """The header's units, but for those that the user gave."""
    mode = record_type.mode
    if resolution_s is None:
        tick_s = _tick(tags, record_type, warnings)
    else:
        tick_s = checked_tick(resolution_s, mode)
        stated_s = tags.number(_GLOBAL if mode is Mode.T2 else _BINNED)
        _note_override("resolution", tick_s, stated_s, warnings)
    if mode is Mode.T2:
        return RecordFormat(record_type, tick_s)
    if sync_rate_hz is None:
        period_s = _period(tags, tick_s, warnings)
    else:
        period_s = checked_period(sync_rate_hz)
        _note_override("sync period", period_s, tags.number(_GLOBAL), warnings)
    return RecordFormat(record_type, tick_s, period_s, _offset(tags, period_s, warnings))


def _note_override(what: str, used_s: float, stated_s: float | None, warnings: list[str]) -> None:
    if stated_s and not math.isclose(used_s, stated_s, rel_tol=_FLOAT32_ERROR):
        warnings.append(
            f"using a {what} of {used_s:.9g} s, as asked; the header says {stated_s:.9g} s"
        )


def _snap(value: float) -> float:
    """Undo a trip through single precision: 6.399999974e-11 was 6.4e-11."""
    for digits in range(6):
        if math.isclose(short := float(f"{value:.{digits}e}"), value, rel_tol=_FLOAT32_ERROR):
            return short
    return value


def _says(tags: Tags, name: str) -> str:
    value = tags.number(name)
    return f"{name} is missing" if value is None else f"{name} is {value:g}"


def _tick(tags: Tags, record_type: RecordType, warnings: list[str]) -> float:
    """In T2 binning has no effect, so the tick is the global resolution, whatever the other is."""
    mode = record_type.mode
    name = _GLOBAL if mode is Mode.T2 else _BINNED
    stated, binned, base = (tags.number(tag) or 0.0 for tag in (name, _BINNED, _BASE))
    factor = max(tags.number("MeasDesc_BinningFactor") or 0.0, 0.0)
    from_base = base if mode is Mode.T2 else base * factor
    least, most = _TICK_RANGE_S[mode]
    if least <= stated <= most:
        if _in_device_units(stated, record_type) is None and (
            other_s := _in_device_units(from_base, record_type)
        ):
            warnings.append(
                f"the header's tick of {stated:g} s is not one that this device has, and {_BASE} "
                f"implies {other_s:g} s; using the first, unless you give {GIVE_TICK}"
            )
        return _snap(stated)
    candidates = [(name, stated), (_BASE, from_base)]
    if mode is Mode.T2:
        candidates.append((_BINNED, binned / (factor or 1)))
    problem = f"the header's {_says(tags, name)}, which is no {mode} tick in seconds"
    for source, value in candidates:
        if tick_s := _in_device_units(value, record_type):
            warnings.append(
                f"{problem}; using {tick_s * 1e12:g} ps, from {source} and the device's known "
                f"ticks, unless you give {GIVE_TICK}"
            )
            return tick_s
    raise InputError(f"{problem}; give {GIVE_TICK}", "resolution_s")


def _in_device_units(value: float, record_type: RecordType) -> float | None:
    """The tick of this device that `value` is in seconds, nanoseconds or picoseconds, if any."""
    for base_ps in _BASE_TICKS_PS[device_of(record_type)]:
        for binning in range(1 if record_type.mode is Mode.T2 else 27):
            tick_ps = base_ps << binning
            if tick_ps * 1e-12 <= _TICK_RANGE_S[record_type.mode][1] and any(
                math.isclose(value * scale, tick_ps, rel_tol=1e-6) for scale in (1e12, 1e3, 1)
            ):
                return float(f"{tick_ps}e-12")
    return None


def _is_period(period_s: float) -> bool:
    return _PERIOD_RANGE_S[0] <= period_s <= _PERIOD_RANGE_S[1]


def _period(tags: Tags, tick_s: float, warnings: list[str]) -> float:
    """Both tags describe the laser itself, so `HWSync_Divider` plays no part."""
    period_s, rate_hz = tags.number(_GLOBAL) or 0.0, tags.number("TTResult_SyncRate") or 0.0
    has_period = _is_period(period_s) and period_s > tick_s
    has_rate = rate_hz > 1 and _is_period(1 / rate_hz)  # An idle input can read 1 Hz.
    said = f"the header's {_says(tags, _GLOBAL)} and its {_says(tags, 'TTResult_SyncRate')}"
    if not has_rate:
        if not has_period:
            raise InputError(f"{said}: no sync period; give {GIVE_RATE}", "sync_rate_hz")
        return period_s
    if has_period and abs(1 / period_s - rate_hz) <= max(0.01 * rate_hz, _RATE_METER_STEP_HZ):
        return 1 / rate_hz if _is_rounded(period_s, rate_hz) else period_s
    wrong_unit = any(math.isclose(period_s * rate_hz, k, rel_tol=0.01) for k in (1e3, 1e6))
    if wrong_unit or not has_period:
        period_s = 1 / rate_hz
    warnings.append(
        f"{said}, which disagree; using a sync period of {period_s:.9g} s, "
        f"unless you give {GIVE_RATE}"
    )
    return period_s


def _is_rounded(period_s: float, rate_hz: float) -> bool:
    """Whether the period is the rate's inverse with digits lost, so that the rate is the better."""
    if period_s == float(np.float32(1 / rate_hz)):
        return True
    return abs(1 / period_s - rate_hz) > _RATE_METER_STEP_HZ and any(
        float(f"{1 / rate_hz:.{digits}e}") == _snap(period_s) for digits in range(6)
    )


def _offset(tags: Tags, period_s: float, warnings: list[str]) -> float:
    offset = tags.number("MeasDesc_Offset") or 0
    if 0 < offset < min(period_s, 1e-3):  # The tag counts whole nanoseconds.
        warnings.append(f"the header's MeasDesc_Offset of {offset:g} is taken as seconds, not ns")
        return offset
    if not 0 <= offset / 1e9 < period_s:
        warnings.append(
            f"the header's MeasDesc_Offset of {offset:g} ns lies outside the sync period and is "
            "ignored; delays count from the start of the card's window"
        )
        return 0.0
    return offset / 1e9
