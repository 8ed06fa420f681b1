"""How real detectors, lasers and sync lines depart from the paper's."""

from dataclasses import dataclass

import numpy as np

from processing.arrays import Bools, Floats, Ints
from processing.errors import InputError
from processing.simulation.limits import check_range, check_span

Span = tuple[float, float]

_UPPER_LIMITS = {
    "twilight_s": 100e-6,
    "recovery_s": 100e-6,
    "recovery_from": 1,
    "deadtime_jitter_s": 100e-6,
    "ringing_probability": 1,
    "ringing_s": 1e-6,
    "paralysis": 1,
    "misfire_probability": 1,
    "flicker": 3,
    "dim_to": 1e3,
    "double_sync_probability": 1,
    "double_sync_s": 1e-3,
}


@dataclass(frozen=True)
class Faults:
    """By default there are none. Spans are times since the run's start, but for the gate."""

    twilight_s: float = 0.0  # A photon this near the deadtime's end fires at its end.
    recovery_s: float = 0.0  # After the deadtime, efficiency climbs for this long...
    recovery_from: float = 0.3  # ...in a straight line from this share.
    deadtime_jitter_s: float = 0.0  # Standard deviation of each deadtime
    ringing_probability: float = 0.0  # That the card tags a detection again...
    ringing_s: float = 6e-9  # ...this much later. The echo starts no deadtime.
    paralysis: float = 0.0  # The share of unseen photons that restart the deadtime
    gate_s: Span | None = None  # The detector is off outside these delays.
    detector_off_s: Span | None = None

    shot_energies: tuple[float, ...] = (1.0,)  # Factors on the light, shot by shot in turn
    misfire_probability: float = 0.0  # That a shot has a sync and no light
    flicker: float = 0.0  # Relative standard deviation of a shot's energy, lognormal
    dim_s: Span | None = None  # For this time, the light is only...
    dim_to: float = 0.0  # ...this share of itself.
    pause_s: Span | None = None  # Neither light nor syncs. From 0, the laser starts late.

    double_sync_probability: float = 0.0  # That a sync fires again...
    double_sync_s: float = 80e-9  # ...this much later

    def __post_init__(self) -> None:
        for field, high in _UPPER_LIMITS.items():
            check_range(field, getattr(self, field), 0, high)
        for field in ("gate_s", "detector_off_s", "dim_s", "pause_s"):
            if (span := getattr(self, field)) is not None:
                check_span(field, span, 100 if field == "gate_s" else 1e12)
        if not isinstance(self.shot_energies, tuple | list) or not self.shot_energies:
            raise InputError("give one energy for each shot of the cycle", "shot_energies")
        for energy in self.shot_energies:
            check_range("shot_energies", energy, 0, 1e3)


@dataclass(frozen=True)
class Schedule:
    """What befalls each period of the laser. It rests on the period's number and the seed alone.

    Without a seed, chance gives way to its mean.
    """

    faults: Faults
    rate_hz: float
    seed: int | None

    def fired(self, shots: Ints) -> Bools:
        return ~self._within(self.faults.pause_s, shots)

    def detector_on(self, shots: Ints) -> Bools:
        return ~self._within(self.faults.detector_off_s, shots)

    def doubled(self, shots: Ints) -> Bools:
        return self.fired(shots) & (self._uniform(shots, 0) < self.faults.double_sync_probability)

    def energy(self, shots: Ints) -> Floats:
        """The factor on each shot's light."""
        faults = self.faults
        cycle = np.array(faults.shot_energies, dtype=np.float64)
        energy: Floats = cycle[shots % cycle.size] * self.fired(shots)
        energy[self._within(faults.dim_s, shots)] *= faults.dim_to
        if self.seed is None:
            return energy * (1 - faults.misfire_probability)
        if faults.misfire_probability:
            energy *= self._uniform(shots, 1) >= faults.misfire_probability
        if faults.flicker:
            radius = np.sqrt(-2 * np.log1p(-self._uniform(shots, 2)))  # Box and Muller
            normal = radius * np.cos(2 * np.pi * self._uniform(shots, 3))
            variance = np.log1p(faults.flicker**2)
            energy *= np.exp(np.sqrt(variance) * normal - variance / 2)
        return energy

    def _within(self, span: Span | None, shots: Ints) -> Bools:
        start, end = (round(edge * self.rate_hz) for edge in span or (0, 0))
        return (shots >= start) & (shots < end)

    def _uniform(self, shots: Ints, purpose: int) -> Floats:
        """One draw from [0, 1) for each of these rising shots, whichever others are asked for."""
        generator = np.random.PCG64([self.seed or 0, purpose]).advance(int(shots[0]))
        draws = np.random.Generator(generator).random(int(shots[-1] - shots[0]) + 1)
        return np.asarray(draws[shots - shots[0]])
