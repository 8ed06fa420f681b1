"""Where each name in the package's `__all__` comes from."""

from processing.afterpulses import remove_afterpulses
from processing.calibration import Calibration, Calibrator
from processing.errors import InputError
from processing.evaluation import evaluation_loss
from processing.fitting import fit_profile
from processing.formats import RecordFormat, RecordType
from processing.histogram import Histogrammer, choose_grid
from processing.profiles import Basis, Fit, FitOptions, Grid, Histogram, Model, Quality
from processing.scaler import histogram_from_counts
from processing.signal import range_corrected
from processing.simulation import Light, Scene, make_scene, simulate_histogram, simulate_records
