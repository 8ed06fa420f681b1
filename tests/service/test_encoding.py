from dataclasses import replace

import numpy as np
import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from processing import Histogrammer, make_scene, simulate_records
from processing.profiles import Fit, Grid, Histogram
from service.analysis.encoding import (
    decode_fit,
    decode_histogram,
    encode_fit,
    encode_histogram,
    encode_in_two,
)
from service.analysis.rounding import rounded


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


@given(st.integers(0, 2**32), st.sampled_from([1, 7, 240, 1999, 4001]), st.booleans())
def test_fractions_come_back_bit_for_bit_with_a_stray_among_them(seed, denominator, stray):
    random = np.random.default_rng(seed)
    curve = (random.integers(-(10**5), 10**5, 2500) / denominator).astype(np.float32)
    if stray:
        curve[random.integers(2500)] = random.choice([np.pi, np.nan, np.inf, -0.0, 3e38])
    fit = Fit(curve, curve, curve, np.zeros(2500, np.uint16), 0, 1, 0, 0, 1)
    assert same_bits(decode_fit(encode_fit(fit)).flux_hz, curve)


def test_what_only_the_fit_reads_can_be_cut_off():
    counts, live = np.array([[3, 4]]), np.array([[9.5, 8]], np.float32)
    plain = Histogram(Grid(0, 1e-9, 2), 1e-9, np.array([10]), counts, live, [0, 256])
    blob, rest = encode_in_two(replace(plain, second=replace(plain, close_pairs=7), holdoff_s=2e-9))
    assert decode_histogram(blob + rest).second.close_pairs == 7
    kept = decode_histogram(blob)
    assert (kept.second, kept.holdoff_s, kept.flags.tolist()) == (None, 2e-9, [0, 256])
    assert same_bits(kept.live_shots, live)


@pytest.mark.parametrize("noise", [0.3, 1e-2, 1e-4, 1e-7])
def test_rounding_stays_far_below_the_noise_and_has_no_bias(noise):
    flux = np.exp(np.random.default_rng(1).uniform(0, 20, 5000)).astype(np.float32)
    flux[:2] = np.nan, 0
    fit = Fit(flux, flux * (1 - 2 * noise), flux * (1 + 2 * noise), [0] * 5000, 0, 1, 0, 0, 1)
    result = rounded(fit)
    moved = (result.flux_hz[2:] / flux[2:].astype(float) - 1) / noise
    assert abs(moved).max() < 0.11  # Half a step, and the rounding of this test
    assert abs(moved.mean()) < 0.003
    assert same_bits(result.flux_hz[:2], flux[:2])
    assert (result.lower_hz[2:] < result.upper_hz[2:]).all()
    assert len(encode_fit(result)) < len(encode_fit(fit)) or noise < 1e-6


def test_every_cloud_profiles_live_time_is_stored_as_fractions():
    scene = make_scene("cloud")
    histogrammer = Histogrammer(
        scene.format, scene.grid, channel=0, deadtime_s=29.5e-9, shots_per_profile=1065
    )
    sizes = [
        len(encode_in_two(stretch.histogram)[0])
        for records in simulate_records(scene, 8 * 1065, 0)
        for stretch in histogrammer.feed(records)
    ]
    assert 0 < max(sizes) < 14_500  # As bit patterns it takes 17,000.
