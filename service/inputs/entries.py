"""The accumulations of a file, before they are read."""

from dataclasses import dataclass
from datetime import datetime

from drivers.lidar import Accumulation, Header, LidarFile, Pointing
from processing.errors import InputError

_AHEAD = 32


class ReadAhead:
    """Reads several accumulations at a time, as opening a file can cost more than reading one."""

    def __init__(self, scanned: LidarFile) -> None:
        self.scanned = scanned
        self._ready: dict[int, Accumulation] = {}

    def read(self, index: int) -> Accumulation:
        if index not in self._ready:
            self._ready = {}
            indices = range(index, min(index + _AHEAD, len(self.scanned.headers)))
            try:
                self._ready.update(zip(indices, self.scanned.read(indices), strict=True))
            except InputError:
                if index not in self._ready:
                    raise
        return self._ready.pop(index)


@dataclass(frozen=True)
class Entry:
    """An accumulation that has not been read."""

    file: int  # Among the input's
    reader: ReadAhead
    index: int  # In the file
    start: datetime
    end: datetime

    @property
    def header(self) -> Header:
        return self.reader.scanned.headers[self.index]

    def read(self) -> Accumulation:
        return self.reader.read(self.index)


def angles(pointing: Pointing) -> tuple[float | None, float | None]:
    """Zenith and azimuth, to a tenth of a degree: finer changes are an encoder's noise."""
    elevation, azimuth = pointing.elevation_deg, pointing.azimuth_deg
    if elevation is not None and azimuth is not None and elevation > 90:  # Over the top
        azimuth += 180
    return (
        None if elevation is None else round(abs(90.0 - elevation), 1),
        None if azimuth is None else round(azimuth % 360, 1) % 360,
    )
