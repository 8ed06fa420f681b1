from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.source import Chunk, Fault, Gap
from processing.profiles import Grid, Quality
from processing.records import Kind, decode
from service.analysis.encoding import encode_histogram
from service.analysis.plan import Plan
from service.analysis.recipe import Recipe
from service.analysis.stream import ProfileStream
from service.pipeline import checkpoint
from tests.service.samples import FAST, START, simulated

PLAN = Plan(Recipe(**FAST), Grid(28e-9, 25e-12, 240))
DROPPED = frozenset({Fault.EVENTS_DROPPED})
GAP = Gap("fifo_overrun", START + timedelta(seconds=60))


@pytest.fixture(scope="module")
def wall():
    return simulated(1100)


def run(info, chunks):
    stream = ProfileStream(info, PLAN)
    return [profile for chunk in chunks for profile in stream.feed(chunk)] + list(stream.finish())


def lost(profiles):
    return [p.index for p in profiles if (p.histogram.flags & Quality.DATA_LOST).all()]


def key(profile):
    return profile.index, profile.time, profile.first_shot, encode_histogram(profile.histogram)


def test_no_profile_spans_a_gap_and_time_resumes_after_it(wall):
    info, records = wall
    profiles = run(info, [Chunk(records), Chunk(records, gap=GAP)])
    assert [p.histogram.total_shots for p in profiles] == [250, 250, 250, 250, 100] * 2
    assert [p.first_shot for p in profiles[4:7]] == [1000, 1100, 1350]
    assert profiles[5].time - profiles[0].time == timedelta(seconds=60)
    assert lost(profiles) == []


def test_time_never_runs_backwards_when_the_clock_does(wall):
    info, records = wall
    early = Gap("time_limit", START - timedelta(hours=1))
    times = [p.time for p in run(info, [Chunk(records), Chunk(records, gap=early)])]
    assert times == sorted(set(times))


def test_a_fault_flags_the_profiles_that_it_touches_and_no_other(wall):
    info, records = wall
    syncs = np.flatnonzero(records >> 25 == 64)
    assert syncs.size == np.count_nonzero(decode(records, info.format).kind == Kind.SYNC)
    before, during, after = np.split(records, syncs[[400, 600]])
    assert lost(run(info, [Chunk(before), Chunk(during, DROPPED), Chunk(after)])) == [1, 2]


def test_a_fault_after_the_last_record_flags_the_last_profile(wall):
    info, records = wall
    assert lost(run(info, [Chunk(records), Chunk(records[:0], DROPPED)])) == [4]


@settings(max_examples=25)
@given(st.lists(st.integers(1, 2000), max_size=6, unique=True))
def test_a_checkpoint_anywhere_changes_nothing(wall, cuts):
    info, records = wall
    whole = [Chunk(records[:900], DROPPED), Chunk(records[900:]), Chunk(records, gap=GAP)]
    found, saved = [], None
    for chunk in whole:
        pieces = np.split(chunk.records, sorted(cut for cut in cuts if cut < chunk.records.size))
        for number, piece in enumerate(pieces):
            stream = ProfileStream(info, PLAN)
            checkpoint.resume(stream, saved)
            found += stream.feed(Chunk(piece, chunk.faults, None if number else chunk.gap))
            saved = checkpoint.save(stream)
    found += stream.finish()
    assert list(map(key, found)) == list(map(key, run(info, whole)))


def test_another_releases_checkpoint_means_starting_again(wall):
    info, records = wall
    stream, fresh = ProfileStream(info, PLAN), ProfileStream(info, PLAN)
    list(stream.feed(Chunk(records)))
    checkpoint.resume(fresh, b"9" + checkpoint.save(stream))
    assert (stream.records, fresh.records) == (records.size, 0)


def test_a_record_that_came_too_late_to_place_is_warned_of(wall):
    info, records = wall
    syncs = np.flatnonzero(records >> 25 == 64)
    place = next(i for i in syncs[400:] if records[i] & 0x1FF_FFFF > 10**6)
    stream = ProfileStream(info, PLAN)
    profiles = [*stream.feed(Chunk(np.insert(records, place + 1, 0))), *stream.finish()]
    assert lost(profiles) == [1]
    assert "profiles flagged because events were lost: 1" in stream.warnings()
