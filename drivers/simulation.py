"""A simulated scene as a source of records."""

import dataclasses
import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from drivers.source import Chunk, SourceInfo
from processing.errors import InputError
from processing.formats import Mode
from processing.simulation import Scene, Simulator, make_scene
from processing.simulation.limits import check_range

_STEP_S = 0.01  # Of wall time between paced chunks


@dataclass(frozen=True)
class SimulationSettings:
    """A built-in scene and what to change in it. None keeps the scene's own value."""

    scene: str = "cloud"
    seed: int = 0
    speed: float | None = 1.0  # 1 is real time, None as fast as possible.
    mode: Mode = Mode.T2
    peak_hz: float | None = None
    background_hz: float | None = None
    deadtime_s: float | None = None
    afterpulse_probability: float = 0.0
    afterpulse_decay_s: float = 100e-9
    jitter_s: float = 0.0
    laser_jitter_s: float = 0.0
    motion: float | None = None  # Of the cloud: 0 is still, 1 the usual pace.

    def __post_init__(self) -> None:
        if isinstance(self.seed, bool) or not isinstance(self.seed, int):
            raise InputError(f"the seed must be a whole number, not {self.seed!r}", "seed")
        # No detector or card goes beyond these, and within them every chunk is made quickly.
        limits = {
            "seed": (0, 2**63),
            "speed": (1e-3, 1e6),
            "background_hz": (0, 1e9),
            "deadtime_s": (1e-9, 100e-6),
        }
        for field, (low, high) in limits.items():
            if (value := getattr(self, field)) is not None:
                check_range(field, value, low, high)
        self.make_scene()

    def make_scene(self, **changes: Any) -> Scene:
        overrides = dataclasses.asdict(self)
        del overrides["scene"], overrides["seed"], overrides["speed"]
        return make_scene(self.scene, **overrides | changes)


class SimulationSource:
    """Yields a scene's records for `duration_s` of simulated time, or until stopped.

    `changes` are further overrides for `make_scene`, such as faults.
    """

    def __init__(
        self, settings: SimulationSettings, duration_s: float | None = None, **changes: Any
    ) -> None:
        self._settings = settings
        self._changes = changes
        self._scene = settings.make_scene(**changes)
        self._shots = math.inf
        if duration_s is not None:
            check_range("duration_s", duration_s, 0, 1e12)
            self._shots = max(round(duration_s * self._scene.sync_rate_hz), 1)
        self._simulator: Simulator | None = None
        self._behind_s = 0.0

    def open(self) -> SourceInfo:
        Simulator(self._scene).advance(1)  # Compiles now, so that the run starts on time.
        self._simulator = Simulator(self._scene, self._settings.seed)
        settings = {
            "kind": "simulation",
            **dataclasses.asdict(self._settings),
            **self._changes,
            "mode": self._scene.mode.value,
            "sync_rate_hz": self._scene.sync_rate_hz,
            "true_deadtime_s": list(self._scene.deadtime_s),
        }
        return SourceInfo(self._scene.format, datetime.now(UTC), settings)

    def chunks(self, stop: Callable[[], bool]) -> Iterator[Chunk]:
        simulator, speed = self._simulator, self._settings.speed
        if simulator is None:
            raise RuntimeError("the source is not open")
        started = time.monotonic()
        while simulator.shots < self._shots and not stop():
            due = math.inf
            if speed is not None:
                rate_hz = speed * self._scene.sync_rate_hz
                due = (time.monotonic() - started) * rate_hz
                self._behind_s = (due - simulator.shots) / rate_hz
            shots = int(min(min(due, self._shots) - simulator.shots, 1e9))
            yield Chunk(simulator.advance(shots) if shots else np.empty(0, np.uint32))
            if due - simulator.shots < 1:
                time.sleep(_STEP_S)

    def status(self) -> Mapping[str, Any]:
        late = f"the simulation fell {self._behind_s:.0f} s behind its pace: lower its speed"
        return {"warnings": [late] if self._behind_s > 5 else []}

    def close(self) -> None:
        self._simulator = None
