"""A slow, plain account of records and of Y and Z, in exact fractions of a tick."""

import math
from fractions import Fraction
from itertools import pairwise

import numpy as np

from processing.formats import RecordFormat, RecordType
from processing.profiles import Grid

TICK_S = 25e-12
T2 = RecordFormat(RecordType.TIMEHARP260P_T2, TICK_S)
SYNC, MARKER, OVERFLOW = 64, 65, 127  # The top seven bits of a word; a photon has its channel.
HALF = Fraction(1, 2)


def seconds(ticks):
    return float(Fraction(ticks) * 25 / 10**12)


def t3(period, offset=0):
    return RecordFormat(RecordType.TIMEHARP260P_T3, TICK_S, seconds(period), seconds(offset))


def grid(start, width, bins):
    return Grid(seconds(start), seconds(width), bins)


def _words(events, wrap):
    words, wraps = [], 0
    for time, rest in events:
        while step := min(time // wrap - wraps, wrap - 1):
            assert step > 0, "no record can step back over an overflow"
            words.append(OVERFLOW << 25 | step)
            wraps += step
        words.append(rest | time % wrap)
    return np.array(words, dtype=np.uint32)


def t2_words(events):
    """From (tick, tag), in the order given."""
    return _words([(time, tag << 25) for time, tag in events], 2**25)


def t3_words(events):
    """From (shot, dtime, tag), in the order given."""
    return _words([(shot, tag << 25 | dtime << 10) for shot, dtime, tag in events], 2**10)


def timeline(edges, detections, deadtime, start, width, bins, blinding=()):
    """Y and N·Z, each (2, bins), for the shots between successive `edges`. All in ticks."""
    dead = []
    for time in sorted([*detections, *blinding]):
        if dead and time <= dead[-1][1]:
            dead[-1][1] = time + deadtime
        else:
            dead.append([time, time + deadtime])
    counts, live = np.zeros((2, bins), dtype=int), np.zeros((2, bins))
    for shot, (opened, closed) in enumerate(pairwise(edges)):
        near = [(a, b) for a, b in dead if a < closed and b > opened]
        inside = [time for time in detections if opened <= time < closed]
        for index in range(bins):
            left = opened + start + index * width
            right = min(left + width, closed)
            if right > left:
                lost = sum(max(min(b, right) - max(a, left), 0) for a, b in near)
                live[shot % 2, index] += float((right - left - lost) / width)
                counts[shot % 2, index] += sum(left <= time < right for time in inside)
    return counts, live


def close_pairs(detections, deadtime):
    """Pairs that are closer than τ wherever in their ticks they came."""
    return sum(b - a + 1 <= deadtime for a, b in pairwise(sorted(detections)))


def fold_shot(tick, period):
    return math.floor((tick + HALF) / period)


def profiles(histogrammer, words, cuts=()):
    found = []
    for chunk in np.split(words, sorted(cuts)):
        found += histogrammer.feed(chunk)
    return [*found, *histogrammer.finish()]


def as_bytes(stretches):
    """Everything that the stretches say, for comparing bit for bit."""
    return [
        (
            *(
                getattr(s.histogram, a).tobytes()
                for a in ("shots", "counts", "live_shots", "flags")
            ),
            *(s.histogram.close_pairs, s.first_shot, s.start_s, s.end_s),
            *(s.first_record, s.end_record),
        )
        for s in stretches
    ]
