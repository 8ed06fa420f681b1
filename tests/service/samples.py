"""Small recordings and profiles for the service's tests."""

from datetime import UTC, datetime

import numpy as np

from drivers.recordings import PtuWriter, open_recording
from drivers.source import Chunk, SourceInfo
from processing.simulation import make_scene, simulate_records
from service.analysis.recipe import Recipe
from service.inputs.offline import analyse_file
from tests.service.harness import WALL

START = datetime(2026, 3, 1, 12, tzinfo=UTC)
BRIGHT_WALL = {"kind": "simulation", "scene": "wall", "peak_hz": 1e9}
FAST = {**WALL, "shots_per_profile": 250}
ACQUISITION = {"state": "done", "source": {}, "settings": {}, "metadata": {}, "raw_name": "a.ptu"}


def simulated(shots, seed=0, scene="wall", **overrides):
    """The `SourceInfo` and the records of a scene."""
    made = make_scene(scene, **({"peak_hz": 1e9} if scene == "wall" else {}) | overrides)
    records = np.concatenate([piece.copy() for piece in simulate_records(made, shots, seed)])
    return SourceInfo(made.format, START), records


def write(path, info, *chunks):
    with PtuWriter(path, info) as writer:
        for chunk in chunks:
            writer.write(chunk if isinstance(chunk, Chunk) else Chunk(chunk))
    return path


def records_of(path):
    return np.concatenate([chunk.records.copy() for chunk in open_recording(path).chunks()])


def offline(path, recipe):
    """The plan, and the profiles without fits, that `tauflux fit` would make."""
    analysis = analyse_file(path, Recipe(**recipe))
    return analysis.plan, list(analysis.profiles)


def new_analysis(store, plan):
    return store.analyses.add(store.acquisitions.add(ACQUISITION).id, plan.recipe, (plan, []))


def assert_same_as_offline(server, analysis, path):
    """Every stored profile is there once, with the shots, photons and fit of a clean run."""
    plan, expected = offline(path, analysis["requested"])
    rows = server.rows(analysis)
    assert analysis["state"] == "done"
    assert [row["index"] for row in rows] == list(range(len(expected)))
    assert analysis["profiles_fitted"] == analysis["profiles_total"] == len(expected) > 0
    for row, profile in zip(rows, expected, strict=True):
        assert row["state"] == "fitted"
        assert row["first_shot"] == profile.first_shot
        assert row["shots"] == profile.histogram.total_shots
        assert row["photons"] == profile.histogram.counts.sum()
        assert row["active_fraction"] == profile.histogram.active_fraction.mean()
    for profile in expected[:: max(len(expected) // 5, 1)]:
        stored = server.arrays(analysis, profile.index)
        np.testing.assert_array_equal(stored["counts"], profile.histogram.total_counts)
        np.testing.assert_array_equal(stored["flux_hz"], plan.fit(profile.histogram).flux_hz)
