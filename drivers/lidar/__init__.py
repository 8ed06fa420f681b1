"""The files of lidars that sum their shots, and keep no time tags."""

from drivers.lidar.accumulation import (
    Accumulation,
    Channel,
    Header,
    LidarFile,
    Place,
    Pointing,
    Trace,
    scaler_accumulation,
)
from drivers.lidar.opening import open_lidar_file

__all__ = [
    "Accumulation",
    "Channel",
    "Header",
    "LidarFile",
    "Place",
    "Pointing",
    "Trace",
    "open_lidar_file",
    "scaler_accumulation",
]
