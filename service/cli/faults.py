"""The faults of `tauflux simulate --fault`, as people type them."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

from processing.errors import InputError
from service.cli import units


class _Fault(NamedTuple):
    field: str  # Of `Faults`
    parse: Callable[[str], Any]
    usual: str  # The value where only the name is given


def _energies(text: str) -> tuple[float, ...]:
    return tuple(units.ratio(part) for part in text.split(":"))


_times = partial(units.interval, parse=units.duration_s)
_FAULTS = {
    "twilight": _Fault("twilight_s", units.time_s, "3ns"),
    "recovery": _Fault("recovery_s", units.time_s, "4ns"),
    "deadtime-jitter": _Fault("deadtime_jitter_s", units.time_s, "1ns"),
    "ringing": _Fault("ringing_probability", units.ratio, "3%"),
    "paralysis": _Fault("paralysis", units.ratio, "100%"),
    "gate": _Fault("gate_s", units.interval, "0.5us:9us"),
    "detector-off": _Fault("detector_off_s", _times, "0.2s:0.4s"),
    "alternating": _Fault("shot_energies", _energies, "1:0.2"),
    "misfires": _Fault("misfire_probability", units.ratio, "20%"),
    "flicker": _Fault("flicker", units.ratio, "30%"),
    "light-off": _Fault("dim_s", _times, "0.2s:0.4s"),
    "pause": _Fault("pause_s", _times, "0.2s:0.4s"),
    "double-syncs": _Fault("double_sync_probability", units.ratio, "30%"),
}
FAULT_EXAMPLES = ", ".join(f"{name}={fault.usual}" for name, fault in _FAULTS.items())


def parse_faults(texts: Iterable[str]) -> dict[str, Any]:
    """Overrides for `make_scene`."""
    from processing.simulation import Faults

    found = {}
    for text in texts:
        name, has_value, value = text.partition("=")
        name = name.strip().lower()
        if (fault := _FAULTS.get(name)) is None:
            raise InputError(f"unknown fault {name!r}; use one of {', '.join(_FAULTS)}", "faults")
        if fault.field in found:
            raise InputError(f"{name} is given twice", "faults")
        try:
            found[fault.field] = fault.parse(value if has_value else fault.usual)
            Faults(**found)
        except InputError as error:
            problem = str(error).replace(fault.field, "it").partition(": write")[0]
            raise InputError(
                f"{name}: {problem}; write it like {name}={fault.usual}", "faults"
            ) from None
    return found
