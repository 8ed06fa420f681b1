"""The check of the model: what it must catch, what it must let pass, and where it flags."""

import numpy as np
import pytest

from processing import Light, Quality, make_scene, simulate_records
from processing.checking import evidence
from processing.checking.patterns import CYCLES, FIRST_CYCLE, group_sums
from processing.checking.scatter import COLUMNS, EXCESS, OBSERVED, SENSITIVITY, measure_scatter
from processing.checking.screen import glance
from processing.checking.spells import SPELL, Axis
from processing.slices import EVENT
from tests.processing.checking_support import (
    REAL_DEADTIMES_S,
    SHOTS,
    alarms,
    checked,
    checked_recording,
    cut,
    histogrammer_for,
)
from tests.support import RECORDINGS, require

LIGHT, DETECTOR = Quality.UNSTEADY, Quality.DETECTOR_MISFIT
LONG = (2e-6, 3e-6)


def flagged(stretch, flag=LIGHT | DETECTOR):
    return stretch.histogram.flags & int(flag) != 0


@pytest.mark.parametrize("mode", ["T2", "T3"])
@pytest.mark.parametrize(
    ("settings", "flag", "words"),
    [
        ({"shot_energies": (1, 0.2)}, LIGHT, "--shot-cycle 2 "),
        ({"shot_energies": (1, 1, 0.4)}, LIGHT, "--shot-cycle 3 "),
        ({"shot_energies": (1, 0.5, 0.7, 0.3), "peak_hz": 40e6}, LIGHT, "--shot-cycle 4 "),
        ({"misfire_probability": 0.2}, LIGHT, "misfires"),
        ({"misfire_probability": 0.02, "peak_hz": 200e6}, LIGHT, "misfires"),
        ({"flicker": 0.3, "pulse_s": (2e-6, 2.05e-6), "shots": 60_000}, LIGHT, "flickers"),
        ({"misfire_probability": 0.2, "background_hz": 2e6, "shots": 5000}, LIGHT, "misfires"),
        ({"flicker": 0.4}, LIGHT, "flickers"),
        ({"dim_s": (3e-3, 1)}, LIGHT, "stopped or jumped"),
        ({"dim_s": (2e-3, 4e-3), "dim_to": 0.4}, LIGHT, "dimmed"),
        ({"paralysis": 1, "peak_hz": 30e6, "pulse_s": LONG}, DETECTOR, "paralyzable"),
        ({"twilight_s": 3e-9, "margin_s": 0}, DETECTOR, "longer --holdoff"),
        ({"recovery_s": 4e-9, "margin_s": 0}, DETECTOR, "longer --holdoff"),
    ],
)
def test_one_short_profile_names_the_fault_and_flags_only_the_bright_bins(
    settings, flag, words, mode
):
    scene, (stretch,) = checked("pulse", 1, mode=mode, **settings)
    (cause,) = stretch.causes
    assert words in cause
    start_s, end_s = scene.light.edges_s
    delay_s = scene.grid.delay_s
    assert flagged(stretch, flag)[(delay_s > start_s + 10e-9) & (delay_s < end_s)].all()
    assert not flagged(stretch)[(delay_s < start_s - 15e-9) | (delay_s > end_s + 60e-9)].any()


@pytest.mark.parametrize("settings", [{"shot_energies": (1, 0.3)}, {"dim_s": (0.02, 0.03)}])
def test_patterns_show_even_with_one_detection_a_shot(settings):
    scene, (stretch,) = checked("wall", 1, peak_hz=1e9, **settings)
    assert flagged(stretch, LIGHT)[scene.truth(scene.grid).argmax()]


@pytest.mark.parametrize(
    "settings",
    [{"flicker": 0.35}, {"misfire_probability": 0.05}, {"paralysis": 1}, {"dim_s": (0.05, 1)}],
)
def test_faults_show_in_75_ms_of_a_moving_cloud(settings):
    scene, (stretch,) = checked("cloud", 1, **settings)
    assert flagged(stretch)[scene.truth(scene.grid) > 100e6].mean() > 0.9
    assert not flagged(stretch)[scene.grid.range_m > 2200].any()


@pytest.mark.parametrize("peak_hz", [80e6, 100e6, 120e6])
def test_light_that_paralyses_the_detector_is_flagged_though_it_looks_dim(peak_hz):
    _, (stretch,) = checked("pulse", 1, 30_000, 5, 6e-9, peak_hz=peak_hz, pulse_s=LONG, paralysis=1)
    assert flagged(stretch, DETECTOR)[400:600].all()


def test_flickering_light_that_fills_the_period_is_not_taken_for_background():
    _, (stretch,) = checked("pulse", 1, peak_hz=20e6, pulse_s=(0, 10e-6), flicker=0.4)
    assert flagged(stretch, LIGHT).all()


@pytest.mark.parametrize(
    "fault",
    [
        {"dim_s": (0.033, 1)},
        {"dim_s": (0, 0.034), "dim_to": 0.1},
        {"dim_s": (0.00525, 1)},
        {"dim_s": (0.01, 0.0108), "dim_to": 5, "peak_hz": 30e6},
        {"dim_s": (0.01, 0.0144), "dim_to": 2, "peak_hz": 200e6},
    ],
)
def test_one_spoilt_slice_among_many_is_flagged_if_it_matters(fault):
    assert alarms(checked("pulse", 1, shots=7500, **fault)[1])


def test_a_stopped_detector_flags_every_bin_of_the_profiles_that_it_touches():
    _, stretches = checked("clear", 6, peak_hz=1e6, detector_off_s=(0.13, 0.27))
    assert [flagged(each, DETECTOR).mean() for each in stretches] == [0, 1, 1, 1, 0, 0]
    assert "detections stopped" in stretches[2].causes[0]


def test_a_passing_fault_casts_no_doubt_on_later_profiles():
    _, stretches = checked("pulse", 12, dim_s=(0.024, 0.028))
    assert [index for index, each in enumerate(stretches) if each.causes] == [2]


def test_a_fault_too_faint_for_one_profile_is_proved_by_several():
    _, stretches = checked("pulse", 30, flicker=0.15)
    assert not stretches[0].causes
    assert alarms(stretches[15:]) >= 13


@pytest.mark.parametrize(
    "fault", [{"dim_s": (1.5, 1.502), "dim_to": 0.5}, {"detector_off_s": (1.5, 1.501)}]
)
def test_a_fault_is_caught_after_the_credit_for_examining_is_spent(fault):
    _, stretches = checked("pulse", 150, **fault)
    photons = sum(each.histogram.counts.sum() for each in stretches[:140])
    assert photons > 2 * evidence.FULL_CREDIT
    assert [index for index, each in enumerate(stretches) if each.causes] in ([140], [140, 141])


def test_a_long_profile_is_flagged_by_a_lasting_fault_and_not_by_a_moments():
    assert alarms(checked("pulse", 1, shots=300_000, flicker=0.2)[1])
    assert not alarms(checked("pulse", 1, shots=300_000, dim_s=(2.0, 2.002), dim_to=0.5)[1])


def test_one_phase_of_a_cycle_is_sound():
    scene = make_scene("pulse", shot_energies=(1, 0.2))
    histogrammer = histogrammer_for(scene, shot_cycle=2)
    assert not alarms(cut(histogrammer, simulate_records(scene, 6 * SHOTS)))


def test_alternation_that_grows_with_range_is_flagged_where_it_is_large():
    edges_s = np.linspace(0.5e-6, 3.5e-6, 31)

    def dial(delay_s, time_s):
        absorbed = int(time_s * 100e3) % 2 * np.clip(delay_s / 1e-6 - 1.5, 0, None)
        return 60e6 * np.exp(-(delay_s - 0.5e-6) / 2e-6 - absorbed)

    scene, (stretch,) = checked("pulse", 1, shots=3000, light=Light(edges_s, dial, 1))
    delay_s = scene.grid.delay_s
    assert flagged(stretch)[(delay_s > 2.5e-6) & (delay_s < 3.5e-6)].all()


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("pulse", {"peak_hz": 3e6, "pulse_s": LONG}),
        ("pulse", {"peak_hz": 1e9}),
        ("pulse", {"peak_hz": 250e6, "margin_s": 0, "tick_s": 800e-12}),
        ("pulse", {"peak_hz": 30e6, "afterpulse_probability": 0.02, "afterpulse_decay_s": 10e-9}),
        ("pulse", {"twilight_s": 3e-9, "recovery_s": 3e-9, "ringing_probability": 0.03}),
        ("pulse", {"background_hz": 5e6, "laser_jitter_s": 1e-6, "window_s": (0, 10e-6)}),
        ("pulse", {"peak_hz": 1e6, "misfire_probability": 0.2}),
        ("wall", {"peak_hz": 2.5e9}),
        ("wall", {"peak_hz": 1e9, "sync_rate_hz": 25e6, "mode": "T3", "background_hz": 10e6}),
        ("cloud", {"afterpulse_probability": 0.02}),
        ("cloud", {"peak_hz": 400e6, "motion": 3, "mode": "T3"}),
    ],
)
def test_sound_profiles_and_harmless_faults_pass(name, settings):
    assert not alarms(checked(name, 20, seed=5, **settings)[1])


@pytest.mark.parametrize("name", REAL_DEADTIMES_S)
def test_real_recordings_pass(name):
    require(RECORDINGS.is_dir(), "the real recordings are absent")
    assert not alarms(checked_recording(name, 0.075))


def test_neither_chunks_nor_a_restart_change_a_bit():
    scene = make_scene("pulse", flicker=0.17, detector_off_s=(0.05, 0.06))
    records = np.concatenate(list(simulate_records(scene, 12 * SHOTS + 700)))
    whole, pieces, found = histogrammer_for(scene), histogrammer_for(scene), []
    expected = list(whole.feed(records))
    for chunk in np.split(records, np.sort(np.random.default_rng(0).integers(0, records.size, 40))):
        found += pieces.feed(chunk)
        snapshot, pieces = pieces.snapshot(), histogrammer_for(scene)
        pieces.restore(snapshot)
    assert 2 < alarms(expected) < 12
    for one, other in zip(expected, found, strict=True):
        assert one.causes == other.causes
        assert np.array_equal(one.histogram.flags, other.histogram.flags)
    names = [name for name in snapshot if "scatter" in name or "recovery" in name]
    assert names
    for name in names:
        assert np.array_equal(snapshot[name], whole.snapshot()[name])


def test_the_scatter_equals_a_table_of_every_shot_and_cell():
    rng, shots, cells = np.random.default_rng(0), 90, 24
    live, hits, spells = np.zeros((shots, cells), bool), np.zeros((shots, cells), bool), []
    for shot in range(shots):
        start = 0.0
        while start < cells:
            end = min(start + rng.exponential(3), cells)
            spells.append((start, end, shot, end < cells, start > 0))
            live[shot] |= (start <= np.arange(cells)) & (np.arange(cells) <= end)
            hits[shot] |= np.arange(cells) == int(end)
            start = end + 8
    hits &= live
    p = hits.sum(axis=0) / np.maximum(live.sum(axis=0), 1)
    w = 1 - (live & ~hits).mean(axis=0)
    squares = np.sum((w * (hits - p * live)).sum(axis=1) ** 2)
    sums = np.zeros((FIRST_CYCLE + len(CYCLES), COLUMNS))
    measure_scatter(np.array(spells, SPELL), cells, shots, sums)
    assert sums[0, OBSERVED] == pytest.approx(shots * squares / np.sum(w**2 * hits * (1 - p)))
    response = np.sum(w * live * (p - 1) * np.log1p(-p)) / shots
    assert sums[1, SENSITIVITY] == pytest.approx(shots * response, rel=0.02)
    excess = squares - np.sum(w**2 * hits * (1 - p))
    predicted, photon = (
        (w * p * live).sum(axis=1),
        np.average(w, weights=w**2 * p * (1 - p) * live.sum(axis=0)),
    )
    outliers = ((w * hits).sum(axis=1) - predicted) ** 4
    scale = np.average((predicted.mean() + photon) / (predicted + photon), weights=outliers)
    assert sums[0, EXCESS] == pytest.approx(excess * scale / response, rel=0.02)


def test_groups_are_runs_and_phases():
    scores = np.random.default_rng(0).normal(size=960)
    groups = [scores[:, None], scores.reshape(-1, 8), scores.reshape(8, -1)]
    groups += [scores.reshape(-1, cycle).T for cycle in CYCLES]
    for grouping, members in enumerate(groups):
        assert group_sums(scores, grouping) == pytest.approx(members.sum(axis=1))


def test_a_glance_gives_the_moments_and_sees_runs_and_cycles():
    rng, shot = np.random.default_rng(0), np.arange(700)
    for means, expected in (3, False), (3 + shot % 3, True), (3 * (abs(shot - 99) > 25), True):
        counts = rng.poisson(means, shot.size)
        events = np.zeros(counts.sum(), EVENT)
        events["shot"] = np.repeat(shot + 50, counts)
        found = glance(events, 50, shot.size, Axis(0.0, 1.0, 2.0, 1))
        assert found == pytest.approx((counts.mean(), counts.var(), expected))
