"""A campaign on the stand-in card, put through kills, a full disk and a laser outage.

The audit shares no code with the service. It links each raw file before retention can take it,
reads it with ptufile, and counts shots and photons with NumPy.
"""

import os
import random
import shutil
import time
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from itertools import pairwise

import numpy as np
import psutil
import ptufile

from tests.service.harness import Server
from tests.standin.card import StandIn
from tests.standin.feed import OVERFLOW, PERIOD_S, PERIOD_TICKS, SYNC, TICK_S, Feed

KILLS = ("everything", "service", "recorder", "worker", "start-up")
RESTARTS = ("everything", "service", "start-up")
ROOM_BYTES = 500 * 10**6  # Above the reserve. Other programs must not write this much meanwhile.
MARKER = 0x8200_0000
FEED = Feed(photons=(2, 1))
RECIPE = {
    "deadtime_s": 25e-9,
    "holdoff_s": 25e-9,
    "window_s": [0, PERIOD_S],
    "bin_s": PERIOD_S / 16,
    "shots_per_profile": 8192,
    "basis": "bins",
}


@dataclass
class Findings:
    """Times are seconds since 1970."""

    acquisitions: int = 0
    records: int = 0
    profiles: int = 0
    photons: int = 0  # Those that belong to a shot
    mistakes: list[str] = field(default_factory=list)
    lit: list[tuple[float, float]] = field(default_factory=list)  # With the laser on record
    listed: dict = field(default_factory=dict)  # Each gap's end and reason, by its start
    raw_deleted: int = 0

    @property
    def reasons(self):
        return [reason for _, reason in self.listed.values()]

    def longest_unlisted_s(self):
        """The longest time that is neither on record nor in a listed gap."""
        spans = sorted([*self.lit, *((began, ended) for began, (ended, _) in self.listed.items())])
        reached = np.maximum.accumulate([ended for _, ended in spans])
        return max(began - before for (began, _), before in zip(spans[1:], reached, strict=False))

    def longest_false_gap_s(self):
        """The longest that a listed gap overlaps time on record."""
        return max(
            min(ended, until) - max(began, since)
            for began, (ended, _) in self.listed.items()
            for since, until in self.lit
        )


class Soak:
    """`with Soak(folder, seed, duration_s) as soak:`. Other keywords are settings."""

    def __init__(self, folder, seed, duration_s, **settings):
        self.found, self.random = Findings(), random.Random(seed)
        self.card = StandIn(folder / "card", FEED.records, **FEED.options, depth=2**20)
        self._folder, self._duration_s = folder, duration_s
        self._kept = folder / "kept"
        self._kept.mkdir()
        self._audited = 0
        self._reserve = shutil.disk_usage(folder).free - ROOM_BYTES
        options = {"th260_library": self.card.library, "min_free_bytes": self._reserve}
        self.server = Server(folder / "data", **options, **settings)

    def __enter__(self):
        source = {"kind": "timeharp"}
        recipes = [RECIPE | {"channel": channel} for channel in (0, 1)]
        self.server.start().run(
            source, *recipes, duration_s=self._duration_s, repeat=True, resume=True
        )
        return self

    def __exit__(self, *_):
        self.server.kill()

    @property
    def campaign(self):
        return self.server.get("/campaigns/1")

    def wait(self, condition, timeout_s=300):
        deadline = time.monotonic() + timeout_s
        while self._link() or not condition():
            assert time.monotonic() < deadline, self.server.log
            time.sleep(0.25)

    def rest(self, seconds):
        until = time.monotonic() + seconds
        self.wait(lambda: time.monotonic() > until, seconds + 60)

    def repeats(self, count):
        """Wait until so many more acquisitions have begun."""
        goal = self.campaign["latest_acquisition_id"] + count
        self.wait(lambda: self.campaign["latest_acquisition_id"] >= goal)

    def kill(self, what):
        """kill -9, at a random moment of a repeat."""
        time.sleep(self.random.uniform(0, self._duration_s))
        if what not in RESTARTS:
            self.wait(lambda: self._kill_child(what == "recorder"))
            return
        if what == "service":  # Its recorder is left to notice.
            children = self.server.children()
            self.server.process.kill()
            psutil.wait_procs(children, timeout=self.random.uniform(0, 1))
        self.server.kill()
        self._link()
        if what == "start-up":
            self.server.launch()
            time.sleep(self.random.uniform(0.5, 5))
            self.server.kill()
        self.server.start()

    def fill_disk(self, seconds):
        """To below the reserve, for this long after the campaign has noticed."""
        filler = self._folder / "filler"
        with filler.open("wb") as file:
            size = shutil.disk_usage(filler).free - self._reserve + ROOM_BYTES
            os.posix_fallocate(file.fileno(), 0, size)
        try:
            self.wait(lambda: (self.campaign["down"] or {}).get("reason") == "disk_full")
            self.rest(seconds)
        finally:
            filler.unlink()
        self.repeats(1)

    def stop_laser(self, whole_repeats):
        """It goes dark in the middle of one repeat, and comes back in the middle of another."""
        lit = np.resize(FEED.records, int(FEED.options["records_per_s"] * (self._duration_s + 1)))
        dark = np.where(lit >> 25 == SYNC >> 25, lit | MARKER, lit)  # The sky stays.
        early = np.arange(lit.size) < FEED.options["records_per_s"] * self._duration_s / 2
        stages = (
            (np.where(early, lit, dark), 1),
            (dark, whole_repeats),
            (np.where(early, dark, lit), 1),
        )
        self.repeats(1)
        for records, count in (*stages, (FEED.records, 1)):
            self.card.swap_feed(records)
            self.repeats(count)

    def audit(self):
        """Check the acquisitions that have been analysed since the last call."""
        self._link()
        newest = self.server.get("/acquisitions", limit=1)["items"][0]["id"]
        for gap in self.server.get("/campaigns/1/gaps", limit=1000)["items"]:
            if gap["ended_at"]:
                self.found.listed[_s(gap["began_at"])] = _s(gap["ended_at"]), gap["reason"]
        while self._audited < newest:
            acquisition = self.server.get(f"/acquisitions/{self._audited + 1}")
            if any(each["state"] == "running" for each in (acquisition, *acquisition["analyses"])):
                return False
            self._check(acquisition)
            self._audited += 1
        return True

    def finish(self):
        self.server.post("/campaigns/1/stop")
        self.wait(self.audit)
        stored = self.server.get("/acquisitions", limit=1000)["items"]
        self.found.raw_deleted = self._audited - sum(not a["raw_deleted_at"] for a in stored)
        stray = [path.name for path in self._kept.iterdir() if path.stat().st_size]
        stray += [path.name for path in self.server.folder.glob("raw/*.lock")]
        self.found.mistakes += [f"{name} belongs to no acquisition" for name in stray]
        self.found.mistakes += self.card.violations
        return self.found

    def _link(self):
        for path in self.server.folder.glob("raw/*.ptu"):
            with suppress(FileExistsError, FileNotFoundError):
                os.link(path, self._kept / path.name)

    def _kill_child(self, recorder):
        for child in self.server.children():
            with suppress(psutil.Error):
                records = any(each.path.endswith(".ptu") for each in child.open_files())
                has_card = any("libth260" in each.path for each in child.memory_maps())
                wanted = records if recorder else not has_card
                if wanted and "spawn_main" in " ".join(child.cmdline()):
                    child.kill()
                    return True
        return False

    def _check(self, acquisition):
        found = self.found
        found.acquisitions += 1
        if acquisition["started_at"] is None:  # Killed before it had a file
            return
        path = min(path for path in self._kept.iterdir() if path.stat().st_size)
        with ptufile.PtuFile(path) as file:
            records = file.read_records()
        path.unlink()
        path.touch()  # So that it is not linked again
        found.records += records.size
        channel = records >> 25
        ticks = (np.cumsum(records == OVERFLOW) << 25) + (records & (1 << 25) - 1).astype(np.int64)
        syncs = ticks[channel == SYNC >> 25]
        if syncs.size:
            began = _s(acquisition["started_at"])
            found.lit.append((began + syncs[0] * TICK_S, began + syncs[-1] * TICK_S))
        if acquisition["records"] != records.size or len(acquisition["analyses"]) != 2:
            found.mistakes.append(f"acquisition {acquisition['id']} is not {path.name}")
        for analysis in acquisition["analyses"]:
            rows = self.server.rows(analysis)
            photons = ticks[channel == analysis["recipe"]["channel"]]
            expected, stored = _by_profile(syncs, photons, rows), [row["photons"] for row in rows]
            found.profiles += len(rows)
            found.photons += sum(stored)
            if stored != expected or any(row["state"] != "fitted" for row in rows):
                found.mistakes.append(f"analysis {analysis['id']}: {stored}, not {expected}")


def _by_profile(syncs, photons, rows):
    """The photons that each profile must hold, or None unless the profiles tile the shots."""
    edges = np.cumsum([0, *(row["shots"] for row in rows)])
    if edges[-1] != syncs.size or [row["first_shot"] for row in rows] != edges[:-1].tolist():
        return None
    shot = np.searchsorted(syncs, photons, "right") - 1
    shot, photons = shot[shot >= 0], photons[shot >= 0]
    shot = shot[photons - syncs[shot] < PERIOD_TICKS]
    return [int(((shot >= first) & (shot < end)).sum()) for first, end in pairwise(edges)]


def _s(text):
    return datetime.fromisoformat(text).timestamp()
