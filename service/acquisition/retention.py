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
_REST = 50  # A look at every acquisition is followed by a rest this many times as long.
_MOST_IN_A_ROUND = 100


class Retention:
    def __init__(
        self, settings: Settings, store: Store, folder: DataFolder, replayed: Callable[[], set[int]]
    ) -> None:
        self._settings = settings
        self._store = store.retention
        self._folder = folder
        self._replayed = replayed
        self._usage = Usage(0, 0), -math.inf  # And when it goes stale
        self._due = -math.inf
        self._tidy = False  # No file that is marked as deleted is left.

    def usage(self) -> Usage:
        """It may be some seconds old."""
        if time.monotonic() > self._usage[1]:
            began = time.thread_time()
            self._usage = self._store.usage(), max(_rested(began), time.monotonic() + _FRESH_S)
        return self._usage[0]

    def apply(self) -> None:
        """Raw files go first, which may spare the results."""
        if time.monotonic() < self._due:
            return
        began = time.thread_time()
        if not self._tidy:
            for name in self._store.given_up(self._folder.raw_names()):
                self._folder.remove_raw(name)
            self._tidy = True
        settings = self._settings
        removed = self._limit(True, settings.raw_retention_days, settings.raw_retention_bytes)
        if removed < _MOST_IN_A_ROUND:
            removed += self._limit(False, settings.retention_days, settings.retention_bytes)
        self._due = _rested(began) if removed < _MOST_IN_A_ROUND // 10 else -math.inf

    def _limit(self, raw_only: bool, days: float | None, most_bytes: int | None) -> int:
        """Returns how many it removed."""
        removed = 0
        if days is not None:
            removed += self._remove(raw_only, datetime.now(UTC) - timedelta(days=days), math.inf)
        if most_bytes is not None:
            excess_bytes = _size(self._store.usage(), raw_only) - most_bytes
            removed += self._remove(raw_only, None, excess_bytes) if excess_bytes > 0 else 0
        return removed

    def _remove(self, raw_only: bool, ended_before: datetime | None, excess_bytes: float) -> int:
        removed = 0
        for each in self._store.oldest(raw_only, ended_before, _MOST_IN_A_ROUND):
            if excess_bytes <= 0:
                break
            if each.id in self._replayed() or not self._store.give_up(each.id, raw_only):
                continue
            what = "the raw file of acquisition" if raw_only else "acquisition"
            log.info("retention deletes %s %d", what, each.id)
            removed, excess_bytes = removed + 1, excess_bytes - _size(each, raw_only)
            try:
                self._folder.remove_raw(each.raw_name)
            except OSError as error:  # On Windows, a download may still hold it.
                self._tidy = False
                log.info("%s is removed later: %s", each.raw_name, error.strerror)
        return removed


def _size(usage: Usage, raw_only: bool) -> int:
    return usage.raw_bytes + (0 if raw_only else usage.results_bytes)


def _rested(began: float) -> float:
    """When to look again, after a look that began at this `time.thread_time()`."""
    return time.monotonic() + min(_REST * (time.thread_time() - began), 10 * _FRESH_S)
