"""The background flux, measured where there is no signal."""

from processing.background.measure import NOT_FLAT, Background, measure_background, poisson_bounds

__all__ = ["NOT_FLAT", "Background", "measure_background", "poisson_bounds"]
