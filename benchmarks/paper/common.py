"""The error measure and the look of the plots."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from PIL import Image

from processing.arrays import Floats
from processing.profiles import Histogram, Model

COLOURS = {Model.DEADTIME: "#0072b2", Model.POISSON: "#d55e00", Model.MULLER: "#cc79a7"}
NAMES = {Model.DEADTIME: "Deadtime fit", Model.POISSON: "Poisson fit", Model.MULLER: "Müller"}
TRUTH: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1, "label": "Truth"}
COUNTED: dict[str, Any] = {"color": "0.8", "step": "mid", "linewidth": 0, "label": "Count rate"}


def error(flux_hz: ArrayLike, truth_hz: Floats) -> float:
    """RMSE over the window divided by the true peak; NaN if a bin is missing."""
    return float(np.sqrt(np.mean((np.asarray(flux_hz) - truth_hz) ** 2)) / truth_hz.max())


def count_rate_hz(histogram: Histogram) -> Floats:
    """R = Y / (N·Δt)."""
    return histogram.total_counts / (histogram.total_shots * histogram.grid.bin_s)


def panels(rows: int, columns: int, **sharing: Any) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(10, 0.5 + 2.6 * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def save(figure: Figure, folder: Path, name: str) -> None:
    """Write a PNG with a small palette, a third of the usual size."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    image = Image.open(buffer).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
    image.save(folder / f"paper-{name}.png", optimize=True)
