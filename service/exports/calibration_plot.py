"""A calibration as one picture."""

import math
from typing import TYPE_CHECKING

import numpy as np

from processing.calibration import Calibration
from service.exports.figure import FITTED, MARKED, RAW, Target, png_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def deadtime_text(calibration: Calibration) -> str:
    return _measured(calibration.deadtime_s * 1e9, calibration.deadtime_uncertainty_s * 1e9, "ns")


def afterpulse_text(calibration: Calibration) -> str:
    if (probability := calibration.afterpulse_probability) is None:
        return "not measurable"
    return _measured(100 * probability, 100 * (calibration.afterpulse_uncertainty or 0), "%")


def holdoff_text(calibration: Calibration) -> str:
    holdoff_s = calibration.holdoff_s
    return "not measured" if holdoff_s is None else f"{holdoff_s * 1e9:.2f} ns"


def _measured(value: float, uncertainty: float, unit: str) -> str:
    """To the uncertainty's second digit."""
    decimals = min(max(1 - math.floor(math.log10(uncertainty)), 0), 4) if uncertainty else 3
    return f"{value:.{decimals}f} ± {uncertainty:.{decimals}f} {unit}"


def write_calibration_plot(
    target: Target, calibration: Calibration, title: str = "Detector calibration"
) -> None:
    """A PNG of the gaps between detections, their edge, the recovery and the afterpulses."""
    found = f"deadtime {deadtime_text(calibration)} · afterpulses {afterpulse_text(calibration)}"
    if calibration.holdoff_s is not None:
        found += f" · hold-off {holdoff_text(calibration)}"
    with png_figure(target, 7, title, found) as figure:
        axes = figure.subplot_mosaic("ge;ra" if calibration.recovery_due else "gg;ea")
        _draw_gaps(axes["g"], calibration, calibration.gap_edges_s, calibration.gap_counts)
        _draw_gaps(axes["e"], calibration, calibration.zoom_edges_s, calibration.zoom_counts)
        if calibration.recovery_due:
            _draw_recovery(axes["r"], calibration)
        _draw_afterpulses(axes["a"], calibration)
        axes["g"].set_title(f"Gaps between {calibration.photons:,} detections", fontsize=10)
        axes["g"].legend(fontsize=9, loc="upper right")
        axes["e"].set_title("The edge", fontsize=10)
        axes["a"].set_title("Afterpulses", fontsize=10)


def _draw_gaps(
    axes: "Axes", calibration: Calibration, edges_s: tuple[float, ...], counts: tuple[int, ...]
) -> None:
    if counts:
        edges_ns = np.array(edges_s) * 1e9
        axes.stairs(counts, edges_ns, fill=True, color=FITTED, alpha=0.7)
        axes.set_xlim(edges_ns[0], edges_ns[-1])
    deadtime_ns, spread_ns = calibration.deadtime_s * 1e9, calibration.deadtime_uncertainty_s * 1e9
    axes.axvline(deadtime_ns, color=MARKED, lw=1.2, label="deadtime")
    axes.axvspan(deadtime_ns - spread_ns, deadtime_ns + spread_ns, color=MARKED, alpha=0.25, lw=0)
    axes.set(xlabel="Gap (ns)", ylabel="Gaps in a bin")
    axes.ticklabel_format(useOffset=False)
    axes.grid(alpha=0.25)


def _draw_nothing(axes: "Axes") -> None:
    axes.text(0.5, 0.5, "The data cannot tell", ha="center", color=RAW, fontsize=13)
    axes.set(xticks=[], yticks=[])


def _draw_recovery(axes: "Axes", calibration: Calibration) -> None:
    """Bins are joined in equal runs, long enough for the noise to leave the shape in view."""
    seen, due = np.array(calibration.recovery_counts), np.array(calibration.recovery_due)
    axes.set_title("Recovery", fontsize=10)
    if calibration.holdoff_s is None or not due.any():
        _draw_nothing(axes)
        return
    edges_ns = np.array(calibration.recovery_edges_s) * 1e9
    deadtime_ns, holdoff_ns = calibration.deadtime_s * 1e9, calibration.holdoff_s * 1e9
    rested = edges_ns[:-1] >= holdoff_ns
    due = due * (seen[rested].sum() + 1) / (due[rested].sum() + 1)
    first = min(int(np.searchsorted(edges_ns, deadtime_ns)), seen.size - 1)
    run = int(np.clip(200 / (seen[first : first + seen.size // 8].mean() + 1), 1, 24))
    starts = np.arange(first % run, seen.size, run)
    seen, due = np.add.reduceat(seen, starts), np.add.reduceat(due, starts)
    edges_ns = np.append(edges_ns[starts], edges_ns[-1])
    due = np.where(due > 0, due, np.nan)
    ratio, spread = seen / due, np.sqrt(seen) / due
    axes.stairs(ratio, edges_ns, baseline=None, color=FITTED, lw=1.2)
    axes.stairs(
        ratio + spread, edges_ns, baseline=ratio - spread, fill=True, color=FITTED, alpha=0.2
    )
    axes.axhline(1, color=RAW, lw=0.8)
    axes.axvline(deadtime_ns, color=MARKED, lw=1.2, label="deadtime")
    axes.axvline(holdoff_ns, color=MARKED, lw=1.2, ls="--", label="hold-off")
    reach_ns = deadtime_ns - edges_ns[0]
    axes.set_xlim(deadtime_ns - reach_ns / 2, holdoff_ns + 2 * reach_ns)
    highest = np.nanmax(ratio[edges_ns[:-1] < holdoff_ns + 2 * reach_ns], initial=1.2)
    if highest > 4:  # Twilight's spike would flatten all else.
        axes.set_yscale("symlog", linthresh=2, linscale=1)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set_yticks([0, 1, 2, 5, *10.0 ** np.arange(1, np.log10(highest))])
    axes.set_ylim(0, 1.25 * highest)
    axes.set(xlabel="Time since the last detection (ns)", ylabel="Relative efficiency")
    axes.legend(fontsize=9, loc="lower right")
    axes.grid(alpha=0.25)


def _draw_afterpulses(axes: "Axes", calibration: Calibration) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    if not calibration.afterpulse_shares:
        _draw_nothing(axes)
        return
    edges_ns = np.array(calibration.afterpulse_edges_s) * 1e9
    per_ns = 100 / np.diff(edges_ns)
    density = np.array(calibration.afterpulse_shares) * per_ns
    spread = np.array(calibration.afterpulse_share_uncertainties) * per_ns
    axes.stairs(density, edges_ns, baseline=None, color=FITTED, lw=1.2)
    axes.errorbar((edges_ns[:-1] + edges_ns[1:]) / 2, density, spread, fmt="none", color=FITTED)
    axes.axhline(0, color=RAW, lw=0.8)
    axes.set(xscale="log", xlabel="Lag after a detection (ns)", ylabel="Probability (% per ns)")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.25)
