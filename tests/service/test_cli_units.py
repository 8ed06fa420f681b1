from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from processing.errors import InputError
from service.cli import units


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (units.time_s, "29.1ns", 29.1e-9),
        (units.time_s, " 25 ps ", 25e-12),
        (units.time_s, "25\u00a0ps", 25e-12),
        (units.time_s, "1.5\u00b5s", 1.5e-6),
        (units.time_s, "1.5\u03bcs", 1.5e-6),
        (units.time_s, "1.5us", 1.5e-6),
        (units.time_s, "29,1ns", 29.1e-9),
        (units.time_s, "0,125ns", 0.125e-9),
        (units.time_s, "29.1E-9 s", 29.1e-9),
        (units.time_s, ".5NS", 0.5e-9),
        (units.deadtime_s, "Auto", "auto"),
        (units.delay_s, "149896.229km", 1.0),
        (units.delay_s, "0.45m", pytest.approx(0.9 / 299_792_458, 1e-15)),
        (units.range_m, "−120cm", -1.2),
        (units.range_m, "1us", pytest.approx(149.896229, 1e-15)),
        (units.rate_hz, "14.3kHz", 14_300.0),
        (units.rate_hz, "600mhz", 6e8),
        (units.duration_s, "1.5min", 90.0),
        (units.wavelength_m, "532nm", 532e-9),
        (units.angle_deg, "-105.3°", -105.3),
        (units.ratio, "1.1 %", 0.011),
        (units.count, "2.5e5", 250_000),
        (units.count, "1,000,000", 10**6),
        (units.interval, "28ns : 0.034us", (28e-9, 34e-9)),
    ],
)
def test_reads(parse, text, value):
    assert parse(text) == value


@pytest.mark.parametrize(
    ("parse", "text", "cause"),
    [
        (units.time_s, "29.1", "needs a unit"),
        (units.time_s, "29.1e-9", "needs a unit"),
        (units.delay_s, "0", "needs a unit"),
        (units.deadtime_s, "29m", "wrong unit"),
        (units.delay_s, "29.1nm", "wrong unit"),
        (units.duration_s, "5m", "wrong unit"),
        (units.time_s, "10²ns", "wrong unit"),
        (units.time_s, "nan ns", "cannot read"),
        (units.time_s, "1e999s", "cannot read"),
        (units.time_s, "1 000ns", "cannot read"),
        (units.time_s, "", "cannot read"),
        (units.rate_hz, "14,300Hz", "ambiguous"),
        (units.rate_hz, "1.000,5Hz", "ambiguous"),
        (units.rate_hz, "5mHz", "millihertz"),
        (units.count, "1.000", "whole number"),
        (units.count, "2,5", "whole number"),
        (units.count, "0", "whole number"),
        (units.interval, "28:34ns", "needs a unit"),
        (units.interval, "28ns-34ns", "28ns:34ns"),
        (units.interval, "3km:1us", "reversed"),
    ],
)
def test_refuses(parse, text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text)


@given(
    st.integers(1, 10**9), st.integers(0, 6), st.sampled_from([("ps", 12), ("ns", 9), ("us", 6)])
)
def test_scaling_is_exact_and_survives_printing(digits, places, unit):
    number = Decimal(digits).scaleb(-places)
    seconds = units.time_s(f"{number:f}{unit[0]}")
    assert seconds == float(f"{number:f}e-{unit[1]}")
    assert units.time_s(units.typed(seconds, "s")) == seconds


@given(st.text("0123456789.,e+- nsmkµ%:_", max_size=8))
def test_any_text_is_read_or_refused(text):
    for parse in (units.delay_s, units.ratio, units.count):
        try:
            assert abs(parse(text)) < float("inf")
        except InputError as error:
            assert repr(text) in str(error)  # noqa: PT017


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (29.1e-9, "s", "29.1 ns"),
        (0.99999e-6, "s", "1 µs"),
        (0.0, "s", "0 s"),
        (2.5e9, "Hz", "2.5 GHz"),
        (12854.2, "m", "12850 m"),
        (None, "Hz", "-"),
    ],
)
def test_shows(value, unit, text):
    assert units.show(value, unit) == text
