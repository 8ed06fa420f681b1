"""Keeping raw files, and whole acquisitions, within their limits of age and size."""

import logging
import math
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from service.folder import DataFolder
from service.settings import Settings
from service.store import Store, Usage

log = logging.getLogger(__name__)

_FRESH_S = 2.0
_MOST_IN_A_ROUND = 100


class Retention:
    def __init__(
        self, settings: Settings, store: Store, folder: DataFolder, replayed: Callable[[], set[int]]
    ) -> None:
        self._settings = settings
        self._store = store.retention
        self._folder = folder
        self._replayed = replayed
        self._usage = Usage(0, 0), -math.inf
        self._tidy = False  # No file that is marked as deleted is left.

    def usage(self) -> Usage:
        """A moment old at most, as it adds up every acquisition."""
        if self._usage[1] < time.monotonic() - _FRESH_S:
            self._usage = self._store.usage(), time.monotonic()
        return self._usage[0]

    def apply(self) -> None:
        """Raw files go first, which may spare the results."""
        if not self._tidy:
            for name in self._store.given_up(self._folder.raw_names()):
                self._folder.remove_raw(name)
            self._tidy = True
        settings = self._settings
        self._limit(True, settings.raw_retention_days, settings.raw_retention_bytes)
        self._limit(False, settings.retention_days, settings.retention_bytes)

    def _limit(self, raw_only: bool, days: float | None, most_bytes: int | None) -> None:
        if days is not None:
            self._remove(raw_only, datetime.now(UTC) - timedelta(days=days), math.inf)
        if most_bytes is not None:
            usage = self.usage()
            held = usage.raw_bytes + (0 if raw_only else usage.results_bytes)
            if held > most_bytes:
                usage = self._store.usage()  # Nothing is deleted on an old figure.
                held = usage.raw_bytes + (0 if raw_only else usage.results_bytes)
                self._remove(raw_only, None, held - most_bytes)

    def _remove(self, raw_only: bool, ended_before: datetime | None, excess_bytes: float) -> None:
        for each in self._store.oldest(raw_only, ended_before, _MOST_IN_A_ROUND):
            if excess_bytes <= 0:
                return
            if each.id in self._replayed() or not self._store.give_up(each.id, raw_only):
                continue
            what = "the raw file of acquisition" if raw_only else "acquisition"
            log.info("retention deletes %s %d", what, each.id)
            excess_bytes -= each.raw_bytes + (0 if raw_only else each.results_bytes)
            try:
                self._folder.remove_raw(each.raw_name)
            except OSError as error:  # On Windows, a download may still hold it.
                self._tidy = False
                log.info("%s is removed later: %s", each.raw_name, error.strerror)
