"""From a stream of records to a calibration, in bounded memory."""

import copy
import dataclasses

import numpy as np

from processing.arrays import Floats, Ints, Records
from processing.calibration.edge import MIN_PAIRS, find_edge
from processing.calibration.edge_fit import Edge
from processing.calibration.gaps import Gaps
from processing.calibration.hazard import Hazards, Photons
from processing.calibration.result import Calibration
from processing.calibration.shape import Afterpulsing, fit_shape
from processing.calibration.timeline import Batch, Timeline
from processing.errors import InputError
from processing.formats import RecordFormat
from processing.jit import kernel
from processing.records import exact_tick_s

_LONGEST_DEADTIME_S = 25e-6
_LOT = 1 << 20
_MOST_COMPARED = 12 * _LOT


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


class _Evidence:
    """What is kept of the batches.

    Afterpulses can be summed only once the deadtime is known, so photons wait for that in lots.
    """

    def __init__(self, tick_s: float, afterpulses: bool) -> None:
        self._tick_s, self._longest = tick_s, _LONGEST_DEADTIME_S / tick_s
        self.gaps, self._control = Gaps(4 * self._longest), Gaps(4 * self._longest)
        self.photons = self.unsynced = 0
        self._hazards: Hazards | None = None
        self._wanted = _MOST_COMPARED if afterpulses else 0
        self._waiting: list[Photons] = []
        self._lot = 0

    def add(self, batch: Batch) -> None:
        self.photons += batch.size
        self.unsynced += 0 if batch.synced else batch.size
        self.gaps.add(batch.gaps)
        if batch.photons is None:
            return
        # The control starts each gap in a later shot, which the detection cannot have affected.
        # For steady light any moment will do.
        times = batch.photons.times
        anywhen = np.linspace(times[0], times[-1], times.size)
        self._control.add(_waits(times, times + batch.photons.shift if batch.synced else anywhen))
        if self._wanted > 0:
            self._waiting.append(batch.photons)
            self._lot += batch.size
        if self._lot >= _LOT:
            shape = self.afterpulsing(self.edge() if self._hazards is None else None)
            if shape is not None and shape.uncertainty < max(0.02 * shape.probability, 1e-4):
                self._wanted = 0

    def edge(self) -> Edge | None:
        return find_edge(self.gaps, self._control, self._longest)

    def afterpulsing(self, edge: Edge | None) -> Afterpulsing | None:
        """Take in the waiting photons. The first edge that is given sets the lag bins."""
        if self._hazards is None and edge is not None:
            guard = 3 * (edge.blur + edge.uncertainty) + 1
            self._hazards = Hazards(edge.place, guard, self._tick_s)
        waiting, lot, self._waiting, self._lot = self._waiting, self._lot, [], 0
        if self._hazards is None:
            return None
        for photons in waiting:
            self._hazards.add(photons)
        self._wanted -= lot
        return fit_shape(self._hazards)


class Calibrator:
    """Measures one channel's deadtime and afterpulsing.

    The deadtime comes from all the gaps. The afterpulsing comes from the first photons, until it
    is known to 2 % or 12 million are used; `afterpulses=False` skips it, and most of the work.

    T2 records without syncs, a `sync_channel` or a `sync_rate_hz` are taken as steady light.
    """

    def __init__(
        self,
        format: RecordFormat,
        channel: int = 0,
        sync_channel: int | None = None,
        sync_rate_hz: float | None = None,
        *,
        afterpulses: bool = True,
    ) -> None:
        if sync_channel == channel:
            raise InputError("the sync channel cannot be the detector's too", "sync_channel")
        if sync_rate_hz is not None and not 0.1 <= sync_rate_hz <= 1e9:
            raise InputError("the sync rate must lie from 0.1 Hz to 1 GHz", "sync_rate_hz")
        self._channel, self._afterpulses = channel, afterpulses
        self._tick_s = float(exact_tick_s(format))
        self._evidence = _Evidence(self._tick_s, afterpulses)
        self._layout = (format, channel, sync_channel, sync_rate_hz)
        self._timeline = Timeline(*self._layout)

    def feed(self, records: Records) -> None:
        for batch in self._timeline.feed(records):
            self._evidence.add(batch)

    def restart(self) -> None:
        """The next records follow a gap in the stream: their time tags start afresh."""
        for batch in self._timeline.rest():
            self._evidence.add(batch)
        self._timeline = Timeline(*self._layout)

    def result(self) -> Calibration:
        """The calibration so far, or InputError if the data cannot tell the deadtime."""
        evidence, tick_s = copy.deepcopy(self._evidence), self._tick_s
        for batch in self._timeline.rest():
            evidence.add(batch)
        if not evidence.photons:
            raise InputError(f"channel {self._channel} has no photons", "channel")
        gaps, edge = evidence.gaps, evidence.edge()
        if edge is None:
            raise InputError(
                f"the {evidence.photons:,} photons on channel {self._channel} cannot tell the "
                f"deadtime: that takes an edge in their gaps, with {MIN_PAIRS} or more pairs just "
                "beyond it and light just before it; record for longer, or add steady light",
                "deadtime_s",
            )
        edges, counts = gaps.window(0, 4 * edge.place, 400)
        reach = max(8 * edge.blur, 8, min(gaps.reach(edge.place, 2000), edge.place / 4))
        zoom_edges, zoom_counts = gaps.window(edge.place - reach, edge.place + reach, 80)
        calibration = Calibration(
            deadtime_s=edge.place * tick_s,
            deadtime_uncertainty_s=edge.uncertainty * tick_s,
            tick_s=tick_s,
            edge_width_s=edge.blur * tick_s,
            photons=evidence.photons,
            short_gaps=round(gaps.between(-1, 2 * edge.place)),
            gap_edges_s=tuple((edges.clip(0) * tick_s).tolist()),
            gap_counts=tuple(counts.tolist()),
            zoom_edges_s=tuple((zoom_edges.clip(0) * tick_s).tolist()),
            zoom_counts=tuple(zoom_counts.tolist()),
            warnings=_warnings(evidence, edge),
        )
        if not self._afterpulses:
            return calibration
        return _with_afterpulsing(calibration, evidence.afterpulsing(edge))


def _warnings(evidence: _Evidence, edge: Edge) -> tuple[str, ...]:
    warnings = []
    if evidence.unsynced > evidence.photons / 2:
        warnings.append(
            "there are no syncs, so the light was taken as steady; if it was pulsed, "
            "give the sync channel or the sync rate"
        )
    if edge.uncertainty > 0.01 * edge.place:
        warnings.append(
            f"the deadtime is uncertain by {edge.uncertainty / edge.place:.0%}, which matters in "
            "bright light; more photons or a finer tick would tell it better"
        )
    strays = round(evidence.gaps.between(-1, 0.9 * edge.place - 5 * edge.blur - 1))
    if strays > 3 + 1e-5 * evidence.photons:
        warnings.append(
            f"{strays:,} gaps are well under the deadtime and were left out: "
            "check the cable for ringing and the input's threshold"
        )
    return tuple(warnings)


def _with_afterpulsing(calibration: Calibration, found: Afterpulsing | None) -> Calibration:
    def undetermined(why: str) -> Calibration:
        warning = f"the data cannot tell the afterpulse probability: {why}"
        return dataclasses.replace(calibration, warnings=(*calibration.warnings, warning))

    if found is None:
        return undetermined("too few detections are followed by live, recorded time")
    probability = found.probability
    if found.uncertainty > max(0.0015, probability / 3):
        return undetermined(
            f"it would be uncertain by {found.uncertainty:.2%}; record for longer, in dimmer light"
        )
    if not -4 * found.uncertainty < probability < 0.6:
        return undetermined(
            "the light differs too much from shot to shot, or the detector recovers slowly"
        )
    warnings = calibration.warnings
    if found.plateau_hz:
        warnings += (
            f"the count rate is still up by {found.plateau_hz:.3g} Hz from 4 to 8 µs after a "
            "detection; that was put down to flickering light, so slow afterpulses are left out",
        )
    return dataclasses.replace(
        calibration,
        afterpulse_probability=max(probability, 0.0),
        afterpulse_uncertainty=found.uncertainty,
        afterpulse_edges_s=tuple(found.edges_s.tolist()),
        afterpulse_shares=tuple(found.shares.tolist()),
        afterpulse_share_uncertainties=tuple(found.share_uncertainties.tolist()),
        warnings=warnings,
    )
