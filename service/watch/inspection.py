"""The slow checks: that the database is sound, and that it and the raw folder agree."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from service.folder import DataFolder
from service.store import Store, StoreDamagedError, StoreUnavailableError
from service.store.integrity import damage, raw_sizes
from service.watch.problem import Kind, Problem

log = logging.getLogger(__name__)

_SHORTEST_REST_S = 5.0
_REST_FACTOR = 200  # A check that reads a month's database runs about twice a day.


class Inspection(threading.Thread):
    """Repeats one check, for a small share of the time. `found` is None until its first result."""

    def __init__(self, check: Callable[[], list[Problem]], closing: threading.Event) -> None:
        super().__init__(name="inspection", daemon=True)
        self.found: list[Problem] | None = None
        self._check = check
        self._closing = closing

    def run(self) -> None:
        rest_s = 0.0
        while not self._closing.wait(rest_s):
            began = time.thread_time()
            try:
                self.found = self._check()
            except (StoreUnavailableError, OSError):
                self.found = self.found or []
            except Exception:
                log.exception("a check of the stored data failed")
            rest_s = max(_REST_FACTOR * (time.thread_time() - began), _SHORTEST_REST_S)


def check_database(store: Store) -> list[Problem]:
    cause = damage(store.database)
    return [Problem(Kind.DATABASE_DAMAGED, str(StoreDamagedError(cause)))] if cause else []


def check_raw_files(store: Store, folder: DataFolder) -> list[Problem]:
    """Files come and go meanwhile, so the folder is listed between two looks at the database."""
    before = raw_sizes(store.database)
    sizes = {}
    for path in folder.raw_files():
        with suppress(FileNotFoundError):
            sizes[path.name] = None if path.is_dir() else path.stat().st_size
    adding = set(folder.adding)
    after = raw_sizes(store.database)

    strays = sizes.keys() - before.keys() - after.keys() - adding
    unknown = sorted(name for name in strays if folder.raw(name).exists())
    damaged = sorted(
        name
        for name, size in after.items()
        if size and before.get(name) and (found := sizes.get(name, 0)) is not None and found < size
    )
    problems = []
    if unknown:
        text = (
            f"raw files that the database does not know: {_some(unknown)}. Stop the service and "
            "run `tauflux rebuild` to take them in"
        )
        problems.append(Problem(Kind.RAW_UNKNOWN, text))
    if damaged:
        text = (
            f"raw files that are missing or cut short: {_some(damaged)}. Copy them from a backup, "
            "or delete their acquisitions"
        )
        problems.append(Problem(Kind.RAW_DAMAGED, text))
    return problems


def _some(names: Sequence[str]) -> str:
    return names[0] if len(names) == 1 else f"{names[0]} and {len(names) - 1:,} more"
