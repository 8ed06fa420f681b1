"""A non-paralyzable detector in continuous time. All times here are in ticks, with fractions."""

import numpy as np

from processing.arrays import Floats, Ints
from processing.jit import kernel
from processing.simulation.scene import Scene

_BUFFER = 1 << 16


@kernel
def _cell(rising: Floats, value: float, low: int) -> int:
    """The last i from `low` on with rising[i] <= value, short of the array's last entry."""
    high = rising.size - 1
    while high - low > 1:
        middle = (low + high) >> 1
        if rising[middle] <= value:
            low = middle
        else:
            high = middle
    return low


@kernel
def _detect(
    rng: np.random.Generator,
    edges: Floats,
    expected: Floats,
    lengths: Floats,
    shot: int,
    detector: tuple[float, float, float],
    state: Floats,
    shots: Ints,
    delays: Floats,
) -> tuple[int, int]:
    """Fill `shots` and `delays` with detections; return their number and the shot reached.

    `expected` is Λ(t) = ∫λ dt at `edges`. Poisson arrivals have no memory, so those in dead time
    need not be drawn: the first after waking at t comes where Λ has grown by an Exp(1) `wait`.
    Trapped charges have no memory either, so their number is all that afterpulses need.
    """
    deadtime, probability, decay = detector
    awake, wait, traps, afterpulse = state[0], state[1], int(state[2]), state[3]
    survival = np.exp(-deadtime / decay)
    found = 0
    length = total = -1.0
    while shot < lengths.size and found < shots.size:
        if lengths[shot] != length:
            length = lengths[shot]
            i = _cell(edges, length, 0)
            share = (length - edges[i]) / (edges[i + 1] - edges[i])
            total = expected[i] + share * (expected[i + 1] - expected[i])
        arrival = np.inf
        if awake < length:
            i = _cell(edges, awake, 0) if awake > 0 else 0
            share = (awake - edges[i]) / (edges[i + 1] - edges[i]) if awake > 0 else 0.0
            target = expected[i] + share * (expected[i + 1] - expected[i]) + wait
            wait = target - total
            if target < total:
                i = _cell(expected, target, i)
                share = (target - expected[i]) / (expected[i + 1] - expected[i])
                arrival = max(edges[i] + share * (edges[i + 1] - edges[i]), awake)
        if arrival == np.inf and afterpulse >= length:
            awake = max(awake - length, 0.0)
            afterpulse -= length
            shot += 1
            continue
        if afterpulse < arrival:
            arrival = afterpulse
            traps -= 1
        shots[found], delays[found] = shot, arrival
        found += 1
        awake, wait = arrival + deadtime, rng.standard_exponential()
        if probability > 0:
            held = int(rng.random() < probability)
            for _ in range(traps):
                held += int(rng.random() < survival)
            traps = held
            afterpulse = awake + decay / traps * rng.standard_exponential() if traps else np.inf
    state[0], state[1], state[2], state[3] = awake, wait, traps, afterpulse
    return found, shot


class Detector:
    """One channel. Its deadtime and its afterpulses carry over from shot to shot."""

    def __init__(self, scene: Scene, channel: int, seed: np.random.SeedSequence) -> None:
        self._rng, self._jitter_rng = (np.random.default_rng(part) for part in seed.spawn(2))
        self._gain = scene.gains[channel]
        self._jitter = scene.jitter_s / scene.tick_s
        self._detector = (
            scene.deadtime_s[channel] / scene.tick_s,
            float(scene.afterpulse_probability),
            scene.afterpulse_decay_s / scene.tick_s,
        )
        self._state = np.array([0.0, self._rng.standard_exponential(), 0.0, np.inf])

    def detect(self, edges: Floats, expected: Floats, lengths: Floats) -> tuple[Ints, Floats]:
        """The shot and the tagged delay of each detection in shots of these `lengths`.

        Timing jitter can put a delay a little before its shot's start, or past its end.
        """
        expected = expected * self._gain
        shot = 0
        shot_parts, delay_parts = [], []
        while shot < lengths.size:
            shots, delays = np.empty(_BUFFER, np.int64), np.empty(_BUFFER)
            found, shot = _detect(
                self._rng,
                edges,
                expected,
                lengths,
                shot,
                self._detector,
                self._state,
                shots,
                delays,
            )
            shot_parts.append(shots[:found])
            delay_parts.append(delays[:found])
        delays = np.concatenate(delay_parts)
        if self._jitter:
            delays += self._jitter * self._jitter_rng.standard_normal(delays.size).clip(-6, 6)
        return np.concatenate(shot_parts), delays
