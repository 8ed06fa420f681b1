"""A scene as a stream of records."""

import math
from collections.abc import Iterator

import numpy as np

from processing.arrays import Floats, Ints, Records
from processing.errors import InputError
from processing.formats import Mode
from processing.profiles import Grid, Histogram
from processing.simulation.detector import Detector, Exposure
from processing.simulation.encoding import SHOT_SHIFT, Encoder, double_syncs, pack
from processing.simulation.faults import Schedule
from processing.simulation.limits import check_range
from processing.simulation.scene import Scene

_BLOCK_EVENTS = 1 << 17
_MAX_DETECTIONS_A_SHOT = 2e6


class _Laser:
    """Shot times, on their schedule but for jitter.

    In T2 a shot falls on a whole tick, so that a delay of k ticks means [k, k + 1), as in T3.
    """

    def __init__(self, scene: Scene, seed: np.random.SeedSequence) -> None:
        self._rng = np.random.default_rng(seed)
        self._period = 1 / scene.sync_rate_hz / scene.tick_s
        self._jitter = scene.laser_jitter_s / scene.tick_s
        self._whole_ticks = scene.mode is Mode.T2
        self._shot = 0
        self._late = 0.0

    def fire(self, shots: int) -> tuple[Ints, Floats]:
        """The tick of each of the next shots, and the ticks from it to the one after."""
        number = self._shot + np.arange(shots + 1, dtype=np.int64)
        late = np.zeros(shots + 1)
        if self._jitter:
            late[0] = self._late
            late[1:] = self._jitter * self._rng.standard_normal(shots).clip(-3.5, 3.5)
        self._shot, self._late = self._shot + shots, late[-1]
        # Whole and fractional ticks apart: a float64 counts 25 ps ticks for under three days.
        fraction, whole = math.modf(self._period)
        ticks = number * int(whole) + np.rint(number * fraction + late).astype(np.int64)
        lengths = np.diff(ticks) if self._whole_ticks else self._period + np.diff(late)
        return ticks[:-1], np.asarray(lengths, dtype=np.float64)


class Simulator:
    """Runs a scene shot by shot. The records do not depend on how many are asked for at a time.

    The light runs one shot ahead of the records, since timing jitter can move a tag into the
    shot before its own. `shots` counts the laser's periods, those of a pause included.
    """

    def __init__(self, scene: Scene, seed: int = 0) -> None:
        check_range("seed", seed, 0, 2**63)
        self.shots = 0
        self._scene = scene
        laser_seed, *seeds = np.random.SeedSequence(seed).spawn(1 + len(scene.deadtime_s))
        self._laser = _Laser(scene, laser_seed)
        self._detectors = [Detector(scene, channel, own) for channel, own in enumerate(seeds)]
        self._schedule = Schedule(scene.faults, scene.sync_rate_hz, seed)
        self._encoder = Encoder(scene.mode)
        self._load_frame(0)
        self._held_sync, self._held_length = self._laser.fire(1)
        self._held = self._detect(self._held_length, 0)

    def advance(self, at_most: int) -> Records:
        """The records of the next shots: at least one, and few enough to bound memory."""
        ahead = self.shots + 1
        if ahead == self._frame_end:
            self._load_frame(ahead)
        shots = int(min(at_most, self._block_shots, self._frame_end - ahead))
        syncs, lengths = self._laser.fire(shots)
        syncs = np.concatenate((self._held_sync, syncs))
        lengths = np.concatenate((self._held_length, lengths))
        detections = np.concatenate((self._held, self._detect(lengths, 1)))
        detections.sort(kind="stable")
        done = np.searchsorted(detections, shots << SHOT_SHIFT)
        self._held = detections[done:] - (shots << SHOT_SHIFT)
        self._held_sync, self._held_length = syncs[-1:], lengths[-1:]
        numbers = self.shots + np.arange(shots)
        self.shots += shots
        return self._encode(detections[:done], syncs[:-1], numbers)

    def _encode(self, detections: Ints, syncs: Ints, numbers: Ints) -> Records:
        faults, fired = self._scene.faults, self._schedule.fired(numbers)
        if faults.detector_off_s:
            detections = detections[self._schedule.detector_on(numbers)[detections >> SHOT_SHIFT]]
        if faults.double_sync_probability:
            after = round(faults.double_sync_s / self._scene.tick_s)
            doubled = self._schedule.doubled(numbers)
            detections, syncs, fired = double_syncs(detections, syncs, fired, doubled, after)
        return self._encoder.encode(detections, syncs, fired)

    def _load_frame(self, shot: int) -> None:
        scene = self._scene
        edges_s, flux_hz = scene.table(shot)
        self._frame_end = scene.frame_end(shot)
        self._exposure = _exposure(scene, edges_s, flux_hz)
        events = 1 + detections_per_shot(scene, edges_s, flux_hz)
        if events > _MAX_DETECTIONS_A_SHOT:
            raise InputError(
                f"the scene gives {events:.2g} detections a shot and the limit is "
                f"{_MAX_DETECTIONS_A_SHOT:.0g}: lower the flux or lengthen the deadtime",
                "deadtime_s",
            )
        self._block_shots = math.ceil(_BLOCK_EVENTS / events)

    def _detect(self, lengths: Floats, first: int) -> Ints:
        """The packed detections of the shots from `first` on, numbered as in `lengths`."""
        packed = []
        energies = self._schedule.energy(self.shots + np.arange(first, lengths.size))
        for channel, detector in enumerate(self._detectors):
            shots, delays = detector.detect(self._exposure, lengths[first:], energies)
            shots += first
            if self._scene.jitter_s or self._scene.faults.ringing_probability:
                early, late = delays < 0, delays >= lengths[shots]
                delays[late] -= lengths[shots[late]]
                shots += late.astype(np.int64) - early
                delays[early] += lengths[shots[early]]
                shots, delays = shots[shots >= 0], delays[shots >= 0]
            packed.append(pack(shots, delays, channel))
        return np.concatenate(packed)


def _exposure(scene: Scene, edges_s: Floats, flux_hz: Floats) -> Exposure:
    """From a shot's table of flux, with nothing outside the gate."""
    laser_hz = flux_hz - scene.background_hz
    if gate_s := scene.faults.gate_s:
        table_edges_s, edges_s = edges_s, np.union1d(edges_s, gate_s)
        cell = np.searchsorted(table_edges_s, edges_s[:-1], side="right") - 1
        is_open = (edges_s[:-1] >= gate_s[0]) & (edges_s[:-1] < gate_s[1])
        flux_hz, laser_hz = flux_hz[cell] * is_open, laser_hz[cell] * is_open
    total, laser = (
        np.concatenate(([0.0], np.cumsum(each_hz * np.diff(edges_s))))
        for each_hz in (flux_hz, laser_hz)
    )
    return Exposure(edges_s / scene.tick_s, total, laser)


def detections_per_shot(scene: Scene, edges_s: Floats, flux_hz: Floats) -> float:
    """Roughly, over all detectors: ∫ λ/(1 + λτ) dt."""
    widths_s = np.diff(np.minimum(edges_s, 1 / scene.sync_rate_hz))
    return sum(
        float(np.sum(widths_s * gain * flux_hz / (1 + gain * deadtime_s * flux_hz)))
        for deadtime_s, gain in zip(scene.deadtime_s, scene.gains, strict=False)
    )


def simulate_records(scene: Scene, shots: int | None, seed: int = 0) -> Iterator[Records]:
    """The records of `shots` shots, or of shots without end, in chunks of bounded size.

    With the same seed, a shorter run is the start of a longer one.
    """
    if shots is not None:
        check_range("shots", shots, 0, 1e18)
    simulator = Simulator(scene, seed)
    while shots is None or simulator.shots < shots:
        yield simulator.advance(_BLOCK_EVENTS if shots is None else shots - simulator.shots)


def simulate_histogram(
    scene: Scene,
    shots: int,
    seed: int = 0,
    grid: Grid | None = None,
    *,
    channel: int = 0,
    deadtime_s: float | None = None,
) -> Histogram:
    """Simulate records and histogram them as one profile, as a recording would be.

    The defaults are the scene's own grid and the detector's true deadtime.
    """
    from processing.histogram import Histogrammer

    check_range("shots", shots, 1, 1e18)
    check_range("channel", channel, 0, len(scene.deadtime_s) - 1)
    histogrammer = Histogrammer(
        scene.format,
        grid or scene.grid,
        channel=channel,
        deadtime_s=scene.deadtime_s[channel] if deadtime_s is None else deadtime_s,
        period_s=1 / scene.sync_rate_hz,
    )
    stretches = [
        stretch
        for records in simulate_records(scene, shots, seed)
        for stretch in histogrammer.feed(records)
    ]
    stretches += histogrammer.finish()
    if not stretches:
        raise InputError("no photon was recorded, so the T3 records hold no shot", "shots")
    return stretches[0].histogram
