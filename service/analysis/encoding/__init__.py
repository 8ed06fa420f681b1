"""Histograms and fits as compressed blobs: what the store keeps and what workers exchange.

A blob is one version byte and a Zstandard frame. Stored blobs must open in every later release,
so a new layout takes a new version and leaves the old reader in place.
"""

from processing.profiles import Fit, Histogram
from service.analysis.encoding import named, positional

_POSITIONAL = 1


def encode_histogram(histogram: Histogram) -> bytes:
    return named.encode(histogram)


def decode_histogram(blob: bytes) -> Histogram:
    if blob[0] == _POSITIONAL:
        return positional.decode_histogram(blob)
    return named.decode(Histogram, blob)


def encode_fit(fit: Fit) -> bytes:
    return named.encode(fit)


def decode_fit(blob: bytes) -> Fit:
    return positional.decode_fit(blob) if blob[0] == _POSITIONAL else named.decode(Fit, blob)
