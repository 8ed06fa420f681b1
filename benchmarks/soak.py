"""A campaign on the stand-in card through half an hour of faults, with retention on.

    python -m benchmarks.soak [SEED]

It needs Linux, a C compiler, and a temporary folder on a disk that little else writes to. The
service lives unharmed through the last third, where its memory and handles are watched.
"""

import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import psutil

from benchmarks.rows import Row, print_rows
from tests.service.soak import KILLS, RESTARTS, Soak

SECONDS, REPEATS, DURATION_S = 1800, 200, 3
RETENTION = {"raw_retention_bytes": 10**7, "retention_days": 600 / 86_400}


def run(seed: int = 0) -> list[Row]:
    with (
        tempfile.TemporaryDirectory() as folder,
        Soak(Path(folder), seed, DURATION_S, **RETENTION) as soak,
    ):
        began = time.monotonic()
        kills = [soak.random.choice(KILLS) for _ in range(50)]
        for number, what in enumerate(kills):
            soak.kill(what)
            if number == 15:
                soak.fill_disk(20)
            if number == 30:
                soak.stop_laser(4)
            soak.repeats(soak.random.randint(1, 3))
            soak.audit()
        samples = watch(soak, max(began + SECONDS, time.monotonic() + SECONDS / 3))
        found, minutes = soak.finish(), (time.monotonic() - began) / 60
    print(*found.mistakes, sep="\n", file=sys.stderr)
    restarts = sum(what in RESTARTS for what in kills)
    gaps = ", ".join(f"{count} {reason}" for reason, count in Counter(found.reasons).most_common())
    quarters = [np.median(part, axis=0) for part in np.array_split(np.array(samples), 4)]
    measured = {
        "Run": f"{minutes:.0f} min, {found.acquisitions} repeats, {len(kills)} kills "
        f"({restarts} of the service), {found.raw_deleted} raw files deleted",
        "Recorded": f"{found.records:,} records; {found.photons:,} photons in {found.profiles:,} "
        "profiles",
        "Analyses that differ from their raw file, and stray files": str(len(found.mistakes)),
        "Gaps listed": gaps,
        "Longest time neither recorded nor listed": f"{found.longest_unlisted_s():.2f} s",
        "Longest overlap of a gap with records": f"{found.longest_false_gap_s():.2f} s",
    }
    for column, name in enumerate(("Service, MB", "Worker, MB", "Open files", "Threads")):
        by_quarter = ", ".join(f"{each[column]:.0f}" for each in quarters)
        measured[f"{name}, by quarter of the last {len(samples)} repeats"] = by_quarter
    return [(work, "", text) for work, text in measured.items()]


def watch(soak, until):
    """The service's size as each repeat begins."""
    service, samples = psutil.Process(soak.server.process.pid), []
    while time.monotonic() < until or soak.found.acquisitions < REPEATS:
        soak.repeats(1)
        sizes = resident_mb(service), max(map(resident_mb, soak.server.children()))
        samples.append((*sizes, service.num_fds(), service.num_threads()))
        soak.audit()
    return samples


def resident_mb(process):
    try:
        return process.memory_info().rss / 1e6
    except psutil.NoSuchProcess:  # A recorder that has just ended
        return 0.0


if __name__ == "__main__":
    print_rows(run(*map(int, sys.argv[1:])))
