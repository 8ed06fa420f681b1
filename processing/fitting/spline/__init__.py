"""The spline basis, with knots from trimmed dyadic trees."""

from processing.fitting.spline.fit import fit_spline

__all__ = ["fit_spline"]
