"""The paper's evaluation loss: how well a flux has the shape of a low-flux reference."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from processing.errors import InputError
from processing.fitting.likelihood import loss, observe
from processing.profiles import Grid, Histogram, Model

_LINEAR_ABOVE = 0.98  # The reference's least active fraction


@dataclass(frozen=True)
class Evaluation:
    """Lower is better. Losses compare only against the same reference. NaN marks no value."""

    loss: float  # Σ (N·T·λ·Δt − Y ln Tλ). NaN if a bin is missing: part of a sum is no rival.
    scale: float  # T = ΣY / (N·Δt·Σλ), over the bins compared
    deviance_per_bin: float  # Over the bins compared. About 1 if the shapes agree.
    bins_compared: int
    bins_missing: int
    warnings: tuple[str, ...]


def evaluation_loss(
    flux_hz: ArrayLike, reference: Histogram, grid: Grid | None = None
) -> Evaluation:
    """Score `flux_hz`, scaled by the best factor, under the Poisson loss on `reference`.

    Pass the flux's `grid` to have it checked against the reference's.
    """
    flux = np.asarray(flux_hz, dtype=np.float64)
    _check_grids(flux.shape, grid, reference.grid)
    if (flux < 0).any() or np.isinf(flux).any():
        raise InputError("the flux to evaluate is negative or infinite in some bins")
    data = observe(reference, Model.POISSON)
    counts, open_s = data.counts.sum(axis=0), data.live_s.sum(axis=0)
    if not counts.any():
        raise InputError("the reference has no photons in the window")

    warnings = []
    compared = (open_s > 0) & ~np.isnan(flux)
    missing = int(np.count_nonzero(open_s > 0) - np.count_nonzero(compared))
    if missing:
        warnings.append(
            f"the flux is missing in {missing} of {len(flux)} bins, so it has no evaluation "
            "loss; the scale and the deviance cover the other bins"
        )
    least_active = float((reference.live_s.sum(axis=0)[open_s > 0] / open_s[open_s > 0]).min())
    if least_active < _LINEAR_ABOVE:
        warnings.append(
            f"the reference's active fraction falls to {least_active:.3f}, so deadtime biases "
            "it too: attenuate it further"
        )

    flux, counts, open_s = flux[compared], counts[compared], open_s[compared]
    expected = float((flux * open_s).sum())
    scale = float(counts.sum()) / expected if expected > 0 and counts.any() else math.nan
    impossible = int(np.count_nonzero((flux == 0) & (counts > 0)))
    if impossible:
        warnings.append(
            f"the flux is zero in {impossible} bins where the reference has photons, so the loss "
            "is infinite: use a smooth basis or wider bins"
        )
    total = loss(scale * flux, counts, open_s) if len(flux) else math.nan
    deviance = 2 * (total - loss(counts / open_s, counts, open_s))
    return Evaluation(
        loss=math.nan if missing else total,
        scale=scale,
        deviance_per_bin=deviance / max(len(flux), 1),
        bins_compared=len(flux),
        bins_missing=missing,
        warnings=tuple(warnings),
    )


def _check_grids(shape: tuple[int, ...], grid: Grid | None, reference: Grid) -> None:
    if grid is not None and not (
        grid.bins == reference.bins
        and np.allclose(grid.window_s, reference.window_s, rtol=0, atol=1e-3 * reference.bin_s)
    ):
        raise InputError(
            f"the flux has {_describe(grid)} and the reference {_describe(reference)}: "
            "analyse both with the same window and bin width"
        )
    if shape != (reference.bins,):
        raise InputError(
            f"the flux has shape {shape} and the reference {reference.bins} bins: "
            "analyse both with the same window and bin width"
        )


def _describe(grid: Grid) -> str:
    return f"{grid.bins} bins of {grid.bin_s:.6g} s from {grid.start_s:.6g} s"
