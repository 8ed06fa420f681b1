"""A counter against its analog twin, as figures and as one picture."""

from typing import TYPE_CHECKING

import numpy as np

from processing.analog.calibration import TwinCalibration
from processing.analog.handover import HANDOVER
from processing.analog.line import Classes, Line
from service.analysis.twins import MeasuredTwin
from service.exports.figure import FITTED, MARKED, RAW, Target, png_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def twin_figures(measured: MeasuredTwin) -> dict[str, str | float | None]:
    """Under the recipe's names, where it has them."""
    twin, line = measured.found, measured.found.line
    return {
        "channel": measured.channel,
        "merge_channel": measured.merge_channel,
        "deadtime_s": twin.counter.deadtime_s,
        "deadtime_uncertainty_s": twin.counter.uncertainty_s,
        "merge_lag_s": twin.lag_s,
        "lag_bins": twin.lag_s / twin.grid.bin_s,
        "merge_gain": line.gain if line else None,
        "merge_gain_uncertainty": line.gain * line.gain_error if line else None,
        "offset_mv": line.offset_mv if line else None,
    }


def twin_rows(twin: TwinCalibration) -> list[tuple[str, str]]:
    counter, line = twin.counter, twin.line
    rows = [
        ("deadtime", f"{counter.deadtime_s * 1e9:.2f} ± {counter.uncertainty_s * 1e9:.2f} ns"),
        ("lag", f"{twin.lag_s * 1e9:.0f} ns, {twin.lag_s / twin.grid.bin_s:.2f} bins"),
    ]
    if line is None:
        return [*rows, ("gain", "not measurable")]
    gain = f"{line.gain:.4g} mV per MHz ± {line.gain_error:.1%}"
    return [*rows, ("gain", gain), ("offset", f"{line.offset_mv:.4g} mV")]


def write_twin_plot(target: Target, measured: MeasuredTwin) -> None:
    """A PNG of the two signals by range, their ratio by rate, and their correlation by lag."""
    twin = measured.found
    with png_figure(
        target, 7, measured.title, " · ".join(map(" ".join, twin_rows(twin)))
    ) as figure:
        axes = figure.subplot_mosaic("ss;rl")
        rate_hz = twin.pair.rate_hz
        live = 1 - rate_hz * twin.counter.deadtime_s
        flux_hz = rate_hz / np.where(live > 0, live, np.nan)
        range_m = twin.grid.range_m
        axes["s"].loglog(range_m, rate_hz / 1e6, color=RAW, lw=0.8, label="counted")
        axes["s"].plot(range_m, flux_hz / 1e6, color=FITTED, lw=0.8, label="corrected")
        if (line := twin.line) is not None:
            analog = twin.pair.analog
            analog_mhz = np.where(analog.usable, line.flux_hz(analog.mv) / 1e6, np.nan)
            axes["s"].plot(range_m, analog_mhz, color=MARKED, lw=0.8, label="analog", zorder=1)
            _draw_ratio(axes["r"], twin, line)
        axes["s"].set(xlabel="Range (m)", ylabel="Flux (MHz)")
        axes["s"].set_ylim(bottom=0.1)
        axes["s"].legend(fontsize=9, loc="upper right")
        axes["l"].plot(twin.lags_s * 1e9, twin.correlation, ".-", color=FITTED, lw=0.8)
        axes["l"].axvline(twin.lag_s * 1e9, color=MARKED, lw=1.2)
        axes["l"].set(xlabel="Lag of the analog (ns)", ylabel="Shared noise (standard deviations)")
        for each in axes.values():
            each.grid(alpha=0.25)


def _draw_ratio(axes: "Axes", twin: TwinCalibration, line: Line) -> None:
    rate_hz, deadtime_s = twin.pair.rate_hz, twin.counter.deadtime_s
    possible = rate_hz * deadtime_s < 1
    classes = Classes(twin.pair, possible, deadtime_s)
    counted_hz, analog_hz = classes.mean(rate_hz), line.flux_hz(classes.mv)
    flux_hz = classes.mean(rate_hz / np.where(possible, 1 - rate_hz * deadtime_s, 1))
    shown = counted_hz * deadtime_s > HANDOVER[0] / 10
    for values_hz, color, label in ((counted_hz, RAW, "counted"), (flux_hz, FITTED, "corrected")):
        ratio = values_hz[shown] / analog_hz[shown]
        axes.semilogx(counted_hz[shown] / 1e6, ratio, ".-", color=color, lw=0.8, label=label)
    start_mhz, end_mhz = (dead / deadtime_s / 1e6 for dead in HANDOVER)
    axes.axvspan(start_mhz, end_mhz, color=MARKED, alpha=0.15, lw=0, label="handover")
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    axes.axhline(1, color=MARKED, lw=0.8)
    axes.set(xlabel="Counted rate (MHz)", ylabel="Over the analog", ylim=(0, 1.25))
    axes.legend(fontsize=9, loc="lower left")
