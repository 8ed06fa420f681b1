"""Measuring the detector behind an input."""

from dataclasses import replace

from processing.calibration import Calibration, Calibrator
from service.analysis.plan import check_mode
from service.analysis.reading import Reader
from service.analysis.recipe import Recipe
from service.inputs.base import Input
from service.inputs.offline import left_out_warnings


def calibrate(source: Input, recipe: Recipe, most_records: int = 2**62) -> Calibration:
    """Of the recipe's channel, with its syncs. The warnings include the files' own."""
    recording = source.recording
    folding_hz = source.folding_rate_hz(recipe.sync_rate_hz)
    check_mode(recipe.model_copy(update={"sync_rate_hz": folding_hz}), recording.info.format)
    calibrator = Calibrator(
        recording.info.format, int(recipe.channel), recipe.sync_channel, folding_hz
    )
    next(Reader(recording).feed_in_steps(calibrator, [most_records]))
    found = calibrator.result()
    about_files = (*left_out_warnings(source.left_out), *source.repeated, *source.warnings())
    return replace(found, warnings=(*about_files, *found.warnings))
