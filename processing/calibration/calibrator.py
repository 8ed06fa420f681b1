"""From a stream of records to a calibration, in bounded memory."""

import copy
import dataclasses

import numpy as np

from processing.arrays import Records
from processing.calibration.edge import MIN_PAIRS
from processing.calibration.edge_fit import Edge
from processing.calibration.evidence import Evidence, Waking
from processing.calibration.holdoff import whole_ticks
from processing.calibration.result import Calibration
from processing.calibration.shape import Afterpulsing
from processing.calibration.timeline import Timeline
from processing.errors import InputError
from processing.formats import RecordFormat
from processing.records import exact_tick_s

NO_SYNCS = (
    "there are no syncs, so the light was taken as steady; if it was pulsed, "
    "give the sync channel or the sync rate"
)


class Calibrator:
    """Measures one channel's deadtime, hold-off and afterpulsing.

    The deadtime comes from all the gaps. The afterpulsing comes from the first photons, until it
    is known to 2 % or 12 million are used; `afterpulses=False` skips it, and most of the work.

    T2 records without syncs, a `sync_channel` or a `sync_rate_hz` are taken as steady light.
    `shot_cycle` is the number of shots after which the light repeats.
    """

    def __init__(
        self,
        format: RecordFormat,
        channel: int = 0,
        sync_channel: int | None = None,
        sync_rate_hz: float | None = None,
        *,
        afterpulses: bool = True,
        shot_cycle: int = 1,
    ) -> None:
        if sync_channel == channel:
            raise InputError("the sync channel cannot be the detector's too", "sync_channel")
        if sync_rate_hz is not None and not 0.1 <= sync_rate_hz <= 1e9:
            raise InputError("the sync rate must lie from 0.1 Hz to 1 GHz", "sync_rate_hz")
        self._channel, self._afterpulses = channel, afterpulses
        self._tick_s = float(exact_tick_s(format))
        self._evidence = Evidence(self._tick_s, afterpulses)
        self._layout = (format, channel, sync_channel, sync_rate_hz, shot_cycle)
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
        evidence, tick_s = self._so_far(), self._tick_s
        if not evidence.photons:
            raise InputError(f"channel {self._channel} has no photons", "channel")
        if (waking := evidence.waking()) is None:
            raise InputError(
                f"the {evidence.photons:,} photons on channel {self._channel} cannot tell the "
                f"deadtime: that takes an edge in their gaps, with {MIN_PAIRS} or more pairs just "
                "beyond it and light just before it; record for longer, or add steady light",
                "deadtime_s",
            )
        gaps, edge, recovery = evidence.gaps, waking.edge, waking.recovery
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
            warnings=_warnings(evidence, waking, tick_s),
            holdoff_s=waking.holdoff.length * tick_s,
            recovery_edges_s=tuple((recovery.edges * tick_s).tolist()),
            recovery_counts=tuple(recovery.seen.astype(np.int64).tolist()),
            recovery_due=tuple(recovery.due.round(3).tolist()),
        )
        if not self._afterpulses:
            return calibration
        return _with_afterpulsing(calibration, evidence.afterpulsing(waking))

    def holdoff_for(self, deadtime_s: float) -> tuple[float, tuple[str, ...]]:
        """The hold-off in seconds to go with a given deadtime, and warnings.

        It needs no edge in the gaps: without one it is cautious.
        """
        evidence, tick_s = self._so_far(), self._tick_s
        waking = evidence.waking(Edge(deadtime_s / tick_s, 0.0, 0.0))
        assert waking is not None
        holdoff = max(waking.holdoff.length, whole_ticks(deadtime_s / tick_s))
        return holdoff * tick_s, tuple(_faults(evidence, waking, tick_s))

    def _so_far(self) -> Evidence:
        evidence = copy.deepcopy(self._evidence)
        for batch in self._timeline.rest():
            evidence.add(batch)
        return evidence


def _warnings(evidence: Evidence, waking: Waking, tick_s: float) -> tuple[str, ...]:
    edge = waking.edge
    warnings = [] if evidence.synced else [NO_SYNCS]
    if edge.uncertainty > 0.01 * edge.place:
        warnings.append(
            f"the deadtime is uncertain by {edge.uncertainty / edge.place:.0%}; "
            "more photons or a finer tick would tell it better"
        )
    return (*warnings, *_faults(evidence, waking, tick_s))


def _faults(evidence: Evidence, waking: Waking, tick_s: float) -> list[str]:
    edge, holdoff, tick_ns, warnings = waking.edge, waking.holdoff, tick_s * 1e9, []
    ringing = "the hold-off leaves them out, but check the cable for ringing and the threshold"
    if strays := evidence.strays(edge):
        warnings.append(f"{strays:,} gaps are well under the deadtime: {ringing}")
    elif holdoff.echo:
        warnings.append(f"detections echo after {holdoff.echo * tick_ns:.3g} ns: {ringing}")
    if not holdoff.settled:
        warnings.append(
            "the detector goes on recovering long after its deadtime, as a paralyzable one does: "
            "no hold-off cures that, so bright light comes out too low; dim the light"
        )
    return warnings


def _with_afterpulsing(calibration: Calibration, found: Afterpulsing | None) -> Calibration:
    warnings = calibration.warnings
    if found is not None and found.dark_only:
        warnings += (
            "the light seems to change from shot to shot, so afterpulses were sought only at "
            "the delays without it",
        )

    def undetermined(why: str) -> Calibration:
        warning = f"the data cannot tell the afterpulse probability: {why}"
        return dataclasses.replace(calibration, warnings=(*warnings, warning))

    if found is None:
        return undetermined("too few detections are followed by live, recorded time")
    probability = found.probability
    if 3 * found.uncertainty > probability and max(probability, 0) + 2 * found.uncertainty > 0.003:
        return undetermined(
            f"it would be uncertain by {found.uncertainty:.2%}; record for longer, in dimmer light"
        )
    if not -4 * found.uncertainty < probability < 0.6:
        return undetermined(
            "the light differs too much from shot to shot, or the detector recovers slowly"
        )
    if found.plateau_hz:
        warnings += (
            f"from 4 to 8 µs after a detection the count rate is still "
            f"{abs(found.plateau_hz):,.0f} Hz {'higher' if found.plateau_hz > 0 else 'lower'} than "
            "in other shots; that was put down to flickering light, and slow afterpulses left out",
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
