"""The card's full rate, from the stand-in library through the real service to the raw file.

`python -m benchmarks.card [SECONDS]`. Each second writes 160 MB, which is deleted afterwards.
One analysis follows the file, and the API is asked ten times a second for its news.
"""

import os
import shutil
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from benchmarks.rows import Row, print_rows
from drivers.recordings import open_recording
from processing.arrays import Records
from tests.service.harness import Server
from tests.standin.card import DEFAULTS, StandIn
from tests.standin.feed import Feed

RECORDS_PER_S = 40e6
SECONDS = 30.0
RAM_DISK = Path("/dev/shm")
CARD = {"kind": "timeharp"}
RECIPE = {"deadtime_s": 25e-9, "bin_s": 100e-9, "shots_per_profile": 2000, "basis": "chebyshev"}


def _plain_write_mb_per_s(folder: Path, size: int) -> float:
    """Without tauflux, up to the last byte's arrival on the disk."""
    block, path = os.urandom(2**19), folder / "plain"
    began = time.perf_counter()
    with path.open("wb", buffering=0) as file:
        written = sum(file.write(block) for _ in range(size // len(block)))
        os.fsync(file.fileno())
    elapsed_s = time.perf_counter() - began
    path.unlink()
    return written / elapsed_s / 1e6


def _memory_mb(server: Server) -> float:
    total = 0
    for process in (psutil.Process(server.process.pid), *server.children()):
        with suppress(psutil.NoSuchProcess):
            total += process.memory_info().rss
    return total / 1e6


def _matching_records(path: Path, feed: Records) -> int:
    """How many records of the file, from its start, are those that were fed."""
    position = 0
    for chunk in open_recording(path).chunks():
        records = chunk.records
        while records.size:
            fed = feed[position % feed.size :][: records.size]
            if not np.array_equal(records[: fed.size], fed):
                return position + int(np.argmax(records[: fed.size] != fed))
            position, records = position + fed.size, records[fed.size :]
    return position


def _hold(folder: Path, place: str, seconds: float) -> list[Row]:
    due = round(RECORDS_PER_S * seconds)
    plain = _plain_write_mb_per_s(folder, 4 * due)
    feed = Feed(photons=(2097, 2096), shots=256)
    with tempfile.TemporaryDirectory() as card_folder:  # A RAM disk may forbid running code.
        card = StandIn(card_folder, feed.records, **feed.options | {"records_per_s": RECORDS_PER_S})
        with Server(folder / "data", th260_library=card.library) as server:
            warm = server.finished(server.run(CARD, RECIPE, duration_s=0.3))  # Compiles kernels.
            server.api.delete(f"/acquisitions/{warm['id']}").raise_for_status()
            now = server.run(CARD, RECIPE, duration_s=seconds)
            analysis, waits_s, memory_mb = now["analyses"][0]["id"], [], []
            while now["state"] == "running":
                began = time.perf_counter()
                server.api.get(f"/analyses/{analysis}/profiles/latest")
                now = server.get(f"/acquisitions/{now['id']}")
                waits_s.append(time.perf_counter() - began)
                memory_mb.append(_memory_mb(server))
                time.sleep(max(0.0, 0.1 - waits_s[-1]))
        fullest = card.calls("fullest")[-1][0] / DEFAULTS["depth"]
    (raw,) = (folder / "data").rglob("*.ptu")
    kept = _matching_records(raw, feed.records)
    _, middle, last = (max(third) for third in np.array_split(memory_mb, 3))
    return [
        (
            f"40 million records/s for {seconds:g} s, {place}",
            "nothing lost",
            f"{kept:,} of {due:,} records unbroken; {len(now['faults'])} faults; FIFO at most "
            f"{fullest:.0%} full; {now['analyses'][0]['records_read'] / due:.0%} histogrammed live",
        ),
        (f"Plain write of as much, {place}", "", f"{plain:,.0f} MB/s"),
        (
            f"The service's memory meanwhile, {place}",
            "flat",
            f"peak {middle:.0f} MB in the middle third, {last:.0f} MB in the last",
        ),
        (
            f"Newest profile and run state meanwhile, {place}",
            "",
            f"{len(waits_s)} polls, median {np.median(waits_s) * 1e3:.0f} ms, "
            f"slowest {max(waits_s) * 1e3:.0f} ms",
        ),
    ]


def run(seconds: float = SECONDS) -> list[Row]:
    rows = []
    for parent, place in ((Path(tempfile.gettempdir()), "on disk"), (RAM_DISK, "on a RAM disk")):
        free = shutil.disk_usage(parent).free if parent.is_dir() else 0
        if parent == RAM_DISK:
            free = min(free, psutil.virtual_memory().available - 1.5e9)
        fits_s = min(seconds, (free - 3e8) // (4 * RECORDS_PER_S))
        if fits_s < min(seconds, 2):
            rows.append((f"40 million records/s, {place}", "nothing lost", "not run: no room"))
            continue
        with tempfile.TemporaryDirectory(dir=parent) as folder:
            rows += _hold(Path(folder), place, fits_s)
    return rows


if __name__ == "__main__":
    print_rows(run(*map(float, sys.argv[1:])))
