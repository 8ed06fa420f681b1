"""A detector in continuous time. All times here are in ticks, with fractions."""

from typing import NamedTuple

import numpy as np

from processing.arrays import Floats, Ints
from processing.jit import kernel
from processing.simulation.scene import Scene

_BUFFER = 1 << 16


class Exposure(NamedTuple):
    """Λ(t) = ∫λ dt at `edges`, for a shot of the usual energy."""

    edges: Floats
    total: Floats
    laser: Floats  # The part of `total` that follows the shot's energy


class _Response(NamedTuple):
    deadtime: float
    deadtime_jitter: float
    twilight: float
    recovery: float
    recovery_from: float
    paralysis: float
    afterpulse_probability: float
    afterpulse_decay: float


@kernel
def _cell(rising: Floats, extra: Floats, factor: float, value: float, low: int) -> int:
    """The last i from `low` on with rising[i] + factor·extra[i] <= value, short of the end."""
    high = rising.size - 1
    while high - low > 1:
        middle = (low + high) >> 1
        if rising[middle] + factor * extra[middle] <= value:
            low = middle
        else:
            high = middle
    return low


@kernel
def _expected(exposure: Exposure, excess: float, time: float) -> tuple[float, int]:
    """Λ(time) in a shot of energy 1 + `excess`, and the cell of that time."""
    edges, total, laser = exposure
    if time == 0:
        return 0.0, 0
    i = _cell(edges, edges, 0.0, time, 0)
    low, high = total[i] + excess * laser[i], total[i + 1] + excess * laser[i + 1]
    return low + (time - edges[i]) / (edges[i + 1] - edges[i]) * (high - low), i


@kernel
def _time_of(exposure: Exposure, excess: float, expected: float, first_cell: int) -> float:
    """The inverse of Λ."""
    edges, total, laser = exposure
    i = _cell(total, laser, excess, expected, first_cell)
    low, high = total[i] + excess * laser[i], total[i + 1] + excess * laser[i + 1]
    return float(edges[i] + (expected - low) / (high - low) * (edges[i + 1] - edges[i]))


@kernel
def _detect(
    rng: np.random.Generator,
    exposure: Exposure,
    lengths: Floats,
    energies: Floats,
    shot: int,
    response: _Response,
    state: Floats,
    shots: Ints,
    delays: Floats,
) -> tuple[int, int]:
    """Fill `shots` and `delays` with detections; return their number and the shot reached.

    Poisson arrivals have no memory, so those before `awake`, which can do nothing, need not be
    drawn: the next comes where Λ has grown by an Exp(1) `wait`. Trapped charges have no memory
    either, so their number is all that afterpulses need. The deadtime ends at `ready`, and a
    twilight pulse is `due` then.
    """
    awake, wait, ready, due, afterpulse = state[0], state[1], state[2], state[3], state[4]
    traps = int(state[5])
    decay = response.afterpulse_decay
    survival = np.exp(-response.deadtime / decay)
    found = 0
    length = excess = total = -1.0
    while shot < lengths.size and found < shots.size:
        if lengths[shot] != length or energies[shot] - 1 != excess:
            length, excess = lengths[shot], energies[shot] - 1
            total = _expected(exposure, excess, length)[0]
        arrival = np.inf
        if awake < length:
            so_far, cell = _expected(exposure, excess, awake)
            target = so_far + wait
            wait = target - total
            if target < total:
                arrival = max(_time_of(exposure, excess, target, cell), awake)
        if arrival == np.inf and min(afterpulse, due) >= length:
            awake = max(awake - length, 0.0)
            ready, due, afterpulse = ready - length, due - length, afterpulse - length
            shot += 1
            continue
        if due < np.inf and due <= arrival:
            arrival, due = due, np.inf
        elif afterpulse < arrival:
            arrival = afterpulse
            traps -= 1
        elif arrival < ready + response.recovery:
            awake, wait = arrival, rng.standard_exponential()
            if arrival < ready - response.twilight:
                if rng.random() < response.paralysis:
                    afterpulse += arrival + response.deadtime - ready
                    ready = arrival + response.deadtime
                continue
            if arrival < ready:
                awake = due = ready
                continue
            lacking = (1 - response.recovery_from) * (1 - (arrival - ready) / response.recovery)
            if rng.random() < lacking:
                continue
        shots[found], delays[found] = shot, arrival
        found += 1
        ready, wait = arrival + response.deadtime, rng.standard_exponential()
        if response.deadtime_jitter > 0:
            ready = max(ready + response.deadtime_jitter * rng.standard_normal(), arrival)
        awake = arrival if response.paralysis > 0 else max(ready - response.twilight, arrival)
        if response.afterpulse_probability > 0:
            held = int(rng.random() < response.afterpulse_probability)
            for _ in range(traps):
                held += int(rng.random() < survival)
            traps = held
            afterpulse = ready + decay / traps * rng.standard_exponential() if traps else np.inf
    state[0], state[1], state[2], state[3], state[4] = awake, wait, ready, due, afterpulse
    state[5] = traps
    return found, shot


class Detector:
    """One channel. Its deadtime and its afterpulses carry over from shot to shot."""

    def __init__(self, scene: Scene, channel: int, seed: np.random.SeedSequence) -> None:
        self._rng, self._jitter_rng, self._echo_rng = map(np.random.default_rng, seed.spawn(3))
        self._scene = scene
        self._gain = scene.gains[channel]
        faults, tick_s = scene.faults, scene.tick_s
        self._response = _Response(
            scene.deadtime_s[channel] / tick_s,
            faults.deadtime_jitter_s / tick_s,
            faults.twilight_s / tick_s,
            faults.recovery_s / tick_s,
            float(faults.recovery_from),
            float(faults.paralysis),
            float(scene.afterpulse_probability),
            scene.afterpulse_decay_s / tick_s,
        )
        wait = self._rng.standard_exponential()
        self._state = np.array([0.0, wait, -np.inf, np.inf, np.inf, 0.0])

    def detect(self, exposure: Exposure, lengths: Floats, energies: Floats) -> tuple[Ints, Floats]:
        """The shot and the delay of each tag in shots of these `lengths`, in no set order.

        Jitter and ringing can put a delay a little before its shot's start, or past its end.
        """
        exposure = Exposure(
            exposure.edges, exposure.total * self._gain, exposure.laser * self._gain
        )
        shot = 0
        shot_parts, delay_parts = [], []
        while shot < lengths.size:
            shots, delays = np.empty(_BUFFER, np.int64), np.empty(_BUFFER)
            found, shot = _detect(
                self._rng,
                exposure,
                lengths,
                energies,
                shot,
                self._response,
                self._state,
                shots,
                delays,
            )
            shot_parts.append(shots[:found])
            delay_parts.append(delays[:found])
        return self._tag(np.concatenate(shot_parts), np.concatenate(delay_parts))

    def _tag(self, shots: Ints, delays: Floats) -> tuple[Ints, Floats]:
        """From avalanches to what the card is told of them."""
        scene, faults = self._scene, self._scene.faults
        if faults.gate_s:  # The light is gated already, but afterpulses are not.
            opens, closes = (edge / scene.tick_s for edge in faults.gate_s)
            gated = (delays >= opens) & (delays < closes)
            shots, delays = shots[gated], delays[gated]
        if scene.jitter_s:
            normal = self._jitter_rng.standard_normal(delays.size).clip(-6, 6)
            delays += scene.jitter_s / scene.tick_s * normal
        if faults.ringing_probability:
            rings = self._echo_rng.random(delays.size) < faults.ringing_probability
            shots = np.concatenate((shots, shots[rings]))
            delays = np.concatenate((delays, delays[rings] + faults.ringing_s / scene.tick_s))
        return shots, delays
