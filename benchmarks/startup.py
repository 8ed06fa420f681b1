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

_RUNS = 5
_FIT = "fit wall.ptu --deadtime 25ns --window 28ns:34ns --bin 25ps"
_WORK = (
    ("--help", "`tauflux --help`", "< 0.5 s"),
    (f"{_FIT} -o wall.nc", "`tauflux fit`, 100,000 shots, 240 bins, to netCDF", "< 3 s"),
    (f"{_FIT} --basis chebyshev -o wall.csv", "The same with Chebyshev, to CSV", "< 3 s"),
    (f"{_FIT} -o wall.png", "The same with the spline, to PNG", "< 3 s"),
    ("info wall.ptu", "`tauflux info` of that file", ""),
)


def _seconds(arguments: str, folder: str) -> float:
    environment = {
        **os.environ,
        "PYTHONPATH": str(Path(__file__).resolve().parents[1]),
        "PYTHONDONTWRITEBYTECODE": "",
        "PYTHONPYCACHEPREFIX": str(Path(folder, "bytecode")),
        "TAUFLUX_SCHEDULER": "",
    }
    command = [sys.executable, "-m", "service.cli", *arguments.split()]
    started = time.perf_counter()
    subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started


def run() -> list[tuple[str, str, str]]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        _seconds("simulate wall -o wall.ptu", folder)
        for arguments, work, target in _WORK:
            _, *times = (_seconds(arguments, folder) for _ in range(1 + _RUNS))
            rows.append((work, target, f"{statistics.median(times):.2f} s"))
    return rows


if __name__ == "__main__":
    for row in run():
        print(*row, sep=" | ")
