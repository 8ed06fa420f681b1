"""A slow, plain account of records and of Y and Z, in exact fractions of a tick."""

import math
from dataclasses import is_dataclass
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


def _dead_spans(times, deadtime):
    dead = []
    for time in sorted(times):
        if dead and time <= dead[-1][1]:
            dead[-1][1] = time + deadtime
        else:
            dead.append([time, time + deadtime])
    return dead


def timeline(shots, detections, deadtime, start, width, bins, blinding=(), gate=(0, math.inf)):
    """Y and N·Z, each (2, bins), for shots given by their starts and ends. All in ticks."""
    dead = _dead_spans([*detections, *blinding], deadtime)
    counts, live = np.zeros((2, bins), dtype=int), np.zeros((2, bins))
    for shot, (opened, closed) in enumerate(shots):
        near = [(a, b) for a, b in dead if a < closed and b > opened]
        inside = [time for time in detections if opened <= time < closed]
        for index in range(bins):
            left = opened + max(start + index * width, gate[0])
            right = min(opened + min(start + (index + 1) * width, gate[1]), closed)
            if right > left:
                lost = sum(max(min(b, right) - max(a, left), 0) for a, b in near)
                live[shot % 2, index] += float((right - left - lost) / width)
                counts[shot % 2, index] += sum(left <= time < right for time in inside)
    return counts, live


def hold_off(detections, holdoff):
    """The detections that come more than `holdoff` after the one before, and the others."""
    pairs = list(pairwise([-math.inf, *sorted(detections)]))
    return [b for a, b in pairs if b - a > holdoff], [b for a, b in pairs if b - a <= holdoff]


def nelson_aalen(shots, detections, holdoff, ticks, bridge_photons):
    """Σw, Σw², covered, blind and bridged by tick, for one part of one slice.

    The shots and the hold-off must end with a tick.
    """
    dead, (kept, _), n = _dead_spans(detections, holdoff), hold_off(detections, holdoff), len(shots)
    sums, waited, live_time, blind = np.zeros((5, len(ticks))), [], 0, []
    for i, tick in enumerate(ticks):
        running = [opened + tick for opened, closed in shots if opened + tick < closed]
        live = sum(not any(a < now < b for a, b in dead) for now in running)
        seen = sum(now + HALF in kept for now in running)
        weights = np.array([n / (live - j) for j in range(seen)])
        dark = 0 if live > seen or not running else 0.5 if seen else 1
        sums[:4, i] = weights.sum(), (weights**2).sum(), n * (bool(running) - dark), n * dark
        waited += [live_time + live / 2] * seen
        live_time += live - seen / 2
        blind.append((dark, len(waited), live_time))
    for i, (dark, before, woke) in enumerate(blind):
        after = waited[before : before + bridge_photons]
        if dark and len(after) == bridge_photons:
            sums[4, i] = n * dark * (len(after) - 1) / (after[-1] - woke)
        elif dark and after:
            sums[4, i] = n * dark * len(after) / (live_time - woke)
    return sums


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


def as_bytes(value):
    """Everything that stretches say, for comparing bit for bit."""
    if isinstance(value, list):
        return [as_bytes(each) for each in value]
    if is_dataclass(value):
        return as_bytes(list(vars(value).values()))
    return value.tobytes() if isinstance(value, np.ndarray) else value
