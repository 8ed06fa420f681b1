"""A 2 GHz cloud, seen by one detector that it blinds and one that gets 3 % of the light."""

import dataclasses
from typing import Any

from benchmarks.holdoff import analysed, judged
from benchmarks.rows import Row, print_rows
from processing.simulation import Light, make_scene

SHOTS = 1065


def _row(name: str, clear_shots: int = 0, merge_channel: int | None = 1, **changes: Any) -> Row:
    scene = make_scene("cloud", peak_hz=2e9, gains=(1, 0.03), **{"motion": 0, **changes})
    if clear_shots:
        light, clear_s = scene.light, clear_shots / scene.sync_rate_hz
        clear_hz = make_scene("clear", peak_hz=2e6).light

        def flux_hz(delay_s: Any, time_s: float) -> Any:
            if time_s >= clear_s:
                return light.at(time_s)
            return clear_hz.at(0)[clear_hz.edges_s[1:-1].searchsorted(delay_s)]

        scene = dataclasses.replace(scene, light=Light(light.edges_s, flux_hz, SHOTS))
    used, pairs = analysed(
        scene,
        clear_shots + 20 * SHOTS,
        91,
        clear_shots,
        deadtime_s=scene.deadtime_s[0],
        merge_channel=merge_channel,
        shots_per_profile=SHOTS,
    )
    if used.merge_gain is None:
        return name, "", judged(pairs)
    gain = f"gain {used.merge_gain:.3%} ± {used.merge_gain_uncertainty:.3%}"
    return name, "within 3 %", f"{judged(pairs)}; {gain}"


def run() -> list[Row]:
    return [
        _row("The first detector alone", merge_channel=None),
        _row("Merged"),
        _row("Merged, moving", motion=1),
        _row("Merged, with twilight of 3 ns", twilight_s=3e-9, jitter_s=1e-10),
        _row("Merged, after six clear seconds", clear_shots=80 * SHOTS),
    ]


if __name__ == "__main__":
    print_rows(run())
