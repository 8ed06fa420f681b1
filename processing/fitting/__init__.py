"""Flux profiles from Y/Z histograms."""
