"""What an analysis measures of its detectors before it begins."""

import numpy as np
import pytest

from drivers.recordings import PtuWriter, open_recording
from drivers.source import Chunk
from processing.errors import InputError
from service.analysis.plan import plan_analysis
from service.analysis.reading import Reader
from service.analysis.recipe import Recipe
from tests.service.samples import simulated, write

PAIR = {"deadtime_s": (30e-9, 32e-9), "gains": (1, 0.03)}


def plan_of(path, **recipe):
    plan, warnings = plan_analysis(Recipe(**recipe), Reader(open_recording(path)), 10.0)
    return plan.recipe, " ".join(warnings)


@pytest.mark.parametrize("deadtime_s", [30e-9, "auto"])
def test_a_live_run_chooses_after_a_second_what_a_later_analysis_chooses(tmp_path, deadtime_s):
    info, records = simulated(28_600, scene="clear", peak_hz=5e6, recovery_s=3e-9)
    recipe, path = Recipe(deadtime_s=deadtime_s, shots_per_profile=1000), tmp_path / "live.ptu"
    pieces = np.array_split(records, 40)
    with PtuWriter(path, info) as writer:

        def wait(_purpose):
            writer.write(Chunk(pieces.pop(0)))
            return True

        live, _ = plan_analysis(recipe, Reader(open_recording(path, growing=True), wait), 10.0)
        assert 16 <= len(pieces) <= 20
        writer.write(Chunk(np.concatenate(pieces)))
    assert live == plan_analysis(recipe, Reader(open_recording(path)), 10.0)[0]
    assert 32.5e-9 < live.recipe.holdoff_s < 37e-9


def test_a_given_holdoff_is_kept_unless_the_deadtime_is_longer(tmp_path):
    path = write(tmp_path / "a.ptu", *simulated(2000, scene="pulse"))
    assert plan_of(path, deadtime_s=30e-9, holdoff_s=41e-9)[0].holdoff_s == 41e-9
    assert plan_of(path, deadtime_s=30e-9, model="poisson")[0].holdoff_s == 30e-9
    used, text = plan_of(path, deadtime_s="auto", holdoff_s=20e-9)
    assert used.holdoff_s == used.deadtime_s
    assert "raised to the deadtime" in text
    with pytest.raises(InputError, match="at least the deadtime"):
        plan_of(path, deadtime_s=30e-9, holdoff_s=20e-9)


def test_a_late_laser_is_waited_for(tmp_path):
    path = write(tmp_path / "a.ptu", *simulated(204_000, scene="pulse", pause_s=(0, 2)))
    used, text = plan_of(path, deadtime_s="auto", shots_per_profile=100)
    assert 30e-9 < used.holdoff_s < 30.6e-9
    assert "syncs" not in text


def test_a_clear_sky_tells_the_gain_and_a_dim_channel_gets_a_safe_holdoff(tmp_path):
    path = write(tmp_path / "a.ptu", *simulated(60_000, scene="clear", peak_hz=1e6, **PAIR))
    used, text = plan_of(path, deadtime_s=30e-9, merge_channel=1, shots_per_profile=1000)
    assert abs(used.merge_gain - 0.03) < 3 * used.merge_gain_uncertainty < 0.003
    assert 37e-9 < used.merge_holdoff_s < 45e-9
    assert "channel 1: the start of the recording cannot tell its deadtime" in text


def test_background_alone_tells_no_gain(tmp_path):
    path = write(tmp_path / "a.ptu", *simulated(30_000, scene="pulse", peak_hz=0, **PAIR))
    used, text = plan_of(path, deadtime_s=30e-9, merge_channel=1, merge_deadtime_s=32e-9)
    assert used.merge_gain is None
    assert "--merge-gain" in text
