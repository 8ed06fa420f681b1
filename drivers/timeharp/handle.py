"""An open card: finding it, asking what it is, and leaving it with its trigger off."""

import threading
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any

from drivers.source import SourceBusyError, SourceError
from drivers.timeharp.constants import (
    MAX_CARDS,
    TRIGGER_STEP_S,
    ErrorCode,
    Feature,
    describe_warnings,
    error_advice,
)
from drivers.timeharp.diagnosis import why_no_card
from drivers.timeharp.library import CallError, Library
from processing.errors import InputError
from processing.formats import Mode

_BUSY_PATIENCE_S = 1.0  # A listing of the devices holds each card for a moment.

# The library need not keep two users within one process apart, so we do.
_held: set[tuple[int, int]] = set()
_held_lock = threading.Lock()


@dataclass(frozen=True)
class Hardware:
    """What an initialised card says of itself."""

    model: str
    part_number: str
    version: str
    inputs: int
    features: Feature

    @property
    def pico(self) -> bool:
        return self.model.endswith("P")

    @property
    def feature_names(self) -> tuple[str, ...]:
        return tuple(str(each.name).lower() for each in Feature if each & self.features)

    @property
    def can_trigger(self) -> bool:
        needed = Feature.TRIGGER_OUTPUT | (Feature.LONG_RANGE if self.pico else 0)
        return needed in self.features


@dataclass(frozen=True)
class Rates:
    sync_hz: int
    inputs_hz: tuple[int, ...]
    warnings: tuple[str, ...]


class Handle:
    """One card, held until `close`. Its calls must come from one thread at a time."""

    hardware: Hardware  # Known after `initialise`.

    def __init__(self, library: Library, index: int) -> None:
        self.library, self.index = library, index
        self._key = (library.handle, index)
        self._mode = Mode.T2
        self._measuring = self._firing = False
        with _held_lock:
            if self._key in _held:
                raise CallError("this program holds the card already", ErrorCode.DEVICE_BUSY)
            self.serial: str = library.call("OpenDevice", index)
            _held.add(self._key)
        self._open = True

    def call(self, name: str, *inputs: Any) -> Any:
        try:
            return self.library.call(name, self.index, *inputs)
        except CallError as error:
            if error.code == ErrorCode.STATUS_FAIL:
                raise CallError(f"{error}{self.debug_info()}", error.code) from None
            raise

    def debug_info(self) -> str:
        """The card's account of a hardware fault, as the tail of a one-line message."""
        try:
            text = self.library.call("GetHardwareDebugInfo", self.index)
        except CallError:
            return ""
        return f" (the card says: {' '.join(text.split())})"

    def initialise(self, mode: Mode) -> None:
        """Reset the card. That may leave the trigger output running, so switch it off too."""
        self._mode = mode
        self.call("Initialize", 2 if mode == Mode.T2 else 3)
        self._measuring = False
        model, part_number, version = self.call("GetHardwareInfo")
        if model not in ("TimeHarp 260 P", "TimeHarp 260 N"):
            raise SourceError(f"card {self.serial} is a {model!r}, neither a PICO nor a NANO")
        inputs, features = self.call("GetNumOfInputChannels"), Feature(self.call("GetFeatures"))
        self.hardware = Hardware(model, part_number, version, inputs, features)
        if self.hardware.can_trigger:
            if self.hardware.pico:
                self.call("SetTimingMode", 1)  # Only there does a PICO have the output.
            self.call("SetTriggerOutput", 0)
        self._firing = False

    def require_licence(self) -> None:
        for feature, option in (
            (Feature.DLL_LICENCE, "the licence for the library (the DLL option)"),
            (Feature.TTTR, "time tagging (the TTTR option)"),
        ):
            if feature not in self.hardware.features:
                raise SourceError(f"card {self.serial} lacks {option}; ask PicoQuant to enable it")

    def rates(self) -> Rates:
        sync_hz = self.call("GetSyncRate")
        inputs_hz = tuple(self.call("GetCountRate", ch) for ch in range(self.hardware.inputs))
        # The library works out its warnings from the rates that were read last.
        return Rates(sync_hz, inputs_hz, tuple(describe_warnings(self.call("GetWarnings"))))

    def fire(self, period_s: float) -> None:
        self._firing = True
        self.call("SetTriggerOutput", round(period_s / TRIGGER_STEP_S))

    def start(self, duration_ms: int) -> None:
        self._measuring = True
        self.call("StartMeas", duration_ms)

    def stop(self) -> None:
        if self._measuring:
            self.call("StopMeas")
            self._measuring = False

    def rest(self) -> None:
        """Stop measuring and firing. Raises only if the trigger output may still be on."""
        if not self._open:
            return
        with suppress(CallError):
            self.stop()
        if not self._firing:
            return
        with suppress(CallError):
            self.call("SetTriggerOutput", 0)
            self._firing = False
            return
        try:
            self.initialise(self._mode)
        except SourceError as error:
            raise SourceError(
                f"the trigger output of card {self.serial} may still be on, so switch the laser "
                f"off by hand: {error}"
            ) from None

    def close(self) -> None:
        if not self._open:
            return
        try:
            self.rest()
        finally:
            self._open = False
            with _held_lock, suppress(CallError):
                _held.discard(self._key)
                self.library.call("CloseDevice", self.index)


def open_card(library: Library, serial: str | None) -> Handle:
    """Open the card with this serial, or the only card."""
    deadline = time.monotonic() + _BUSY_PATIENCE_S
    while True:
        try:
            return _choose(library, serial)
        except SourceBusyError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.05)


def _choose(library: Library, serial: str | None) -> Handle:
    handles: list[Handle] = []
    errors: list[CallError] = []
    with ExitStack() as others:
        for index in range(MAX_CARDS):
            try:
                handle = Handle(library, index)
            except CallError as error:
                if error.code != ErrorCode.DEVICE_OPEN_FAIL:
                    errors.append(error)
                continue
            if serial is not None and handle.serial.lstrip("0") == serial.lstrip("0"):
                return handle
            others.callback(handle.close)
            handles.append(handle)
        if serial is None and len(handles) == 1 and not errors:
            others.pop_all()
            return handles[0]
    free = ", ".join(handle.serial for handle in handles)
    if serial is None and handles:
        # Taking whichever is free could record the wrong detector, or fire the wrong laser.
        raise InputError(f"there are several cards, so give a serial (free: {free})", "serial")
    if any(error.code == ErrorCode.DEVICE_BUSY for error in errors):
        raise SourceBusyError(
            f"the card is busy (DEVICE_BUSY): {error_advice(ErrorCode.DEVICE_BUSY)}"
        )
    if errors:
        raise errors[0]
    if handles:
        raise InputError(f"no card has the serial {serial}; found {free}", "serial")
    raise SourceError(why_no_card())
