import logging

import numpy as np
import ptufile
import pytest

from processing.errors import InputError
from processing.formats import RecordFormat, RecordType
from processing.records import Decoder, Kind, decode, exact_tick_s
from processing.survey import Survey, Tally
from tests.processing import timeline as tl

# Records, photons by channel, span in s, shortest gaps in ns
RECORDINGS = {
    "timeharp260n_t2": (432_030, [428_591], 32.39, [32.25]),
    "hydraharp_v2_t3": (106_349, [45_012, 32_871], 10.00, [80.83, 82.43]),
    "hydraharp_v2_t3_markers": (104_776, [52_833, 20_954], 10.56, [78.62, 78.25]),
    "hydraharp_v1_t3": (167_801, [48_001, 46_559], 30.00, [80.90, 80.90]),
    "hydraharp_v2_t2": (435_319, [305_565], 5.00, [81.13]),
    "picoharp_t2": (929_254, [531_477, 388_700], 7.65, [86.25, 86.64]),
}


def plain_decode(words, record_type):
    """(kind, channel, time, dtime) of each event, a word at a time."""
    t3, base, events = record_type.mode == "T3", 0, []
    for word in map(int, words):
        if "PICOHARP" in record_type.name:
            channel = word >> 28
            dtime, time = divmod(word % 2**28, 2**16) if t3 else (0, word % 2**28)
            if channel == 15 and (marker := dtime if t3 else time % 16):
                events.append((Kind.MARKER, marker % 16, base + time, 0))
            elif channel == 15:
                base += 65_536 if t3 else 210_698_240
            elif t3 <= channel <= 4:
                events.append((Kind.PHOTON, channel - t3, base + time, dtime))
            continue
        special, channel = divmod(word >> 25, 64)
        dtime, time = divmod(word % 2**25, 1024) if t3 else (0, word % 2**25)
        if not special:
            events.append((Kind.PHOTON, channel, base + time, dtime))
        elif channel == 63 and "HYDRAHARP1" in record_type.name:
            base += 1024 if t3 else 33_552_000
        elif channel == 63:
            base += (time or 1) * (1024 if t3 else 33_554_432)
        elif 1 <= channel <= 15 or (channel == 0 and not t3):
            events.append((Kind.MARKER if channel else Kind.SYNC, channel, base + time, 0))
    return events


def rows(events):
    columns = events.kind, events.channel, events.time, events.dtime
    return list(zip(*(column.tolist() for column in columns), strict=True))


def random_words(record_type):
    rng = np.random.default_rng(int(record_type))
    words = rng.integers(0, 2**32, 4000, dtype=np.uint32)
    words[::9] = rng.choice([0xFE00_0000, 0xFE00_0001, 0xFE00_03FF, 0xF000_0000], words[::9].size)
    return words


@pytest.mark.parametrize("record_type", RecordType)
def test_any_words_decode_as_the_plain_decoder_has_them(record_type):
    words, format = random_words(record_type), RecordFormat(record_type, 25e-12, 1e-7)
    expected = plain_decode(words, record_type)
    assert rows(decode(words, format)) == expected
    decoder = Decoder(format)
    chunks = np.split(words, [0, 1, 1, 700, 3999])
    assert [row for chunk in chunks for row in rows(decoder.feed(chunk))] == expected


@pytest.mark.parametrize("record_type", RecordType)
def test_tally_counts_what_the_plain_decoder_finds(record_type):
    words, format = random_words(record_type), RecordFormat(record_type, 25e-12, 1e-7)
    kinds, channels, times, _ = np.array(plain_decode(words, record_type)).T
    tally = Tally(format)
    for chunk in np.array_split(words, 5):
        tally.feed(chunk)
    assert tally.records == words.size
    assert tally.photons == dict(enumerate(np.bincount(channels[kinds == Kind.PHOTON])))
    assert tally.markers == np.sum(kinds == Kind.MARKER)
    if record_type.mode == "T2":
        assert tally.syncs == np.sum(kinds == Kind.SYNC)
    else:
        assert tally.syncs > times.max()


@pytest.mark.parametrize("name", RECORDINGS)
def test_real_recordings(recordings, name, caplog):
    caplog.set_level(logging.CRITICAL, "ptufile")
    with ptufile.PtuFile(recordings / f"{name}.ptu") as peer:
        words, theirs = peer.read_records(), peer.decode_records()
        record_type = RecordType(peer.tags["TTResultFormat_TTTRRecType"])
        units = (peer.tcspc_resolution,) * peer.is_t3 + (peer.global_resolution,)
    format = RecordFormat(record_type, *units)
    events = decode(words, format)
    photons, ours = theirs[theirs["channel"] >= 0], events.kind == Kind.PHOTON
    np.testing.assert_array_equal(events.time[ours], photons["time"])
    np.testing.assert_array_equal(events.channel[ours], photons["channel"])
    if format.mode == "T3":
        np.testing.assert_array_equal(events.dtime[ours], photons["dtime"])
    markers = theirs[theirs["marker"] > 0]
    np.testing.assert_array_equal(events.channel[events.kind == Kind.MARKER], markers["marker"])

    records, counts, span_s, gaps_ns = RECORDINGS[name]
    survey = Survey(format)
    survey.feed(words)
    summary = survey.summary()
    assert (summary.records, summary.photons) == (records, dict(enumerate(counts)))
    assert (summary.markers, summary.warnings) == (len(markers), [])
    assert summary.duration_s == pytest.approx(span_s, abs=0.005)
    assert [gap * 1e9 for gap in summary.shortest_gap_s.values()] == pytest.approx(
        gaps_ns, abs=5e-3
    )


def test_an_overflow_count_of_zero_is_one_wrap():
    words = np.array([0xFE00_0000, 5], dtype=np.uint32)
    assert decode(words, tl.T2).time.tolist() == [2**25 + 5]
    assert decode(words, tl.t3(100)).time.tolist() == [1024 + 5]


def test_sync_counts_go_past_32_bits():
    events = decode(tl.t3_words([(2**31 + 1, 0, 0), (2**33 + 7, 9, 1)]), tl.t3(100))
    assert rows(events) == [(Kind.PHOTON, 0, 2**31 + 1, 0), (Kind.PHOTON, 1, 2**33 + 7, 9)]


def test_elapsed_time_covers_overflows_and_never_steps_back():
    words, decoder = tl.t2_words([(50, 0), (40, 1), (3 * 2**25 + 4, tl.SYNC)]), Decoder(tl.T2)
    elapsed = [decoder.elapsed_s(chunk) for chunk in np.split(words, [1, 1])]
    expected = np.array([50, 50, 3 * 2**25, 3 * 2**25 + 4]) * 25e-12
    np.testing.assert_allclose(np.concatenate(elapsed), expected, rtol=1e-14)
    elapsed = Decoder(tl.t3(100, offset=10)).elapsed_s(tl.t3_words([(2, 5, 0), (1025, 0, 0)]))
    np.testing.assert_allclose(elapsed, np.array([215, 102_400, 102_510]) * 25e-12, rtol=1e-14)


def test_corrupt_overflows_never_turn_time_negative():
    elapsed = Decoder(tl.T2).elapsed_s(np.full(20_000, 0xFFFF_FFFF, dtype=np.uint32))
    assert elapsed[-1] == pytest.approx(2**63 * 25e-12, rel=0.05)


def test_a_tick_in_single_precision_is_its_round_figure():
    def tick_s(value):
        return float(exact_tick_s(RecordFormat(RecordType.HYDRAHARP2_T3, value)))

    assert tick_s(float(np.float32(64e-12))) == 64e-12
    assert tick_s(8.1234567e-11) == 8.1234567e-11
    with pytest.raises(InputError, match="tick"):
        tick_s(0.0)
