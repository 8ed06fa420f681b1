"""Builds and configures the C stand-in for the card's library, and reads its log.

Each `StandIn` is a copy of the library in a folder of its own, so a process needs only its path.
"""

import functools
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.support import require

DEFAULTS = {
    "cards": 1,  # Their serials count from 1030001.
    "pico": True,
    "inputs": 2,
    "features": 0x3F,
    "base_ps": 25,
    "version": 3.2,
    "open_error": 0,
    "warnings": 0,
    "input0_hz": 500_000,
    "input1_hz": 250_000,
    "sync_hz": 14_300,
    "sync_from_trigger": False,  # The trigger output fires the laser.
    "missed_pulses": False,  # One period in four reads double.
    "unsettled_s": 0,  # The period reads wrong for this long after opening.
    "records_per_s": 1e6,
    "loop": True,  # Repeat the feed end to end.
    "depth": 2**23,
    "timer_speed": 1,  # 360,000 makes 100 hours pass in a second.
    "late": 200,  # Records in transit, which turn up only on the sixth read after the end.
    # What the vendor leaves open:
    "period_divided": False,
    "max_read": 131_072,
    "read_wait_s": 0,  # How long a read waits to be filled.
    "flags_clear": "on_read",
    "after_stop": "readable",
    "start_empties": True,
    "start_zeroes": True,  # The feed starts again, at time tag 0; otherwise it runs on.
    "overrun_halts": False,
}
CHOICES = {
    "flags_clear": ("on_read", "when_over", "on_start", "on_initialize"),
    "after_stop": ("readable", "refuses", "seems_empty"),
}
NANO = {"pico": False, "base_ps": 250, "features": 0x17}
FOR_EVER = 2**60


# Faults. `at` counts the records that were due since the card was opened.
def drop(at, records):
    """Lose the photons among these records."""
    return "drop", at, records, 0


def sync_lost(at, records):
    return "sync_lost", at, records, 0


def stall(at, ms):
    """Hold up one read, while the FIFO goes on filling."""
    return "stall", at, ms, 0


def flag(at, bits, records=1):
    return "flag", at, records, bits


def fail(function, code, after=0, times=FOR_EVER):
    return function, after, times, code


@functools.cache
def _compiled():
    compiler = shutil.which("cc")
    require(compiler and sys.platform == "linux", "the stand-in card needs Linux and a C compiler")
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "standin.so"
        flags = ["-shared", "-fPIC", "-O1", "-fvisibility=hidden", "-Wall", "-Wextra"]
        sources = sorted(Path(__file__).parent.glob("*.c"))
        subprocess.run([compiler, *flags, *sources, "-o", output, "-ldl", "-lm"], check=True)
        return output.read_bytes()


class StandIn:
    def __init__(self, folder, records=(), faults=(), **options):
        self.folder = Path(folder).resolve()
        self.folder.mkdir(parents=True, exist_ok=True)
        self.library = str(self.folder / "libth260.so")
        Path(self.library).write_bytes(_compiled())
        self.configure(records, faults, **options)

    def configure(self, records=(), faults=(), **options):
        """Start afresh, with an empty log. No process may hold a card meanwhile."""
        self.records = np.asarray(records, np.uint32)
        self.records.tofile(self.folder / "feed")
        (self.folder / "log").write_text("")
        lines = [
            f"{key} {CHOICES[key].index(value) if key in CHOICES else float(value)}"
            for key, value in (DEFAULTS | options).items()
        ]
        lines += [" ".join(map(str, ("fault", *fault))) for fault in faults]
        (self.folder / "config").write_text("\n".join(lines))

    def swap_feed(self, records):
        """For whoever opens the card next. One who holds it keeps the old feed."""
        np.asarray(records, np.uint32).tofile(self.folder / "next")
        (self.folder / "next").replace(self.folder / "feed")

    def log(self):
        return (self.folder / "log").read_text().splitlines()

    def calls(self, name):
        """The numbers of each line of the log that starts with `name`."""
        lines = (line.split() for line in self.log())
        return [tuple(map(int, words[1:])) for words in lines if words[0] == name]

    @property
    def violations(self):
        return [line for line in self.log() if line.startswith("violation")]

    @property
    def unread(self):
        """Records that were left in the FIFO and thrown away."""
        return sum(count for (count,) in self.calls("unread"))

    def trigger(self, card=0):
        """The period of the trigger output in steps of 100 ns; 0 is off."""
        path = self.folder / f"trigger{card}"
        return int.from_bytes(path.read_bytes(), sys.byteorder) if path.exists() else 0

    def positions(self):
        """For each finished measurement, where in the feed the records in its FIFO came from."""
        measurements, kept, start = [], [], 0
        for name, *numbers in map(str.split, self.log()):
            if name == "StartMeas":
                kept, start = [], int(numbers[1])
            elif name == "lost":
                kept.append(np.arange(start, int(numbers[0])))
                start = int(numbers[1])
            elif name == "StopMeas":
                measurements.append(np.concatenate([*kept, np.arange(start, int(numbers[0]))]))
        return measurements

    def measured(self):
        """For each finished measurement, the records that entered the FIFO."""
        return [self.records[each % len(self.records)] for each in self.positions()]
