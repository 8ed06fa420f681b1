"""Joining histograms without tags, over accumulations and over bins.

Each is corrected first, so that the result is the mean flux however the light changed between
them. Its variance is the sum of theirs, and their doubts add in full, as they share a cause.
"""

from dataclasses import replace

import numpy as np

from processing.arrays import Floats
from processing.doubt import SENSITIVE, untagged
from processing.profiles import Grid, Histogram, Merged, Quality

_BACKGROUND_BINS = 128


def first_bin(part: Grid, whole: Grid) -> int | None:
    """Where `part` begins in `whole`, if its bins are whole groups of those."""
    first, width = (part.start_s - whole.start_s) / whole.bin_s, part.bin_s / whole.bin_s
    aligned = abs(first - round(first)) < 1e-3 and abs(width - round(width)) * part.bins < 1e-3
    inside = 0 <= round(first) <= whole.bins - part.bins * round(width)
    return round(first) if aligned and inside else None


def background_grid(whole: Grid) -> Grid:
    """The whole record in coarse bins."""
    width = -(-whole.bins // _BACKGROUND_BINS)
    return Grid(whole.start_s, width * whole.bin_s, whole.bins // width)


class Pool:
    """Running sums on `grid`, of histograms whose bins make it up."""

    def __init__(self, grid: Grid, deadtime_s: float) -> None:
        self.grid, self._deadtime_s = grid, deadtime_s
        self._shots = 0
        self._counts = np.zeros(grid.bins, np.int64)
        self._flags = np.zeros(grid.bins, np.uint16)
        self._sums: dict[str, Floats] = {}

    def add(self, histogram: Histogram) -> None:
        first = first_bin(self.grid, histogram.grid)
        assert first is not None
        width = round(self.grid.bin_s / histogram.grid.bin_s)
        kept, shape = slice(first, first + width * self.grid.bins), (self.grid.bins, width)
        self._shots += histogram.total_shots
        self._counts += histogram.total_counts[kept].reshape(shape).sum(axis=1)
        self._flags |= np.bitwise_or.reduce(histogram.flags[kept].reshape(shape), axis=1)
        for name, values in _addends(histogram, kept).items():
            # Per bin of the pool's, a shot holds `width` times the photons, and as much live time.
            added = values.reshape(shape).sum(axis=1) / (1 if name in _PHOTONS else width)
            self._sums[name] = self._sums.get(name, 0.0) + added

    def lose(self) -> None:
        """Note an accumulation whose values are missing."""
        self._flags |= np.uint16(Quality.DATA_LOST)

    def histogram(self) -> Histogram:
        live = self._sums.get("live", np.zeros(self.grid.bins))
        plain = Histogram(
            self.grid,
            self._deadtime_s,
            np.array([self._shots], np.int64),
            self._counts[None],
            live[None].astype(np.float32),
            self._flags,
        )
        if not self._sums:
            return plain
        sums, lit = self._sums, self._sums["photons"] > 0
        with np.errstate(divide="ignore", invalid="ignore"):
            worth = np.where(lit, self._shots * sums["photons"] / sums["variance"], sums["worth"])
            doubt = np.where(lit, np.array([sums["down"], sums["up"]]) / sums["photons"], 0.0)
        doubt[1, np.isinf(sums["up"])] = np.inf
        worth[self._flags & Quality.NON_PHYSICAL != 0] = 0.0
        counts = sums["photons"] * worth / self._shots
        merged = None
        if "share" in sums:
            means = (sums[name] / self._shots for name in ("first", "second", "share"))
            merged = Merged(*(mean.astype(np.float32) for mean in means))
        return replace(plain, untagged=untagged(counts, worth, doubt, merged))

    def background(self) -> Histogram:
        """Y and Z alone, flagged where they hang on the deadtime."""
        whole = self.histogram()
        sensitive = whole.untagged is not None and whole.untagged.doubt.max(axis=0) > SENSITIVE
        flags = whole.flags | sensitive * np.uint16(Quality.DEADTIME_SENSITIVE)
        return replace(whole, flags=flags, untagged=None)


_PHOTONS = ("photons", "variance", "down", "up")


def _addends(histogram: Histogram, kept: slice) -> dict[str, Floats]:
    """The photons that arrived, N·Y/E, with their variance and doubt, and what is averaged."""
    used, shots = histogram.untagged, histogram.total_shots
    assert used is not None
    worth = used.live_shots[kept].astype(np.float64)
    weight = np.divide(shots, worth, out=np.zeros(worth.size), where=worth > 0)
    photons = used.counts[kept] * weight
    down, up = used.doubt[:, kept]
    addends = {
        "live": histogram.live_shots[0, kept].astype(np.float64),
        "worth": worth,
        "photons": photons,
        "variance": photons * weight,
        "down": photons * down,
        "up": np.multiply(photons, up, out=np.full(up.size, np.inf), where=np.isfinite(up)),
    }
    if (merged := used.merged) is not None:
        views = {"first": merged.first_hz, "second": merged.second_hz, "share": merged.second_share}
        addends |= {name: shots * view[kept].astype(np.float64) for name, view in views.items()}
    return addends
