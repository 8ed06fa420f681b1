"""Taking afterpulses out of a flux that is already corrected for deadtime."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from processing.arrays import Floats
from processing.calibration import Calibration
from processing.errors import InputError
from processing.profiles import Z_95, Fit, Grid, Histogram, Quality

_LEAST_LIVE = 0.01


def _after(edges_s: Sequence[float], shares: Sequence[float], lag_s: Floats) -> Floats:
    """The chance that an afterpulse comes later than `lag_s` after its detection."""
    later = np.concatenate((np.cumsum(shares[::-1])[::-1], [0.0]))
    return np.asarray(np.interp(lag_s, edges_s, later))


def _echo(rate_hz: Floats, grid: Grid, edges_s: Sequence[float], shares: Sequence[float]) -> Floats:
    """Σ R(t′)·h(t − t′): the rate of afterpulses by bin, from the rate of detections by bin."""
    reach = min(int(edges_s[-1] / grid.bin_s) + 2, grid.bins)
    # A detection lies anywhere in its bin.
    lag_s = (np.arange(-16, 16 * reach, dtype=np.float64) + 0.5).reshape(-1, 16) * (grid.bin_s / 16)
    response = -np.diff(_after(edges_s, shares, lag_s).mean(axis=1))
    size = 1 << (grid.bins + reach).bit_length()
    echo_hz = np.fft.irfft(np.fft.rfft(rate_hz, size) * np.fft.rfft(response, size))[: grid.bins]
    return np.where(np.abs(echo_hz) > 1e-12 * rate_hz.max(), echo_hz, 0.0)  # Rounding noise


def _past_holdoff(calibration: Calibration, holdoff_s: float) -> Calibration:
    """Without the afterpulses that come too soon after their detection for a fit to see them."""
    edges_s = np.array(calibration.afterpulse_edges_s)
    kept = np.clip((edges_s[1:] - holdoff_s) / np.diff(edges_s), 0, 1)
    shares = kept * calibration.afterpulse_shares
    left_out = sum(calibration.afterpulse_shares) - float(shares.sum())
    return dataclasses.replace(
        calibration,
        afterpulse_probability=max((calibration.afterpulse_probability or 0.0) - left_out, 0.0),
        afterpulse_edges_s=tuple(np.maximum(edges_s, holdoff_s).tolist()),
        afterpulse_shares=tuple(shares.tolist()),
        afterpulse_share_uncertainties=tuple(kept * calibration.afterpulse_share_uncertainties),
    )


def _from_before(histogram: Histogram, calibration: Calibration) -> tuple[Floats, Floats]:
    """The afterpulse rate due to detections before the window: a best guess, and how much more.

    The first bin's dead share gives the detection rate in the last deadtime before the window.
    The guess is that it held earlier too; the worst case, that the detector was saturated from
    the shot until then.
    """
    grid, tau_s = histogram.grid, calibration.deadtime_s
    edges_s, shares = calibration.afterpulse_edges_s, np.maximum(calibration.afterpulse_shares, 0)
    if histogram.deadtime_s > 0:
        rate_hz = (1 - histogram.active_fraction[0]) / histogram.deadtime_s
    else:
        rate_hz = histogram.total_counts[0] / max(histogram.total_shots, 1) / grid.bin_s
    since_s = grid.delay_s - grid.start_s
    unseen = _after(edges_s, shares.tolist(), since_s + tau_s)
    unseen = np.maximum(unseen - _after(edges_s, shares.tolist(), grid.delay_s), 0)
    guess_hz = rate_hz * _after(edges_s, shares.tolist(), since_s)
    return guess_hz, max(1 / tau_s - rate_hz, 0) * unseen


def remove_afterpulses(fit: Fit, histogram: Histogram, calibration: Calibration) -> Fit:
    """Subtract the afterpulses that the histogram's own detections caused.

    The fit measured the rate at which a live detector fires, afterpulses included. Their part is
    A = Σ R(t′)·h(t − t′), with R = Y/(N·Δt), divided by something between 1 and Z, since only
    live shots count. That doubt and the calibration's both widen the interval. h is zero within the
    hold-off, which has removed those afterpulses already.

    Noise can leave a flux below zero. It is kept, so that averages stay unbiased, and flagged
    UNCONSTRAINED. Bins whose doubt comes mostly from before the window are flagged SHADOWED.
    """
    if calibration.afterpulse_probability is None:
        raise InputError(
            "the calibration could not tell the afterpulse probability, so it cannot remove "
            "afterpulses: calibrate on a longer or dimmer recording",
            "calibration_id",
        )
    calibration = _past_holdoff(calibration, histogram.holdoff_s or 0.0)
    grid, edges_s = histogram.grid, calibration.afterpulse_edges_s
    rate_hz = histogram.total_counts / (max(histogram.total_shots, 1) * grid.bin_s)
    guess_hz, worse_hz = _from_before(histogram, calibration)
    echo_hz = _echo(rate_hz, grid, edges_s, calibration.afterpulse_shares) + guess_hz
    live = np.maximum(histogram.active_fraction, _LEAST_LIVE)
    scale = (1 + 1 / live) / 2
    noise_hz = _echo(rate_hz, grid, edges_s, calibration.afterpulse_share_uncertainties)
    doubt_hz = np.hypot(Z_95 * noise_hz * scale, echo_hz * (scale - 1))

    down_hz = np.hypot(fit.flux_hz - fit.lower_hz, doubt_hz)
    up_hz = np.hypot(fit.upper_hz - fit.flux_hz, np.hypot(doubt_hz, guess_hz))
    flux_hz = fit.flux_hz - echo_hz * scale
    flags = fit.flags.copy()
    flags[flux_hz < 0] |= np.uint8(Quality.UNCONSTRAINED)
    flags[worse_hz > np.maximum(down_hz, up_hz)] |= np.uint8(Quality.SHADOWED)
    measured = np.isfinite(fit.flux_hz)
    return dataclasses.replace(
        fit,
        flux_hz=flux_hz.astype(np.float32),
        lower_hz=np.where(measured, flux_hz - down_hz - worse_hz, fit.lower_hz).astype(np.float32),
        upper_hz=np.where(measured, flux_hz + up_hz, fit.upper_hz).astype(np.float32),
        flags=flags,
        background_hz=fit.background_hz * (1 - (calibration.afterpulse_probability or 0.0)),
    )
