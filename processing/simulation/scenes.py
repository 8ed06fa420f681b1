"""The built-in scenes."""

import dataclasses
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from processing.arrays import Floats
from processing.errors import InputError
from processing.formats import Mode
from processing.profiles import METRES_PER_SECOND_OF_DELAY
from processing.simulation.faults import Faults
from processing.simulation.limits import MAX_FLUX_HZ, check_range, check_span
from processing.simulation.scene import Light, Scene

_T3_SPAN_TICKS = 32_768


def _ramp(x: Floats) -> Floats:
    """Rises smoothly from 0 at x = 0 to 1 at x = 1."""
    x = np.clip(x, 0.0, 1.0)
    return x * x * (3 - 2 * x)


def _wall(peak_hz: float = 600e6, centre_s: float = 31.2e-9, sigma_s: float = 0.5e-9) -> Scene:
    """The paper's narrow target: a Gaussian pulse, much shorter than the deadtime."""
    check_range("centre_s", centre_s, 0, 1e-3)
    check_range("sigma_s", sigma_s, 1e-12, 1e-3)
    light = Light(
        np.linspace(max(centre_s - 8 * sigma_s, 0), centre_s + 8 * sigma_s, 1601),
        lambda delay_s, _: peak_hz * np.exp(-0.5 * ((delay_s - centre_s) / sigma_s) ** 2),
    )
    return Scene(light, (28e-9, 34e-9), 25e-12, (25e-9,), 250, background_hz=10e3)


def _extended(
    peak_hz: float = 40e6,
    steps: Sequence[tuple[float, float]] = ((0.75e-6, 0.15), (1.0e-6, -0.2), (1.25e-6, 0.1)),
    step_s: float = 20e-9,
    rise_s: float = 50e-9,
    fall_s: float = 100e-9,
) -> Scene:
    """A pulse from 0.5 to 1.5 µs. Each step is a delay and the relative change of flux there."""
    for name, width_s in {"step_s": step_s, "rise_s": rise_s, "fall_s": fall_s}.items():
        check_range(name, width_s, 1e-12, 1e-6)
    edges_s = np.linspace(0, 2e-6, 20_001)
    delay_s = (edges_s[:-1] + edges_s[1:]) / 2
    shape = _ramp((delay_s - 0.5e-6) / rise_s + 0.5) * _ramp((1.5e-6 - delay_s) / fall_s + 0.5)
    for place_s, change in steps:
        check_range("steps", place_s, 0, 2e-6)
        check_range("steps", change, -0.99, 100)
        shape *= 1 + change * _ramp((delay_s - place_s) / step_s + 0.5)
    light = Light.from_table(edges_s, shape / shape.max() * peak_hz)
    return Scene(light, (0.0, 2e-6), 100e-12, (53.1e-9,), 400_000, background_hz=10e3)


def _pulse(peak_hz: float = 100e6, pulse_s: tuple[float, float] = (2.0e-6, 2.3e-6)) -> Scene:
    """Flat light between two delays, in which any fault is plain to see."""
    check_span("pulse_s", pulse_s, 1e-3)
    light = Light.from_table(pulse_s, [peak_hz])
    return Scene(light, (0.0, 4e-6), 5e-9, (30e-9,), 7500, background_hz=100e3, sync_rate_hz=100e3)


def _clear_air(range_m: Floats) -> Floats:
    """Overlap × backscatter × two-way transmission / r², as a share of the cloud's peak."""
    overlap = -np.expm1(-((range_m / 110) ** 3))
    aerosol = 0.6 * _ramp((500 - range_m) / 150) + 3.5 * np.exp(-0.5 * ((range_m - 800) / 45) ** 2)
    backscatter = np.exp(-range_m / 8000) + aerosol
    return np.asarray(550 * overlap * backscatter * np.exp(-1e-4 * range_m) / range_m**2)


def _clear(peak_hz: float = 20e6) -> Scene:
    """Clear air, whose return outlasts the window and fades into the background by 10 km."""
    edges_s = np.linspace(0, 70e-6, 14_001)
    shape = _clear_air((edges_s[:-1] + edges_s[1:]) / 2 * METRES_PER_SECOND_OF_DELAY)
    light = Light.from_table(edges_s, shape / shape.max() * peak_hz)
    return Scene(light, (0.0, 20e-6), 50e-9, (30e-9,), 14_300, background_hz=10e3)


def _cloud(
    peak_hz: float = 250e6,
    motion: float = 1.0,
    base_m: float = 1600.0,
    extinction_per_m: float = 0.025,
) -> Scene:
    """Clear air under a dense cloud, which drifts and billows `motion` times as fast as usual.

    The periods of the motion have no common multiple, so it never repeats.
    """
    check_range("motion", motion, 0, 1000)
    check_range("base_m", base_m, 400, 2500)
    check_range("extinction_per_m", extinction_per_m, 0, 1)
    edges_s = np.concatenate((np.linspace(0, 21e-6, 14_001)[:-1], np.linspace(21e-6, 70e-6, 491)))
    range_m = (edges_s[:-1] + edges_s[1:]) / 2 * METRES_PER_SECOND_OF_DELAY
    width_m = np.diff(edges_s) * METRES_PER_SECOND_OF_DELAY
    clear_hz = peak_hz * _clear_air(range_m)

    def flux_hz(_: Floats, time_s: float) -> Floats:
        t = motion * time_s
        base = base_m + 150 * math.sin(t / 9.7) + 35 * math.sin(t / 3.1) + 5 * math.sin(t / 0.83)
        depth_m = 260 + 90 * math.sin(t / 4.7 + 1)
        first, end = np.searchsorted(range_m, (base, base + depth_m))
        inside_m = range_m[first:end] - base
        billows = np.sin(inside_m / 13 - t / 0.9 + 2 * np.sin(inside_m / 41 + t / 3.1))
        density = (
            (0.72 + 0.28 * math.cos(t / 3.7))
            * _ramp(inside_m / 0.45)
            * _ramp((depth_m - inside_m) / 80)
            * np.exp(-inside_m / 150 + 0.7 * billows * _ramp(inside_m / 80))
        )
        transmission = np.exp(-2 * extinction_per_m * np.cumsum(density * width_m[first:end]))
        flux = clear_hz.copy()
        flux[first:end] += peak_hz * density * (base_m / range_m[first:end]) ** 2
        flux[first:end] *= transmission
        flux[end:] *= transmission[-1]
        return flux

    # The light is held while the cloud's base moves by less than a bin or two.
    light = Light(edges_s, flux_hz, max(round(213 / max(motion, 1)), 15) if motion else None)
    window_s = (0.0, 6672 * 3e-9)
    deadtime_s = (29.5e-9, 31.8e-9)
    return Scene(light, window_s, 3e-9, deadtime_s, 1065, background_hz=2e3, sync_rate_hz=14_200.0)


_BUILDERS: Mapping[str, Callable[..., Scene]] = {
    "wall": _wall,
    "extended": _extended,
    "cloud": _cloud,
    "clear": _clear,
    "pulse": _pulse,
}
SCENES = tuple(_BUILDERS)


def make_scene(name: str, **overrides: Any) -> Scene:
    """A built-in scene. An override names a field of `Scene` or `Faults`, or a part of its light.

    None keeps the default. A single `deadtime_s` serves every detector. In T3 the tick doubles
    until the card's span holds the window, unless `tick_s` is given.
    """
    if name not in SCENES:
        raise InputError(f"unknown scene {name!r}; use one of {', '.join(SCENES)}", "scene")
    build = _BUILDERS[name]
    fields = {key: value for key, value in overrides.items() if value is not None}
    shape = {key: fields.pop(key) for key in inspect.signature(build).parameters if key in fields}
    names = [field.name for field in dataclasses.fields(Faults)]
    if faults := {key: fields.pop(key) for key in names if key in fields}:
        fields["faults"] = dataclasses.replace(fields.get("faults", Faults()), **faults)
    for key in fields.keys() - {field.name for field in dataclasses.fields(Scene)}:
        raise InputError(f"the {name} scene has no setting {key!r}", key)
    check_range("peak_hz", shape.get("peak_hz", 0), 0, MAX_FLUX_HZ / 10)
    scene = build(**shape)
    deadtime_s = fields.get("deadtime_s", scene.deadtime_s)
    each = isinstance(deadtime_s, tuple | list)
    fields["deadtime_s"] = tuple(deadtime_s) if each else (deadtime_s,) * len(scene.deadtime_s)
    scene = dataclasses.replace(scene, **fields)
    if scene.mode is Mode.T3 and "tick_s" not in fields:
        tick_s = scene.tick_s
        while tick_s * _T3_SPAN_TICKS < scene.window_s[1]:
            tick_s *= 2
        scene = dataclasses.replace(scene, tick_s=tick_s)
        scene = dataclasses.replace(scene, window_s=scene.grid.window_s, bin_s=scene.grid.bin_s)
    return scene
