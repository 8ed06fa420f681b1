from dataclasses import replace

import numpy as np
import pytest

from drivers.recordings import PtuWriter, open_recording
from drivers.source import Chunk
from processing.errors import InputError
from service.analysis.deadtime import measure_deadtime
from service.analysis.plan import plan_analysis
from service.analysis.reading import Reader
from service.analysis.recipe import Recipe
from service.inputs.offline import analyse_file
from tests.service.samples import simulated, write


@pytest.fixture(scope="module")
def extended():
    return simulated(20_000, scene="extended", peak_hz=20e6, laser_jitter_s=2e-6)


def warnings_of(path, **recipe):
    analysis = analyse_file(path, Recipe(**recipe))
    list(analysis.profiles)
    return analysis.plan, " ".join(analysis.description.warnings)


def test_a_live_plan_equals_the_plan_made_afterwards(tmp_path, extended):
    info, records = extended
    recipe, path = Recipe(deadtime_s="auto"), tmp_path / "live.ptu"
    pieces, purposes = iter(np.split(records, [5, 50, 51, 3000, 70_000])), set()
    with PtuWriter(path, info) as writer:

        def wait(purpose):
            purposes.add(purpose)
            if (piece := next(pieces, None)) is not None:
                writer.write(Chunk(piece))
            return piece is not None

        live, _ = plan_analysis(recipe, Reader(open_recording(path, growing=True), wait), 10.0)
    assert live == plan_analysis(recipe, Reader(open_recording(path)), 10.0)[0]
    assert live.recipe.deadtime_s == pytest.approx(53.1e-9, abs=0.1e-9)
    assert "sync pulses" in purposes


def test_a_wrong_deadtime_is_told_the_measured_one_and_a_right_one_is_not(tmp_path, extended):
    path = write(tmp_path / "a.ptu", *extended)
    assert "deadtime" not in warnings_of(path, deadtime_s=53.1e-9)[1]
    assert "which give 53.1" in warnings_of(path, deadtime_s=50e-9)[1]
    assert "set too long" in warnings_of(path, deadtime_s=60e-9)[1]


def test_the_cards_deadtime_counts_only_when_it_is_the_longer(tmp_path, extended):
    info, records = extended
    path = write(tmp_path / "a.ptu", replace(info, input_deadtime_s={0: 44e-9}), records)
    plan, text = warnings_of(path, deadtime_s=30e-9)
    assert plan.recipe.deadtime_s == 44e-9
    assert "card's input deadtime" in text
    assert warnings_of(path, deadtime_s=53.1e-9)[0].recipe.deadtime_s == 53.1e-9


def test_the_bin_width_used_is_reported(tmp_path):
    path = write(tmp_path / "a.ptu", *simulated(100))
    plan, text = warnings_of(path, deadtime_s=25e-9, window_s=(0, 60e-9), bin_s=60e-12)
    assert plan.recipe.bin_s == plan.grid.bin_s == pytest.approx(50e-12, rel=1e-12)
    assert "from 0.06 ns to 0.05 ns" in text


def test_a_doubtful_measurement_of_the_deadtime_says_so(tmp_path, extended):
    info, records = extended
    photons = np.flatnonzero(records >> 31 == 0)[::2000]
    ringing = np.insert(records, photons + 1, records[photons] + 40)
    assert "ringing" in warnings_of(write(tmp_path / "a.ptu", info, ringing), deadtime_s="auto")[1]


def test_another_detectors_calibration_is_pointed_out(tmp_path, extended):
    path = write(tmp_path / "a.ptu", *extended)
    measured = measure_deadtime(Recipe(deadtime_s="auto"), Reader(open_recording(path)), [2**20])
    for deadtime_s, foreign in ((53.1e-9, False), (33e-9, True)):
        calibration = replace(measured, deadtime_s=deadtime_s, afterpulse_probability=0.0)
        analysis = analyse_file(path, Recipe(deadtime_s=53.1e-9), calibration=calibration)
        assert ("another detector" in " ".join(analysis.description.warnings)) == foreign


def test_a_small_file_whose_overflows_span_months_cannot_fill_the_disk(tmp_path):
    info, records = simulated(100)
    path = write(tmp_path / "a.ptu", info, records, np.full(99, 0xFFFF_FFFF, np.uint32), records)
    with pytest.raises(InputError, match="the limit is 5,000,000"):
        analyse_file(path, Recipe(deadtime_s=0, shots_per_profile=1000))


def test_too_many_profiles_are_refused(recordings):
    with pytest.raises(InputError, match="profiles, and the limit is 5,000,000"):
        analyse_file(recordings / "hydraharp_v2_t3.ptu", Recipe(deadtime_s=0, shots_per_profile=2))


def test_one_profile_of_a_moving_cloud_draws_no_warning(tmp_path):
    path = write(tmp_path / "a.ptu", *simulated(10_000, scene="cloud"))
    assert warnings_of(path, deadtime_s=29.5e-9, bin_s=10e-9)[1] == ""


@pytest.mark.parametrize("model", ["deadtime", "poisson", "muller"])
def test_a_baseline_model_says_that_it_is_biased(tmp_path, model):
    _, text = warnings_of(write(tmp_path / "a.ptu", *simulated(100)), deadtime_s=25e-9, model=model)
    assert (f"the {model} model is a baseline" in text) == (model != "deadtime")
