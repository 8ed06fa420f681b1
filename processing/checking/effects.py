"""The bins in which a fault matters, and what to tell the user."""

import numpy as np

from processing.arrays import Bools, Floats
from processing.checking.findings import Cause, Finding
from processing.checking.spells import BRIGHT, CELLS_A_BLOCK
from processing.profiles import Histogram, Quality

TOLERANCE = 0.01  # Of the flux
_NEAR_PARALYSIS = 0.25  # A paralyzable detector's Rτ is at most 1/e.
_PARALYSED = 0.9  # This share dead at once may be the edge of light that keeps it blind.
_FLASH = 4  # Deadtimes
_BESIDE = 2  # Bins, which a smooth fit draws along
_COUNTS_A_GROUP = 400

_ADVICE = {
    Cause.CYCLE: "the light repeats every {0} shots, as in DIAL or with alternating polarisation: "
    "analyse each kind of shot alone, with --shot-cycle {0} and --shot-phase",
    Cause.DRIFT: "the light dimmed, stopped or jumped within a few hundred shots: "
    "check the laser and the shutter, or leave those profiles out",
    Cause.FLICKER: "shots differ more than photon noise allows, as when the laser misfires or "
    "flickers, or the detector afterpulses strongly: steady the laser, or dim the return",
    Cause.RECOVERY: "the detector has not recovered when the hold-off ends: "
    "give a longer --holdoff, as `tauflux calibrate` suggests. If none helps, dim the return",
    Cause.PARALYSIS: "the detector stays dim long after a detection, as a paralyzable one does: "
    "dim the return, or if `tauflux calibrate` shows a slow recovery, give a longer --holdoff",
    Cause.STOP: "detections stopped altogether while the shots went on: "
    "check the detector's supply, its overload protection and the shutter",
}


def advice(finding: Finding, shot_cycle: int) -> str:
    """`shot_cycle` is the one in use already."""
    return _ADVICE[finding.cause].format(finding.cycle * shot_cycle)


def flag_of(finding: Finding) -> Quality:
    is_light = finding.cause in (Cause.CYCLE, Cause.DRIFT, Cause.FLICKER)
    return Quality.UNSTEADY if is_light else Quality.DETECTOR_MISFIT


def biased_bins(finding: Finding, histogram: Histogram) -> Bools:
    """Where the fault can move the flux by more than the tolerance, and the bins beside."""
    return (
        np.convolve(_own_bias_matters(finding, histogram), np.ones(2 * _BESIDE + 1))[
            _BESIDE:-_BESIDE
        ]
        > 0
    )


def _own_bias_matters(finding: Finding, histogram: Histogram) -> Bools:
    if finding.cause is Cause.STOP:
        return np.full(histogram.grid.bins, True)
    weight = _photon_weight(histogram)
    dead = 1 - 1 / weight
    if finding.cause is Cause.PARALYSIS:
        return np.asarray((dead > BRIGHT) | _maybe_paralysed(dead, histogram))
    if finding.cause is Cause.RECOVERY:
        # Live time is wrong by δ after each detection, and the flux by λδ; the weight is 1 + λh.
        biased = abs(finding.size) / CELLS_A_BLOCK * (weight - 1) > TOLERANCE
        # Deep paralysis leaves too few photons to show more than a slow start.
        return biased | _maybe_paralysed(dead, histogram) if finding.size < 0 else biased
    # The shots left live are the dim ones, by the variance times the exposure −ln Z.
    variance: Floats | float = finding.size
    if finding.cycle == 2:
        variance = np.maximum(_alternation(histogram), variance)
    exposure = np.log(weight)
    noise = np.sqrt(exposure / histogram.total_shots)
    steady = _background_exposure(histogram)
    if steady > exposure.max() / 2:  # Then what varies must be the light that fills the period.
        steady = 0.0
    varying = np.maximum(exposure - steady - noise, 0)
    return np.asarray(variance * varying**2 > TOLERANCE * exposure)


def _background_exposure(histogram: Histogram) -> float:
    """−ln Z under the light of the period's dimmest quarter, which does not follow the laser."""
    if (period := histogram.background) is None or not (
        seen := period.live_s.sum(axis=0) > 0
    ).any():
        return 0.0
    rate_hz = np.quantile(period.total_counts[seen] / period.live_s.sum(axis=0)[seen], 0.25)
    return float(np.log1p(rate_hz * (histogram.holdoff_s or histogram.deadtime_s)))


def _maybe_paralysed(dead: Floats, histogram: Histogram) -> Bools:
    """Beyond its highest rate such a detector counts ever less, so dim bins may be the brightest.

    It passes that rate on the way in, and on the way out unless the light ends abruptly. Light
    with two sharp edges then looks like one flash.
    """
    near = np.flatnonzero(dead > _NEAR_PARALYSIS)
    doubtful = np.zeros(dead.size, bool)
    if near.size:
        last_passage = np.split(near, np.flatnonzero(np.diff(near) > 1) + 1)[-1]
        is_brief = (last_passage.size - 2) * histogram.grid.bin_s < _FLASH * histogram.deadtime_s
        is_flash = is_brief and dead[last_passage].max() > _PARALYSED
        doubtful[near[0] : dead.size if is_flash else near[-1]] = True
    return doubtful


def _photon_weight(histogram: Histogram) -> Floats:
    """1/Z, or where light is uneven within a bin, the mean 1/Z that its photons met."""
    source = histogram.weighted or histogram
    live = source.live_shots.sum(axis=0, dtype=np.float64)
    if (weighted := histogram.weighted) is None:
        return np.asarray(np.maximum(histogram.total_shots / np.maximum(live, 1), 1))
    covered = (weighted.covered_shots + weighted.blind_shots).sum(axis=0, dtype=np.float64)
    met = weighted.weights.sum(axis=0) / np.maximum(weighted.counts.sum(axis=0), 1)
    return np.asarray(np.maximum(np.maximum(covered / np.maximum(live, 1), met), 1))


def _alternation(histogram: Histogram) -> Floats:
    """The relative variance between even and odd shots, by bin. In DIAL it grows with range."""
    group = np.cumsum(histogram.total_counts) // _COUNTS_A_GROUP
    counts = np.array([np.bincount(group, part) for part in histogram.counts])
    live = np.array([np.bincount(group, part) for part in histogram.live_shots])
    even, odd = (counts + 0.5) / np.maximum(live, 1)
    noise = 1 / (counts.sum(axis=0) + 1)
    return np.asarray((((even - odd) / (even + odd)) ** 2 - 4 * noise)[group])
