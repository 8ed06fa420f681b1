import tracemalloc
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from processing.errors import InputError
from service.analysis.profile import arrays
from service.exports.matrix import reduce_profiles
from service.exports.variables import BY_BIN
from tests.service.export_samples import GRID, START, describe, make_profile, span


def reduce(profiles, columns, rows=12, variable="flux_hz", **options):
    return reduce_profiles(describe(), profiles, variable, columns, rows, **options)


@pytest.mark.parametrize("variable", [each.source for each in BY_BIN])
@pytest.mark.parametrize("known", [span(0, 5), None])
def test_at_full_size_nothing_changes(variable, known):
    profiles = [make_profile(i, flags=i << 7) for i in range(5)]
    matrix = reduce(profiles, 5, 100, variable, span=known)
    expected = [arrays(profile, describe().recipe)[variable] for profile in profiles]
    np.testing.assert_allclose(matrix.values, expected, 1e-6)
    np.testing.assert_allclose(matrix.range_m, GRID.range_m)
    np.testing.assert_allclose(matrix.delay_s, GRID.delay_s)
    assert matrix.time == [profile.time for profile in profiles]
    assert matrix.span == span(0, 5)


@settings(max_examples=40)
@given(st.integers(1, 6), st.integers(1, 5), st.sampled_from([1, 2, 3, 4, 6]), st.integers(0, 99))
def test_cells_equal_a_plain_weighted_mean(columns, each, rows, seed):
    rng = np.random.default_rng(seed)
    shape = (columns * each, 12)
    flux = np.where(rng.random(shape) < 0.3, np.nan, rng.uniform(0, 1e9, shape))
    flags, shots = rng.choice([0, 0, 1, 8], shape), rng.integers(1, 1000, shape[0])
    profiles = [
        make_profile(i, flux=flux[i], flags=flags[i], shots=shots[i]) for i in range(shape[0])
    ]
    matrix = reduce(profiles, columns, rows, span=span(0, shape[0]))
    height = 12 // rows
    for column, row in np.ndindex(columns, rows):
        cell = np.s_[column * each : (column + 1) * each, row * height : (row + 1) * height]
        weights, known = np.broadcast_to(shots[:, None], shape)[cell], np.isfinite(flux[cell])
        mean = np.average(flux[cell][known], weights=weights[known]) if known.any() else np.nan
        assert matrix.values[column, row] == pytest.approx(mean, 1e-5, nan_ok=True)
        assert matrix.flags[column, row] == np.bitwise_or.reduce(flags[cell], axis=None)
        share = np.average(flags[cell] != 0, weights=weights)
        assert matrix.flagged_share[column, row] == pytest.approx(share)


def test_long_profiles_fill_their_columns_and_gaps_stay():
    profiles = [make_profile(0, flux=1), make_profile(3, flux=2), make_profile(9, flux=3)]
    matrix = reduce(profiles, 40, 1, span=span(-0.5, 3.5))
    expected = [np.nan] * 5 + [1] * 10 + [np.nan] * 20 + [2] * 5
    np.testing.assert_allclose(matrix.values[:, 0], expected, 1e-6)


def test_profiles_outside_the_span_are_left_out():
    assert np.isnan(reduce([make_profile(0), make_profile(50)], 4, span=span(10, 20)).values).all()


@pytest.mark.parametrize("columns", [7, 100, 999])
def test_back_to_back_profiles_leave_no_hole(columns):
    profiles = [make_profile(i, duration_s=250 / 14_300) for i in range(333)]
    assert np.isfinite(reduce(profiles, columns).values).all()


def test_an_unknown_span_keeps_gaps_in_bounded_memory():
    def profiles(count):
        base = make_profile(0, flux=5)
        for index in range(count):
            if not 0.4 * count <= index < 0.6 * count:
                time = base.time + timedelta(seconds=index)
                yield type(base)(index, time, 1.0, 0, base.histogram, base.fit)

    peaks = []
    for count in (500, 5000):
        tracemalloc.start()
        values = reduce(profiles(count), 50, 1).values[:, 0]
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert np.isnan(values[21:29]).all()
        np.testing.assert_allclose([values[:20], values[30:]], 5, 1e-5)
    assert peaks[1] < 1.5 * peaks[0]


def test_a_range_is_cut_before_rows_are_formed():
    profile = make_profile(0, flux=np.arange(12))
    matrix = reduce([profile], 1, 2, range_m=(GRID.range_m[2], GRID.range_m[6]))
    np.testing.assert_allclose(matrix.values, [[2.5, 5]])
    np.testing.assert_allclose(matrix.range_m, [GRID.range_m[2:4].mean(), GRID.range_m[5]])


def test_no_profiles_no_fit_and_no_duration():
    assert reduce([], 9).values.shape == (0, 12)
    assert np.isnan(reduce([], 9, span=span(0, 1)).values).all()
    unfitted = reduce([make_profile(0, fitted=False)], 2)
    assert np.isnan(unfitted.values).all()
    assert (unfitted.flagged_share == 1).all()
    instant = reduce([make_profile(0, duration_s=0.0, flux=7)], 3, span=(START, START))
    np.testing.assert_allclose(instant.values, 7, 1e-6)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"variable": "flux"}, "unknown variable"),
        ({"rows": 0}, "at least 1"),
        ({"span": span(1, 0)}, "reversed"),
        ({"range_m": (100, 200)}, "no bin lies"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(InputError, match=cause):
        reduce([], 5, **options)


@pytest.mark.parametrize(("duration_s", "hole_s", "blank"), [(60, 1, 0), (60, 2, 2), (4, 1, 1)])
def test_only_the_second_that_a_lidar_file_rounds_off_is_no_gap(duration_s, hole_s, blank):
    starts_s = (0, duration_s + hole_s)
    profiles = [make_profile(0, start_s=each, duration_s=duration_s) for each in starts_s]
    matrix = reduce(profiles, columns=2 * duration_s + hole_s)
    assert np.isnan(matrix.values[:, 0]).sum() == blank
