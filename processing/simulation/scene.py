"""What is simulated: the light, the laser, the detectors and the card."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from processing.arrays import Floats
from processing.errors import InputError
from processing.formats import Mode, RecordFormat, RecordType
from processing.profiles import Grid
from processing.simulation.faults import Faults, Schedule
from processing.simulation.limits import MAX_FLUX_HZ, check_range

_BLOCK_SHOTS = 1 << 20
_FOREVER_S = 1e3  # Later than any shot ends


@dataclass(frozen=True, eq=False)
class Light:
    """The laser's return: a flux that is constant between `edges_s`, and zero outside them.

    `flux_hz(delay_s, time_s)` gives the flux at the cells' centres. It is asked again every
    `frame_shots` shots, for the middle of that frame; None means that nothing moves.
    """

    edges_s: Floats
    flux_hz: Callable[[Floats, float], ArrayLike]
    frame_shots: int | None = None

    def __post_init__(self) -> None:
        edges = np.array(self.edges_s, dtype=np.float64)
        rising = edges.ndim == 1 and edges.size > 1 and np.all(np.diff(edges) > 0)
        if not (rising and edges[0] >= 0 and edges[-1] < _FOREVER_S):
            raise InputError("edges_s must be two or more rising delays, from 0 on", "edges_s")
        if self.frame_shots is not None:
            check_range("frame_shots", self.frame_shots, 1, 1e15)
        object.__setattr__(self, "edges_s", edges)

    @classmethod
    def from_table(cls, edges_s: ArrayLike, flux_hz: ArrayLike) -> "Light":
        """Still light with one flux for each cell between `edges_s`."""
        table = np.array(flux_hz, dtype=np.float64)
        return cls(np.asarray(edges_s, dtype=np.float64), lambda delay_s, time_s: table)

    def at(self, time_s: float) -> Floats:
        """The flux in each cell."""
        centres = (self.edges_s[:-1] + self.edges_s[1:]) / 2
        flux = np.asarray(self.flux_hz(centres, time_s), dtype=np.float64)
        if flux.shape != centres.shape:
            raise InputError(
                f"the light has {centres.size} cells but {flux.size} fluxes", "flux_hz"
            )
        if not (flux.min() >= 0 and flux.max() <= MAX_FLUX_HZ):
            raise InputError(f"every flux must lie from 0 to {MAX_FLUX_HZ:g} Hz", "flux_hz")
        return flux


@dataclass(frozen=True, eq=False)
class Scene:
    """A lidar with known truth, and the recipe that suits it.

    `deadtime_s` has one entry for each detector, and detector c sees `gains[c]` times the light
    and the background. With `afterpulse_probability` a detection is followed by an afterpulse,
    one deadtime plus an exponential wait of mean `afterpulse_decay_s` later. `jitter_s` is the
    standard deviation of a time tag, and `laser_jitter_s` that of a shot's time.
    """

    light: Light
    window_s: tuple[float, float]
    bin_s: float
    deadtime_s: tuple[float, ...] = (25e-9,)
    shots_per_profile: int = 1000
    background_hz: float = 0.0
    sync_rate_hz: float = 14_300.0
    mode: Mode = Mode.T2
    tick_s: float = 25e-12
    gains: tuple[float, ...] = (1.0, 1.0)
    afterpulse_probability: float = 0.0
    afterpulse_decay_s: float = 100e-9
    jitter_s: float = 0.0
    laser_jitter_s: float = 0.0
    faults: Faults = field(default_factory=Faults)

    def __post_init__(self) -> None:
        if self.mode not in tuple(Mode):
            raise InputError(f"mode must be T2 or T3, not {self.mode!r}", "mode")
        object.__setattr__(self, "mode", Mode(self.mode))
        if not isinstance(self.deadtime_s, tuple) or len(self.deadtime_s) not in (1, 2):
            raise InputError("give one deadtime for each of one or two detectors", "deadtime_s")
        if len(self.gains) < len(self.deadtime_s):
            raise InputError("give one gain for each detector", "gains")
        for deadtime_s in self.deadtime_s:
            check_range("deadtime_s", deadtime_s, 0, 100e-6)
        for gain in self.gains:
            check_range("gains", gain, 0, 1e3)
        check_range("background_hz", self.background_hz, 0, MAX_FLUX_HZ)
        check_range("sync_rate_hz", self.sync_rate_hz, 1, 100e6)
        check_range("tick_s", self.tick_s, 1e-12, 0.25 / self.sync_rate_hz)
        check_range("afterpulse_probability", self.afterpulse_probability, 0, 0.5)
        check_range("afterpulse_decay_s", self.afterpulse_decay_s, 1e-10, 100e-6)
        check_range("jitter_s", self.jitter_s, 0, 0.05 / self.sync_rate_hz)
        check_range("laser_jitter_s", self.laser_jitter_s, 0, 0.1 / self.sync_rate_hz)
        if self.faults.ringing_probability:
            check_range("ringing_s", self.faults.ringing_s, 0, 0.25 / self.sync_rate_hz)
        if self.faults.double_sync_probability:
            again_s = self.faults.double_sync_s
            check_range("double_sync_s", again_s, self.tick_s, 0.25 / self.sync_rate_hz)

    @property
    def format(self) -> RecordFormat:
        if self.mode is Mode.T2:
            return RecordFormat(RecordType.TIMEHARP260P_T2, self.tick_s)
        return RecordFormat(RecordType.TIMEHARP260P_T3, self.tick_s, 1 / self.sync_rate_hz)

    @property
    def grid(self) -> Grid:
        """`window_s` in bins of `bin_s`, both in whole ticks."""
        start, end = (round(edge / self.tick_s) for edge in self.window_s)
        width = max(round(self.bin_s / self.tick_s), 1)
        return Grid(start * self.tick_s, width * self.tick_s, max((end - start) // width, 1))

    def table(self, shot: int) -> tuple[Floats, Floats]:
        """Cell edges from delay 0 on, and each cell's flux in that shot, background included.

        No fault is in it.
        """
        frame = self.light.frame_shots
        time_s = 0.0 if frame is None else (shot // frame + 0.5) * frame / self.sync_rate_hz
        edges_s = np.concatenate(([0.0], self.light.edges_s, [_FOREVER_S]))
        return edges_s, np.concatenate(([0.0], self.light.at(time_s), [0.0])) + self.background_hz

    def frame_end(self, shot: int) -> float:
        """The first later shot whose light may differ."""
        frame = self.light.frame_shots
        return math.inf if frame is None else (shot // frame + 1) * frame

    def truth(
        self, grid: Grid, start_s: float = 0.0, end_s: float | None = None, channel: int = 0
    ) -> Floats:
        """`mean_flux` of the shots from `start_s` to `end_s`, by default one profile's."""
        first = round(start_s * self.sync_rate_hz)
        end = first + self.shots_per_profile if end_s is None else round(end_s * self.sync_rate_hz)
        return self.mean_flux(grid, range(first, max(end, first + 1)), channel=channel)

    def mean_flux(
        self, grid: Grid, shots: range, *, channel: int = 0, seed: int | None = None
    ) -> Floats:
        """The mean flux that reaches a detector in these shots, by bin, background included.

        Shots are numbered by the laser's period, and those of a pause are left out: if all are,
        the flux is NaN. With the run's `seed`, misfires and flicker count as they fell, and
        without it as their mean. The detector's faults, its gate too, are no part of the truth.
        """
        check_range("channel", channel, 0, len(self.deadtime_s) - 1)
        if shots.step < 1:
            raise InputError("the shots must be in rising order", "shots")
        schedule = Schedule(self.faults, self.sync_rate_hz, seed)
        bin_edges_s = grid.start_s + np.arange(grid.bins + 1) * grid.bin_s
        photons, fired = np.zeros(grid.bins), 0
        while shots:
            end = int(min(self.frame_end(shots.start), shots.stop, shots.start + _BLOCK_SHOTS))
            frame = np.arange(shots.start, end, shots.step)
            edges_s, flux_hz = self.table(shots.start)
            so_far = np.concatenate(([0.0], np.cumsum(flux_hz * np.diff(edges_s))))
            usual = np.diff(np.interp(bin_edges_s, edges_s, so_far))
            count = int(schedule.fired(frame).sum())
            excess = schedule.energy(frame).sum() - count
            photons += count * usual + excess * (usual - self.background_hz * grid.bin_s)
            fired += count
            shots = shots[frame.size :]
        return photons * (self.gains[channel] / (fired or math.nan) / grid.bin_s)
