"""What a lidar without time tags records: sums over shots, by channel and bin."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

from processing.arrays import Ints
from processing.errors import InputError
from processing.profiles import Grid

Factors = tuple[tuple[float, float], ...]  # A maker's deadtime table: counted rate in Hz, factor


@dataclass(frozen=True)
class Channel:
    """One signal of a recorder. Its grid starts before zero if it records before the shot."""

    name: str
    grid: Grid
    analog: bool = False
    wavelength_nm: float | None = None
    polarisation: str | None = None
    twin: str | None = None  # The same detector's other signal: analog for counts, and the reverse
    adc_levels: int = 0  # Analog: one more than the highest reading of one shot
    full_scale_v: float = 0.0


@dataclass(frozen=True)
class Place:
    """As the file gives it: some stations swap latitude and longitude, or lose their signs."""

    site: str | None = None
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    altitude_m: float | None = None


@dataclass(frozen=True)
class Pointing:
    elevation_deg: float | None = None  # 90 is straight up.
    azimuth_deg: float | None = None


@dataclass(frozen=True)
class Header:
    """What is known of one accumulation without reading its sums."""

    start: datetime  # Naive if the format has no time zone
    duration_s: float
    shots: int  # Of the laser. A channel can have fewer: see `Trace`.
    channels: tuple[Channel, ...]
    place: Place = Place()
    pointing: Pointing = Pointing()

    def channel(self, wanted: int | str, field: str = "channel") -> Channel:
        """By name, in any case, or by number: n is Licel's BCn, or else the n-th counter from 0."""
        counters = [channel for channel in self.channels if not channel.analog]
        name = str(wanted).casefold()
        if name.isdecimal():
            if any(channel.name.startswith("BC") for channel in counters):
                name = f"bc{int(name):x}"
            elif int(name) < len(counters):
                return counters[int(name)]
        for channel in self.channels:
            if channel.name.casefold() == name:
                return channel
        names = ", ".join(channel.name for channel in self.channels)
        raise InputError(f"there is no channel {wanted}: the file has {names}", field)


@dataclass(frozen=True, eq=False)
class Trace:
    """One channel's sums over its own shots: detections, or the ADC's readings."""

    shots: int
    sums: Ints  # (bins,)


@dataclass(frozen=True, eq=False)
class Accumulation:
    header: Header
    traces: Mapping[str, Trace]  # By the channel's name
    deadtime_table: Factors | None = None  # If the file carries its detector's


@dataclass(frozen=True, eq=False)
class LidarFile:
    """A scanned file. It holds nothing open, and no sums."""

    format: str  # Its name for users, such as "Licel"
    headers: Sequence[Header]  # One for each accumulation, in the file's order
    # Reads the accumulations at these places in `headers`, one at a time. Raises InputError.
    read: Callable[[Sequence[int]], Iterator[Accumulation]]
    warnings: Sequence[str] = ()

    def accumulations(self) -> Iterator[Accumulation]:
        return self.read(range(len(self.headers)))


def scaler_accumulation(grid: Grid, counts: Ints, shots: int, time: datetime) -> Accumulation:
    """A multichannel scaler's table, as an accumulation with the one channel 0."""
    return Accumulation(
        Header(time, 0.0, shots, (Channel("0", grid),)), {"0": Trace(shots, counts)}
    )
