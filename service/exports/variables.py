"""The netCDF variables and their CF attributes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from processing.profiles import Quality
from service.analysis.recipe import Recipe


@dataclass(frozen=True)
class Variable:
    """`source` is the value's name among a profile's arrays or scalars, or in the metadata.

    CF-1.8 has no integer wider than 32 bits, so counts are doubles, which are exact up to 2⁵³.
    """

    name: str
    source: str
    dtype: Literal["f8", "f4", "i2"]
    units: str | None
    long_name: str
    more: Mapping[str, Any] = field(default_factory=dict)

    @property
    def attributes(self) -> dict[str, Any]:
        units = {} if self.units is None else {"units": self.units}
        return {"long_name": self.long_name, **units, **self.more}


_FLAGS = {
    "flag_masks": np.array(list(Quality), np.int16),
    "flag_meanings": " ".join(str(flag.name).lower() for flag in Quality),
    "comment": "0 is good.",
}
_LOWER = "Lower end of the pointwise 95 % interval of the"
_UPPER = "Upper end of the pointwise 95 % interval of the"

TIME = Variable(
    "time",
    "time",
    "f8",
    "seconds since 1970-01-01 00:00:00",
    "Middle of the profile, UTC",
    {"standard_name": "time", "axis": "T", "calendar": "standard", "bounds": "time_bounds"},
)
RANGE = Variable(
    "range",
    "range_m",
    "f8",
    "m",
    "Range to the bin's centre",
    {
        "axis": "Z",
        "positive": "up",
        "bounds": "range_bounds",
        "comment": "Along the beam, wherever it points: c * delay / 2 + range_offset_m.",
    },
)
DELAY = Variable("delay", "delay_s", "f8", "s", "Delay from the laser shot to the bin's centre")

BY_BIN = (
    Variable("counts", "counts", "f8", "1", "Detections over all shots (Y)"),
    Variable(
        "active_fraction",
        "active_fraction",
        "f4",
        "1",
        "Share of the bin during which the detector was live (Z)",
    ),
    Variable("raw_rate", "raw_rate_hz", "f4", "s-1", "Detection rate, not corrected"),
    Variable(
        "flux",
        "flux_hz",
        "f4",
        "s-1",
        "Photon flux, background included",
        {"ancillary_variables": "flux_lower flux_upper quality_flag"},
    ),
    Variable("flux_lower", "flux_lower_hz", "f4", "s-1", f"{_LOWER} flux"),
    Variable("flux_upper", "flux_upper_hz", "f4", "s-1", f"{_UPPER} flux"),
    Variable(
        "range_corrected",
        "range_corrected_m2_hz",
        "f4",
        "m2 s-1",
        "Range-corrected signal, (flux - background) * range^2",
        {"ancillary_variables": "range_corrected_lower range_corrected_upper quality_flag"},
    ),
    Variable(
        "range_corrected_lower",
        "range_corrected_lower_m2_hz",
        "f4",
        "m2 s-1",
        f"{_LOWER} range-corrected signal",
    ),
    Variable(
        "range_corrected_upper",
        "range_corrected_upper_m2_hz",
        "f4",
        "m2 s-1",
        f"{_UPPER} range-corrected signal",
    ),
    Variable(
        "quality_flag",
        "quality_flag",
        "i2",
        None,
        "Why the flux should not be taken at face value",
        _FLAGS,
    ),
)

_ALONE = "Flux from the {} channel alone, in the first channel's scale"
MERGED = (
    Variable("first_flux", "first_flux_hz", "f4", "s-1", _ALONE.format("first")),
    Variable("second_flux", "second_flux_hz", "f4", "s-1", _ALONE.format("second")),
    Variable(
        "second_share",
        "second_share",
        "f4",
        "1",
        "Share of the flux that rests on the second channel",
    ),
)


def by_bin(recipe: Recipe) -> tuple[Variable, ...]:
    return BY_BIN if recipe.merge_channel is None else BY_BIN + MERGED


BY_PROFILE = (
    Variable("deadtime", "deadtime_s", "f8", "s", "Deadtime used"),
    Variable("holdoff", "holdoff_s", "f8", "s", "Time after each detection that the fit left out"),
    Variable("profile", "index", "f8", "1", "Number of the profile in its analysis"),
    Variable("first_shot", "first_shot", "f8", "1", "Number of the profile's first shot"),
    Variable("shots", "shots", "f8", "1", "Laser shots (N)"),
    Variable("photons", "photons", "f8", "1", "Detections in the window"),
    Variable("photons_per_shot", "photons_per_shot", "f8", "1", "Detections per shot"),
    Variable("mean_active_fraction", "active_fraction", "f8", "1", "Mean of Z over the bins (AF)"),
    Variable(
        "close_pairs", "close_pairs", "f8", "1", "Detections within a deadtime of the one before"
    ),
    Variable(
        "profile_quality_flag", "quality_flag", "i2", None, "Every flag that some bin has", _FLAGS
    ),
    Variable("flagged_bins", "flagged_bins", "f8", "1", "Bins with any flag"),
    Variable("peak_flux", "peak_flux_hz", "f8", "s-1", "Highest flux among the measured bins"),
    Variable("peak_range", "peak_range_m", "f8", "m", "Range of the highest flux"),
    Variable("background", "background_hz", "f8", "s-1", "Background flux"),
    Variable("complexity", "complexity", "f8", "1", "Chebyshev order, spline coefficients or bins"),
    Variable("loss", "loss", "f8", "1", "Loss over all shots"),
    Variable(
        "validation_loss", "validation_loss", "f8", "1", "Loss on odd shots of the fit to even ones"
    ),
    Variable(
        "goodness_of_fit", "goodness_of_fit", "f8", "1", "About 1 where residuals are shot noise"
    ),
)

SITE = (
    Variable(
        "latitude", "latitude_deg", "f8", "degrees_north", "Latitude", {"standard_name": "latitude"}
    ),
    Variable(
        "longitude",
        "longitude_deg",
        "f8",
        "degrees_east",
        "Longitude",
        {"standard_name": "longitude"},
    ),
    Variable(
        "altitude",
        "altitude_m",
        "f8",
        "m",
        "Altitude of the lidar",
        {"standard_name": "altitude", "positive": "up"},
    ),
    Variable(
        "wavelength",
        "wavelength_m",
        "f8",
        "m",
        "Wavelength of the laser",
        {"standard_name": "radiation_wavelength"},
    ),
    Variable(
        "zenith_angle",
        "zenith_deg",
        "f8",
        "degree",
        "Angle of the beam from straight up",
        {"standard_name": "zenith_angle"},
    ),
    Variable(
        "azimuth_angle", "azimuth_deg", "f8", "degree", "Beam's bearing, clockwise from north"
    ),
)
