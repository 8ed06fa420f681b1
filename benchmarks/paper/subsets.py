"""The spread of the evaluation loss over 12 independent short measurements."""

from pathlib import Path

import numpy as np

from benchmarks.paper.common import COLOURS, NAMES, panels, save
from benchmarks.paper.narrow import MODELS, wall
from benchmarks.rows import Row
from processing.evaluation import evaluation_loss
from processing.fitting import fit_profile
from processing.profiles import Basis, FitOptions, Histogram

_PEAKS_HZ = (50e6, 100e6, 200e6, 300e6, 450e6, 600e6, 1e9, 1.6e9)
_SHOTS = range(250, 2001, 250)
_SUBSETS = 12


def study(folder: Path, evaluation: tuple[Histogram, float]) -> list[Row]:
    low_flux, true_loss = evaluation
    figure, axes = panels(2, 4, sharex=True, sharey=True)
    seeds = iter(range(1000, 10_000))
    partings, spreads = [], []
    for panel, shots in zip(axes, _SHOTS, strict=True):
        active = np.empty((len(_PEAKS_HZ), _SUBSETS))
        losses = np.empty((len(MODELS), *active.shape))
        for i, j in np.ndindex(active.shape):
            histogram, _ = wall(_PEAKS_HZ[i], shots, next(seeds))
            active[i, j] = histogram.active_fraction.mean()
            for k, model in enumerate(MODELS):
                fit = fit_profile(histogram, FitOptions(model, Basis.CHEBYSHEV))
                losses[k, i, j] = evaluation_loss(fit.flux_hz, low_flux).loss - true_loss
        low, median, high = np.quantile(losses, (0.25, 0.5, 0.75), axis=2)
        mean_active = active.mean(axis=1)
        for k, model in enumerate(MODELS):
            colour = COLOURS[model]
            panel.plot(active, losses[k], ".", ms=2, color=colour)
            panel.fill_between(mean_active, low[k], high[k], color=colour, alpha=0.25, lw=0)
            panel.plot(mean_active, median[k], color=colour, label=NAMES[model])
        panel.set(title=f"{shots:,} shots", yscale="log", ylim=(1, 1e5), xlim=(1, 0.5))
        # The fits have parted once their quartile bands stay apart at every higher flux.
        parted = np.logical_and.accumulate((high[0] < low[1])[::-1])[::-1]
        partings.append(f"{mean_active[parted][0]:.2f}" if parted.any() else "never")
        spreads.append(f"{np.median(high[0] - low[0]):.0f}")
    axes[-1].legend(frameon=False, fontsize=8, loc="upper left")
    figure.supxlabel("Active fraction", fontsize="medium")
    figure.supylabel("Evaluation loss − true shape's", fontsize="medium")
    save(figure, folder, "subsets")
    return [
        ("AF at which the fits part, 250 to 2,000 shots", "near 0.8", ", ".join(partings)),
        (
            "The deadtime fit's quartile range, median over AF, 250 to 2,000 shots",
            "shrinks with more shots",
            ", ".join(spreads),
        ),
    ]
