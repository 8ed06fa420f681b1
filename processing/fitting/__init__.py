"""Flux profiles from Y/Z histograms."""

from processing.fitting.profile import fit_profile

__all__ = ["fit_profile"]
