"""The read loop against the stand-in: what comes out is compared with what was fed in."""

import time
from itertools import pairwise

import numpy as np
import ptufile
import pytest

from drivers.source import Fault, SourceError
from tests.drivers.timeharp_support import NUMBERED, Run, assert_all_kept, standin_fixture  # noqa: F401
from tests.standin.card import CHOICES, FOR_EVER, NANO, drop, fail, flag, stall, sync_lost

UNKIND = {"start_empties": False, "start_zeroes": False, "flags_clear": "on_initialize"}


def in_second_segment(records=20_000):
    return lambda run: len(run.segments) > 1 and len(run.segments[1].records) > records


def assert_losses_marked(segment, fault):
    """The first record after each hole carries the fault."""
    after_holes = np.flatnonzero(np.diff(segment.records.astype(int)) % len(NUMBERED) != 1) + 1
    assert len(after_holes) > 0
    assert segment.marked(fault)[after_holes].all()


@pytest.mark.parametrize(
    ("name", "mode", "options"),
    [("timeharp260n_t2.ptu", "T2", NANO), ("hydraharp_v2_t3.ptu", "T3", {"sync_hz": 4_999_960})],
)
def test_a_real_recording_comes_through_whole(standin, recordings, name, mode, options):
    with ptufile.PtuFile(recordings / name) as file:
        records = file.read_records()
    run = Run(standin(records, loop=False, records_per_s=3e6, **options), 0.2, mode=mode).go()
    np.testing.assert_array_equal(run.segments[0].records, records)
    assert (run.faults, run.gaps) == (set(), [])


@pytest.mark.parametrize(
    "options",
    [{}, {"late": 150_000}, {"after_stop": "refuses"}, {"max_read": 2048}, {"read_wait_s": 0.004}],
    ids=str,
)
def test_records_that_arrive_after_the_timer_are_kept(standin, options):
    run = Run(standin(**options), 0.2).go()
    np.testing.assert_array_equal(run.segments[0].records, NUMBERED[:200_000])
    assert (run.faults, run.gaps) == (set(), [])


@pytest.mark.parametrize("after_stop", CHOICES["after_stop"])
@pytest.mark.parametrize("max_read", [4096, 131_072])
def test_a_stop_takes_out_the_backlog(standin, after_stop, max_read):
    card = standin(faults=[stall(0, 400)], after_stop=after_stop, max_read=max_read)
    run = Run(card, until=lambda run: run.count > 0).go()
    assert run.count > 399_000
    np.testing.assert_array_equal(run.segments[0].records, NUMBERED[: run.count])
    assert run.faults == set()
    if after_stop == "readable":
        assert_all_kept(run, card)


def test_a_stop_ends_a_run_whose_reads_are_never_short(standin):
    card = standin(records_per_s=4e7, depth=2**26, read_wait_s=1)
    source = Run(card).source
    source.open()
    counts = []
    for chunk in source.chunks(lambda: any(counts)):
        counts.append(len(chunk.records))
        if card.calls("StopMeas"):
            break
    source.close()
    assert 2**24 <= sum(counts) <= 2**24 + 3 * 131_072


def test_a_silent_card_is_read_at_a_slow_pace_and_still_yields(standin):
    card = standin(records=[])
    start = time.monotonic()
    run = Run(card, 0.5).go()
    ((reads,),) = card.calls("reads")
    assert run.count == 0
    assert 5 <= len(run.segments[0].chunks) == reads <= (time.monotonic() - start) / 0.005 + 1


@pytest.mark.parametrize(
    "options",
    [{}, {"flags_clear": "on_start"}, UNKIND, {"overrun_halts": True}],
    ids=str,
)
def test_an_overrun_keeps_what_can_be_read_and_restarts(standin, options):
    card = standin(faults=[stall(50_000, 900)], records_per_s=2e5, depth=150_000, **options)
    run = Run(card, until=in_second_segment()).go()
    assert card.calls("lost")
    assert_all_kept(run, card)
    assert run.gaps == ["fifo_overrun"]
    before, after = run.segments
    marked = before.marked(Fault.FIFO_OVERRUN)
    assert not marked[:500].any()
    assert marked[card.calls("lost")[0][0] - 1 :].all()
    assert not after.marked(Fault.FIFO_OVERRUN).any()
    assert any(line.startswith("FIFOFULL: ") for line in run.status["warnings"])


def test_a_flag_that_a_read_takes_down_is_not_missed(standin):
    def dawdle_once(run):
        if run.count and len(run.segments) == 1 and not card.calls("lost"):
            time.sleep(0.6)

    card = standin(records_per_s=2e5, depth=100_000, flags_clear="when_over")
    run = Run(card, until=lambda run: card.calls("lost") and run.gaps, each=dawdle_once).go()
    assert_losses_marked(run.segments[0], Fault.FIFO_OVERRUN)


@pytest.mark.parametrize("after_stop", ["refuses", "seems_empty"])
def test_no_record_from_before_a_gap_turns_up_after_it(standin, after_stop):
    options = UNKIND | {"flags_clear": "on_read", "records_per_s": 2e5, "depth": 150_000}
    card = standin(faults=[stall(20_000, 900)], after_stop=after_stop, **options)
    run = Run(card, until=in_second_segment()).go()
    assert card.unread > 0
    assert len(run.segments[0].records) > 150_000
    for segment, measured in zip(run.segments, card.measured(), strict=True):
        np.testing.assert_array_equal(segment.records, measured[: len(segment.records)])


def test_a_timed_run_goes_on_for_its_remaining_time(standin):
    card = standin(faults=[stall(1000, 700)], records_per_s=2e5, depth=100_000)
    run = Run(card, 1.5).go()
    assert_all_kept(run, card)
    assert run.gaps == ["fifo_overrun"]
    lost = sum(end - start for start, end in card.calls("lost"))
    assert run.count + lost == pytest.approx(1.5 * 2e5, abs=201)


def test_overruns_without_progress_end_the_run_with_the_cause(standin):
    card = standin(faults=[flag(0, 0x02, FOR_EVER)], records_per_s=1e5)
    run = Run(card)
    with pytest.raises(SourceError, match=r"gave up after 10 .* FIFOFULL: .* lower the count rate"):
        run.go()
    assert_all_kept(run, card)


@pytest.mark.parametrize("options", [{}, UNKIND | {"after_stop": "seems_empty"}], ids=str)
def test_an_endless_run_passes_the_hundred_hour_limit(standin, options):
    card = standin(timer_speed=360_000 / 0.1, **options)
    run = Run(card, until=lambda run: len(card.calls("StopMeas")) == 3).go()
    assert run.gaps == ["time_limit"] * 2
    assert [ms for ms, _ in card.calls("StartMeas")] == [360_000_000] * 3
    assert (run.count, run.faults) == (300_000, set())
    assert_all_kept(run, card)
    times = [run.info.started_at] + [segment.gap.resumed_at for segment in run.segments[1:]]
    assert all((later - earlier).total_seconds() >= 0.099 for earlier, later in pairwise(times))


def test_a_timed_run_may_be_longer_than_the_cards_timer(standin):
    card = standin(timer_speed=360_000 / 0.1)
    run = Run(card, 250 * 3600).go()
    assert [ms for ms, _ in card.calls("StartMeas")] == [360_000_000, 360_000_000, 180_000_000]
    assert run.count == 250_000
    assert_all_kept(run, card)


@pytest.mark.parametrize(
    "options", [{}, {"max_read": 4096}, {"read_wait_s": 0.004}, {"late": 0}], ids=str
)
def test_dropped_events_are_marked_even_behind_a_backlog(standin, options):
    card = standin(faults=[stall(250_000, 500), drop(600_000, 50)], **options)
    run = Run(card, 1.5).go()
    (segment,) = run.segments
    np.testing.assert_array_equal(
        segment.records, np.delete(NUMBERED[:1_500_000], np.s_[600_000:600_050])
    )
    assert_losses_marked(segment, Fault.EVENTS_DROPPED)
    marked = segment.marked(Fault.EVENTS_DROPPED)
    assert not marked[:500].any()
    assert not marked[-200:].any()
    assert any(line.startswith("EVTS_DROPPED: ") for line in run.status["warnings"])


def test_dropped_events_are_marked_at_a_trickle(standin):
    run = Run(standin(faults=[drop(300, 2)], records_per_s=1000), 0.9).go()
    assert_losses_marked(run.segments[0], Fault.EVENTS_DROPPED)


@pytest.mark.parametrize("flags_clear", ["on_start", "on_initialize"])
def test_a_latched_flag_does_not_mark_the_rest_of_the_run(standin, flags_clear):
    card = standin(
        faults=[drop(5000, 5), drop(50_000, 5)], records_per_s=1e5, flags_clear=flags_clear
    )
    run = Run(card, until=in_second_segment(5000)).go()
    assert run.gaps == ["events_dropped"]
    assert_all_kept(run, card)
    assert_losses_marked(run.segments[0], Fault.EVENTS_DROPPED)
    assert not run.segments[1].marked(Fault.EVENTS_DROPPED).any()


def test_a_flag_that_comes_straight_back_costs_ever_fewer_restarts(standin, monkeypatch):
    monkeypatch.setattr("drivers.timeharp.source._PATIENCE_S", 0.1)
    card = standin(faults=[flag(0, 0x08, FOR_EVER)], records_per_s=1e5, flags_clear="on_start")
    run = Run(card, until=lambda run: len(run.gaps) == 4).go()
    assert_all_kept(run, card)
    for segment, least_s in zip(run.segments, [0.1, 0.2, 0.4, 0.8], strict=False):
        assert len(segment.records) >= least_s * 1e5
        assert segment.marked(Fault.EVENTS_DROPPED).all()


@pytest.mark.parametrize("flags_clear", ["on_read", "on_initialize"])
def test_a_lost_sync_is_marked_and_a_gap_follows_its_return(standin, flags_clear):
    card = standin(faults=[sync_lost(20_000, 130_000)], records_per_s=1e5, flags_clear=flags_clear)
    seen = []
    run = Run(
        card, until=in_second_segment(5000), each=lambda run: seen.append(run.status), mode="T3"
    ).go()
    assert run.gaps == ["sync_lost"]
    assert_all_kept(run, card)
    assert_losses_marked(run.segments[0], Fault.SYNC_LOST)
    assert not run.segments[1].marked(Fault.SYNC_LOST).any()
    silent = [status for status in seen if status["sync_rate_hz"] == 0]
    assert any(line.startswith("SYNC_RATE_ZERO: ") for line in silent[0]["warnings"])
    assert run.status["sync_rate_hz"] == 14_300


def test_one_failed_read_is_marked_and_the_run_goes_on(standin):
    card = standin(faults=[fail("ReadFiFo", -24, after=5, times=1)])
    run = Run(card, until=in_second_segment()).go()
    assert run.gaps == ["read_error"]
    assert_all_kept(run, card)
    assert run.segments[0].marked(Fault.EVENTS_DROPPED)[-1]
    assert any("DMA_FAIL" in line for line in run.status["warnings"])


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (fail("ReadFiFo", -24, after=5), r"TH260_ReadFiFo failed with DMA_FAIL \(-24\): try"),
        (fail("GetFlags", -48, after=10), r"STATUS_FAIL .*lane 0 down"),
        (fail("GetFlags", -48, after=11), r"STATUS_FAIL .*lane 0 down"),
        (fail("GetFlags", -77, after=11), r"an unknown error \(-77\)"),
    ],
)
def test_a_failing_card_loses_no_record_that_was_read(standin, fault, message):
    card = standin(faults=[fault])
    run = Run(card)
    with pytest.raises(SourceError, match=message):
        run.go()
    assert run.count == len(card.measured()[0]) - card.unread > 0
    np.testing.assert_array_equal(run.segments[0].records, NUMBERED[: run.count])


@pytest.mark.parametrize(("bit", "name"), [(0x10, "SYSERROR"), (0x20, "SOFTERROR")])
def test_a_fault_flag_ends_the_run_after_the_fifo_is_drained(standin, bit, name):
    card = standin(faults=[flag(50_000, bit)])
    run = Run(card)
    with pytest.raises(SourceError, match=f"{name}: .*lane 0 down"):
        run.go()
    assert_all_kept(run, card)
    assert run.segments[0].marked(Fault.EVENTS_DROPPED)[50_000:].all()


def test_failing_rate_meters_do_not_end_a_run(standin):
    card = standin(faults=[fail("GetSyncRate", -48, after=1)])
    run = Run(card, 0.1).go()
    assert run.count == 100_000
    assert "the rates are out of date" in run.status["warnings"][0]
