import json

import numpy as np
import pytest

from drivers import simulation
from drivers.simulation import SimulationSettings, SimulationSource
from processing.errors import InputError
from processing.simulation import simulate_records
from tests.drivers.clock import Clock


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(simulation, "time", clock := Clock())
    return clock


@pytest.mark.parametrize("mode", ["T2", "T3"])
@pytest.mark.parametrize("speed", [None, 0.5, 3.0])
def test_pacing_changes_when_records_come_but_not_which(clock, speed, mode):
    settings = SimulationSettings("cloud", seed=4, speed=speed, mode=mode)
    source = SimulationSource(settings, 0.15)
    info = source.open()
    records = np.concatenate([chunk.records for chunk in source.chunks(lambda: False)])
    expected = np.concatenate(list(simulate_records(settings.make_scene(), 2130, 4)))
    assert np.array_equal(records, expected)
    assert clock.now == pytest.approx(0.15 / speed if speed else 0, abs=0.021)
    assert info.format.mode == mode
    assert json.loads(json.dumps(info.settings))["true_deadtime_s"] == [29.5e-9, 31.8e-9]


def test_an_endless_run_is_never_early_and_stops_when_asked(clock):
    source = SimulationSource(SimulationSettings("wall"))
    source.open()
    syncs = 0
    for chunk in source.chunks(lambda: clock.now > 1):
        syncs += np.sum(chunk.records >> 25 == 64)
        assert syncs <= clock.now * 14_300 + 1e-6
    assert syncs == pytest.approx(14_300, rel=0.02)
    assert source.status()["warnings"] == []


def test_a_source_that_cannot_keep_its_pace_says_so(clock):
    source = SimulationSource(SimulationSettings("wall"))
    source.open()
    next(chunks := source.chunks(lambda: False))
    clock.now += 60
    next(chunks)
    assert "behind" in source.status()["warnings"][0]
    source.close()
    source.close()


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("scene", "fog"),
        ("seed", -1),
        ("seed", 1.5),
        ("speed", 0),
        ("mode", "T9"),
        ("peak_hz", float("inf")),
        ("peak_hz", "bright"),
        ("background_hz", 1e12),
        ("deadtime_s", 0),
        ("afterpulse_probability", 1),
        ("jitter_s", 1),
        ("laser_jitter_s", -1),
        ("motion", 1e9),
    ],
)
def test_bad_settings_are_refused_by_name(field, value):
    with pytest.raises(InputError) as error:
        SimulationSettings(**{field: value})
    assert error.value.field == field


@pytest.mark.parametrize("scene", ["wall", "extended", "cloud"])
def test_the_most_extreme_settings_still_give_bounded_chunks(scene):
    extremes = {"peak_hz": 1e11, "background_hz": 1e9, "deadtime_s": 1e-9, "jitter_s": 3e-6}
    settings = SimulationSettings(scene, speed=None, afterpulse_probability=0.5, **extremes)
    source = SimulationSource(settings)
    source.open()
    assert 0 < next(source.chunks(lambda: False)).records.size < 400_000
