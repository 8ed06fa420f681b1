"""What a calibration keeps of the photons, in bounded memory. Times are in ticks."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from processing.arrays import Floats, Ints
from processing.calibration.edge import find_edge, refine_edge
from processing.calibration.edge_fit import Edge
from processing.calibration.gaps import Gaps
from processing.calibration.hazard import Hazards, Photons
from processing.calibration.holdoff import Holdoff, choose_holdoff
from processing.calibration.recovery import Recovery, measure_recovery
from processing.calibration.shape import Afterpulsing, fit_afterpulsing
from processing.calibration.timeline import Batch
from processing.jit import kernel

_LONGEST_DEADTIME_S = 25e-6
_LOT = 1 << 20
_MOST_COMPARED = 12 * _LOT
_CLOSE_S = 200e-9  # Batches with many gaps under this show the recovery best...
_ENOUGH_CLOSE = 200_000  # ...and so many of them suffice.


@kernel
def _waits(times: Floats, probes: Floats) -> Ints:
    """From each of the rising `probes` to the next of `times`; −1 if there is none."""
    gaps = np.full(probes.size, -1, np.int64)
    later = 0
    for i in range(probes.size):
        while later < times.size and times[later] < probes[i]:
            later += 1
        if later < times.size:
            gaps[i] = int(times[later] - probes[i] + 0.5)
    return gaps


@dataclass(frozen=True, eq=False)
class Waking:
    """All that the gaps say of the deadtime's end."""

    edge: Edge
    recovery: Recovery
    holdoff: Holdoff


class Evidence:
    """Afterpulses can be summed only once the deadtime is known, so photons wait in lots."""

    def __init__(self, tick_s: float, afterpulses: bool) -> None:
        self._tick_s, self._longest = tick_s, _LONGEST_DEADTIME_S / tick_s
        self.gaps, self._control = Gaps(4 * self._longest), Gaps(4 * self._longest)
        self.photons, self.synced = 0, False
        self._brightest: list[tuple[int, Batch]] = []
        self._hazards: list[Hazards] = []  # From all delays, and from the dark ones
        self._wanted = _MOST_COMPARED if afterpulses else 0
        self._waiting: list[Photons] = []
        self._lot = 0

    def add(self, batch: Batch) -> None:
        self.photons += batch.size
        self.synced |= batch.synced
        self.gaps.add(batch.gaps)
        if batch.photons is None:
            return
        # The control starts each gap in a later shot, which the detection cannot have affected.
        # For steady light any moment will do.
        times = batch.photons.times
        anywhen = np.linspace(times[0], times[-1], times.size)
        self._control.add(_waits(times, times + batch.photons.shift if batch.synced else anywhen))
        self._keep_if_bright(batch)
        if self._wanted > 0:
            self._waiting.append(batch.photons)
            self._lot += batch.size
        if self._lot >= _LOT:
            shape = self.afterpulsing(None if self._hazards else self.waking())
            if shape is not None and shape.uncertainty < max(0.02 * shape.probability, 1e-4):
                self._wanted = 0

    def _keep_if_bright(self, batch: Batch) -> None:
        close = int(np.count_nonzero(batch.gaps < _CLOSE_S / self._tick_s))
        kept = sorted([*self._brightest, (close, batch)], key=lambda pair: -pair[0])
        so_far = np.cumsum([(count, each.size) for count, each in kept], axis=0)
        self._brightest = kept[: 1 + np.all(so_far < (_ENOUGH_CLOSE, _LOT), axis=1).sum()]

    def waking(self, nominal: Edge | None = None) -> Waking | None:
        """`nominal` stands in where the gaps have no edge."""
        edge = find_edge(self.gaps, self._control, self._longest) or nominal
        if edge is None:
            return None
        batches = [batch.photons for _, batch in self._brightest if batch.photons]
        recovery = measure_recovery(batches, edge.place, self._tick_s)
        if clean := self._without_echoes(recovery.waking):
            edge, recovery = clean, measure_recovery(batches, clean.place, self._tick_s)
        return Waking(edge, recovery, choose_holdoff(recovery, edge))

    def strays(self, edge: Edge) -> int:
        """The gaps that are well under the deadtime, or 0 if they are too few to matter."""
        strays = round(self.gaps.between(-1, 0.9 * edge.place - 5 * edge.blur - 1))
        return strays if strays > 3 + 1e-5 * self.photons else 0

    def _without_echoes(self, waking: float) -> Edge | None:
        """Gaps that begin at an echo are short by its lag, and would blur the edge or fake one."""
        if self.gaps.between(-1, 0.85 * waking) < max(0.002 * self.photons, 10):
            return None
        gaps = Gaps(4 * self._longest)
        for _, batch in self._brightest:
            gaps.add(np.diff(np.cumsum(batch.gaps)[batch.gaps >= 0.85 * waking]))
        edge = refine_edge(gaps, waking)
        return edge if edge and self.strays(edge) else None

    def afterpulsing(self, waking: Waking | None) -> Afterpulsing | None:
        """Take in the waiting photons. The first `waking` that is given sets the lag bins."""
        if not self._hazards and waking is not None:
            edge = waking.edge
            guard = 3 * (edge.blur + edge.uncertainty) + 1
            if waking.recovery.lacks(edge.place + guard, waking.holdoff.length):
                guard = waking.holdoff.length - edge.place
            self._hazards = [
                Hazards(edge.place, guard, self._tick_s, dark) for dark in (False, True)
            ]
        waiting, lot, self._waiting, self._lot = self._waiting, self._lot, [], 0
        if not self._hazards:
            return None
        for hazards, photons in product(self._hazards, waiting):
            hazards.add(photons)
        self._wanted -= lot
        return fit_afterpulsing(*self._hazards)
