"""How well a calibration recovers a simulated detector, and what it makes of real ones."""

import dataclasses
import time

import numpy as np

from benchmarks.rows import Row, print_rows
from drivers.recordings import open_recording
from processing.afterpulses import remove_afterpulses
from processing.calibration import Calibration, Calibrator
from processing.errors import InputError
from processing.fitting import fit_profile
from processing.simulation import Light, Scene, make_scene, simulate_histogram, simulate_records
from tests.support import RECORDINGS

PAIRS = 100_000


def _steady(flux_hz: float) -> Scene:
    return Scene(Light.from_table([0, 1e-6], [0]), (0, 1e-6), 1e-9, background_hz=flux_hz)


def _calibrate(scene: Scene, shots: int, seed: int, afterpulses: bool = True) -> Calibration:
    calibrator = Calibrator(scene.format, 0, afterpulses=afterpulses)
    for records in simulate_records(scene, shots, seed):
        calibrator.feed(records)
    return calibrator.result()


def _deadtimes() -> list[Row]:
    nano = dataclasses.replace(_steady(1e7), tick_s=250e-12, jitter_s=200e-12)
    cases = {
        "steady light": (_steady(1e7), 50),
        "steady light, 250 ps ticks, 200 ps jitter": (nano, 50),
        "cloud, T2, 100 ps jitter": (make_scene("cloud", jitter_s=100e-12), 1000),
        "extended target, T3": (make_scene("extended", mode="T3"), 1000),
    }
    rows = []
    for name, (light, trial_shots) in cases.items():
        errors_s = []
        for seed, tau_s in enumerate((25e-9, 29.13e-9, 41.77e-9, 53.1e-9, 66.61e-9, 80e-9)):
            scene = dataclasses.replace(light, deadtime_s=(tau_s,), afterpulse_probability=0.01)
            trial = _calibrate(scene, trial_shots, 100 + seed, afterpulses=False)
            shots = round(trial_shots * PAIRS / trial.short_gaps)
            errors_s.append(_calibrate(scene, shots, seed, afterpulses=False).deadtime_s - tau_s)
        worst = f"worst of 6: {np.abs(errors_s).max() * 1e12:.1f} ps"
        rows.append((f"Deadtime, 25 to 80 ns: {name}", "within 50 ps at 10^5 pairs", worst))
    return rows


def _false_signal(name: str, calibration: Calibration) -> Row:
    """The mean of fit − truth from 25 to 100 m behind the base of an opaque cloud."""
    scene = make_scene(
        "cloud", motion=0, extinction_per_m=0.2, deadtime_s=[29.5e-9], afterpulse_probability=0.01
    )
    histogram = simulate_histogram(scene, 142_000, 11)
    fit = fit_profile(histogram)
    behind = (histogram.grid.range_m > 1625) & (histogram.grid.range_m < 1700)
    before, after = (
        np.mean((one.flux_hz - scene.truth(histogram.grid))[behind])
        for one in (fit, remove_afterpulses(fit, histogram, calibration))
    )
    measured = f"{before:.0f} Hz to {after:.0f} Hz: {before / abs(after):.0f} times"
    return f"False signal behind a dense cloud, calibrated on {name}", "falls 5 times", measured


def _afterpulses() -> list[Row]:
    cases = {
        "steady 30 kHz, 20 s": (_steady(3e4), 286_000),
        "the wall, T3, 70 s": (make_scene("wall", mode="T3"), 1_000_000),
        "the moving cloud, 35 s": (make_scene("cloud"), 497_000),
    }
    rows = []
    for name, (light, shots) in cases.items():
        scene = dataclasses.replace(light, deadtime_s=(29.5e-9,), afterpulse_probability=0.01)
        found = _calibrate(scene, shots, 21)
        measured = f"{found.afterpulse_probability:.3%} ± {found.afterpulse_uncertainty:.3%}"
        rows.append((f"Afterpulse probability: {name}", "1 % within a tenth", measured))
        rows.append(_false_signal(name, found))
    return rows


def _recordings() -> list[Row]:
    targets = {"timeharp260n_t2": "32 to 34 ns", "hydraharp_v2_t2": "81 to 85 ns"}
    rows = []
    for path in sorted(RECORDINGS.glob("*.ptu")):
        recording = open_recording(path)
        for channel in range(1 if path.stem in targets else 2):
            calibrator = Calibrator(recording.info.format, channel)
            for chunk in recording.chunks():
                calibrator.feed(chunk.records)
            try:
                found = calibrator.result()
            except InputError:
                measured = "cannot tell"
            else:
                measured = (
                    f"{found.deadtime_s * 1e9:.2f} ± {found.deadtime_uncertainty_s * 1e9:.2f} ns"
                )
                measured += f", hold-off {found.holdoff_s * 1e9:.1f} ns"
                if (probability := found.afterpulse_probability) is not None:
                    measured += f", {probability:.2%} ± {found.afterpulse_uncertainty:.2%}"
            rows.append((f"{path.name}, channel {channel}", targets.get(path.stem, ""), measured))
    return rows


def _speeds() -> list[Row]:
    rows = []
    for name, scene, shots in [
        ("10^6 wall shots", make_scene("wall"), 10**6),
        ("10^6 wall shots at 10 GHz", make_scene("wall", peak_hz=1e10), 10**6),
        ("5 s of the cloud", make_scene("cloud"), 71_000),
    ]:
        started = time.process_time()
        chunks = list(simulate_records(scene, shots))
        rows.append((f"Simulate {name}", "", f"{time.process_time() - started:.2f} s"))
    for name, afterpulses in {"deadtime": False, "deadtime and afterpulses": True}.items():
        started = time.process_time()
        calibrator = Calibrator(scene.format, 0, afterpulses=afterpulses)
        for records in chunks:
            calibrator.feed(records)
        calibrator.result()
        rows.append((f"Calibrate those 5 s: {name}", "", f"{time.process_time() - started:.2f} s"))
    return rows


def run() -> list[Row]:
    return _deadtimes() + _afterpulses() + _recordings() + _speeds()


if __name__ == "__main__":
    print_rows(run())
