"""Which deadtime an analysis uses, and whether its data agree."""

from processing.calibration import Calibration, Calibrator
from processing.errors import InputError
from service.analysis.reading import Reader
from service.analysis.recipe import Recipe

CHECK_RECORDS = 2**20
_AUTO_STEPS = [2**power for power in range(20, 28)]
_GOOD_ENOUGH_S = 25e-12


def choose_deadtime(recipe: Recipe, reader: Reader) -> tuple[float, list[str]]:
    """The deadtime to use, with warnings."""
    if recipe.deadtime_s == "auto":
        try:
            calibration = _measure(recipe, reader, _AUTO_STEPS)
        except InputError as error:
            raise InputError(f"the deadtime cannot be measured: {error}", "deadtime_s") from None
        return calibration.deadtime_s, []
    card_s = reader.recording.info.input_deadtime_s.get(recipe.channel, 0.0)
    if card_s <= recipe.deadtime_s:
        return recipe.deadtime_s, []
    return card_s, [
        f"The card's input deadtime, about {card_s * 1e9:.4g} ns, is longer than the "
        f"{recipe.deadtime_s * 1e9:.4g} ns given, and is used instead. It is a nominal value: "
        "a deadtime of 'auto' measures the real one."
    ]


def deadtime_warnings(recipe: Recipe, reader: Reader) -> list[str]:
    """Compare a planned recipe's deadtime with the gaps between the first detections."""
    deadtime_s = float(recipe.deadtime_s)
    try:
        measured = _measure(recipe, reader, [CHECK_RECORDS])
    except InputError:
        return []
    if not measured.disagrees_with(deadtime_s):
        return []
    return [
        f"The deadtime used, {deadtime_s * 1e9:.4g} ns, disagrees with the data, which give "
        f"{measured.deadtime_s * 1e9:.2f} ± {measured.deadtime_uncertainty_s * 1e9:.2f} ns."
    ]


def _measure(recipe: Recipe, reader: Reader, steps: list[int]) -> Calibration:
    calibrator = Calibrator(
        reader.recording.info.format,
        recipe.channel,
        recipe.sync_channel,
        recipe.sync_rate_hz,
        afterpulses=False,
    )
    for _ in reader.feed_in_steps(calibrator, steps, lambda: "records to measure the deadtime"):
        try:
            calibration = calibrator.result()
        except InputError:
            continue
        if calibration.deadtime_uncertainty_s <= _GOOD_ENOUGH_S:
            return calibration
    return calibrator.result()
