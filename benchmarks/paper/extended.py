"""The 1 µs pulse from 2 to 250 MHz: the deadtime spline beside Müller's correction."""

from pathlib import Path

import numpy as np

from benchmarks.paper.common import COLOURS, NAMES, TRUTH, error, panels, save
from benchmarks.rows import Row
from processing.evaluation import evaluation_loss
from processing.fitting import fit_profile
from processing.profiles import Basis, FitOptions, Grid, Model
from processing.simulation import Scene, make_scene, simulate_histogram

_PEAKS_HZ = (2e6, 10e6, 40e6, 125e6, 250e6)
_SHOWN_HZ = (2e6, 40e6, 250e6)
_MODELS = (Model.DEADTIME, Model.MULLER)
_GRID = Grid(0.0, 1e-9, 2000)
_SHOTS = 400_000


def _pulse(peak_hz: float) -> Scene:
    """As behind a filter, the background scales with the signal."""
    return make_scene("extended", peak_hz=peak_hz, rise_s=100e-9, background_hz=1e-3 * peak_hz)


def study(folder: Path) -> list[Row]:
    faint = _pulse(0.2e6)
    low_flux = simulate_histogram(faint, 3_200_000, 200, _GRID)
    true_loss = evaluation_loss(faint.truth(_GRID), low_flux).loss
    figure, axes = panels(2, 2)
    delay_us = _GRID.delay_s * 1e6
    losses = np.empty((len(_MODELS), len(_PEAKS_HZ)))
    rows = []
    for i, peak_hz in enumerate(_PEAKS_HZ):
        scene = _pulse(peak_hz)
        histogram, truth_hz = simulate_histogram(scene, _SHOTS, 201 + i, _GRID), scene.truth(_GRID)
        fluxes = [fit_profile(histogram, FitOptions(m, Basis.SPLINE)).flux_hz for m in _MODELS]
        losses[:, i] = [evaluation_loss(flux_hz, low_flux).loss - true_loss for flux_hz in fluxes]
        missing = np.isnan(fluxes[1]).sum()
        muller = f"{error(fluxes[1], truth_hz):.4f} and {losses[1, i]:,.0f}"
        rows.append(
            (
                f"Extended pulse at {peak_hz / 1e6:.0f} MHz: error and evaluation loss",
                "deadtime beats Müller" if peak_hz <= 40e6 else "Müller turns negative",
                f"deadtime {error(fluxes[0], truth_hz):.4f} and {losses[0, i]:,.0f}; "
                f"Müller {f'non-physical in {missing} bins' if missing else muller}",
            )
        )
        if peak_hz in _SHOWN_HZ:
            panel = axes[_SHOWN_HZ.index(peak_hz)]
            for model, flux_hz in reversed(list(zip(_MODELS, fluxes, strict=True))):
                panel.plot(delay_us, flux_hz / 1e6, color=COLOURS[model], label=NAMES[model])
            panel.plot(delay_us, truth_hz / 1e6, **TRUTH)
            panel.set(title=f"{peak_hz / 1e6:.0f} MHz", xlabel="Delay (µs)", ylabel="Flux (MHz)")
            panel.set(xlim=(0.35, 1.65), ylim=(0, 1.6 * peak_hz / 1e6))
    axes[0].legend(frameon=False, ncols=3, fontsize=9)
    for model, model_losses in zip(_MODELS, losses, strict=True):
        axes[3].loglog(np.array(_PEAKS_HZ) / 1e6, model_losses, "o-", color=COLOURS[model])
    axes[3].set(xlabel="Peak flux (MHz)", ylabel="Evaluation loss − true shape's")
    save(figure, folder, "extended")
    return rows
