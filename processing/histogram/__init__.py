"""From records to the paper's Y and Z, profile by profile."""

from processing.histogram.cutter import Stretch
from processing.histogram.grid import background_grid, choose_grid, grid_warnings
from processing.histogram.histogrammer import Histogrammer, Irregularities

__all__ = [
    "Histogrammer",
    "Irregularities",
    "Stretch",
    "background_grid",
    "choose_grid",
    "grid_warnings",
]
