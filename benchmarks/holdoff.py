"""Whether the default hold-off cures a detector's faults, and what it costs an ideal one.

Every figure comes from a file analysed as `tauflux fit` would.
"""

import dataclasses
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.rows import Row, print_rows
from drivers.recordings import PtuWriter
from drivers.source import Chunk, SourceInfo
from processing.arrays import Floats
from processing.profiles import Fit
from processing.simulation import Scene, make_scene, simulate_records
from service.analysis.recipe import Recipe
from service.inputs.offline import analyse_file

TAU_S = 29.5e-9
SHOTS, PROFILES = 2500, 8
FAULTS: dict[str, tuple[dict[str, Any], float | str]] = {
    "ideal": ({}, TAU_S),
    "twilight of 2.5 ns": ({"twilight_s": 2.5e-9, "jitter_s": 1e-10}, "auto"),
    "twilight of 5 ns": ({"twilight_s": 5e-9, "jitter_s": 1e-10}, "auto"),
    "recovery over 2.5 ns": ({"recovery_s": 2.5e-9}, TAU_S),
    "recovery over 5 ns": ({"recovery_s": 5e-9}, "auto"),
    "jitter of 0.35 ns": ({"jitter_s": 0.35e-9}, "auto"),
    "ringing, 5 %": ({"ringing_probability": 0.05}, "auto"),
    "τ given 5 ns short": ({}, TAU_S - 5e-9),
    "τ given 5 ns long": ({}, TAU_S + 5e-9),
}


def analysed(
    scene: Scene, shots: int, seed: int, first_shot: int = 0, **recipe: Any
) -> tuple[Recipe, list[tuple[Fit, Floats]]]:
    """The recipe as used, and the fit and the truth of each profile from `first_shot` on."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scene.ptu")
        with PtuWriter(path, SourceInfo(scene.format, None)) as writer:
            for records in simulate_records(scene, shots, seed):
                writer.write(Chunk(records))
        asked = Recipe(**{"window_s": scene.window_s, "bin_s": scene.bin_s, **recipe})
        analysis = analyse_file(path, asked)
        plan, pairs = analysis.plan, []
        for profile in analysis.profiles:
            taken = range(profile.first_shot, profile.first_shot + profile.histogram.total_shots)
            if taken.start >= first_shot:
                pairs.append((plan.fit(profile.histogram), scene.mean_flux(plan.grid, taken)))
    return plan.recipe, pairs


def judged(pairs: list[tuple[Fit, Floats]]) -> str:
    """Of the bins above a fifth of the peak: summed error, share flagged, the others' coverage."""
    flux, lower, upper, flags, truth = np.hstack(
        [
            np.stack((fit.flux_hz, fit.lower_hz, fit.upper_hz, fit.flags, true))[
                :, true > true.max() / 5
            ]
            for fit, true in pairs
        ]
    )
    error = np.nansum(flux) / truth[np.isfinite(flux)].sum() - 1
    covered = ((lower <= truth) & (truth <= upper))[flags == 0]
    coverage = covered.sum() / max(covered.size, 1)
    return f"{error:+.2%}, {np.mean(flags != 0):.1%} flagged, {coverage:.0%} covered"


def _extended(peak_hz: float, **faults: Any) -> Scene:
    return make_scene("extended", peak_hz=peak_hz, deadtime_s=TAU_S, bin_s=2e-9, **faults)


def _row(name: str, scene: Scene, deadtime_s: float | str, clear_shots: int = 0) -> Row:
    shots = clear_shots + SHOTS * PROFILES
    used, pairs = analysed(
        scene, shots, 71, clear_shots, deadtime_s=deadtime_s, shots_per_profile=SHOTS
    )
    past_ns = (float(used.holdoff_s) - TAU_S) * 1e9
    return name, "within 1.5 %, 90 to 98 % covered", f"τ + {past_ns:.2f} ns: {judged(pairs)}"


def _faults() -> list[Row]:
    return [
        _row(f"{peak_hz / 1e6:g} MHz, {name}", _extended(peak_hz, **faults), deadtime_s)
        for peak_hz in (40e6, 250e6)
        for name, (faults, deadtime_s) in FAULTS.items()
    ]


def _clear_start() -> list[Row]:
    """The hold-off is chosen at 0.25 MHz, and then the light rises a thousandfold."""
    rows, clear_shots = [], 8 * SHOTS
    for name in ("ideal", "twilight of 5 ns", "recovery over 5 ns", "τ given 5 ns short"):
        faults, deadtime_s = FAULTS[name]
        scene = _extended(250e6, **faults)
        dim = {"dim_s": (0, clear_shots / scene.sync_rate_hz), "dim_to": 1e-3}
        scene = dataclasses.replace(scene, faults=dataclasses.replace(scene.faults, **dim))
        given_s = TAU_S if deadtime_s == "auto" else deadtime_s
        rows.append(_row(f"250 MHz after a clear start, {name}", scene, given_s, clear_shots))
    return rows


def _price() -> list[Row]:
    rows = []
    for name, scene, shots in [
        ("40 MHz", _extended(40e6), SHOTS),
        ("250 MHz", _extended(250e6), SHOTS),
        ("250 MHz, 250 shots", _extended(250e6), 250),
        ("250 MHz, 250 ps ticks", _extended(250e6, tick_s=250e-12), SHOTS),
        ("the wall at 1 GHz", make_scene("wall", peak_hz=1e9, deadtime_s=TAU_S), SHOTS),
    ]:
        squares = [
            np.nanmean((fit.flux_hz - truth) ** 2)
            for holdoff_s in ("auto", TAU_S)
            for seed in range(80, 88)
            for fit, truth in analysed(scene, shots, seed, deadtime_s=TAU_S, holdoff_s=holdoff_s)[1]
        ]
        chosen, none = np.reshape(squares, (2, -1)).sum(axis=1)
        growth = f"{np.sqrt(chosen / none) - 1:+.1%}"
        rows.append((f"Ideal detector, RMSE against a hold-off of τ: {name}", "+15 %", growth))
    return rows


def run() -> list[Row]:
    return _faults() + _clear_start() + _price()


if __name__ == "__main__":
    print_rows(run())
