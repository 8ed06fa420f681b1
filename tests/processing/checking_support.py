"""Simulated and real profiles, as the check of the model leaves them."""

import numpy as np

from drivers import open_recording
from processing import Grid, Histogrammer, make_scene, simulate_records
from tests.support import RECORDINGS

SHOTS = 1065  # 75 ms at the cloud's 14.2 kHz
REAL_DEADTIMES_S = {
    "timeharp260n_t2": 32e-9,
    "hydraharp_v2_t3": 80e-9,
    "hydraharp_v2_t3_markers": 78e-9,
    "hydraharp_v1_t3": 80e-9,
    "hydraharp_v2_t2": 81e-9,
    "picoharp_t2": 86e-9,
}


def histogrammer_for(scene, shots=SHOTS, margin_s=4e-9, **options):
    deadtime_s = scene.deadtime_s[0]
    return Histogrammer(
        scene.format,
        scene.grid,
        channel=0,
        deadtime_s=deadtime_s,
        holdoff_s=deadtime_s + margin_s,
        shots_per_profile=shots,
        period_s=1 / scene.sync_rate_hz,
        **options,
    )


def cut(histogrammer, chunks):
    stretches = [each for records in chunks for each in histogrammer.feed(records)]
    return stretches + list(histogrammer.finish())


def checked(name, profiles, shots=SHOTS, seed=0, margin_s=4e-9, **settings):
    """The scene, with one detector, and its stretches. The hold-off is τ + `margin_s`."""
    one_detector = {"deadtime_s": (29.5e-9,)} if name == "cloud" else {}
    scene = make_scene(name, **one_detector | settings)
    records = simulate_records(scene, profiles * shots, seed)
    return scene, cut(histogrammer_for(scene, shots, margin_s), records)


def checked_recording(name, profile_s):
    """The T2 recordings have no syncs, and are folded at 100 kHz."""
    recording = open_recording(RECORDINGS / f"{name}.ptu")
    format = recording.info.format
    period_s = format.sync_period_s or 1e-5
    bin_s = np.floor(period_s / format.tick_s / 100) * format.tick_s
    histogrammer = Histogrammer(
        format,
        Grid(0.0, bin_s, 100),
        channel=0,
        deadtime_s=REAL_DEADTIMES_S[name],
        shots_per_profile=round(profile_s / period_s),
        sync_rate_hz=None if format.sync_period_s else 1 / period_s,
    )
    return cut(histogrammer, (chunk.records for chunk in recording.chunks()))


def alarms(stretches):
    return sum(bool(each.causes) for each in stretches)
