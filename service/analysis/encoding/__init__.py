"""Histograms and fits as compressed blobs: what the store keeps and what workers exchange.

A blob begins with a version byte. Stored blobs must open in every later release, so a new layout
takes a new version and leaves the old reader in place.
"""

from processing.arrays import Flags, Floats32
from processing.profiles import Fit, Histogram
from service.analysis.encoding import named, positional

_POSITIONAL = 1

# Only the fit reads these, and they are several times the rest: the store drops them afterwards.
_FOR_THE_FIT = ("weighted", "second", "untagged")


def encode_histogram(histogram: Histogram) -> bytes:
    return b"".join(encode_in_two(histogram))


def encode_in_two(histogram: Histogram) -> tuple[bytes, bytes]:
    """A blob without what only the fit reads, and the bytes that add that to it."""
    lasting = named.fields_of(histogram)
    passing = {name: lasting.pop(name) for name in _FOR_THE_FIT if name in lasting}
    return named.encode(lasting), named.encode(passing, quickly=True) if passing else b""


def decode_histogram(blob: bytes) -> Histogram:
    if blob[0] == _POSITIONAL:
        return positional.decode_histogram(blob)
    return named.decode(Histogram, blob)


def encode_fit(fit: Fit) -> bytes:
    return named.encode(named.fields_of(fit))


def decode_fit(blob: bytes) -> Fit:
    return positional.decode_fit(blob) if blob[0] == _POSITIONAL else named.decode(Fit, blob)


def decode_flux(blob: bytes) -> tuple[Floats32, Flags]:
    """A fit's flux and flags, without the work of unpacking the rest."""
    if blob[0] == _POSITIONAL:
        fit = positional.decode_fit(blob)
        return fit.flux_hz, fit.flags
    found = named.decode_arrays(blob, ("flux_hz", "flags"))
    return found["flux_hz"], found["flags"]
