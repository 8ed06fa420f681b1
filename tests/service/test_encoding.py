import numpy as np
import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from processing.profiles import Fit, Grid, Histogram
from service.analysis.encoding import decode_fit, decode_histogram, encode_fit, encode_histogram


def same_bits(first, second):
    return (first.dtype, first.shape, first.tobytes()) == (
        second.dtype,
        second.shape,
        second.tobytes(),
    )


@given(st.data(), st.integers(1, 2), st.sampled_from([1, 2, 7, 2500]))
def test_a_histogram_comes_back_bit_for_bit(data, parts, bins):
    histogram = Histogram(
        Grid(-1e-9, 25e-12, bins),
        29.1e-9,
        data.draw(arrays(np.int64, parts)),
        data.draw(arrays(np.int64, (parts, bins))),
        data.draw(arrays(np.float32, (parts, bins))),
        data.draw(arrays(np.uint16, bins)),
        data.draw(st.integers(0, 2**62)),
    )
    back = decode_histogram(encode_histogram(histogram))
    for name, value in vars(histogram).items():
        found = getattr(back, name)
        assert same_bits(found, value) if isinstance(value, np.ndarray) else found == value


@given(st.data(), st.sampled_from([1, 2, 7, 2500]))
def test_a_fit_comes_back_bit_for_bit_with_its_missing_values(data, bins):
    curves = [data.draw(arrays(np.float32, bins)) for _ in range(3)]
    fit = Fit(*curves, data.draw(arrays(np.uint16, bins)), np.nan, 3, -1.5, 2.5, 1.01)
    back = decode_fit(encode_fit(fit))
    for name, value in vars(fit).items():
        assert same_bits(np.asarray(getattr(back, name)), np.asarray(value))


def test_a_damaged_or_newer_blob_is_refused():
    curve = np.arange(50, dtype=np.float32)
    blob = encode_fit(Fit(curve, curve, curve, np.zeros(50, np.uint16), 0, 1, 0, 0, 1))
    with pytest.raises(ValueError, match="newer tauflux"):
        decode_fit(b"\x63" + blob[1:])
    with pytest.raises(zstandard.ZstdError):
        decode_fit(blob[:40] + bytes([blob[40] ^ 1]) + blob[41:])
