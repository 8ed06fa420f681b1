"""What a raw file holds, as the columns of its acquisition."""

import math
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

from drivers.recordings import Mark, Recording
from processing.survey import Tally
from service.acquisition.gaps import LASER_STOPPED, gaps_of
from service.analysis.reading import consume

MAX_LISTED = 200  # The raw file's journal has every fault and gap; the row has the latest.


class Ledger:
    """Counts a recording's records as it grows, carrying on from a stored tally."""

    def __init__(self, recording: Recording, stored: dict[str, Any] | None = None) -> None:
        self._recording = recording
        record_format = recording.info.format
        self._tally = Tally.restore(record_format, stored) if stored else Tally(record_format)
        if self._tally.records > (recording.records or 0):  # A power cut took the file's end.
            self._tally = Tally(record_format)
        self._previous = _Totals()
        self._resumed = recording.info.started_at, 0.0  # When, and after how long a recording

    @property
    def reached(self) -> datetime | None:
        """The time of the last record counted, if this ledger has seen every gap."""
        resumed_at, before_s = self._resumed
        with suppress(OverflowError):  # Damaged records can span more years than there are.
            return resumed_at and resumed_at + timedelta(seconds=self._tally.duration_s - before_s)
        return None

    def catch_up(self, seconds: float = math.inf) -> None:
        """Count to the end of the file, or for this long."""
        deadline = time.monotonic() + seconds
        for chunk in self._recording.chunks(self._tally.records):
            if chunk.gap is not None:
                self._resumed = chunk.gap.resumed_at, self._tally.duration_s
            consume(self._tally, chunk)
            if chunk.records.size and time.monotonic() > deadline:
                return

    def columns(self, warnings: Sequence[str], final: bool) -> dict[str, Any]:
        """Rates are since the last call, or over the whole recording once it is `final`."""
        tally, info, marks = self._tally, self._recording.info, self._recording.marks()
        totals = _Totals(tally)
        rates = totals.rates_since(_Totals() if final else self._previous)
        self._previous = totals
        faults, gaps = _faults(marks), gaps_of(self._recording, marks, tally)
        return {
            "started_at": info.started_at,
            "recorded_until": self.reached,
            "settings": dict(info.settings),
            "record_type": info.format.record_type.label,
            "resolution_s": info.format.tick_s,
            "records": max(self._recording.records or 0, tally.records),
            "raw_bytes": self._recording.path.stat().st_size,
            "syncs": min(tally.syncs, 2**63 - 1),
            "photons": totals.photons,
            "recorded_s": tally.duration_s,
            "rates": rates,
            "faults": faults[-MAX_LISTED:],
            "gaps": gaps[-MAX_LISTED:],
            "warnings": list(dict.fromkeys([*warnings, *_losses(faults, gaps)])),
            "tally": None if final else tally.snapshot(),
        }


class _Totals:
    def __init__(self, tally: Tally | None = None) -> None:
        self.seconds = tally.duration_s if tally else 0.0
        self.records = tally.records if tally else 0
        self.syncs = tally.syncs if tally else 0
        self.photons = {str(key): n for key, n in sorted(tally.photons.items())} if tally else {}

    def rates_since(self, before: "_Totals") -> dict[str, Any]:
        seconds = self.seconds - before.seconds
        per_s = 1 / seconds if seconds > 0 else 0.0
        return {
            "records_hz": (self.records - before.records) * per_s,
            "sync_hz": (self.syncs - before.syncs) * per_s,
            "photons_hz": {
                channel: (count - before.photons.get(channel, 0)) * per_s
                for channel, count in self.photons.items()
            },
        }


def _faults(marks: Sequence[Mark]) -> list[dict[str, Any]]:
    spans: list[dict[str, Any]] = []
    lasting: dict[str, dict[str, Any]] = {}
    for mark in marks:
        for kind in lasting.keys() - mark.faults:
            lasting.pop(kind)["end_record"] = mark.record
        for kind in sorted(mark.faults - lasting.keys()):
            lasting[kind] = {
                "kind": str(kind),
                "time": mark.time.isoformat(),
                "first_record": mark.record,
                "end_record": None,
            }
            spans.append(lasting[kind])
    return spans


def _losses(faults: list[dict[str, Any]], gaps: list[dict[str, Any]]) -> list[str]:
    lost = Counter(fault["kind"] for fault in faults)
    broken = Counter(gap["reason"] for gap in gaps)
    stops = broken.pop(LASER_STOPPED, 0)
    return [
        *(
            f"events were lost ({kind}, {n:,}×): profiles there are flagged"
            for kind, n in lost.items()
        ),
        *(f"the recording has a gap ({reason}, {n:,}×)" for reason, n in broken.items()),
        *([f"the laser stopped ({stops:,}×): `gaps` says when"] if stops else []),
    ]
