"""The background flux, measured where there is no signal."""

from processing.background.measure import Background, measure_background, poisson_bounds

__all__ = ["Background", "measure_background", "poisson_bounds"]
