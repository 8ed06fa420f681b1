import json

import numpy as np
import pytest

from processing.calibration import Calibration, Calibrator
from processing.calibration.recovery import _ages
from processing.errors import InputError
from processing.simulation import make_scene, simulate_records

NS = 1e-9


def listen(shots, peak_hz=150e6, scene="pulse", seed=11, afterpulses=False, **faults):
    if scene == "pulse":
        faults.setdefault("pulse_s", (0.5e-6, 1.2e-6))
    scene = make_scene(scene, peak_hz=peak_hz, **faults)
    calibrator = Calibrator(scene.format, afterpulses=afterpulses)
    for records in simulate_records(scene, shots, seed):
        calibrator.feed(records)
    return calibrator


def test_the_ages_equal_a_plain_search():
    times = np.cumsum(np.random.default_rng(1).integers(1, 60, 400)).astype(float)
    ages = _ages(times, 101.0, 10, 3, 8)
    offsets = [0] + [sign * 101 * k for k in range(1, 13) for sign in (1, -1)]
    for row, offset in zip(ages, offsets, strict=True):
        for found, now in zip(row, times + offset, strict=True):
            age = now - times[times < now].max() if times[0] < now <= times[-1] else 0
            assert found == np.clip((age - 10) // 3 + 1, 0, 9)


@pytest.mark.parametrize("light", [{}, {"scene": "extended", "mode": "T3", "deadtime_s": 30 * NS}])
def test_the_recovery_is_the_simulated_ramp_in_any_light(light):
    found = listen(6000, recovery_s=4 * NS, **light).result()
    edges = np.array(found.recovery_edges_s) / NS
    seen, due = np.array(found.recovery_counts), np.array(found.recovery_due)

    def ratio(start, end):
        within = (edges[:-1] >= start) & (edges[1:] <= end)
        return seen[within].sum() / due[within].sum()

    measured = np.array([ratio(age, age + 1) for age in (28, 30, 31, 32, 33, 35)]) / ratio(36, 50)
    assert measured == pytest.approx([0, 0.39, 0.56, 0.74, 0.91, 1], abs=0.04)
    assert Calibration.from_json(json.loads(json.dumps(found.to_json()))) == found


@pytest.mark.parametrize(
    ("faults", "least_ns", "most_ns"),
    [
        ({}, 0, 0.5),
        ({"tick_s": 250e-12}, 0, 1),
        ({"shot_energies": (1, 0.2)}, 0, 0.5),
        ({"afterpulse_probability": 0.02}, 0, 0.5),
        ({"jitter_s": 0.3 * NS}, 0.5, 2),
        ({"twilight_s": 5 * NS, "jitter_s": 0.1 * NS}, 0.4, 2),
        ({"twilight_s": 5 * NS, "peak_hz": 250e6}, 0, 1),
        ({"peak_hz": 1e9}, 0, 0.5),
        ({"recovery_s": 2 * NS}, 1.7, 3.5),
        ({"recovery_s": 5 * NS}, 4.5, 6.5),
        ({"recovery_s": 9 * NS}, 8, 12),
    ],
)
def test_the_holdoff_clears_the_fault_and_little_more(faults, least_ns, most_ns):
    found = listen(4000, **faults).result()
    assert least_ns < found.holdoff_s / NS - 30 < most_ns
    assert found.holdoff_s / found.tick_s % 1 == pytest.approx(0.5)
    assert not found.warnings


@pytest.mark.parametrize(("given_ns", "holdoff_ns"), [(25, 30), (35, 35)])
def test_a_wrong_deadtime_is_covered_either_way(given_ns, holdoff_ns):
    holdoff_s, warnings = listen(2000).holdoff_for(given_ns * NS)
    assert holdoff_ns <= holdoff_s / NS < holdoff_ns + 0.5
    assert not warnings


@pytest.mark.parametrize(
    "light",
    [
        {"shots": 0},
        {"shots": 300, "peak_hz": 0},
        {"shots": 14_000, "peak_hz": 5e5},
        {
            "shots": 14_000,
            "peak_hz": 1e5,
            "afterpulse_probability": 0.03,
            "afterpulse_decay_s": 1e-8,
        },
        {"shots": 30_000, "peak_hz": 1e9, "scene": "wall", "deadtime_s": 30 * NS},
    ],
)
def test_gaps_that_cannot_vouch_give_a_cautious_holdoff(light):
    holdoff_s, warnings = listen(**light).holdoff_for(30 * NS)
    assert 35 < holdoff_s / NS < 38
    assert not warnings


@pytest.mark.parametrize(("share", "lag_ns"), [(0.03, 6), (0.2, 6), (0.1, 20), (0.03, 40)])
def test_ringing_is_named_and_left_out_and_does_not_move_the_deadtime(share, lag_ns):
    found = listen(4000, 30e6, ringing_probability=share, ringing_s=lag_ns * NS).result()
    assert found.deadtime_s / NS == pytest.approx(30, abs=0.1)
    assert 0 < found.holdoff_s / NS - max(30, lag_ns) < 3
    assert "ringing" in found.warnings[-1]


def test_an_echo_in_the_dark_is_not_taken_for_the_deadtime():
    calibrator = listen(3000, 0, ringing_probability=0.1)
    with pytest.raises(InputError, match="cannot tell"):
        calibrator.result()
    holdoff_s, warnings = calibrator.holdoff_for(30 * NS)
    assert holdoff_s > 35 * NS
    assert "ringing" in warnings[0]


def test_a_paralyzable_detector_is_named_and_not_hidden():
    found = listen(12_000, 30e6, paralysis=1).result()
    assert found.holdoff_s < 37 * NS
    assert "paralyzable" in found.warnings[0]


@pytest.mark.parametrize("probability", [0, 0.02])
@pytest.mark.parametrize(
    "light",
    [
        {"peak_hz": 1e8, "pulse_s": (2e-6, 2.3e-6), "misfire_probability": 0.2},
        {"peak_hz": 3e6, "shot_energies": (1, 0.2, 0.5)},
        {"peak_hz": 1e7, "flicker": 0.4},
    ],
)
def test_changing_light_is_not_taken_for_afterpulses(light, probability):
    calibrator = listen(60_000, afterpulses=True, afterpulse_probability=probability, **light)
    found = calibrator.result()
    if probability:
        assert found.afterpulse_probability == pytest.approx(probability, rel=0.2)
    else:
        assert (found.afterpulse_probability or 0) < 0.002


@pytest.mark.parametrize(
    "faults",
    [{"pause_s": (0, 2)}, {"double_sync_probability": 1}, {"double_sync_probability": 0.3}],
)
def test_late_or_doubled_syncs_do_not_mislead(faults):
    found = listen(204_000 if "pause_s" in faults else 4000, 50e6, **faults).result()
    assert found.deadtime_s / NS == pytest.approx(30, abs=0.05)
    assert found.holdoff_s < 32 * NS
    assert not found.warnings


def test_a_calibration_from_before_the_holdoff_loads():
    old = {"deadtime_s": 3e-8, "deadtime_uncertainty_s": 1e-11}
    assert Calibration.from_json(old).holdoff_s is None
    with pytest.raises(InputError, match="recovery"):
        Calibration.from_json(old | {"recovery_counts": [1]})
