"""Writes lidars' files, of a made-up sky whose flux is known, and finds the real ones."""

import struct
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from drivers.lidar import open_lidar_file
from tests.support import RECORDINGS, require

LIDAR = RECORDINGS.parent / "lidar"
START = datetime.fromisoformat("2024-03-01T23:58:00")
BIN_S = 50e-9


def real_files(pattern):
    require(LIDAR.is_dir(), f"the real lidar files are not in {LIDAR}")
    return sorted(LIDAR.glob(pattern))


def accumulations(*paths):
    return [each for path in paths for each in open_lidar_file(path).accumulations()]


@dataclass
class DataSet:
    name: str
    sums: object
    shots: int = 600
    wavelength: str = "00532.o"
    width: str = "7.50"
    kind: int | None = None
    active: int = 1
    bits: int = 12
    full_scale_v: float = 0.5

    def line(self):
        kind = int(self.name.startswith("BC")) if self.kind is None else self.kind
        bits, scale = (0, "3.1746") if kind == 1 else (self.bits, f"{self.full_scale_v:.3f}")
        return (
            f" {self.active} {kind} 1 {len(self.sums):05} 1 0900 {self.width} {self.wavelength} "
            f"0 0 00 000 {bits:02} {self.shots:06} {scale} {self.name}"
        )


def write_licel(
    path,
    data_sets,
    start=START,
    duration_s=60,
    site="Hilltop",
    place="0100 -060.0 -003.0 00",
    lasers="0000600 0010 0000000 0010 {count:02}",
    end="\r\n",
    pad=78,
):
    stamps = (f"{time:%d/%m/%Y %H:%M:%S}" for time in (start, start + timedelta(0, duration_s)))
    lines = [
        f" {path.name}",
        f" {site} {' '.join(stamps)} {place}",
        f" {lasers.format(count=len(data_sets))}",
        *(each.line() for each in data_sets),
    ]
    head = "".join(line.ljust(pad) + end for line in lines) + end
    blocks = (np.asarray(each.sums).astype("<u4").tobytes() + b"\r\n" for each in data_sets)
    path.write_bytes(head.encode("latin-1", "replace") + b"".join(blocks))
    return path


def write_mpl(path, records, shots=75_000, own_shots=37_500, bin_s=200e-9, before=0, azimuths=None):
    """Each record is its channels' counts, (channels, bins), and lasts 30 s."""
    with path.open("wb") as file:
        for index, counts in enumerate(records):
            counts, head = np.asarray(counts), bytearray(163)
            stamp = (START + timedelta(0, 30 * index)).timetuple()[:6]
            struct.pack_into("<8HIi", head, 0, 5005, 414, *stamp, shots, shots // 30)
            struct.pack_into("<HIf", head, 56, *counts.shape, bin_s)
            if azimuths is not None:
                struct.pack_into("<2f", head, 76, azimuths[index], 2.0)
            struct.pack_into("<B9xH5xH", head, 109, 5, before, len(head))
            file.write(head + (counts / (own_shots * bin_s * 1e6)).astype("<f4").tobytes())
    return path


def sky_hz(bins, peak_hz=600e6, background_hz=20e3):
    """Clear air behind a telescope's overlap, with a thin cloud at 3 km."""
    range_m = (np.arange(bins) + 0.5) * 7.5
    air = (1 - np.exp(-((range_m / 500) ** 3))) * np.exp(-range_m / 6000) / range_m**2
    air *= 1 + 6 * np.exp(-(((range_m - 3000) / 60) ** 2))
    return peak_hz * air / air.max() + background_hz


def twins(flux_hz, rng, shots=600, deadtime_s=4.5e-9, lag_bins=7.3, mv_per_mhz=0.08, offset_mv=4.0):
    """BT1 and BC1 of one detector, sharing their shot noise. The counter is non-paralyzable."""
    photons = rng.poisson(flux_hz * BIN_S * shots)
    live = 1 / (1 + photons / (shots * BIN_S) * deadtime_s)
    spread = np.sqrt(photons * live**3 * (1 - live))  # Brings the variance to the counter's, YZ²
    counts = np.rint(photons * live + spread * rng.normal(size=len(photons))).clip(0)
    heights = rng.gamma(photons * 4.0, 1 / 4.0)
    places = np.arange(len(photons))
    late_mhz = np.interp(places - lag_bins, places, heights / (shots * BIN_S * 1e6), left=0)
    readings = (offset_mv + mv_per_mhz * late_mhz) * 4096 / 500
    readings += rng.normal(0, 1 / np.sqrt(shots), len(photons))
    sums = np.rint(readings.clip(0, 4095) * shots)
    return [DataSet("BT1", sums, shots), DataSet("BC1", counts, shots)]


def write_night(folder, files, bins=16_380, seed=0):
    """Licel files a minute apart, with BC1 and its twin BT1."""
    rng, flux_hz = np.random.default_rng(seed), sky_hz(bins)
    return [
        write_licel(folder / f"night.{n:04}", twins(flux_hz, rng), START + timedelta(minutes=n))
        for n in range(files)
    ]
