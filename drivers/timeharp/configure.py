"""Fitting settings to the card at hand, and sending them to it."""

import math
from dataclasses import replace
from typing import TypeVar

from drivers.timeharp import constants
from drivers.timeharp.constants import MAX_BINNING, T3_SPAN_TICKS, TRIGGER_STEP_S, Feature
from drivers.timeharp.handle import Handle, Hardware
from drivers.timeharp.settings import InputSettings, SyncSettings, TimeHarpSettings, deadtime_code
from processing.errors import InputError
from processing.formats import Mode

_ZERO_CROSS_V = -0.01

_Connector = TypeVar("_Connector", bound=SyncSettings)


def resolve(settings: TimeHarpSettings, card: Handle) -> TimeHarpSettings:
    """Refuse what this card cannot do, fill in its defaults and round to its steps."""
    hardware, period_s = card.hardware, settings.trigger_period_s
    if settings.long_range and not (hardware.pico and Feature.LONG_RANGE in hardware.features):
        raise InputError("long_range needs a PICO with the long-range option", "long_range")
    if period_s is not None and not hardware.can_trigger:
        raise InputError("this card has no trigger output", "trigger_period_s")
    if period_s is not None and hardware.pico and not settings.long_range:
        raise InputError("a PICO's trigger output works only with long_range", "trigger_period_s")
    if any(settings.markers) and Feature.MARKERS not in hardware.features:
        raise InputError("this card has no marker inputs", "markers")
    if any(extra.enabled for extra in settings.inputs[hardware.inputs :]):
        raise InputError("this card has only one input", "inputs")
    inputs = (*settings.inputs, InputSettings(), InputSettings())[: hardware.inputs]
    if not any(each.enabled for each in inputs):
        raise InputError("every input is disabled, so no photon would be recorded", "inputs")
    return replace(
        settings,
        serial=card.serial,
        mode=Mode(settings.mode),
        sync=_resolve_connector(settings.sync, hardware, "sync"),
        inputs=tuple(
            _resolve_input(each, hardware, settings.long_range, f"inputs.{channel}")
            for channel, each in enumerate(inputs)
        ),
        offset_s=round(settings.offset_s, 9),
        markers=(*settings.markers, None, None, None, None)[:4],
        marker_holdoff_s=round(settings.marker_holdoff_s, 9),
        trigger_period_s=period_s and round(round(period_s / TRIGGER_STEP_S) * TRIGGER_STEP_S, 7),
    )


def apply(settings: TimeHarpSettings, card: Handle) -> None:
    """Send every resolved setting, since the card's defaults are unknown. This fires nothing."""
    hardware = card.hardware
    if hardware.pico and Feature.LONG_RANGE in hardware.features:
        card.call("SetTimingMode", int(settings.long_range))
    card.call("SetSyncDiv", settings.sync_divider)
    _apply_connector(settings.sync, card, "Sync")
    for channel, each in enumerate(settings.inputs):
        _apply_connector(each, card, "Input", channel)
        card.call("SetInputChannelEnable", channel, int(each.enabled))
        if hardware.pico and Feature.PROGRAMMABLE_DEADTIME in hardware.features:
            code = deadtime_code(each.deadtime_s) if each.deadtime_s else 0
            card.call("SetInputDeadTime", channel, code)
    if Feature.MARKERS in hardware.features:
        card.call("SetMarkerEdges", *(int(edge == "rising") for edge in settings.markers))
        card.call("SetMarkerEnable", *(int(edge is not None) for edge in settings.markers))
        card.call("SetMarkerHoldoffTime", round(settings.marker_holdoff_s * 1e9))
    card.call("SetMeasControl", 0, 1, 1)  # Started by software, stopped by the timer.
    binning = _binning(settings, card)
    if settings.mode == Mode.T3:
        card.call("SetBinning", binning)
        card.call("SetOffset", round(settings.offset_s * 1e9))


def ticks_s(card: Handle, mode: Mode) -> list[float]:
    """The ticks on offer, by binning code."""
    base_ps, steps = card.call("GetBaseResolution")
    codes = max(1, min(steps, MAX_BINNING + 1)) if mode == Mode.T3 else 1
    return [base_ps * 2**code / 1e12 for code in range(codes)]


def cover(card: Handle, span_s: float) -> None:
    """Choose the finest T3 tick that reaches `span_s`: the card discards later photons."""
    ticks = ticks_s(card, Mode.T3)
    too_short = sum(tick_s * T3_SPAN_TICKS < span_s for tick_s in ticks)
    card.call("SetBinning", min(too_short, len(ticks) - 1))


def input_deadtimes_s(settings: TimeHarpSettings, hardware: Hardware) -> dict[int, float]:
    """The nominal deadtime of each enabled input."""
    if not hardware.pico:
        least_s = constants.NANO_DEADTIME_S
    elif settings.long_range:
        least_s = constants.LONG_RANGE_DEADTIME_S
    else:
        least_s = constants.PICO_DEADTIME_S
    inputs = enumerate(settings.inputs)
    return {channel: each.deadtime_s or least_s for channel, each in inputs if each.enabled}


def _binning(settings: TimeHarpSettings, card: Handle) -> int:
    if settings.resolution_s is None:
        return 0
    ticks = ticks_s(card, settings.mode)
    for code, tick_s in enumerate(ticks):
        if math.isclose(tick_s, settings.resolution_s, rel_tol=1e-3):
            return code
    offer = f"{ticks[0]:g} s" + (f" times 2^n, up to {ticks[-1]:g} s" if ticks[1:] else "")
    raise InputError(
        f"this card's {settings.mode} tick is {offer}, not {settings.resolution_s:g} s",
        "resolution_s",
    )


def _resolve_connector(settings: _Connector, hardware: Hardware, name: str) -> _Connector:
    zero_cross_v = settings.zero_cross_v
    if hardware.pico:
        if settings.level_v > 0 or settings.edge == "rising":
            raise InputError(
                "a PICO takes only negative pulses, so the level must not exceed 0 V and the edge "
                "must be falling; a TTL pulse needs an inverter and an attenuator",
                f"{name}.level_v" if settings.level_v > 0 else f"{name}.edge",
            )
        zero_cross_v = _ZERO_CROSS_V if zero_cross_v is None else round(zero_cross_v, 3)
    elif zero_cross_v is not None:
        raise InputError("a NANO has no zero-cross level; leave it out", f"{name}.zero_cross_v")
    return replace(
        settings,
        level_v=round(settings.level_v, 3),
        zero_cross_v=zero_cross_v,
        offset_s=round(settings.offset_s, 12),
    )


def _resolve_input(
    settings: InputSettings, hardware: Hardware, long_range: bool, name: str
) -> InputSettings:
    settings = _resolve_connector(settings, hardware, name)
    if settings.deadtime_s is None:
        return settings
    if long_range or not hardware.pico or Feature.PROGRAMMABLE_DEADTIME not in hardware.features:
        raise InputError(
            "only a PICO made since April 2015, without long_range, can set an input's deadtime",
            f"{name}.deadtime_s",
        )
    code = deadtime_code(settings.deadtime_s)
    return replace(settings, deadtime_s=constants.INPUT_DEADTIMES_S[code])


def _apply_connector(settings: SyncSettings, card: Handle, kind: str, *channel: int) -> None:
    level_mv = round(settings.level_v * 1e3)
    if settings.zero_cross_v is not None:
        card.call(f"Set{kind}CFD", *channel, level_mv, round(settings.zero_cross_v * 1e3))
    else:
        # Libraries before 3.2 had the NANO's two edges swapped.
        rising = (settings.edge == "rising") != card.library.before_3_2
        card.call(f"Set{kind}EdgeTrg", *channel, level_mv, int(rising))
    card.call(f"Set{kind}ChannelOffset", *channel, round(settings.offset_s * 1e12))
