"""Two counting detectors that see one scene, fitted as one."""

from processing.merging.gain import Gain
from processing.merging.merge import fit_merged, measure_gain

__all__ = ["Gain", "fit_merged", "measure_gain"]
