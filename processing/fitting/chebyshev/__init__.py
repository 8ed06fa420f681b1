"""The paper's basis for narrow targets: exp(Chebyshev series) + background."""

from processing.fitting.chebyshev.selection import fit_chebyshev

__all__ = ["fit_chebyshev"]
