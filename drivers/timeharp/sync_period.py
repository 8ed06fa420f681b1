"""The sync period, which is the only clock that T3 records have."""

import statistics
import time

from drivers.source import SourceError
from drivers.timeharp.constants import METER_STEP_HZ
from drivers.timeharp.handle import Handle

_TRIES = 4  # The two meters can disagree for a while after the card is opened.
_RETRY_S = 0.25
_SAMPLES = 15
_TOLERANCE = 0.05


def measure_sync_period_s(card: Handle, divider: int) -> float:
    """Check the rate meter and the period meter against each other, and take the finer."""
    tick_s = card.call("GetBaseResolution")[0] / 1e12
    for attempt in range(_TRIES):
        time.sleep(_RETRY_S if attempt else 0)
        rate_hz = int(card.call("GetSyncRate"))
        measured_s = _typical_period_s(card, divider / rate_hz) if rate_hz > 0 else 0.0
        if not measured_s > 0:
            continue
        # The period meter may sit before the divider or behind it.
        for period_s in (measured_s, measured_s / divider):
            if abs(1 / period_s - rate_hz) <= _TOLERANCE * rate_hz + METER_STEP_HZ:
                return period_s if tick_s / period_s < METER_STEP_HZ / rate_hz else 1 / rate_hz
    if rate_hz <= 0:
        raise SourceError(
            "SYNC_RATE_ZERO: T3 needs a sync of at least 10 Hz and the card sees none; "
            "check the laser, the cable and sync.level_v, or use T2"
        )
    raise SourceError(
        f"the sync is not steady: the card counts {rate_hz} Hz but times a period of "
        f"{measured_s:.6g} s; check sync.level_v for missed or doubled pulses, or use T2"
    )


def _typical_period_s(card: Handle, spacing_s: float) -> float:
    """The mean of single periods, leaving out those with a missed or doubled pulse."""
    samples: list[float] = []
    for _ in range(_SAMPLES):
        samples.append(card.call("GetSyncPeriod"))
        time.sleep(min(max(spacing_s, 0.001), 0.02))
    median = statistics.median(samples)
    near = [sample for sample in samples if abs(sample - median) <= _TOLERANCE * median]
    return statistics.mean(near) if near else 0.0
