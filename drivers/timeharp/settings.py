"""What a user may set on the card, in SI units, within the ranges of either model."""

import re
from dataclasses import dataclass
from typing import Literal, get_args

from drivers.timeharp.constants import INPUT_DEADTIMES_S, MAX_TRIGGER_STEPS, TRIGGER_STEP_S
from processing.errors import InputError
from processing.formats import Mode

Edge = Literal["falling", "rising"]


@dataclass(frozen=True)
class SyncSettings:
    """How a connector detects a pulse. `zero_cross_v` is the PICO's; `rising` is the NANO's."""

    level_v: float = -0.05
    zero_cross_v: float | None = None
    edge: Edge = "falling"
    offset_s: float = 0.0


@dataclass(frozen=True)
class InputSettings(SyncSettings):
    """A detector's connector. `deadtime_s` is the card's own, which some PICOs can lengthen."""

    enabled: bool = True
    deadtime_s: float | None = None


@dataclass(frozen=True)
class TimeHarpSettings:
    """A time-tag run on a TimeHarp 260. The defaults suit the PICO and the NANO.

    Inputs and markers count from 0; inputs left out take the defaults, and markers are off.
    `resolution_s` and `offset_s` belong to T3. `trigger_period_s` can fire a laser.
    """

    serial: str | None = None
    mode: Mode = Mode.T2
    long_range: bool = False
    sync: SyncSettings = SyncSettings()
    sync_divider: int = 1
    inputs: tuple[InputSettings, ...] = ()
    resolution_s: float | None = None
    offset_s: float = 0.0
    markers: tuple[Edge | None, ...] = ()
    marker_holdoff_s: float = 0.0
    trigger_period_s: float | None = None

    def __post_init__(self) -> None:
        if self.serial is not None and not re.fullmatch(r"0?[0-9]{7}", self.serial):
            raise InputError(f"a serial number has 7 digits, not {self.serial[:20]!r}", "serial")
        _one_of(self.mode, tuple(Mode), "mode")
        _one_of(self.sync_divider, (1, 2, 4, 8), "sync_divider")
        _check_connector(self.sync, "sync")
        if len(self.inputs) > 2:
            raise InputError("a TimeHarp 260 has at most 2 inputs", "inputs")
        for channel, settings in enumerate(self.inputs):
            _check_connector(settings, f"inputs.{channel}")
            if settings.deadtime_s is not None:
                deadtime_code(settings.deadtime_s, f"inputs.{channel}.deadtime_s")
        if len(self.markers) > 4:
            raise InputError("a TimeHarp 260 has at most 4 markers", "markers")
        for number, edge in enumerate(self.markers):
            _one_of(edge, (*get_args(Edge), None), f"markers.{number}")
        _within(self.marker_holdoff_s, 0, 25.5e-6, "marker_holdoff_s")
        _within(self.resolution_s, 24e-12, 0.01, "resolution_s")
        _within(self.offset_s, 0, 0.1, "offset_s")
        longest_s = round(MAX_TRIGGER_STEPS * TRIGGER_STEP_S, 7)
        _within(self.trigger_period_s, TRIGGER_STEP_S, longest_s, "trigger_period_s")
        if self.mode == Mode.T2 and self.offset_s:
            raise InputError("offset_s moves the T3 window and has no meaning in T2", "offset_s")


def deadtime_code(deadtime_s: float, field: str = "deadtime_s") -> int:
    """The card's code for an input deadtime. The steps are nominal, so 5 % off still counts."""
    for code, step_s in enumerate(INPUT_DEADTIMES_S):
        if abs(deadtime_s - step_s) <= 0.05 * step_s:
            return code
    steps = ", ".join(f"{step_s * 1e9:.0f}" for step_s in INPUT_DEADTIMES_S)
    raise InputError(
        f"{field} is the card's own deadtime, one of {steps} ns, not {deadtime_s:g} s; "
        "the detector's belongs in the recipe",
        field,
    )


def _check_connector(settings: SyncSettings, name: str) -> None:
    _within(settings.level_v, -1.2, 1.2, f"{name}.level_v")
    _within(settings.zero_cross_v, -0.04, 0, f"{name}.zero_cross_v")
    _within(settings.offset_s, -99.999e-9, 99.999e-9, f"{name}.offset_s")
    _one_of(settings.edge, get_args(Edge), f"{name}.edge")


def _within(value: float | None, low: float, high: float, field: str) -> None:
    if value is not None and not low <= value <= high:
        unit = "volts" if field.endswith("_v") else "seconds"
        raise InputError(
            f"{field} must lie between {low:.8g} and {high:.8g} {unit}, not {value:.8g}", field
        )


def _one_of(value: object, choices: tuple[object, ...], field: str) -> None:
    if value not in choices:
        listed = ", ".join(map(str, choices))
        raise InputError(f"{field} must be one of {listed}, not {value!r}", field)
