"""Choosing a counter's analog twin among an accumulation's channels, and calibrating the two."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

from drivers.lidar import Accumulation, Channel, Header
from processing.analog.calibration import TwinCalibration, calibrate_twin
from processing.analog.signal import Analog
from processing.counter import Counter
from processing.errors import InputError

MOST_TRIED = 10  # Accumulations


@dataclass(frozen=True)
class MeasuredTwin:
    found: TwinCalibration
    header: Header  # Of the accumulation that was used
    channel: str
    merge_channel: str

    @property
    def title(self) -> str:
        return f"{self.channel} against {self.merge_channel}, {self.header.start:%Y-%m-%d %H:%M:%S}"


def counting_channel(header: Header, wanted: int | str) -> Channel:
    if all(channel.analog for channel in header.channels):
        raise InputError("the file has analog channels only, and no counts to correct", "channel")
    channel = header.channel(wanted)
    if channel.analog:
        remedy = "choose a counting channel"
        if channel.twin:
            remedy = f"choose {channel.twin}, and merge {channel.name} with it"
        raise InputError(f"{channel.name} is analog: {remedy}", "channel")
    return channel


def analog_channel(header: Header, counting: Channel, wanted: int | str | None) -> Channel:
    """The channel that is wanted, or else the counter's twin."""
    if wanted is None:
        if counting.twin is None:
            raise InputError(
                "a histogram has no time tags to measure the deadtime from, and channel "
                f"{counting.name} no analog twin: give the deadtime, or the maker's table "
                "(--deadtime-table, deadtime_table)",
                "deadtime_s",
            )
        wanted = counting.twin
    channel = header.channel(wanted, "merge_channel")
    if not channel.analog:
        twin = f", such as {counting.twin}" if counting.twin else ""
        raise InputError(
            f"{channel.name} counts, and without time tags only an analog channel can be "
            f"merged{twin}",
            "merge_channel",
        )
    if channel.grid.bin_s != counting.grid.bin_s:
        raise InputError(f"{channel.name} and {counting.name} differ in bin width", "merge_channel")
    if channel.name != counting.twin and channel.wavelength_nm != counting.wavelength_nm:
        raise InputError(
            f"{channel.name} and {counting.name} differ in wavelength, so are different detectors",
            "merge_channel",
        )
    return channel


def analog_of(accumulation: Accumulation, channel: Channel) -> Analog:
    trace = accumulation.traces[channel.name]
    return Analog.from_sums(
        trace.sums, trace.shots, channel.adc_levels, channel.full_scale_v, channel.grid.bin_s
    )


def measure_twin(
    accumulations: Iterable[Accumulation],
    channel: int | str,
    merge_channel: int | str | None = None,
    counter: Counter | None = None,
    lag_s: float | None = None,
) -> MeasuredTwin:
    """From the first accumulation that will do, so that later ones cannot change the result."""
    failures: list[InputError] = []
    for each in islice(accumulations, MOST_TRIED):
        counting = counting_channel(each.header, channel)
        twin = analog_channel(each.header, counting, merge_channel)
        trace, analog = each.traces[counting.name], analog_of(each, twin)
        try:
            if not trace.shots:
                raise InputError(f"{counting.name} has no shots")
            found = calibrate_twin(trace.sums, counting.grid, trace.shots, analog, counter, lag_s)
        except InputError as error:
            failures.append(error)
        else:
            return MeasuredTwin(found, each.header, counting.name, twin.name)
    where = f"in each of the first {len(failures)} accumulations, " if len(failures) > 1 else ""
    if counter is None:
        remedy, field = (
            "give the deadtime, as `tauflux calibrate` finds it in other files",
            "deadtime_s",
        )
    else:
        remedy, field = "give the lag (--merge-lag, merge_lag_s), or do not merge", "merge_channel"
    raise InputError(f"{where}{failures[0]}; {remedy}", field)
