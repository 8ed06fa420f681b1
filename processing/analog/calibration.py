"""A counter and its analog twin, measured against each other in one accumulation."""

from dataclasses import dataclass

from processing.analog.handover import find_line, pair_of
from processing.analog.line import Line, Pair, find_deadtime
from processing.analog.signal import Analog, find_lag_bins, running_mean, shared_noise
from processing.arrays import Floats, Ints
from processing.counter import Counter
from processing.errors import InputError
from processing.profiles import Grid
from processing.scaler import counted_histogram

_VAGUEST_DEADTIME = 0.3  # One standard deviation, as a share


@dataclass(frozen=True, eq=False)
class TwinCalibration:
    grid: Grid
    counter: Counter
    lag_s: float  # By which the analog is late
    line: Line | None  # None where the counts have no stretch that could fix it
    pair: Pair
    lags_s: Floats  # At which `correlation` is given
    correlation: Floats  # In standard deviations


def calibrate_twin(
    counts: Ints,
    grid: Grid,
    shots: int,
    analog: Analog,
    counter: Counter | None = None,
    lag_s: float | None = None,
) -> TwinCalibration:
    """Measures the gain and the offset, and the counter's τ and the lag unless they are given."""
    lags, correlation = shared_noise(analog, counts)
    if lag_s is None:
        if (lag_bins := find_lag_bins(lags, correlation)) is None:
            raise InputError(
                "the analog signal shares no shot noise with the counts, so its lag cannot be "
                "measured: they are dark, levelled off, or from different detectors",
                "merge_lag_s",
            )
        lag_s = lag_bins * grid.bin_s
    analog = analog.shifted(lag_s / grid.bin_s, grid.bins)
    if counter is None:
        open_s = shots * grid.bin_s
        counter = _measured_counter(Pair(counts / open_s, analog, open_s))
    histogram = counted_histogram(counts, grid, shots, counter)
    line, pair = find_line(histogram, analog), pair_of(histogram, analog)
    return TwinCalibration(
        grid, counter, lag_s, line, pair, lags.astype(float) * grid.bin_s, correlation
    )


def _measured_counter(pair: Pair) -> Counter:
    found = find_deadtime(pair)
    if found is not None and found[1] <= _VAGUEST_DEADTIME * found[0]:
        return Counter(*found)
    rates_mhz = running_mean(pair.rate_hz, 7)[pair.analog.usable] / 1e6
    span = f"count {rates_mhz.min():.3g} to {rates_mhz.max():.3g} MHz" if rates_mhz.size else ""
    raise InputError(
        "the analog signal does not fix the deadtime, which takes a steady signal that falls from "
        f"tens of MHz to a few, as on a clear night: the usable bins {span or 'are none'}",
        "deadtime_s",
    )
