import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from processing.errors import InputError
from processing.formats import RecordFormat, RecordType
from processing.histogram import Histogrammer, choose_grid, grid_warnings
from processing.profiles import Grid
from tests.processing import timeline as tl
from tests.processing.timeline import T2

SHORT_SPAN = tl.t3(2_800_000)  # 819.2 ns of 70 µs


def test_requests_are_rounded_to_whole_ticks():
    assert choose_grid(T2, 70e-6, (28e-9, 34e-9), 25e-12) == Grid(28e-9, 25e-12, 240)
    assert choose_grid(T2, 70e-6, (28.01e-9, 34e-9), 110e-12) == Grid(28e-9, 100e-12, 60)
    assert choose_grid(T2, 70e-6, (0, 1e-9), 1e-12) == Grid(0, 25e-12, 40)
    assert choose_grid(T2, None, (0, 1e-9), 5e-9) == Grid(0, 5e-9, 1)


def test_a_single_precision_tick_changes_nothing():
    format = RecordFormat(RecordType.HYDRAHARP2_T3, float(np.float32(64e-12)), 400e-9)
    assert choose_grid(format, 400e-9, None, 64e-12) == Grid(0, 64e-12, 6250)
    assert choose_grid(format, 400e-9, (32e-9, 96e-9), 160e-12).bin_s == 192e-12
    assert grid_warnings(format, 400e-9, choose_grid(format, 400e-9), 80e-9) == []


def test_the_default_window_is_the_t3_span_where_that_is_shorter():
    assert choose_grid(SHORT_SPAN, 70e-6) == Grid(0, 1e-9, 819)
    assert choose_grid(SHORT_SPAN, 70e-6, None, 3e-9).window_s[1] == pytest.approx(819e-9)
    assert choose_grid(tl.t3(2_800_000, offset=40.5), 70e-6).start_s == 1.0125e-9


@given(st.floats(2, 12), st.booleans())
def test_the_default_grid_covers_the_period_in_sensible_bins(exponent, t3):
    ticks = 10**exponent
    format, period_s = tl.t3(ticks) if t3 else T2, tl.seconds(ticks)
    grid = choose_grid(format, period_s)
    covered = min(ticks, 32_768) if t3 else ticks
    assert min(600, covered - 1) <= grid.bins <= 1600
    assert covered * tl.TICK_S - grid.window_s[1] < grid.bin_s * (1.001 if t3 else 0.501)
    assert grid.bin_s == tl.TICK_S or f"{grid.bin_s:.3e}"[:5] in ("1.000", "2.000", "5.000")
    assert grid.delay_s[-1] <= period_s * (1 + 1e-9)
    assert not any("next shot" in text for text in grid_warnings(format, period_s, grid, 0))


@pytest.mark.parametrize("rate_hz", [1e3, 5e3, 1e4, 14_200, 14_300, 2e4, 1e5, 1e6, 2e7])
def test_the_default_grid_does_not_follow_the_measured_period(rate_hz):
    assert len({choose_grid(T2, (1 + ppm / 1e6) / rate_hz) for ppm in range(-32, 33)}) == 1


@given(
    st.sampled_from([T2, SHORT_SPAN, tl.t3(1562.5), tl.t3(50_000, offset=7.3)]),
    st.none() | st.tuples(st.floats(0.2e-9, 30e-9), st.floats(30.001e-9, 819e-9)),
    st.none() | st.floats(10e-12, 300e-9),
)
def test_a_grid_gives_itself_again_and_suits_the_histogrammer(format, window_s, bin_s):
    period_s = format.sync_period_s or 1e-6
    grid = choose_grid(format, period_s, window_s, bin_s)
    assert choose_grid(format, period_s, grid.window_s, grid.bin_s) == grid
    Histogrammer(format, grid, channel=0, deadtime_s=30e-9)


@pytest.mark.parametrize(
    ("format", "period_s", "window_s", "bin_s", "field", "cause"),
    [
        (T2, 70e-6, (34e-9, 28e-9), None, "window_s", "reversed"),
        (T2, 70e-6, (-1e-9, 28e-9), None, "window_s", "negative"),
        (T2, 70e-6, (0, float("nan")), None, "window_s", "reversed"),
        (T2, 70e-6, (70e-6, 80e-6), None, "window_s", "next shot comes after 70 µs"),
        (T2, 70e-6, (0, 1e300), None, "window_s", "too long"),
        (T2, None, None, None, "window_s", "give a window"),
        (T2, 1.0, (0, 25e-3), 25e-12, "bin_s", "1,000,000,000 bins"),
        (T2, 70e-6, (0, 1e-9), 1e-18, "bin_s", "1,000,000,000 bins"),
        (T2, 70e-6, (0, 1e-9), 5e-324, "bin_s", "limit is 200,000"),
        (T2, 70e-6, None, 25e-12, "bin_s", "2,800,000 bins"),
        (T2, 70e-6, None, 0.0, "bin_s", "no bin width"),
        (T2, 1e-12, None, None, "sync_rate_hz", "period, 1 ps"),
        (SHORT_SPAN, 70e-6, (0, 1e-6), None, "window_s", r"past the T3 span \(0 s to 819.2 ns\)"),
        (SHORT_SPAN, 70e-6, None, 1e-6, "bin_s", "past the T3 span"),
        (tl.t3(2_800_000, 400), 70e-6, (0, 1e-7), None, "window_s", "before the T3 span"),
    ],
)
def test_refusals(format, period_s, window_s, bin_s, field, cause):
    with pytest.raises(InputError, match=cause) as error:
        choose_grid(format, period_s, window_s, bin_s)
    assert error.value.field == field
    assert len(str(error.value)) < 200


def test_warnings():
    assert grid_warnings(T2, 70e-6, choose_grid(T2, 70e-6), 30e-9) == []
    (text,) = grid_warnings(T2, 70e-6, choose_grid(T2, 70e-6, (0, 100e-6)), 30e-9)
    assert "no live time" in text
    (text,) = grid_warnings(SHORT_SPAN, 70e-6, Grid(0, 1e-9, 100), 29.1e-9)
    assert "not recorded" in text
    assert "first 30 of 100 bins" in text
