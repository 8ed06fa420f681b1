"""The cards' trigger outputs, which can fire a laser and outlast the process that set them."""

import logging
import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from drivers.source import SourceError
from drivers.timeharp import switch_off_free_cards, switch_off_trigger
from service.acquisition.devices import DeviceWatch, call_in_process

log = logging.getLogger(__name__)

_RETRY_S = 30.0


@dataclass(frozen=True)
class TriggerState:
    """`armed` is off, but a campaign that is down will switch it on by itself.

    Treat `unknown` as on.
    """

    state: Literal["off", "on", "armed", "unknown"]
    detail: str | None = None


def fires(source: Mapping[str, Any]) -> bool:
    return source.get("trigger_period_s") is not None


class TriggerGuard:
    """Switches outputs off, and remembers and retries where it could not. Needs no database."""

    def __init__(self, devices: DeviceWatch) -> None:
        self._library = devices.library
        self._devices = devices
        self._doubts: dict[str | None, str] = {}  # By serial; None is any card.
        self._retry_at = 0.0

    @property
    def doubt(self) -> str | None:
        return "; ".join(dict(self._doubts).values()) or None

    def switch_off(self, serial: str | None = None, ours: Collection[int] = ()) -> str | None:
        """That of one card, or of all but those whose indices are `ours`. Returns any doubt."""
        try:
            with self._devices.lock:
                if serial is None:
                    call_in_process(switch_off_free_cards, self._library, ours)
                else:
                    call_in_process(switch_off_trigger, self._library, serial)
        except SourceError as error:
            doubt = f"THE TRIGGER OUTPUT MAY STILL BE ON: {error}"
            if self._doubts.get(serial) != doubt:
                log.warning("%s", doubt)
            self._doubts[serial], self._retry_at = doubt, time.monotonic() + _RETRY_S
            return doubt
        self._doubts.pop(serial, None)
        return None

    def taken(self, serial: str) -> None:
        """A run has initialised this card, which switches its output off."""
        self._doubts.pop(serial, None)
        self._retry_at = 0.0

    def retry(self, ours: Collection[int]) -> None:
        if time.monotonic() >= self._retry_at:
            for serial in list(self._doubts):
                self.switch_off(serial, ours)
