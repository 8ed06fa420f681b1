"""The card as a source: one measurement after another, with a gap between them."""

import math
import time
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from drivers.source import Chunk, Gap, SourceError, SourceInfo
from drivers.timeharp import configure
from drivers.timeharp.constants import MAX_MEASUREMENT_MS, METER_SETTLE_S, Flag, describe_flags
from drivers.timeharp.handle import Handle, Rates, open_card
from drivers.timeharp.library import CallError, Library
from drivers.timeharp.measurement import Measurement
from drivers.timeharp.settings import TimeHarpSettings
from drivers.timeharp.sync_period import measure_sync_period_s
from processing.errors import InputError
from processing.formats import Mode, RecordFormat, RecordType

# A restart costs data, so wait twice as long each time that a flag comes straight back.
_PATIENCE_S = 1.0
_MAX_PATIENCE_S = 600.0
_RECOVERED_S = 10.0
# Give up after this many measurements in a row that each broke off within a second.
_MAX_FALSE_STARTS = 10
_PROGRESS_S = 1.0

_NO_RECORDS = np.empty(0, np.uint32)


class TimeHarpSource:
    """Records from a TimeHarp 260, for `duration_s` of measuring or until stopped."""

    def __init__(
        self,
        settings: TimeHarpSettings,
        duration_s: float | None = None,
        library: str | None = None,
        timer_ms: int | None = None,  # In place of the longest time that the card can measure
    ) -> None:
        if duration_s is not None and not 0 < duration_s < 1e12:
            raise InputError(f"a run cannot last {duration_s:g} s", "duration_s")
        self._settings, self._library = settings, library
        self._remaining_ms = math.inf if duration_s is None else max(1, round(duration_s * 1e3))
        self._timer_ms = timer_ms or MAX_MEASUREMENT_MS
        self._resolved = settings  # As the card takes them, with the T3 tick still open
        self._info: SourceInfo | None = None
        self._card: Handle | None = None
        self._measurement: Measurement | None = None
        self._rates = Rates(0, (), ())
        self._meters_ready = False
        self._past_flags = Flag(0)
        self._notes: list[str] = []

    def prepare(self) -> SourceInfo:
        """Take the card and set it up, firing nothing. `open` must follow.

        A sync that is silent for now is taken to come at the trigger's period.
        """
        self._card = card = open_card(Library(self._library), self._settings.serial)
        weakref.finalize(self, card.close)  # The trigger must go off even if nobody calls close.
        with self._closing_on_failure():
            card.initialise(self._settings.mode)
            card.require_licence()
            self._resolved = configure.resolve(self._settings, card)
            configure.apply(self._resolved, card)
            self._info = self._survey(card, self._resolved.trigger_period_s)
        return self._info

    def open(self) -> SourceInfo:
        """Switch on the trigger output, if it is asked for."""
        info = self._info or self.prepare()
        if self._card is None or self._settings.trigger_period_s is None:
            return info
        with self._closing_on_failure():
            self._card.fire(self._settings.trigger_period_s)
            return self._survey(self._card, None)

    def chunks(self, stop: Callable[[], bool]) -> Iterator[Chunk]:
        card = self._card
        if card is None:
            raise SourceError("the card is not open")
        try:
            yield from self._measurements(card, stop)
        finally:
            self._meters_ready = False  # The status stays that of the run.
            with suppress(SourceError):  # `close` tries again, and reports it.
                card.rest()

    def status(self) -> Mapping[str, Any]:
        """Live rates, the card's present warnings, and every flag raised so far."""
        warnings = describe_flags(self._past_flags | self._present_flags()) + self._notes
        if self._card is not None and self._meters_ready:
            try:
                self._rates = self._card.rates()
            except CallError as error:
                warnings.append(f"the rates are out of date: {error}")
        return {
            "serial": self._settings.serial,
            "sync_rate_hz": self._rates.sync_hz,
            "input_rates_hz": list(self._rates.inputs_hz),
            "warnings": warnings + list(self._rates.warnings),
        }

    def close(self) -> None:
        """Release the card. Raises SourceError only if its trigger output may still be on."""
        card, self._card = self._card, None
        if card is not None:
            card.close()

    def _present_flags(self) -> Flag:
        return self._measurement.flags if self._measurement else Flag(0)

    @contextmanager
    def _closing_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.close()
            raise

    def _survey(self, card: Handle, awaited_period_s: float | None) -> SourceInfo:
        """Read the meters, and choose the T3 tick."""
        time.sleep(METER_SETTLE_S)
        settings, hardware = self._resolved, card.hardware
        base_s = tick_s = configure.ticks_s(card, settings.mode)[0]
        awaited_s = awaited_period_s if awaited_period_s and not card.call("GetSyncRate") else None
        period_s = None
        if settings.mode == Mode.T3:
            period_s = awaited_s or measure_sync_period_s(card, settings.sync_divider)
            if settings.resolution_s is None:
                configure.cover(card, period_s - settings.offset_s)
            tick_s = card.call("GetResolution") / 1e12
        self._settings = settings = replace(settings, resolution_s=tick_s)
        self._rates, self._meters_ready = card.rates(), True
        self._notes = _caveats(settings, card.library)
        record_type = RecordType[f"TIMEHARP260{hardware.model[-1]}_{settings.mode}"]
        return SourceInfo(
            RecordFormat(record_type, tick_s, period_s, settings.offset_s),
            datetime.now(UTC),
            {
                **asdict(settings),
                "mode": settings.mode.value,
                "inputs": [asdict(each) for each in settings.inputs],
                "markers": list(settings.markers),
                "device_index": card.index,
                "model": hardware.model,
                "part_number": hardware.part_number,
                "hardware_version": hardware.version,
                "features": list(hardware.feature_names),
                "library_version": card.library.version,
                "base_resolution_s": base_s,
                "sync_rate_hz": 1 / awaited_s if awaited_s else self._rates.sync_hz,
                "input_rates_hz": list(self._rates.inputs_hz),
            },
            configure.input_deadtimes_s(settings, hardware),
        )

    def _measurements(self, card: Handle, stop: Callable[[], bool]) -> Iterator[Chunk]:
        reason, patience_s, false_starts = None, _PATIENCE_S, 0
        while not stop():
            duration_ms = math.ceil(min(self._remaining_ms, self._timer_ms))
            self._past_flags |= self._present_flags()
            self._measurement = last = Measurement(card, duration_ms, patience_s)
            last.start()
            if reason is not None:
                yield Chunk(_NO_RECORDS, gap=Gap(reason, datetime.now(UTC)))
            yield from last.chunks(stop)
            if last.read_error and (note := str(last.read_error)) not in self._notes:
                self._notes.append(note)
            ran_out = last.timer_ended and last.restart_reason is None
            self._remaining_ms -= duration_ms if ran_out else last.elapsed_ms
            if self._remaining_ms < 1 or stop():
                return
            reason = last.restart_reason or "time_limit"
            measured_s = last.elapsed_ms / 1e3 if ran_out else last.clean_s
            broke_off = ran_out or last.read_error or last.flags & Flag.FIFOFULL
            false_starts = false_starts + 1 if broke_off and measured_s < _PROGRESS_S else 0
            if false_starts >= _MAX_FALSE_STARTS:
                causes = describe_flags(last.flags) + self._notes
                raise SourceError(
                    f"gave up after {false_starts} measurements in a row that each broke off "
                    f"within {_PROGRESS_S:g} s. {'; '.join(causes)}"
                )
            if last.clean_s > _RECOVERED_S:
                patience_s = _PATIENCE_S
            elif not broke_off:
                patience_s = min(2 * patience_s, _MAX_PATIENCE_S)
            if last.flags or not ran_out:
                yield from self._reset(card)

    def _reset(self, card: Handle) -> Iterator[Chunk]:
        """Initialise afresh, since StartMeas may neither clear the flags nor empty the FIFO."""
        self._meters_ready = False
        card.initialise(self._settings.mode)
        configure.apply(self._settings, card)
        if self._settings.trigger_period_s is not None:
            card.fire(self._settings.trigger_period_s)
        for _ in range(3):
            yield Chunk(_NO_RECORDS)
            time.sleep(METER_SETTLE_S / 3)
        self._meters_ready = True


def _caveats(settings: TimeHarpSettings, library: Library) -> list[str]:
    notes = []
    if library.before_3_2:
        notes.append(
            f"with TH260Lib {library.version} delays shift by a few hundred ps each time the "
            "card is initialised; install version 3.2"
        )
    if settings.mode == Mode.T3 and settings.sync_divider > 1:
        notes.append(
            "with a sync divider, T3 records are taken to count every laser pulse, which is "
            "unconfirmed; check the run's duration against a clock"
        )
    if settings.mode == Mode.T2 and (divider := settings.sync_divider) > 1:
        notes.append(
            f"with a sync divider of {divider}, T2 records hold one sync for every {divider} "
            "shots, so the laser seems that much slower and each period holds several returns; "
            "set sync_divider to 1"
        )
    return notes
