"""Arrays in, arrays out: records, histograms, fits and photon simulation.

`__all__` is the public surface, and the modules are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = [
    "Basis",
    "Calibration",
    "Calibrator",
    "Fit",
    "FitOptions",
    "Grid",
    "Histogram",
    "Histogrammer",
    "InputError",
    "Light",
    "Model",
    "Quality",
    "RecordFormat",
    "RecordType",
    "Scene",
    "choose_grid",
    "evaluation_loss",
    "fit_profile",
    "histogram_from_counts",
    "make_scene",
    "range_corrected",
    "remove_afterpulses",
    "simulate_histogram",
    "simulate_records",
]

if TYPE_CHECKING:
    from processing._public import *
else:

    def __getattr__(name: str) -> Any:
        # On first use, because importing numba takes longer than `tauflux --help` may.
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module("processing._public"), name)

    def __dir__() -> list[str]:
        return __all__
