"""Whether a printed column is evenly spaced, as far as its digits can tell."""

from decimal import Decimal

import numpy as np

from processing.arrays import Floats
from processing.errors import InputError

_SINGLE_PRECISION = 2.4e-7
_SLACK = 0.02  # Of a step: values may have been rounded before they were converted and printed.
_EVEN = "bins must be evenly spaced, with none missing and enough digits to show it"


def even_spacing(name: str, values: list[Decimal], lines: list[int]) -> tuple[float, float, float]:
    """The first value, the step and the last printed place, from a line through the values."""
    if any(abs(value) > 1e30 for value in values):
        raise InputError(f"{name} holds values far too large for a delay or a range")
    printed = np.array(values, dtype=np.float64)
    if len(values) == 1:
        return float(printed[0]), 0.0, 0.0
    index = np.arange(len(values)) - (len(values) - 1) / 2
    step = float(index @ (printed - printed.mean()) / (index @ index))
    fitted = printed.mean() + step * index
    places = _last_places(values, printed)
    rounding, off_line = float(places.max()), np.abs(printed - fitted)

    steps = np.diff(printed)
    usual = float(np.sort(steps)[(len(steps) - 1) // 2])
    doubt = max(rounding, _SLACK * step)
    odd = np.abs(steps - usual) > min(2.001 * doubt, 0.51 * usual)
    # Bins of 1.5 printed as whole numbers step by 1 and by 2. Missing bins do not recur so.
    if odd.sum() >= max(5, len(steps) / 50) and off_line.max() <= 0.6 * rounding:
        odd = np.abs(steps - step) > 1.001 * np.maximum(places[:-1], places[1:])
    if (odd := odd | (steps <= 0)).any():
        row = int(odd.argmax()) + 1
        hint = "a table must hold one profile, in order" if steps[row - 1] < 0 else _EVEN
        raise InputError(
            f"line {lines[row]:,}: {name} goes from {values[row - 1]} to {values[row]}, a step of "
            f"{values[row] - values[row - 1]} where most steps are {usual:.9g}; {hint}"
        )
    if off_line.max() > min(doubt, 0.5 * step):
        straight = np.linspace(printed[0], printed[-1], len(printed))
        row = int(np.abs(printed - straight).argmax())
        raise InputError(
            f"line {lines[row]:,}: {name} is {values[row]}, where even steps from {values[0]} to "
            f"{values[-1]} would give {straight[row]:.9g}; {_EVEN}"
        )
    return float(fitted[0]), step, rounding


def _last_places(values: list[Decimal], printed: Floats) -> Floats:
    """The unit to which each value was rounded.

    Trailing zeros are often dropped, so the finest place, or the most digits, in the whole column
    tell how it was printed.
    """
    shapes = [value.as_tuple() for value in values]
    finest = min(max(min(int(shape.exponent) for shape in shapes), -60), 30)
    digits = max(len(shape.digits) for shape in shapes)
    size = np.maximum(np.abs(printed), 1e-60)
    by_digits = 10.0 ** (np.floor(np.log10(size)) - digits + 1)
    return np.asarray(np.maximum(np.maximum(10.0**finest, by_digits), _SINGLE_PRECISION * size))
