"""Compiling the numba kernels ahead of their first use."""

from contextlib import suppress

import numpy as np

from processing.background import measure_background
from processing.calibration import Calibrator
from processing.errors import InputError
from processing.formats import Mode
from processing.histogram import Histogrammer
from processing.profiles import Grid
from processing.records import Decoder
from processing.simulation import make_scene, simulate_records
from processing.survey import Survey
from service.workers.task import warm_up

_GRID = Grid(0.0, 10e-9, 100)


def compile_kernels() -> None:
    """Fill numba's cache, by running every step once on a little simulated data."""
    compile_record_kernels()
    warm_up()


def compile_record_kernels() -> None:
    for mode in Mode:
        scene = make_scene("extended", mode=mode)
        records = np.concatenate(list(simulate_records(scene, 300, 0)))
        Decoder(scene.format).elapsed_s(records)
        survey = Survey(scene.format)
        survey.feed(records)
        survey.summary()
        calibrator = Calibrator(scene.format, 0)
        calibrator.feed(records)
        with suppress(InputError):
            calibrator.result()
        for rate_hz in (None, scene.sync_rate_hz) if mode is Mode.T2 else (None,):
            histogrammer = Histogrammer(
                scene.format,
                _GRID,
                channel=0,
                deadtime_s=50e-9,
                sync_rate_hz=rate_hz,
                period_s=1 / scene.sync_rate_hz if mode is Mode.T2 and not rate_hz else None,
            )
            for stretch in (*histogrammer.feed(records), *histogrammer.finish()):
                measure_background(stretch.histogram.background)
