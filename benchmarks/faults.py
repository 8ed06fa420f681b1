"""Faulty instruments through `tauflux fit`, and the check's false alarms on sound ones."""

import tempfile
from pathlib import Path

import numpy as np

from processing import Quality
from tests.processing.checking_support import REAL_DEADTIMES_S, alarms, checked, checked_recording
from tests.service.fault_support import simulate_and_fit
from tests.support import RECORDINGS

_SHOTS = 15_000
_PULSE_S = (0.5e-6, 1.2e-6)
_RECIPE = "--deadtime 30ns --window 0ns:2us --bin 5ns"
# The fault, its settings, and words that a warning should hold
_FAULTS = [
    ("None", {}, None),
    ("Twilight, 3 ns", {"twilight_s": 3e-9}, None),
    ("Recovery, 4 ns", {"recovery_s": 4e-9}, None),
    ("Deadtime jitter, 1 ns", {"deadtime_jitter_s": 1e-9}, None),
    ("Ringing, 3 %", {"ringing_probability": 0.03}, "ringing"),
    ("Paralyzable", {"paralysis": 1, "peak_hz": 30e6}, "paralyzable"),
    ("Alternating, 5:1", {"shot_energies": (1, 0.2)}, "--shot-cycle 2"),
    ("Misfires, 20 %", {"misfire_probability": 0.2}, "misfires"),
    ("Flicker, 30 %", {"flicker": 0.3}, "flickers"),
    ("Light stops", {"dim_s": (0.017, 1)}, "dimmed"),
    ("Detector stops", {"detector_off_s": (0.1, 1)}, "stopped"),
    ("Gate", {"gate_s": (0.4e-6, 9e-6), "background_hz": 2e6}, "--gate"),
    ("Doubled syncs, T2", {"double_sync_probability": 0.3}, "double"),
    ("Doubled syncs, T3", {"double_sync_probability": 0.3, "mode": "T3"}, "fires twice"),
]
_SOUND = [
    ("pulse", 400, {"peak_hz": 3e6}),
    ("pulse", 400, {"peak_hz": 30e6, "afterpulse_probability": 0.02}),
    ("pulse", 400, {"peak_hz": 150e6, "twilight_s": 3e-9, "mode": "T3"}),
    ("pulse", 400, {"peak_hz": 400e6, "pulse_s": (2e-6, 2.1e-6)}),
    ("wall", 400, {"peak_hz": 100e6}),
    ("wall", 400, {"peak_hz": 2.5e9}),
    ("clear", 200, {"afterpulse_probability": 0.01}),
    ("cloud", 200, {"peak_hz": 150e6, "background_hz": 500e3}),
    ("cloud", 200, {"peak_hz": 400e6}),
]


def _fault_row(folder: Path, seed: int, name: str, settings: dict, words: str | None) -> str:
    scene, outcome = simulate_and_fit(folder, _RECIPE, _SHOTS, seed, pulse_s=_PULSE_S, **settings)
    rows = outcome.between(*_PULSE_S)
    true_hz = scene.mean_flux(outcome.grid, range(_SHOTS), seed=seed).max()
    flags = rows["quality_flag"].astype(int)
    said = [f"`{flag.name}`" for flag in Quality if np.mean(flags & flag != 0) > 0.5]
    if words:
        said.append(f"“{words}”" if words in outcome.said else "NO WARNING")
    seen_hz = np.nanmean(rows["flux_hz"])
    return f"| {name} | {true_hz / 1e6:.1f} | {seen_hz / 1e6:.1f} | {', '.join(said)} |"


def _false_alarms(name: str, runs: list[list]) -> str:
    worst = max(alarms(each) / len(each) for each in runs)
    total = f"{sum(map(alarms, runs))} of {sum(map(len, runs)):,}"
    return f"False alarms, {name}: {total} profiles; {worst:.1%} in the worst run"


if __name__ == "__main__":
    print("| Fault | True, MHz | Seen | Said |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for seed, fault in enumerate(_FAULTS, 100):
            print(_fault_row(Path(folder), seed, *fault), flush=True)
    sound = [checked(name, count, seed=200, **settings)[1] for name, count, settings in _SOUND]
    print(_false_alarms("simulated", sound))
    if RECORDINGS.is_dir():
        print(_false_alarms("real", [checked_recording(name, 0.075) for name in REAL_DEADTIMES_S]))
