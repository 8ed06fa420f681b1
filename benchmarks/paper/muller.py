"""Both ways in which Müller's correction fails: bins too wide for the target, or too narrow."""

from pathlib import Path

import numpy as np

from benchmarks.paper.common import (
    COLOURS,
    COUNTED,
    NAMES,
    TRUTH,
    count_rate_hz,
    error,
    panels,
    save,
)
from benchmarks.rows import Row
from processing.arrays import Floats32
from processing.fitting import fit_profile
from processing.profiles import Basis, FitOptions, Grid, Histogram, Model
from processing.simulation import Scene, make_scene, simulate_histogram

_COARSE, _FINE = Grid(1e-6, 2e-6, 1), Grid(1e-6, 25e-9, 80)
_SHOTS = 20_000


def _broad_pulse(peak_hz: float) -> Scene:
    """A Gaussian with σ = 10 τ, in the middle of the coarse bin."""
    return make_scene("wall", peak_hz=peak_hz, centre_s=2e-6, sigma_s=250e-9)


def _by_bin(histogram: Histogram, model: Model) -> Floats32:
    return fit_profile(histogram, FitOptions(model, Basis.BINS)).flux_hz


def study(folder: Path) -> list[Row]:
    figure, (wide, fine, finest) = panels(1, 3)

    peaks_hz = np.linspace(10e6, 200e6, 11)
    truths, mullers, deadtimes = np.empty((3, len(peaks_hz)))
    for i, peak_hz in enumerate(peaks_hz):
        scene = _broad_pulse(peak_hz)
        truths[i] = scene.truth(_COARSE)[0]
        histogram = simulate_histogram(scene, _SHOTS, i, _COARSE)
        mullers[i] = _by_bin(histogram, Model.MULLER)[0]
        deadtimes[i] = _by_bin(histogram, Model.DEADTIME)[0]
    for flux_hz, model, label in (
        (deadtimes, Model.DEADTIME, "Deadtime, one 2 µs bin"),
        (mullers, Model.MULLER, "Müller, one 2 µs bin"),
    ):
        wide.plot(peaks_hz / 1e6, flux_hz / 1e6, "o-", ms=4, color=COLOURS[model], label=label)
    wide.plot(peaks_hz / 1e6, truths / 1e6, **TRUTH)
    wide.set(title="Bin wider than the target", xlabel="Peak flux (MHz)", ylabel="Mean flux (MHz)")
    wide.legend(frameon=False, fontsize=8)

    outcomes = []
    for axes, title, scene, grid, shots in (
        (fine, "Bins of 25 ns = τ", _broad_pulse(200e6), _FINE, 100_000),
        (finest, "Bins of 25 ps", make_scene("wall", peak_hz=100e6), None, 1_000_000),
    ):
        histogram = simulate_histogram(scene, shots, 20, grid)
        truth_hz, delay_ns = scene.truth(histogram.grid), histogram.grid.delay_s * 1e9
        fluxes = {model: _by_bin(histogram, model) for model in (Model.DEADTIME, Model.MULLER)}
        axes.fill_between(delay_ns, count_rate_hz(histogram) / 1e6, **COUNTED)
        for model, values in fluxes.items():
            label = NAMES[model].removesuffix(" fit")
            axes.plot(delay_ns, values / 1e6, color=COLOURS[model], label=label)
        axes.plot(delay_ns, truth_hz / 1e6, **TRUTH)
        axes.set(title=title, xlabel="Delay (ns)", ylabel="Flux (MHz)")
        axes.set_ylim(0, 1.8 * truth_hz.max() / 1e6)
        outcomes.append((fluxes, truth_hz, histogram.grid))
    fine.legend(frameon=False, fontsize=8, ncols=2)
    (broad, broad_truth, _), (narrow, _, grid) = outcomes
    missing = np.isnan(narrow[Model.MULLER])
    finest.axvspan(*grid.delay_s[missing][[0, -1]] * 1e9, color=COLOURS[Model.MULLER], alpha=0.15)
    finest.text(grid.delay_s[missing].mean() * 1e9, 150, "Rτ ≥ 1", ha="center")
    save(figure, folder, "muller")

    return [
        (
            "One 2 µs bin over a Gaussian of σ = 10 τ",
            "Müller falls short at high flux",
            f"at a 200 MHz peak Müller gives {mullers[-1] / truths[-1]:.0%} of the true mean; "
            f"the deadtime model {deadtimes[-1] / truths[-1]:.1%}",
        ),
        (
            "The same in 25 ns bins",
            "Müller looks physical but is inaccurate",
            f"error {error(broad[Model.MULLER], broad_truth):.4f}; "
            f"deadtime {error(broad[Model.DEADTIME], broad_truth):.4f}",
        ),
        (
            "Narrow target, 100 MHz, 25 ps bins",
            "Müller turns negative",
            f"{missing.sum()} of {grid.bins} bins are non-physical",
        ),
    ]
