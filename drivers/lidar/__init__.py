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
from drivers.lidar.factors import read_deadtime_table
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
    "read_deadtime_table",
    "scaler_accumulation",
]
