"""Which deadtime and hold-off an analysis uses."""

from collections.abc import Iterator

from processing.calibration import Calibration, Calibrator
from processing.calibration.calibrator import NO_SYNCS
from processing.errors import InputError
from processing.profiles import Model
from processing.survey import Tally
from service.analysis.reading import Reader
from service.analysis.recipe import Recipe

_OPENING_S = 1.0
_MOST_RECORDS, _MOST_PHOTONS = 2**22, 2**20  # Of the opening
_LATER_STEPS = [2**power for power in range(14, 28)]
_SHARP_S = 25e-12


def choose_detector(recipe: Recipe, reader: Reader) -> tuple[Recipe, list[str]]:
    """The recipe with its deadtime and hold-off as numbers, and warnings."""
    given_s, asked_s = recipe.deadtime_s, recipe.holdoff_s
    if given_s != "auto" and asked_s != "auto" and asked_s < given_s:
        raise InputError(
            f"the hold-off, {asked_s * 1e9:.4g} ns, must be at least the deadtime, "
            f"{given_s * 1e9:.4g} ns",
            "holdoff_s",
        )
    choosing = asked_s == "auto" and recipe.model is Model.DEADTIME and given_s != 0
    if given_s == "auto":
        measured = _auto(recipe, reader, rough=choosing)
        deadtime_s, holdoff_s = measured.deadtime_s, measured.holdoff_s or 0.0
        # Syncs may come later, and a plan that finds none says so itself.
        warnings = [text for text in measured.warnings if text != NO_SYNCS]
    else:
        deadtime_s, warnings = _with_the_cards(given_s, recipe, reader)
        if choosing:
            calibrator = _calibrator(recipe, reader)
            next(reader.feed_in_steps(calibrator, [opening(recipe, reader)]))
            holdoff_s, faults = calibrator.holdoff_for(deadtime_s)
            warnings += faults
    if not choosing:
        holdoff_s = deadtime_s if asked_s == "auto" else asked_s
        if holdoff_s < deadtime_s:
            warnings.append(f"the hold-off was raised to the deadtime, {deadtime_s * 1e9:.4g} ns")
    used = {"deadtime_s": deadtime_s, "holdoff_s": max(holdoff_s, deadtime_s)}
    return recipe.model_copy(update=used), warnings


def deadtime_warnings(recipe: Recipe, reader: Reader, records: int) -> list[str]:
    """What the first `records` say against the deadtime of a planned recipe."""
    deadtime_s = float(recipe.deadtime_s)
    try:
        measured = measure_deadtime(recipe, reader, [records])
    except InputError:
        return []
    if not measured.disagrees_with(deadtime_s):
        return []
    uncertainty_ns = max(measured.deadtime_uncertainty_s * 1e9, 0.01)
    held_off = recipe.model is Model.DEADTIME and recipe.holdoff_s != "auto"
    cured = held_off and float(recipe.holdoff_s) >= measured.deadtime_s
    return [
        f"the deadtime used, {deadtime_s * 1e9:.4g} ns, disagrees with the data, which give "
        f"{measured.deadtime_s * 1e9:.2f} ± {uncertainty_ns:.2f} ns: it is set too "
        + ("long" if deadtime_s > measured.deadtime_s else "short")
        + ("; the hold-off keeps that out of the flux" if cured else "")
    ]


def opening(recipe: Recipe, reader: Reader, least_s: float = _OPENING_S) -> int:
    """How many records to measure the detector on: `least_s` of shots, or one profile if longer.

    Only the records decide it, so a live analysis and a later one agree.
    """
    tally, fed = Tally(reader.recording.info.format), 0
    unlit_records, unlit_photons, unlit_s = 0, 0, 0.0  # Before the laser began
    for fed in reader.feed_in_steps(tally, _small_steps(), lambda: "records to judge the detector"):
        photons, shots = tally.photons.get(int(recipe.channel), 0), _shots(recipe, tally)
        if not shots:
            unlit_records, unlit_photons, unlit_s = fed, photons, tally.duration_s
        lit_s = tally.duration_s - unlit_s
        if recipe.shots_per_profile is not None:
            whole = shots >= recipe.shots_per_profile * recipe.shot_cycle
        else:
            whole = recipe.profile_s is not None and lit_s >= recipe.profile_s
        plenty = fed - unlit_records >= _MOST_RECORDS or photons - unlit_photons >= _MOST_PHOTONS
        if plenty or (whole and lit_s >= least_s):
            break
    return max(fed, 1)


def _small_steps() -> Iterator[int]:
    stop = 64
    while True:
        yield stop
        stop += min(stop // 8, 2**16)


def _shots(recipe: Recipe, tally: Tally) -> float:
    if recipe.sync_rate_hz is not None:
        return tally.duration_s * recipe.sync_rate_hz
    return tally.syncs if recipe.sync_channel is None else tally.photons.get(recipe.sync_channel, 0)


def _with_the_cards(given_s: float, recipe: Recipe, reader: Reader) -> tuple[float, list[str]]:
    card_s = reader.recording.info.input_deadtime_s.get(int(recipe.channel), 0.0)
    if card_s <= given_s:
        return given_s, []
    return card_s, [
        f"the card's input deadtime, about {card_s * 1e9:.4g} ns, is longer than the "
        f"{given_s * 1e9:.4g} ns given, and is used instead; it is a nominal value, and "
        "a deadtime of 'auto' measures the real one"
    ]


def _auto(recipe: Recipe, reader: Reader, rough: bool) -> Calibration:
    first = opening(recipe, reader)
    steps = [first, *(step for step in _LATER_STEPS if step > 1.5 * first)]
    try:
        return measure_deadtime(recipe, reader, steps, rough)
    except InputError as error:
        raise InputError(str(error), "deadtime_s") from None


def _calibrator(recipe: Recipe, reader: Reader) -> Calibrator:
    return Calibrator(
        reader.recording.info.format,
        int(recipe.channel),
        recipe.sync_channel,
        recipe.sync_rate_hz,
        afterpulses=False,
        shot_cycle=recipe.shot_cycle,
    )


def measure_deadtime(
    recipe: Recipe, reader: Reader, steps: list[int], rough: bool = False
) -> Calibration:
    """From as many records as the first of `steps` that gives a sharp value, or from all.

    A `rough` value, to 1 %, will do where the hold-off allows for its uncertainty.
    """
    calibrator = _calibrator(recipe, reader)
    result: Calibration | InputError = InputError("there are no records")
    for _ in reader.feed_in_steps(calibrator, steps, lambda: "records to measure the deadtime"):
        try:
            result = calibrator.result()
        except InputError as error:
            result = error
            continue
        if result.deadtime_uncertainty_s <= max(_SHARP_S, 0.01 * result.deadtime_s * rough):
            break
    if isinstance(result, InputError):
        raise result
    return result
