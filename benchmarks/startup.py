"""How long the command takes to start: `python -m benchmarks.startup`.

Each figure is the median wall time of fresh processes, after one run that fills the caches of
bytecode and of compiled kernels.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.rows import Row, print_rows

_RUNS = 3
_FIT = "fit wall.ptu --deadtime 25ns --window 28ns:34ns --bin 25ps"
_WORK = (
    ("--help", "`tauflux --help`", "< 0.5 s"),
    (f"{_FIT} -o wall.nc", "`tauflux fit`, 100,000 shots, 240 bins, to netCDF", "< 3 s"),
    (f"{_FIT} --basis chebyshev -o wall.csv", "The same with Chebyshev, to CSV", "< 3 s"),
    (f"{_FIT} -o wall.png", "The same with the spline, to PNG", "< 3 s"),
    ("info wall.ptu", "`tauflux info` of that file", ""),
)


def _children_s() -> float:
    return os.times().children_user + os.times().children_system


def _seconds(arguments: str, folder: str) -> tuple[float, float]:
    """Wall time and CPU time."""
    environment = {
        **os.environ,
        "PYTHONPATH": str(Path(__file__).resolve().parents[1]),
        "PYTHONDONTWRITEBYTECODE": "",
        "PYTHONPYCACHEPREFIX": str(Path(folder, "bytecode")),
        "TAUFLUX_SCHEDULER": "",
    }
    command = [sys.executable, "-m", "service.cli", *arguments.split()]
    started, spent = time.perf_counter(), _children_s()
    subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started, _children_s() - spent


def run() -> list[Row]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        _seconds("simulate wall -o wall.ptu", folder)
        for arguments, work, target in _WORK:
            _, *times = (_seconds(arguments, folder) for _ in range(1 + _RUNS))
            wall_s, cpu_s = map(statistics.median, zip(*times, strict=True))
            rows.append((work, target, f"{wall_s:.2f} s ({cpu_s:.2f} s of CPU)"))
    return rows


if __name__ == "__main__":
    print_rows(run())
