"""The short form of `benchmarks.soak`."""

import pytest

from tests.service.soak import Soak


@pytest.mark.timeout(600)
def test_a_campaign_keeps_every_photon_and_lists_every_gap_through_its_faults(tmp_path):
    with Soak(tmp_path, seed=1, duration_s=1.5, raw_retention_bytes=500_000) as soak:
        for what in ("recorder", "worker", "everything"):
            soak.kill(what)
            soak.repeats(1)
        soak.fill_disk(0)
        soak.stop_laser(1)
        found = soak.finish()
    assert found.mistakes == []
    assert {*found.reasons} == {"repeat", "killed", "disk_full", "laser_stopped"}
    assert found.photons > 100_000
    assert found.raw_deleted > 0
    assert found.longest_unlisted_s() < 0.7  # Less than half a repeat
    assert found.longest_false_gap_s() < 0.7
