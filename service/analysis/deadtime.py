"""Which deadtime an analysis uses."""

from processing.calibration import Calibration, Calibrator
from processing.errors import InputError
from service.analysis.reading import Reader
from service.analysis.recipe import Recipe

_AUTO_STEPS = [2**power for power in range(20, 28)]
_GOOD_ENOUGH_S = 25e-12


def choose_deadtime(recipe: Recipe, reader: Reader) -> tuple[float, list[str]]:
    """The deadtime to use, with warnings."""
    if recipe.deadtime_s == "auto":
        try:
            calibration = measure_deadtime(recipe, reader, _AUTO_STEPS)
        except InputError as error:
            raise InputError(str(error), "deadtime_s") from None
        return calibration.deadtime_s, list(calibration.warnings)
    card_s = reader.recording.info.input_deadtime_s.get(recipe.channel, 0.0)
    if card_s <= recipe.deadtime_s:
        return recipe.deadtime_s, []
    return card_s, [
        f"the card's input deadtime, about {card_s * 1e9:.4g} ns, is longer than the "
        f"{recipe.deadtime_s * 1e9:.4g} ns given, and is used instead; it is a nominal value, and "
        "a deadtime of 'auto' measures the real one"
    ]


def measure_deadtime(recipe: Recipe, reader: Reader, steps: list[int]) -> Calibration:
    """From as many records as the first of `steps` that gives a sharp value, or from all."""
    calibrator = Calibrator(
        reader.recording.info.format,
        recipe.channel,
        recipe.sync_channel,
        recipe.sync_rate_hz,
        afterpulses=False,
    )
    result: Calibration | InputError = InputError("there are no records")
    for _ in reader.feed_in_steps(calibrator, steps, lambda: "records to measure the deadtime"):
        try:
            result = calibrator.result()
        except InputError as error:
            result = error
        if isinstance(result, Calibration) and result.deadtime_uncertainty_s <= _GOOD_ENOUGH_S:
            break
    if isinstance(result, InputError):
        raise result
    return result
