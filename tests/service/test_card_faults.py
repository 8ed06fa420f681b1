"""From the stand-in's FIFO to REST: the records and profiles that survive each fault."""

from datetime import datetime

import numpy as np
import ptufile
import pytest

from processing.profiles import Quality
from tests.service.card_support import (  # noqa: F401
    BINS,
    CARD,
    RECIPE,
    SHOTS,
    assert_all_kept,
    card_fixture,
    raw_records,
    rig_fixture,
    server_fixture,
)
from tests.standin.card import NANO, drop, fail, stall, sync_lost
from tests.standin.feed import PERIOD_S, PERIOD_TICKS, SYNC, T3_TICK_S, Feed

T2, T3 = Feed("T2"), Feed("T3")
CARD_T3 = CARD | {"mode": "T3", "resolution_s": T3_TICK_S}


def lost(row):
    return bool(row["quality_flag"] & Quality.DATA_LOST)


def by_segment(rows, acquisition):
    """The profiles between gaps. None may reach across one."""
    resumed = [datetime.fromisoformat(gap["resumed_at"]).timestamp() for gap in acquisition["gaps"]]
    segments = [[] for _ in range(len(resumed) + 1)]
    for row in rows:
        middle, half_s = datetime.fromisoformat(row["time"]).timestamp(), row["duration_s"] / 2
        first, last = np.searchsorted(resumed, [middle - half_s + 1e-5, middle + half_s - 1e-5])
        assert first == last
        segments[first].append(row)
    return segments


def assert_unflagged_are_exact(server, analysis, feed, segment):
    """Each measurement starts the feed again. Its last profile ends in the middle of a shot."""
    checked = [(number, row) for number, row in enumerate(segment[:-1]) if not lost(row)]
    assert checked
    for number, row in checked:
        shots = np.arange(number * SHOTS, (number + 1) * SHOTS)
        delays = feed.delays[analysis["recipe"]["channel"]].take(shots, axis=0, mode="wrap")
        fed = np.bincount(delays.ravel() // (PERIOD_TICKS // BINS), minlength=BINS)
        assert row["shots"] == SHOTS
        np.testing.assert_array_equal(server.arrays(analysis, row["index"])["counts"], fed)


def syncs(records):
    return np.count_nonzero(records >> 25 == SYNC >> 25)


def test_a_real_recording_reaches_the_raw_file_whole(server, card, recordings):
    with ptufile.PtuFile(recordings / "timeharp260n_t2.ptu") as file:
        card.configure(file.read_records(), loop=False, **NANO)
    done = server.finished(server.run(CARD, duration_s=0.5))
    np.testing.assert_array_equal(raw_records(server, done), card.records)
    assert (done["record_type"], done["resolution_s"]) == ("timeharp260n-t2", 250e-12)
    assert (done["state"], done["photons"]) == ("done", {"0": 428_591})


@pytest.mark.parametrize(("feed", "source"), [(T2, CARD), (T3, CARD_T3)], ids=["T2", "T3"])
def test_both_inputs_give_the_profiles_that_were_fed(server, card, feed, source):
    card.configure(feed.records, **feed.options)
    done = server.finished(server.run(source, RECIPE, RECIPE | {"channel": 1}, duration_s=0.4))
    assert (done["state"], done["faults"], done["gaps"]) == ("done", [], [])
    assert_all_kept(server, card, done)
    for analysis in done["analyses"]:
        rows = server.rows(analysis)
        assert len(rows) == analysis["profiles_fitted"] == 8
        assert not any(map(lost, rows))
        assert_unflagged_are_exact(server, analysis, feed, rows)


def test_dropped_events_flag_just_the_profiles_that_they_touch(server, card):
    card.configure(T2.records, [drop(70_000, 100)], **T2.options)
    done = server.finished(server.run(CARD, RECIPE, duration_s=2.0))
    assert_all_kept(server, card, done)
    (fault,), (analysis,) = done["faults"], done["analyses"]
    assert (fault["kind"], done["gaps"]) == ("events_dropped", [])
    assert fault["first_record"] <= 70_000 < fault["end_record"]
    assert any("EVTS_DROPPED" in warning for warning in done["warnings"])
    rows, (records,) = server.rows(analysis), card.measured()
    first, last = (syncs(records[: fault[key]]) for key in ("first_record", "end_record"))
    flagged = [row["index"] for row in rows if lost(row)]
    # A profile also rests on a shot or so beyond each of its ends.
    assert set(flagged) <= set(range((first - 3) // SHOTS, (last + 2) // SHOTS + 1))
    assert syncs(records[:70_000]) // SHOTS in flagged
    assert not lost(rows[-1])
    assert_unflagged_are_exact(server, analysis, T2, rows)


@pytest.mark.parametrize(
    ("kind", "feed", "source", "fault"),
    [
        ("fifo_overrun", T2, CARD, stall(60_000, 1200)),
        ("sync_lost", T3, CARD_T3, sync_lost(60_000, 30_000)),
    ],
    ids=["overrun", "sync"],
)
def test_a_fault_that_breaks_the_clock_is_flagged_up_to_a_gap(
    server, card, kind, feed, source, fault
):
    card.configure(
        feed.records, [fault], depth=120_000, flags_clear="on_initialize", **feed.options
    )
    running = server.run(source, RECIPE)
    server.until(
        f"/acquisitions/{running['id']}",
        lambda a: a["gaps"] and a["records"] > a["gaps"][0]["record"] + 30_000,
    )
    done = server.finished(server.post(f"/acquisitions/{running['id']}/stop"))
    assert_all_kept(server, card, done)
    (span,), (gap,), (analysis,) = done["faults"], done["gaps"], done["analyses"]
    assert (done["state"], span["kind"], gap["reason"]) == ("done", kind, kind)
    assert span["first_record"] <= card.calls("lost")[0][0] < span["end_record"] == gap["record"]
    before, after = by_segment(server.rows(analysis), done)
    assert lost(before[-1])
    assert not any(map(lost, after))
    for segment in (before, after):
        assert_unflagged_are_exact(server, analysis, feed, segment)


@pytest.mark.parametrize("start_zeroes", [True, False])
def test_an_endless_run_passes_the_hundred_hour_limit(server, card, start_zeroes):
    options = {"timer_speed": 360_000 / 0.3, "start_zeroes": start_zeroes}
    card.configure(T2.records, **options, **T2.options)
    running = server.run(CARD, RECIPE)
    server.until(f"/acquisitions/{running['id']}", lambda a: len(a["gaps"]) >= 3)
    done = server.finished(server.post(f"/acquisitions/{running['id']}/stop"))
    assert_all_kept(server, card, done)
    assert ({gap["reason"] for gap in done["gaps"]}, done["faults"]) == ({"time_limit"}, [])
    (analysis,) = done["analyses"]
    rows = server.rows(analysis)
    assert not any(map(lost, rows))
    for records in card.measured()[:3]:
        full, rest = divmod(syncs(records), SHOTS)
        segment, rows = rows[: full + 1], rows[full + 1 :]
        assert [row["shots"] for row in segment[:-1]] == [SHOTS] * full
        assert segment[-1]["shots"] in (rest - 1, rest)
        assert sum(row["duration_s"] for row in segment) == pytest.approx(0.3, abs=3 * PERIOD_S)
        if start_zeroes:
            assert_unflagged_are_exact(server, analysis, T2, segment)


def test_a_card_that_fails_ends_the_run_and_keeps_what_came_before(server, card):
    card.configure(T2.records, [fail("ReadFiFo", -24, after=60)], **T2.options)
    done = server.finished(server.run(CARD, RECIPE))
    assert (done["state"], done["stop_reason"]) == ("failed", "error")
    assert "DMA_FAIL" in done["error"]
    (measured,), (analysis,) = card.measured(), done["analyses"]
    np.testing.assert_array_equal(raw_records(server, done), measured[: -card.unread])
    assert_unflagged_are_exact(server, analysis, T2, server.rows(analysis))
