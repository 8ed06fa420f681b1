"""Error and coverage of the Chebyshev fit, on seeds and shapes that played no part in tuning it.

`--full` repeats the 10⁶-shot cases 200 times, not 12, and takes about five minutes.
"""

import dataclasses
import sys

import numpy as np

from benchmarks.rows import Row, print_rows
from processing.arrays import Floats
from processing.fitting import fit_profile
from processing.profiles import Basis, Fit, FitOptions
from processing.simulation import Light, Scene, make_scene, simulate_histogram

_OPTIONS = FitOptions(basis=Basis.CHEBYSHEV)
_MILLION = 1_000_000
_SIGNAL_ABOVE = 0.05  # Of the true peak


def _shaped(shape: str, peak_hz: float) -> Scene:
    edges_s = np.linspace(27e-9, 35e-9, 1601)
    t = (edges_s[:-1] + edges_s[1:]) / 2e-9
    rise = np.maximum(t - 29.3, 0.0)
    flux = {
        "Gaussian": np.exp(-0.5 * ((t - 30.7) / 0.42) ** 2),
        "skewed": rise**5 * np.exp(-rise / 0.24),
        "shouldered": np.exp(-(((t - 30.6) / 0.55) ** 2)) + 0.35 * np.exp(-((t - 31.4) ** 2)),
    }[shape]
    light = Light.from_table(edges_s, flux / flux.max() * peak_hz)
    return dataclasses.replace(make_scene("wall"), light=light)


def _fits(scene: Scene, shots: int, repeats: int) -> tuple[Floats, list[Fit]]:
    histograms = (simulate_histogram(scene, shots, 7000 + seed) for seed in range(repeats))
    return scene.truth(scene.grid), [fit_profile(each, _OPTIONS) for each in histograms]


def _median_error(peak_hz: float, shots: int, repeats: int) -> float:
    truth, fits = _fits(make_scene("wall", peak_hz=peak_hz), shots, repeats)
    errors = [np.sqrt(np.nanmean((fit.flux_hz - truth) ** 2)) for fit in fits]
    return float(np.median(errors) / truth.max())


def _coverage(shape: str, peak_hz: float, shots: int, repeats: int) -> float:
    truth, fits = _fits(_shaped(shape, peak_hz), shots, repeats)
    signal = truth > _SIGNAL_ABOVE * truth.max()
    held = [((fit.lower_hz <= truth) & (truth <= fit.upper_hz))[signal] for fit in fits]
    return float(np.mean(held))


def run(full: bool = False) -> list[Row]:
    rows = []
    peaks_hz = (100e6, 300e6, 600e6, 1e9, 2.5e9, 5e9)
    for shots, repeats, target in (
        (_MILLION, 25 if full else 9, "at most 0.003"),
        (2000, 200, ""),
        (250, 400, "at most 0.05 from 0.6 to 2.5 GHz"),
    ):
        errors = ", ".join(f"{_median_error(peak, shots, repeats):.4f}" for peak in peaks_hz)
        rows.append(
            (f"Median error at 0.1, 0.3, 0.6, 1, 2.5, 5 GHz, {shots:,} shots", target, errors)
        )
    for shape in ("Gaussian", "skewed", "shouldered"):
        for shots, repeats in ((250, 300), (10_000, 200), (_MILLION, 200 if full else 12)):
            held = (f"{_coverage(shape, peak, shots, repeats):.1%}" for peak in (100e6, 2.5e9))
            work = f"Coverage at 0.1 and 2.5 GHz, {shape}, {shots:,} shots, {repeats} repeats"
            rows.append((work, "90 to 98 %", ", ".join(held)))
    truth, fits = _fits(make_scene("wall", peak_hz=10e9), 250, 1000)
    highest = max(fit.flux_hz[fit.flags == 0].max() for fit in fits) / truth.max()
    work = "Highest unflagged bin over the true peak, 10 GHz, 250 shots, 1,000 repeats"
    return [*rows, (work, "at most 3", f"{highest:.2f}")]


if __name__ == "__main__":
    print_rows(run(full="--full" in sys.argv))
