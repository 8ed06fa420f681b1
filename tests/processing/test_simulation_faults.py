"""Each fault of the simulator against a closed form."""

import numpy as np
import pytest

from processing import InputError, make_scene, simulate_records
from processing.simulation import Simulator

TICK_S = 25e-12
TAU_S = 30e-9
EVERYTHING = {
    "twilight_s": 3e-9,
    "recovery_s": 2e-9,
    "deadtime_jitter_s": 1e-9,
    "ringing_probability": 0.1,
    "paralysis": 0.3,
    "gate_s": (1e-6, 9.999e-6),
    "detector_off_s": (1e-3, 2e-3),
    "shot_energies": (1, 0.2, 0.5),
    "misfire_probability": 0.1,
    "flicker": 0.2,
    "dim_s": (3e-3, 4e-3),
    "pause_s": (5e-3, 6e-3),
    "double_sync_probability": 0.3,
    "afterpulse_probability": 0.05,
    "background_hz": 5e6,
}


def records_of(scene, shots, seed=1):
    return np.concatenate(list(simulate_records(scene, shots, seed))).astype(np.int64)


def times_s(shots, **settings):
    """Of the syncs and of the photons, in T2."""
    records = records_of(make_scene("pulse", **settings), shots)
    overflow = records >> 25 == 0x7F
    tags = records & (1 << 25) - 1
    ticks = (np.cumsum(tags * overflow) << 25) + tags
    return ticks[records >> 25 == 0x40] * TICK_S, ticks[records >> 25 == 0] * TICK_S


def steady_gaps_s(flux_hz, **faults):
    return np.diff(times_s(600, peak_hz=0, background_hz=flux_hz, **faults)[1])


def counts_by_shot(shots, **settings):
    """From a detector with no deadtime, so that counts are photons."""
    syncs, photons = times_s(shots, deadtime_s=0.0, background_hz=0, **settings)
    return np.bincount(np.searchsorted(syncs, photons) - 1, minlength=shots)


def test_twilight_photons_fire_at_the_end_of_the_deadtime():
    gaps = steady_gaps_s(100e6, twilight_s=3e-9)
    assert gaps.min() > TAU_S - 1.5 * TICK_S
    assert np.mean(gaps < TAU_S + 1.5 * TICK_S) == pytest.approx(1 - np.exp(-0.303), abs=0.005)


def test_slow_recovery_loses_the_area_above_its_ramp():
    gaps = steady_gaps_s(100e6, recovery_s=4e-9)
    assert np.mean(gaps > TAU_S + 4e-9) == pytest.approx(np.exp(-0.4 * 0.65), abs=0.005)


def test_a_jittering_deadtime_adds_its_variance():
    gaps = steady_gaps_s(1e9, deadtime_jitter_s=2e-9)
    assert gaps.std() == pytest.approx(np.hypot(1e-9, 2e-9), rel=0.01)


@pytest.mark.parametrize("flux_hz", [10e6, 60e6])
def test_a_paralyzable_detector_counts_lambda_exp_minus_lambda_tau(flux_hz):
    rate_hz = 1 / steady_gaps_s(flux_hz, paralysis=1).mean()
    assert rate_hz == pytest.approx(flux_hz * np.exp(-flux_hz * TAU_S), rel=0.012)


def test_ringing_adds_tags_and_no_deadtime():
    gaps = steady_gaps_s(30e6, ringing_probability=0.03)
    echoes = np.abs(gaps - 6e-9) < 2 * TICK_S
    assert echoes.sum() / (~echoes).sum() == pytest.approx(0.03, abs=0.002)
    assert (~echoes).sum() == steady_gaps_s(30e6).size


def test_a_gated_detector_is_silent_outside_its_gate_afterpulses_too():
    gate_s = (0.5e-6, 9e-6)
    syncs, photons = times_s(2000, background_hz=2e6, gate_s=gate_s, afterpulse_probability=0.2)
    delays = photons - syncs[np.searchsorted(syncs, photons) - 1]
    assert (delays.min(), delays.max()) == pytest.approx(gate_s, abs=5e-9)


def test_shots_alternate_misfire_and_flicker():
    counts = counts_by_shot(4000, shot_energies=(1, 0.2))
    assert (counts[::2].mean(), counts[1::2].mean()) == pytest.approx((30, 6), rel=0.03)
    assert np.mean(counts_by_shot(4000, misfire_probability=0.2) == 0) == pytest.approx(0.2, 0.1)
    assert counts_by_shot(4000, flicker=0.3).var() == pytest.approx(30 + 9**2, rel=0.1)


def test_the_truth_follows_the_shots_as_they_fell():
    faults = {
        "misfire_probability": 0.3,
        "flicker": 1.0,
        "shot_energies": (1, 0.2),
        "peak_hz": 1e10,
    }
    scene = make_scene("pulse", background_hz=0, **faults)
    counts = counts_by_shot(60, **faults)
    for shots in range(60), range(11, 50, 2):
        photons = scene.mean_flux(scene.grid, shots, seed=1).sum() * scene.grid.bin_s * len(shots)
        assert photons == pytest.approx(counts[shots].sum(), abs=4 * photons**0.5)
    assert scene.truth(scene.grid).max() == pytest.approx(1e10 * 0.7 * 0.6)


def test_stopped_light_leaves_the_background_and_a_stopped_detector_nothing():
    for fault, expected in ("dim_s", 500), ("detector_off_s", 0):
        syncs, photons = times_s(1000, **{fault: (2e-3, 7e-3)})
        assert syncs.size == 1000
        assert np.sum((photons > 2e-3) & (photons < 7e-3)) == pytest.approx(expected, rel=0.2)


def test_a_late_laser_leaves_photons_before_the_first_sync():
    syncs, photons = times_s(1000, pause_s=(0, 5e-3))
    assert (syncs.size, syncs[0]) == pytest.approx((500, 5e-3))
    assert np.sum(photons < 5e-3) == pytest.approx(500, rel=0.2)


def test_doubled_syncs_move_no_photon():
    syncs, photons = times_s(2000, double_sync_probability=0.3)
    assert np.sum(np.abs(np.diff(syncs) - 80e-9) < TICK_S) == syncs.size - 2000
    assert syncs.size == pytest.approx(2600, abs=80)
    assert np.array_equal(photons, times_s(2000)[1])


def test_t3_counts_doubled_syncs_and_not_a_pause():
    settings = {"mode": "T3", "double_sync_probability": 1, "pause_s": (5e-3, 15e-3)}
    scene = make_scene("pulse", background_hz=0, **settings)
    records = records_of(scene, 3000)
    overflow = records >> 25 == 0x7F
    assert 1024 * overflow.sum() + records[-1] % 1024 == 2 * 2000 - 1
    assert (records[~overflow] >> 10).min() * scene.tick_s == pytest.approx(1.92e-6, abs=1e-9)


@pytest.mark.parametrize("mode", ["T2", "T3"])
def test_faulty_records_do_not_depend_on_the_steps(mode):
    scene = make_scene("pulse", mode=mode, **EVERYTHING)
    simulator, pieces, rng = Simulator(scene, 1), [], np.random.default_rng(0)
    while simulator.shots < 1200:
        pieces.append(simulator.advance(min(rng.integers(1, 40), 1200 - simulator.shots)))
    assert np.array_equal(np.concatenate(pieces), records_of(scene, 1200))


@pytest.mark.parametrize(
    ("field", "value"),
    [("paralysis", 2), ("gate_s", (2e-6, 1e-6)), ("pause_s", 3), ("shot_energies", ())],
)
def test_an_impossible_fault_is_refused_by_name(field, value):
    with pytest.raises(InputError) as refusal:
        make_scene("pulse", **{field: value})
    assert refusal.value.field == field
