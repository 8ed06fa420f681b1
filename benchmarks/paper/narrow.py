"""The narrow target at 10⁶ shots: four fits, then RMSE and evaluation loss against AF."""

from pathlib import Path

import numpy as np
from scipy.stats import spearmanr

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
from processing.arrays import Floats
from processing.evaluation import evaluation_loss
from processing.fitting import fit_profile
from processing.profiles import Basis, FitOptions, Histogram, Model
from processing.simulation import make_scene, simulate_histogram

MODELS = (Model.DEADTIME, Model.POISSON)
_PEAKS_HZ = (10e6, 30e6, 100e6, 200e6, 300e6, 450e6, 600e6, 1e9, 1.6e9, 2.5e9, 5e9, 7.5e9)
_SHOWN_HZ = (100e6, 300e6, 600e6, 1e9)


def wall(peak_hz: float, shots: int, seed: int) -> tuple[Histogram, Floats]:
    """A histogram and its truth. As behind a filter, the background scales with the signal."""
    scene = make_scene("wall", peak_hz=peak_hz, background_hz=1e-4 * peak_hz)
    return simulate_histogram(scene, shots, seed), scene.truth(scene.grid)


def reference() -> tuple[Histogram, float]:
    """The paper's evaluation data, 10⁷ shots at 1 MHz, and the true shape's loss on them."""
    histogram, truth_hz = wall(1e6, 10_000_000, seed=100)
    return histogram, evaluation_loss(truth_hz, histogram).loss


def study(folder: Path, evaluation: tuple[Histogram, float]) -> list[Row]:
    low_flux, true_loss = evaluation
    figure, axes = panels(2, 2, sharex=True)
    delay_ns = low_flux.grid.delay_s * 1e9
    active = np.empty(len(_PEAKS_HZ))
    errors, losses = np.empty((2, len(MODELS), len(_PEAKS_HZ)))
    rows = []
    for i, peak_hz in enumerate(_PEAKS_HZ):
        histogram, truth_hz = wall(peak_hz, 1_000_000, seed=101 + i)
        active[i] = histogram.active_fraction.mean()
        fluxes = [fit_profile(histogram, FitOptions(m, Basis.CHEBYSHEV)).flux_hz for m in MODELS]
        errors[:, i] = [error(flux_hz, truth_hz) for flux_hz in fluxes]
        losses[:, i] = [evaluation_loss(flux_hz, low_flux).loss - true_loss for flux_hz in fluxes]
        if peak_hz not in _SHOWN_HZ:
            continue
        panel = axes[_SHOWN_HZ.index(peak_hz)]
        panel.fill_between(delay_ns, count_rate_hz(histogram) / 1e6, **COUNTED)
        for model, flux_hz in zip(MODELS, fluxes, strict=True):
            panel.plot(delay_ns, flux_hz / 1e6, color=COLOURS[model], lw=2, label=NAMES[model])
        panel.plot(delay_ns, truth_hz / 1e6, **TRUTH)
        panel.set(title=f"{peak_hz / 1e6:,.0f} MHz, AF = {active[i]:.2f}", ylabel="Flux (MHz)")
        early_ps = (delay_ns[truth_hz.argmax()] - delay_ns[fluxes[1].argmax()]) * 1e3
        rows.append(
            (
                f"Fits at {peak_hz / 1e6:,.0f} MHz",
                "the Poisson peak is low and early; the deadtime fit corrects both",
                f"AF {active[i]:.2f}; error {errors[0, i]:.4f}, Poisson {errors[1, i]:.3f}; "
                f"its peak is {fluxes[1].max() / truth_hz.max():.0%} and {early_ps:.0f} ps early",
            )
        )
    axes[0].legend(frameon=False)
    figure.supxlabel("Delay (ns)", fontsize="medium")
    save(figure, folder, "fits")
    _plot_against_active_fraction(folder, active, errors, losses)

    usual = np.array(_PEAKS_HZ) <= 5e9
    rank = spearmanr(errors[1], losses[1]).statistic
    return [
        *rows,
        (
            "RMSE against AF, 10 MHz to 7.5 GHz",
            "deadtime: level until very high flux; Poisson: diverges",
            f"deadtime {', '.join(f'{each:.4f}' for each in errors[0])}; "
            f"Poisson {errors[1, 0]:.4f} to {errors[1, -1]:.2f}",
        ),
        (
            "Evaluation loss less the true shape's, up to 5 GHz",
            "deadtime: level; Poisson: rises, in step with RMSE",
            f"deadtime {losses[0, usual].min():.1f} to {losses[0, usual].max():.1f}; Poisson up "
            f"to {losses[1, usual].max():,.0f}, rank correlation with RMSE {rank:.2f}",
        ),
    ]


def _plot_against_active_fraction(
    folder: Path, active: Floats, errors: Floats, losses: Floats
) -> None:
    figure, (left, right) = panels(1, 2, sharex=True)
    for model, model_errors, model_losses in zip(MODELS, errors, losses, strict=True):
        left.semilogy(active, model_errors, "o-", color=COLOURS[model], label=NAMES[model])
        right.plot(active, model_losses, "o-", color=COLOURS[model])
    left.set(ylabel="RMSE / true peak", xlabel="Active fraction")
    right.set(ylabel="Evaluation loss − true shape's", xlabel="Active fraction", yscale="symlog")
    left.set(xlim=(1.01, 0.38), xticks=np.arange(0.4, 1.01, 0.1))
    left.legend(frameon=False)
    save(figure, folder, "active-fraction")
