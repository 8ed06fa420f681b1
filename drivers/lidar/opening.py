"""Telling a lidar's file from its content: none of these formats has a fixed suffix."""

from pathlib import Path
from typing import Protocol

from drivers.lidar import arm, licel, mpl, others
from drivers.lidar.accumulation import LidarFile
from drivers.recordings import disk
from drivers.recordings.disk import PathLike


class _Format(Protocol):
    """One module for each format."""

    def recognises(self, sample: bytes) -> bool:
        """Whether a file that starts so is meant as this format, whole or damaged."""

    def scan(self, path: Path) -> LidarFile: ...


_FORMATS: tuple[_Format, ...] = (arm, licel, mpl, others)


def open_lidar_file(path: PathLike) -> LidarFile | None:
    """Scan the headers of a lidar's file. None if it is no lidar's, as far as can be told.

    Raises InputError, naming the format, if it is damaged or of a kind that cannot be used.
    """
    path = Path(path)
    with disk.reading(path) as file:
        sample = file.read(others.SAMPLE_BYTES)
    for each in _FORMATS:
        if each.recognises(sample):
            return each.scan(path)
    return None
