"""From records to the paper's Y and Z, profile by profile."""

from processing.histogram.grid import choose_grid, grid_warnings
from processing.histogram.histogrammer import Histogrammer, Stretch

__all__ = ["Histogrammer", "Stretch", "choose_grid", "grid_warnings"]
