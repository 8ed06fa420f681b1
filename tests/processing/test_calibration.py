import itertools
import json

import numpy as np
import pytest

from drivers.recordings import open_recording
from processing.calibration import Calibration, Calibrator
from processing.calibration.gaps import Gaps
from processing.calibration.hazard import _sweep
from processing.errors import InputError
from processing.formats import RecordFormat, RecordType
from processing.simulation import Light, Scene, make_scene, simulate_records

T2 = RecordFormat(RecordType.TIMEHARP260P_T2, 25e-12)


def lit(edges_ns=(0, 1), flux_hz=(0,), **fields):
    return Scene(Light.from_table(np.array(edges_ns) * 1e-9, flux_hz), (0, 1e-8), 1e-9, **fields)


def run(scene, shots, seed=1):
    return np.concatenate(list(simulate_records(scene, shots, seed)))


def calibrate(format, records, channel=0, afterpulses=False, **syncs):
    calibrator = Calibrator(format, channel, afterpulses=afterpulses, **syncs)
    calibrator.feed(records)
    return calibrator.result()


def t2_records(ticks):
    """Photons on channel 0, and no syncs."""
    ticks = np.sort(ticks).astype(np.int64)
    wraps = np.diff(ticks >> 25, prepend=0)
    at = np.flatnonzero(wraps)
    return np.insert(ticks & 0x1FFFFFF, at, 0xFE000000 | wraps[at]).astype(np.uint32)


def steady_ticks(count, tau_ticks, wait_ticks):
    return np.cumsum(tau_ticks + np.random.default_rng(5).exponential(wait_ticks, count))


@pytest.mark.parametrize(
    ("scene", "shots"),
    [
        (lit(background_hz=2e7, deadtime_s=(25e-9,)), 300),
        (lit(background_hz=2e7, deadtime_s=(80e-9,), tick_s=250e-12, jitter_s=3e-10), 250),
        (lit(background_hz=1e10, deadtime_s=(33.33e-9,), jitter_s=1e-10), 45),
        (lit(background_hz=2e7, deadtime_s=(61.01e-9,), mode="T3", sync_rate_hz=79e6), 1_200_000),
        (make_scene("cloud", deadtime_s=31.8e-9, laser_jitter_s=2e-6, jitter_s=1e-10), 12_000),
        (make_scene("extended", peak_hz=250e6, mode="T3", afterpulse_probability=0.01), 6000),
    ],
)
def test_the_deadtime_is_found_within_50_ps_and_a_nanosecond_off_is_caught(scene, shots):
    found, tau_s = calibrate(scene.format, run(scene, shots)), scene.deadtime_s[0]
    assert 80_000 < found.short_gaps < 150_000
    assert abs(found.deadtime_s - tau_s) < min(50e-12, 4 * found.deadtime_uncertainty_s)
    assert found.edge_width_s == pytest.approx(np.sqrt(2) * scene.jitter_s, abs=40e-12)
    assert [found.disagrees_with(tau_s + off) for off in (-1e-9, 0, 1e-9)] == [True, False, True]
    assert not found.warnings


def test_with_few_pairs_the_uncertainty_is_honest():
    pulls = []
    for seed, tau_s in enumerate(np.linspace(30e-9, 80e-9, 10)):
        scene = lit(background_hz=2e5, deadtime_s=(float(tau_s),), jitter_s=1e-10)
        found = calibrate(scene.format, run(scene, 2500, seed))
        pulls.append((found.deadtime_s - tau_s) / found.deadtime_uncertainty_s)
        assert not found.disagrees_with(tau_s)
    assert 0.3 < np.sqrt(np.mean(np.square(pulls))) < 1.6


@pytest.mark.parametrize(
    ("strays", "warned"),
    [([40], False), ([1100], False), (np.linspace(1, 1200, 200), True), ([200, 204] * 500, True)],
)
def test_stray_short_gaps_do_not_move_the_edge(strays, warned):
    ticks = steady_ticks(200_000, 1200.4, 10_000)
    clean = calibrate(T2, t2_records(ticks))
    found = calibrate(T2, t2_records(np.append(ticks, ticks[::100][: len(strays)] + strays)))
    assert found.deadtime_s == pytest.approx(clean.deadtime_s, abs=5e-12)
    assert any("well under the deadtime" in warning for warning in found.warnings) == warned


@pytest.mark.parametrize(
    ("scene", "shots"),
    [
        (lit(background_hz=3e3), 20_000),
        (make_scene("wall", background_hz=0), 30_000),
        (make_scene("wall", background_hz=0, sync_rate_hz=1e5, laser_jitter_s=2e-7), 30_000),
        (make_scene("wall", background_hz=0, sync_rate_hz=5e6, mode="T3"), 30_000),
        (lit([10, 11, 210, 211], [5e8, 0, 5e8]), 30_000),
        (lit([10, 20, 210, 220], [5e7, 0, 5e7], mode="T3"), 30_000),
        (lit([1, 2], [3e8], sync_rate_hz=80e6, deadtime_s=(80e-9,), jitter_s=1e-10), 300_000),
    ],
)
def test_an_edge_in_the_light_is_not_taken_for_the_deadtime(scene, shots):
    with pytest.raises(InputError, match="cannot tell"):
        calibrate(scene.format, run(scene, shots))


@pytest.mark.parametrize("peak_hz", [3e6, 3e7, 6e8, 3e9])
def test_pulsed_light_without_its_syncs_gives_no_false_edge(peak_hz):
    scene = make_scene("wall", peak_hz=peak_hz, background_hz=0, sync_rate_hz=1.234e6)
    records = run(scene, round(50_000 + 1e13 / peak_hz))
    with pytest.raises(InputError, match="cannot tell"):
        calibrate(scene.format, records[records >> 25 != 64])


@pytest.mark.parametrize(
    ("scene", "shots"),
    [
        (lit(background_hz=3e4, afterpulse_probability=0.01), 150_000),
        (make_scene("wall", afterpulse_probability=0.01, mode="T3"), 600_000),
        (make_scene("wall", afterpulse_probability=0.02, afterpulse_decay_s=4e-7), 200_000),
        (make_scene("cloud", afterpulse_probability=0.05, motion=5, laser_jitter_s=1e-6), 25_000),
    ],
)
def test_afterpulsing_is_found_within_a_tenth(scene, shots):
    found = calibrate(scene.format, run(scene, shots), afterpulses=True)
    probability = scene.afterpulse_probability
    assert found.afterpulse_probability == pytest.approx(probability, rel=0.1)
    assert abs(found.afterpulse_probability - probability) < 3.5 * found.afterpulse_uncertainty
    so_far = np.cumsum((0, *found.afterpulse_shares))
    median_s = np.interp(so_far[-1] / 2, so_far, found.afterpulse_edges_s) - found.deadtime_s
    assert median_s == pytest.approx(np.log(2) * scene.afterpulse_decay_s, rel=0.2)


def test_an_afterpulse_shape_need_not_be_one_exponential():
    rng, ticks = np.random.default_rng(3), steady_ticks(300_000, 1200, 8e6)
    waits = [rng.exponential(400, 1200), rng.normal(1400, 100, 600), rng.exponential(12e3, 1200)]
    afterpulses = rng.choice(ticks, 3000, replace=False) + 1200 + np.concatenate(waits)
    found = calibrate(T2, t2_records(np.append(ticks, afterpulses)), afterpulses=True)
    so_far = np.cumsum((0, *found.afterpulse_shares))
    for wait in (1120, 1760, 12_000, 1e6):
        share = np.interp((1200 + wait) * 25e-12, found.afterpulse_edges_s, so_far)
        assert share == pytest.approx(np.sum(np.concatenate(waits) < wait) / ticks.size, rel=0.1)


def test_a_second_echo_is_no_afterpulse_however_the_syncs_are_given():
    scene = lit([100, 110, 150, 250], [5e7, 0, 2e5], background_hz=2e4, sync_rate_hz=1e5)
    records = run(scene, 300_000)
    sync = records >> 25 == 64
    on_input = np.where(sync, records & 0x1FFFFFF | 1 << 25, records)
    for stream, how in [
        (records, {}),
        (on_input, {"sync_channel": 1}),
        (records[~sync], {"sync_rate_hz": 1e5}),
    ]:
        found = calibrate(scene.format, stream, afterpulses=True, **how)
        assert found.afterpulse_probability < 3 * found.afterpulse_uncertainty < 0.002
        assert not any("syncs" in warning for warning in found.warnings)


@pytest.mark.parametrize("cycle", [3, 4])
def test_flickering_light_is_no_afterpulse(cycle):
    flicker = Light([0, 1e-4], lambda _, time_s: [4e4 * (int(time_s * 1e4) % cycle < 2)], 1)
    scene = Scene(flicker, (0, 1e-6), 1e-9, sync_rate_hz=1e4, afterpulse_probability=0.03)
    found = calibrate(scene.format, run(scene, 12_000), afterpulses=True)
    assert found.afterpulse_probability == pytest.approx(0.03, rel=0.25)
    assert "flickering" in found.warnings[-1]
    assert "-" not in found.warnings[-1]


def test_afterpulsing_is_none_where_the_light_drowns_it():
    scene = lit(background_hz=2e8, afterpulse_probability=0.01)
    found = calibrate(scene.format, run(scene, 40), afterpulses=True)
    assert found.afterpulse_probability is None
    assert "cannot tell the afterpulse probability" in found.warnings[0]
    assert Calibration.from_json(found.to_json()) == found


def test_cuts_and_early_results_change_nothing_and_no_gap_spans_a_restart():
    scene = lit(background_hz=1e6, afterpulse_probability=0.05)
    records = run(scene, 4000)
    whole = calibrate(scene.format, records, afterpulses=True)
    calibrator = Calibrator(scene.format, 0)
    for index, piece in enumerate(np.split(records, [0, 1, 7, 20_000, 265_000])):
        calibrator.feed(piece)
        if index == 3:
            assert calibrator.result().photons < whole.photons
    assert calibrator.result() == whole
    assert Calibration.from_json(json.loads(json.dumps(whole.to_json()))) == whole

    calibrator = Calibrator(T2, 0, afterpulses=False)
    for ticks in (steady_ticks(5000, 1200, 2000), [100], [300], [500]):
        calibrator.feed(t2_records(np.array(ticks)))
        calibrator.restart()
    found = calibrator.result()
    assert found.photons == 5003
    assert sum(found.gap_counts[:90]) == 0


def test_gaps_fall_in_the_bins_that_their_edges_say():
    gaps, lengths = Gaps(1e7), (10 ** np.random.default_rng(0).uniform(0, 9, 20_000)).astype(int)
    gaps.add(np.append(lengths, -3))
    assert np.array_equal(gaps.counts, np.histogram(lengths, gaps.edges - 0.5)[0])


def test_the_sweep_equals_a_plain_integral():
    rng = np.random.default_rng(2)
    times, signs = np.sort(rng.uniform(0, 400, 60)), rng.permutation([1.0, -1.0] * 30)
    lags, cells, weights = np.array([0.0, 2, 5, 11, 30]), np.array([0.0, 9, 20, 37]), rng.random(3)
    scores = np.zeros((60, 5))
    half = _sweep(
        np.append(times, np.inf), signs, np.arange(60), lags, cells, weights, 30.0, 380.0, scores
    )

    def state(time):
        older = np.array([signs[times + lag < time].sum() for lag in lags])
        live = 30 < time < 380 and not np.any((times < time) & (time <= times + lags[1]))
        return older, live * weights[np.searchsorted(cells, time % 37) - 1]

    breaks = [np.add.outer(times, lags), np.add.outer(np.arange(12) * 37, cells), [[30, 380]]]
    matrix = 0
    for start, end in itertools.pairwise(np.unique(np.concatenate(breaks, axis=None))):
        older, weight = state((start + end) / 2)
        matrix += weight * (end - start) * np.outer(older, older)
    assert half + half.T == pytest.approx(matrix)
    plain = [sign * np.multiply(*state(time)) for time, sign in zip(times, signs, strict=True)]
    assert scores == pytest.approx(np.array(plain))


@pytest.mark.parametrize(
    ("name", "channel", "low_ns", "high_ns"),
    [
        ("timeharp260n_t2", 0, 32, 34),
        ("hydraharp_v2_t2", 0, 81, 85),
        # Within a nanosecond of the shortest gap
        ("hydraharp_v2_t3", 0, 79.83, 81.83),
        ("hydraharp_v2_t3_markers", 0, 77.62, 79.62),
        ("hydraharp_v1_t3", 0, 79.9, 81.9),
        ("picoharp_t2", 1, 85.64, 87.64),
    ],
)
def test_real_recordings(recordings, name, channel, low_ns, high_ns):
    recording = open_recording(recordings / f"{name}.ptu")
    calibrator = Calibrator(recording.info.format, channel, afterpulses=False)
    for chunk in recording.chunks():
        calibrator.feed(chunk.records)
    assert low_ns < calibrator.result().deadtime_s * 1e9 < high_ns


@pytest.mark.parametrize("ticks", [[], [5], [5, 5, 5, 5, 5], np.arange(1000) * 4000])
def test_next_to_no_data_is_refused(ticks):
    with pytest.raises(InputError, match=r"no photons|cannot tell"):
        calibrate(T2, t2_records(np.array(ticks)), afterpulses=True)


@pytest.mark.parametrize("record_type", [RecordType.TIMEHARP260P_T2, RecordType.PICOHARP300_T3])
def test_random_words_are_refused(record_type):
    words = np.random.default_rng(0).integers(2**32, size=100_000, dtype=np.uint32)
    with pytest.raises(InputError):
        calibrate(RecordFormat(record_type, 25e-12, 1e-6), words, afterpulses=True)


@pytest.mark.parametrize(
    "change",
    [
        {"deadtime_s": "long"},
        {"deadtime_s": float("nan")},
        {"deadtime_s": 0},
        {"deadtime_uncertainty_s": None},
        {"afterpulse_probability": 0.01},
        {"gap_counts": [[1]]},
        {"warnings": "none"},
    ],
)
def test_a_damaged_calibration_is_refused(change):
    with pytest.raises(InputError, match="no calibration"):
        Calibration.from_json(Calibration(3e-8, 1e-11).to_json() | change)
