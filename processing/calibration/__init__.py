"""A detector's deadtime and afterpulsing, measured from its own time tags."""

from processing.calibration.calibrator import Calibrator
from processing.calibration.result import Calibration

__all__ = ["Calibration", "Calibrator"]
