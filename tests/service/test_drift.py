from datetime import timedelta

import pytest

from drivers.recordings import open_recording
from drivers.source import Chunk, Gap
from service.acquisition.drift import DriftWatch
from service.acquisition.ledger import Ledger
from tests.service.samples import START, simulated, write


def watched(recorded_s, until_s=600):
    """The warnings after looking twice a second. `recorded_s` maps the clock to the records."""
    watch = DriftWatch()
    for step in range(1, 2 * until_s + 1):
        recorded, now = (START + timedelta(seconds=s) for s in (recorded_s(step / 2), step / 2))
        watch.note(recorded, now)
    return " ".join(watch.warnings())


def test_a_fast_and_a_slow_clock_are_measured():
    assert "up to 12 s ahead of" in watched(lambda now_s: 1.02 * now_s)
    assert "up to 11 s behind" in watched(lambda now_s: 0.98 * now_s)  # As of 30 s before the end


def test_the_largest_drift_outlasts_the_gap_that_ends_it():
    assert "6 s ahead of" in watched(lambda now_s: 1.02 * now_s if now_s <= 300 else now_s)


@pytest.mark.parametrize(
    "recorded_s",
    [
        lambda now_s: 1.001 * now_s - 0.2,
        lambda now_s: now_s - 10 * (100 < now_s < 120),
        lambda now_s: 100 if 100 < now_s < 400 else now_s,
        lambda now_s: now_s // 70 * 70 - 5,
    ],
    ids=["under a second", "a backlog", "darkness", "rare overflow records"],
)
def test_what_is_no_drift_draws_no_warning(recorded_s):
    assert watched(recorded_s) == ""


def test_the_ledgers_time_resumes_with_each_gap(tmp_path):
    info, records = simulated(14_300)
    gap = Gap("time_limit", START + timedelta(hours=1))
    path = write(tmp_path / "a.ptu", info, records, Chunk(records, gap=gap))
    ledger = Ledger(open_recording(path))
    assert ledger.catch_up()
    assert (ledger.reached - START).total_seconds() == pytest.approx(3601, abs=1e-3)
