"""Counts alone and merged, against the analog signal of the same detector in real files.

The reference is worked out apart from tauflux's calibration: the published lag, and a plain least
squares fit of gain, offset and τ to the mean of all files, at counted rates of 2 to 60 MHz.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import least_squares

from benchmarks.rows import Row, print_rows
from service.analysis.recipe import Recipe
from service.analysis.table import histogram_of, plan_counts
from tests.drivers.lidar.writing import BIN_S, accumulations, real_files

LAGS = {
    ("manaus2012", 0): 9.7,
    ("manaus2012", 1): 9.7,
    ("saopaulo2017", 1): 8.6,
    ("saopaulo2017", 3): 9.6,
}
BANDS_MHZ = (1, 5, 10, 20, 40, 60, 100, 200)
RINGING_BINS = 10  # Of the counter's


def reference(night, number, lag_bins):
    """The smoothed counted rate and the analog's flux, in MHz, by file and bin."""
    counted, analog = (
        np.array([each.traces[name].sums / each.traces[name].shots for each in night])
        for name in (f"BC{number}", f"BT{number}")
    )
    counted /= BIN_S * 1e6
    bins = np.arange(counted.shape[1])
    analog = np.array([np.interp(bins + lag_bins, bins, row) for row in analog])
    rate, level = counted.mean(axis=0), analog.mean(axis=0)
    used = (rate > 2) & (rate < 60) & (bins > 100)

    def misses(guess):
        gain, offset, deadtime_us = guess
        return (level[used] - offset) / gain * (1 / rate[used] - deadtime_us) - 1

    gain, offset, _ = least_squares(misses, (1.0, level.min(), 0.004), x_scale="jac").x
    # The offset drifts from file to file, which the far range shows.
    far = analog[:, -1000:].mean(axis=1, keepdims=True) - gain * counted[:, -1000:].mean(
        axis=1, keepdims=True
    )
    counted = uniform_filter1d(counted, 15)  # Or noise would choose the band.
    return counted, (analog - offset - (far - far.mean())) / gain


def compare(station, number, files=slice(None), **recipe):
    """Past the ringing, by file and bin: counted MHz, the flux over the analog, and the flags."""
    night = accumulations(*real_files(f"licel/{station}/*"))
    counted, analog = reference(night, number, LAGS[station, number])
    plan, _ = plan_counts(Recipe(channel=number, **recipe), night)
    fits = [plan.fit(histogram_of(plan, [each])) for each in night[files]]
    flux, flags = (
        np.array([fit.flux_hz for fit in fits]) / 1e6,
        np.array([fit.flags for fit in fits]),
    )
    kept = (slice(None), slice(RINGING_BINS, -20))
    return counted[files][kept], (flux / analog[files])[kept], flags[kept]


def band_errors(counted, ratio):
    """The median error in each band of counted rate that has bins."""
    band = np.digitize(counted, BANDS_MHZ)
    return [np.median(ratio[band == each]) - 1 for each in np.unique(band[band > 0])]


def run() -> list[Row]:
    rows = []
    for station, number in LAGS:
        for deadtime_s in ("auto", 4e-9):
            name = f"{station} BC{number}, τ {deadtime_s}"
            counted, ratio, flags = compare(station, number, deadtime_s=deadtime_s)
            low = (counted >= 1) & (counted <= 40)
            worst = ratio[(flags == 0) & (counted > 10)].min() - 1
            found = f"{np.mean(flags[low] == 0):.1%} unflagged; lowest above 10 MHz {worst:+.0%}"
            rows.append((f"{name}, counts alone", "90 % at 1 to 40 MHz; −30 %", found))
            merged = {"deadtime_s": deadtime_s, "merge_channel": f"BT{number}"}
            counted, ratio, flags = compare(station, number, **merged)
            errors = " ".join(f"{error:+.1%}" for error in band_errors(counted, ratio))
            found = f"{errors}; {np.mean(flags[counted > 1] != 0):.2%} flagged"
            rows.append((f"{name}, merged", "5 % in each band", found))
    return rows


if __name__ == "__main__":
    print_rows(run())
