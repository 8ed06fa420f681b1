"""Quantities as people type and read them. Every parser returns SI, or raises InputError."""

import math
import re
from collections.abc import Callable, Mapping
from fractions import Fraction

from processing.errors import InputError

NEEDS_UNIT = "needs a unit"

_METRES_PER_SECOND = Fraction(299_792_458, 2)  # A length is a range, ct/2.
_PREFIXES = {"p": -12, "n": -9, "µ": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9}
_QUANTITY = re.compile(
    r"([+-]?(?:[0-9][0-9.,]{0,40}|[.,][0-9]{1,40})(?:e[+-]?[0-9]{1,2})?)\s*(\D*)"
)
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_SPELLINGS = str.maketrans({"μ": "u", "µ": "u", "−": "-"})

_Units = Mapping[str, Fraction]


def _powers(**exponents: int) -> dict[str, Fraction]:
    return {unit: Fraction(10) ** exponent for unit, exponent in exponents.items()}


_TIMES = _powers(ps=-12, ns=-9, us=-6, ms=-3, s=0)
_LENGTHS = _powers(mm=-3, cm=-2, m=0, km=3)
_RATES = _powers(hz=0, khz=3, mhz=6, ghz=9)


def _parse(text: str, units: _Units, example: str) -> float:
    """Scales exactly and rounds once, so that 29.1ns is the same double as 29.1e-9."""
    if not (match := _QUANTITY.fullmatch(text.strip().lower().translate(_SPELLINGS))):
        raise InputError(f"cannot read {text!r}: write it like {example}")
    number, unit = match.groups()
    if unit not in units:
        problem = "has the wrong unit" if unit else NEEDS_UNIT
        raise InputError(f"{text!r} {problem}: write it like {example}")
    if _GROUPED.fullmatch(number) or number.count(",") + number.count(".") > 1:
        raise InputError(f"{text!r} is ambiguous: use a decimal point, and do not group thousands")
    return float(Fraction(number.replace(",", ".")) * units[unit])


def time_s(text: str) -> float:
    return _parse(text, _TIMES, "29.1ns (ps, ns, us, ms or s)")


def deadtime_s(text: str) -> float | str:
    if text.strip().lower() == "auto":
        return "auto"
    return _parse(text, _TIMES, "29.1ns (ps, ns, us), or auto")


def duration_s(text: str) -> float:
    units = {**_TIMES, "min": Fraction(60), "h": Fraction(3600)}
    return _parse(text, units, "10s (ms, s, min or h)")


def delay_s(text: str) -> float:
    units = _TIMES | {unit: size / _METRES_PER_SECOND for unit, size in _LENGTHS.items()}
    return _parse(text, units, "28ns (ps, ns, us, ms) or 0.45m (mm, cm, m, km)")


def range_m(text: str, offset_m: float = 0.0) -> float:
    """A length as it stands, or a delay as the range that it has with this offset."""
    try:
        return length_m(text)
    except InputError:
        return delay_s(text) * float(_METRES_PER_SECOND) + offset_m


def length_m(text: str) -> float:
    return _parse(text, _LENGTHS, "120m (mm, cm, m or km)")


def wavelength_m(text: str) -> float:
    return _parse(text, _powers(nm=-9, um=-6, m=0), "532nm (nm or um)")


def rate_hz(text: str) -> float:
    if "mHz" in text:
        raise InputError(f"{text!r} would be millihertz: write MHz, or give it in Hz")
    return _parse(text, _RATES, "14.3kHz (Hz, kHz, MHz or GHz)")


def angle_deg(text: str) -> float:
    return _parse(text, {"deg": Fraction(1), "°": Fraction(1)}, "50.9deg")


def ratio(text: str) -> float:
    return _parse(text, {"": Fraction(1), "%": Fraction(1, 100)}, "0.01 or 1%")


def count(text: str) -> int:
    """A whole number from 1 to 10¹⁵, such as 250, 1,000,000 or 2.5e5."""
    digits = text.strip().lower()
    if re.fullmatch(r"[1-9][0-9]{0,2}([,_'\s][0-9]{3})+", digits):
        digits = re.sub(r"\D", "", digits)
    if re.fullmatch(r"\+?[0-9]{1,20}((\.[0-9]{1,20})?e\+?[0-9]{1,2})?", digits):
        value = Fraction(digits)
        if value.denominator == 1 and 1 <= value <= 10**15:
            return int(value)
    raise InputError(f"{text!r} is not a whole number from 1 to 1e15, such as 250 or 1e6")


def channel(text: str) -> int | str:
    """A number, or a name as `info` lists it."""
    word = text.strip()
    if re.fullmatch(r"[0-9]{1,2}", word) and int(word) < 64:
        return int(word)
    if re.fullmatch(r"[A-Za-z][A-Za-z0-9_.-]*", word):
        return word
    raise InputError(f"{text!r} is neither a number from 0 to 63 nor a name such as BC1")


def interval(text: str, parse: Callable[[str], float] = delay_s) -> tuple[float, float]:
    if len(ends := text.split(":")) != 2:
        raise InputError(f"cannot read {text!r}: write it like 28ns:34ns or 0m:3km")
    start, end = parse(ends[0]), parse(ends[1])
    if start >= end:
        raise InputError(f"{text!r} is reversed or empty: its start must be less than its end")
    return start, end


def show(value: float | None, unit: str, digits: int = 4) -> str:
    """For reading, such as `29.1 ns`. A missing value is a dash."""
    if value is None or not math.isfinite(value):
        return "-"
    rounded = abs(float(f"{value:.{digits}g}"))
    allowed = {"s": ("p", "n", "µ", "m", ""), "Hz": ("", "k", "M", "G"), "m": ("",)}[unit]
    reached = [each for each in allowed if rounded >= float(f"1e{_PREFIXES[each]}")]
    prefix = reached[-1] if reached else allowed[0] if value else ""
    scaled = float(f"{value / 10.0 ** _PREFIXES[prefix]:.{digits}g}")
    return f"{scaled:.15g} {prefix}{unit}"


def typed(value: float, unit: str) -> str:
    """For pasting into any shell, such as `1.5us`."""
    return show(value, unit, 12).replace(" ", "").replace("µ", "u")
